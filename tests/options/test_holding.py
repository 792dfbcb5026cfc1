"""Baskets held in listed straddles."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from meanrev import (
    DataError,
    DataWarning,
    SettingsError,
    backtest,
    load_results,
    run_study,
    run_sweep,
)
from meanrev.analyzers import save_results
from meanrev.feeds import read_contracts
from tests.chains import call_price, chain, contracts_of, marked_at_mids
from tests.markets import market, sharpe

pytestmark = pytest.mark.filterwarnings("ignore:A held straddle had no live quote")

ROWS = chain()
CONTRACTS = contracts_of(ROWS)
DATES = ROWS["date"].unique()
PAIR = {"weights": {"SIM001": 1, "SIM002": -1}, "in_sample": 40, "unit": "option", "cash": 1e7}
BOOK = {"preset": "robust", "in_sample": 40, "unit": "option", "cash": 1e8}


def held(contracts=CONTRACTS, **settings):
    return backtest(contracts, engine="arrays", **settings)


def options_of(result):
    return result.trades.query("kind != 'shares'")


@pytest.mark.parametrize("settings", [PAIR, BOOK, BOOK | {"lot": 1, "min_fee": 30}], ids=str)
def test_trades_marked_at_the_chains_prices_are_the_equity(settings):
    result = held(**settings)
    assert {"open", "roll", "rebalance", "hedge"} <= set(result.trades["reason"])
    np.testing.assert_allclose(marked_at_mids(result, ROWS), result.equity, rtol=1e-10)
    assert result.curve["sharpe"][0.65] == pytest.approx(sharpe(result.equity[39:]))


def test_every_fill_pays_its_commission_its_spread_or_the_hedges_cost():
    result = held(commission=0.5, min_fee=20, spread_share=0.4, hedge_cost=3, lot=2, **BOOK)
    options, shares = options_of(result), result.trades.query("kind == 'shares'")
    size = options["quantity"].abs()
    assert size.min() < 40 < size.max()
    expected = np.maximum(0.5 * size, 20) + 0.4 * 0.01 * options["price"] * 100 * size
    np.testing.assert_allclose(options["fee"], expected)
    np.testing.assert_allclose(shares["fee"], 3e-4 * shares["quantity"].abs() * shares["price"])
    assert (size % 2 == 0).all()
    assert (shares["quantity"] % 1 == 0).all()
    total = result.attribution.sum()
    assert total["commissions"] == pytest.approx(np.maximum(0.5 * size, 20).sum())
    assert total["spreads"] == pytest.approx(options["fee"].sum() - total["commissions"])
    assert total["hedging"] == pytest.approx(shares["fee"].sum())
    assert total["profit"] == pytest.approx(result.equity.iloc[-1] - 1e8)


def calls_held(result, asset):
    """After each close but the last: the contract, its count, the shares, and the true inputs."""
    trades, vols = result.trades.query("asset == @asset"), market(4, 130)[asset]
    prices = ROWS.query("ticker == @asset").groupby("date")["underlying_price"].first()
    rows = {}
    for date in DATES[40:-1]:
        past = trades[trades["date"] <= date]
        counts = past.query("kind == 'call'").groupby(["expiry", "strike"])["quantity"].sum()
        (((expiry, strike), count),) = counts[counts.abs() > 1e-7].items()
        years, shares = (expiry - date).days / 365, past.query("kind == 'shares'")["quantity"].sum()
        rows[date] = (
            expiry,
            strike,
            count,
            shares,
            years,
            vols[date] * (1 + years / 2),
            prices[date],
        )
    return pd.DataFrame.from_dict(
        rows, "index", columns=["expiry", "strike", "n", "shares", "years", "vol", "price"]
    )


def test_one_straddle_holds_each_assets_vega_hedged_and_is_rolled_by_the_rule():
    result = held(**PAIR)
    x = calls_held(result, "SIM001")
    d1 = np.log(x.price / x.strike) / (x.vol * x.years**0.5) + x.vol * x.years**0.5 / 2
    vega, delta = 200 * x.price * norm.pdf(d1) * x.years**0.5, 2 * norm.cdf(d1) - 1
    np.testing.assert_allclose(x.n * vega, result.positions["SIM001"][x.index], rtol=1e-7)
    np.testing.assert_allclose(x.shares, -100 * x.n * delta, rtol=1e-6)
    assert (x.years * 365).round().min() >= 16
    assert abs(delta).max() <= 0.5
    struck = x[(x.expiry != x.expiry.shift()) | (x.strike != x.strike.shift())].iloc[1:]
    assert len(struck) > 4
    assert (struck.years * 365).round().between(21, 55).all()
    assert (struck.strike - struck.price).abs().max() <= 2.5

    vols = market(4, 130)["SIM001"].shift(-1)[x.index]
    later = vols * (1 + (x.expiry - DATES[41:]).dt.days / 365 / 2)
    expected = (x.n * vega * (later - x.vol)).sum()
    by_source = result.attribution.loc["SIM001"]
    assert by_source["volatility"] + by_source["gamma_theta"] - by_source["fees"] == pytest.approx(
        by_source["profit"]
    )
    assert by_source["volatility"] == pytest.approx(expected + first_gain(result), rel=1e-6)


def first_gain(result):
    expiry = result.trades.query("asset == 'SIM001'")["expiry"].iloc[0]
    vols = market(4, 130)["SIM001"].iloc[39:41] * (1 + (expiry - DATES[39:41]).days / 365 / 2)
    return result.positions["SIM001"].iloc[39] * vols.diff().iloc[1]


@pytest.mark.parametrize("settings", [PAIR | {"band": 1, "lot": 1}, BOOK], ids=str)
def test_the_curve_and_a_sweep_equal_separate_runs(settings):
    curve = held(costs=[0, 2], **settings).curve
    sweep = run_sweep(
        CONTRACTS, grid={"hedge_cost": [1, 5]}, costs=[0, 2], jobs=1, choose_after=30, **settings
    )
    for row in sweep.table.itertuples():
        alone = held(commission=row.cost, hedge_cost=row.hedge_cost, **settings)
        np.testing.assert_allclose(sweep.returns[row.Index], alone.returns, atol=1e-12)
        if row.hedge_cost == 1:
            assert curve["sharpe"][row.cost] == pytest.approx(sharpe(alone.equity[39:]), abs=1e-9)
    assert sweep.summary()["left_out"][-3:] == ["margin", "early_exercise", "market_impact"]


def test_a_walk_pays_to_open_its_straddles():
    sweep = run_sweep(CONTRACTS, grid={"delay": [1]}, costs=[1], jobs=1, choose_after=30, **PAIR)
    entry, alone = sweep.choices.iloc[0], held(commission=1, delay=1, **PAIR)
    paid = 0.0
    for asset in ("SIM001", "SIM002"):
        x = calls_held(alone, asset).loc[entry["date"]]
        straddle = 2 * call_price(x.price, x.strike, x.vol, x.years) - x.price + x.strike
        paid += abs(x.n) * (2 + 0.01 * 100 * straddle) + 1e-4 * abs(x.shares) * x.price
    assert entry["switch_cost"] == pytest.approx(paid / alone.equity[entry["date"]], rel=1e-6)


@pytest.mark.parametrize("settings", [PAIR, BOOK], ids=str)
def test_inside_a_band_the_contracts_held_stay_as_they_are(settings):
    tight, wide = (options_of(held(**settings | {"band": x})) for x in (0, 1.2))
    tight, wide = (len(x.query("reason == 'rebalance'")) for x in (tight, wide))
    assert 0 < wide < 0.6 * tight


@pytest.mark.filterwarnings("ignore:A share price jumps")
def test_later_quotes_change_no_earlier_trade():
    other = pd.concat([ROWS[ROWS["date"] <= DATES[90]], chain(seed=2).query("date > @DATES[90]")])
    before, after = (held(contracts_of(x), **BOOK).trades for x in (ROWS, other))
    pd.testing.assert_frame_equal(*(x[x["date"] <= DATES[90]] for x in (before, after)))
    assert not before.equals(after)


@pytest.mark.parametrize(("ratio", "shift", "lots"), [(4, 0, 1), (5, 0, 5), (1, 3, 1)])
def test_a_split_or_a_large_dividend_is_no_gain(ratio, shift, lots):
    rows, later = ROWS.copy(), (ROWS["date"] >= DATES[70]) & (ROWS["ticker"] == "SIM001")
    rows.loc[later, ["strike", "underlying_price", "bid", "ask"]] /= ratio
    rows.loc[later, ["strike", "underlying_price"]] -= shift
    rows.loc[later, "multiplier"] *= lots
    free = PAIR | {"commission": 0, "hedge_cost": 0, "rule": lambda values: [0.1]}
    result = held(contracts_of(rows), **free)
    np.testing.assert_allclose(marked_at_mids(result, rows), result.equity, rtol=1e-10)
    same = slice(
        71 if shift else None
    )  # after a dividend, the same prices imply other volatilities
    np.testing.assert_allclose(result.equity.iloc[same], held(**free).equity.iloc[same], rtol=1e-9)
    assert set(result.trades.query("reason == 'adjustment'")["date"]) == {DATES[70]}


def test_nothing_trades_on_a_dead_quote_and_a_model_marks_it():
    plain = held(**PAIR)
    x = calls_held(plain, "SIM001")
    kept = (
        (x.expiry == x.expiry.shift(3))
        & (x.strike == x.strike.shift(3))
        & (x.strike == x.strike.shift())
    )
    end = x.index.get_loc(kept[kept].index[0])
    dead = ROWS["date"].isin(x.index[end - 2 : end]) & (ROWS["strike"] == x.strike.iloc[end])
    rows = ROWS.assign(bid=ROWS["bid"].mask(dead & (ROWS["ticker"] == "SIM001"), 0.0))
    with pytest.warns(DataWarning, match="no live quote on 2 of its bars"):
        result = held(contracts_of(rows), **PAIR)
    with pytest.warns(DataWarning, match="no live quote on up to 2 bars of a row"):
        run_sweep(contracts_of(rows), grid={"delay": [0]}, jobs=1, choose_after=30, **PAIR)
    assert result.summary()["model_marks"] == result.attribution["model_marks"]["SIM001"] == 2
    assert options_of(result)[lambda t: t["date"].isin(x.index[end - 2 : end])].empty
    # This chain's smile is flat, so the model finds the prices that were lost.
    np.testing.assert_allclose(marked_at_mids(result, ROWS), result.equity, rtol=1e-9)


def test_an_asset_whose_options_are_gone_is_closed_before_they_expire():
    rows = ROWS[(ROWS["ticker"] != "SIM001") | (ROWS["date"] < DATES[60])]
    result = held(read_contracts(rows, CONTRACTS.shares), max_stale=500, **PAIR)
    last = options_of(result).query("asset == 'SIM001'").iloc[-1]
    assert (last["reason"], last["price_source"]) == ("close", "model")
    assert DATES[60] < last["date"] < last["expiry"]
    assert not result.positions[last["date"] :].any(axis=None)
    assert result.trades.groupby(["asset", "kind"])["quantity"].sum().abs().max() < 1e-7


def test_each_rung_is_a_run_under_its_assumptions():
    ladder, late = held(**PAIR).ladder, PAIR | {"delay": 1}
    for rung, more in {"contracts": {"spread_share": 0}, "contract_spreads": {}}.items():
        alone = held(**late, **more)
        assert ladder.loc[rung, "sharpe"] == pytest.approx(sharpe(alone.equity[39:]), abs=1e-9)
    by_vega = late | {"unit": "contract", "commission": 0.001}
    series = backtest(CONTRACTS.panel(), engine="arrays", **by_vega)
    assert held(**by_vega).ladder.loc["late", "sharpe"] == pytest.approx(sharpe(series.equity[39:]))


def test_on_the_series_a_fee_for_each_option_is_one_for_the_vega_that_it_holds():
    steady = PAIR | {"delay": 1, "rule": lambda values: [0.1 * (len(values) % 2 + 1)]}
    result, panel = held(commission=2, **steady), CONTRACTS.panel()[["SIM001", "SIM002"]]
    counts = pd.DataFrame({name: calls_held(result, name).n for name in panel})
    rate = (4 * counts / result.positions[panel.columns]).reindex(DATES).fillna(0)
    spread = rate.reindex(columns=CONTRACTS.assets, fill_value=0)
    settings = steady | {"unit": "contract", "commission": 0, "spread": spread}
    series = backtest(CONTRACTS.panel(), engine="arrays", **settings)
    assert result.ladder.loc["late", "sharpe"] == pytest.approx(sharpe(series.equity[39:]))


@pytest.mark.filterwarnings("ignore:spread has no effect")
def test_spreads_count_as_charged_only_if_some_were_paid():
    free = PAIR | {"spread_share": 0, "spread": 0.01}
    result = held(**free)
    assert result.attribution["spreads"].sum() == 0
    assert result.ladder.loc["contract_spreads", "needs"] == "--spread-share above 0"
    sweep = run_sweep(CONTRACTS, grid={"delay": [1]}, jobs=1, choose_after=30, **free)
    assert result.summary()["left_out"][0] == sweep.summary()["left_out"][0] == "spreads"
    assert "spreads" not in held(**PAIR).summary()["left_out"]


def test_the_account_that_whole_contracts_need():
    free = BOOK | {"band": 0, "max_leverage": None, "kelly": 0.01}
    summary = held(**free).summary()
    needed = summary["account_for_whole_contracts"]
    assert f"cash of about {float(f'{needed:.2g}'):,.0f} or more." in summary["caveats"][-1]
    held(**free | {"cash": 1.2 * needed, "lot": 1})
    with pytest.warns(UserWarning, match="too small for its lots"):
        small = held(**free | {"cash": needed / 1.2, "lot": 1})
    assert small.summary()["account_for_whole_contracts"] == pytest.approx(needed, rel=1e-3)


def test_trades_are_saved_and_loaded(tmp_path):
    result = held(**PAIR)
    save_results(result, tmp_path)
    pd.testing.assert_frame_equal(load_results(tmp_path).trades, result.trades)
    assert len(pd.read_csv(tmp_path / "trades.csv")) == len(result.trades)


@pytest.mark.parametrize(
    ("run", "error", "words"),
    [
        (lambda: held(execution="market", **PAIR), SettingsError, "cannot take market orders"),
        (lambda: held(borrow_rate=0.1, **PAIR), SettingsError, "nothing is borrowed"),
        (lambda: held(CONTRACTS.panel(), **PAIR), SettingsError, "needs contracts="),
        (lambda: backtest(100 * market(4, 130), contracts=CONTRACTS, **PAIR), DataError, "by 100"),
        (lambda: backtest(market(), contracts="chain.csv"), SettingsError, "read_contracts"),
        (lambda: run_study(market(), contracts=CONTRACTS), SettingsError, "does not apply"),
    ],
)
def test_what_cannot_work_is_refused(run, error, words):
    with pytest.raises(error, match=words):
        run()
