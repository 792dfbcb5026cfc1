"""The five tests that a profit must pass, each on a false edge and beside a true one."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from benchmarks import edges
from meanrev import backtest, run_sweep
from meanrev.feeds import read_contracts, simulate_contracts, simulate_shares
from meanrev.measures.months import outstanding_days
from meanrev.measures.peers import Residuals
from tests.chains import call_price
from tests.markets import ar1, dated, planted_pair, sharpe

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.DataWarning")

PAIR = {"weights": {"A0": 1, "A1": -1}, "in_sample": 100, "commission": 0, "delay": 1}
OPTIONS = {"preset": "robust", "unit": "option", "commission": 0, "costs": [0], "in_sample": 120}


def run(data, **settings):
    return backtest(data, **({"engine": "arrays"} | settings))


def percent(summary, before):
    """The share that an alert gives after these words."""
    return int(re.search(rf"{before} (-?\d+)%", " ".join(summary["alerts"]))[1]) / 100


def first_sentence(summary):
    return summary["verdict_text"].split(". ")[0]


@pytest.mark.parametrize(("seed", "assets"), [(0, 8), (1, 8), (2, 40)])
def test_dividends_in_closes_are_no_edge_and_with_their_carry_are_no_jumps(seed, assets):
    closes, dividends = edges.dividend_payers(seed, assets, days=1000, dividend=0.02)
    summary = run(closes, **edges.ROBUST).summary()
    assert summary["sharpe_low"] > 0
    assert (summary["verdict"], summary["failed_tests"][0]) == ("unproven", "jumps")
    assert first_sentence(summary).split(" in ")[1].split(",")[0] in closes
    for date in first_sentence(summary).split("(as on ")[1][:34].split(", "):
        assert dividends.loc[date].any()
    ex_dates = dividends.iloc[217:].any(axis=1).mean()
    assert percent(summary, "jumps on") == pytest.approx(ex_dates, abs=0.02)
    paid = run(closes, carry=dividends, **edges.ROBUST).summary()
    assert paid["verdict"] in ("loses", "no_edge")
    assert summary["sharpe_without_jumps"] == pytest.approx(paid["sharpe"], abs=0.5)
    assert paid["sharpe_without_jumps"] == pytest.approx(paid["sharpe"], abs=0.1)


def test_the_ratio_without_jumps_counts_their_days_as_zero():
    panel = planted_pair()
    panel.iloc[250:, 0] += 9
    panel.iloc[400:, 1] += 9
    result = run(panel, **PAIR, out_of_sample=1000)
    returns = result.returns.copy()
    assert returns[panel.index[[250, 400]]].all()
    returns[panel.index[[250, 400]]] = 0
    expected = sharpe(np.r_[1, (1 + returns).cumprod()], result.summary()["periods_per_year"])
    assert result.summary()["sharpe_without_jumps"] == pytest.approx(expected)
    assert np.isnan(run(panel, **PAIR, tradable=False).summary()["sharpe_without_jumps"])


def test_a_jump_is_a_move_that_peers_do_not_share():
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.01, (900, 1)) + rng.normal(0, 0.001, (900, 6))
    returns[100] -= 0.2  # a crash, which all share
    returns[300, 2] += 0.012  # an ordinary move for the market, and a large one for this asset
    returns[500, 4] -= 0.012  # of an asset that is not held
    returns[:50, 1] = np.nan
    held = np.tile([1.0, -1, 1, -1, 0, 0], (900, 1))
    held[:50] = 0
    sizes = Residuals.of(returns).jumps(held)
    assert {300} <= set(np.flatnonzero(sizes.any(axis=1))) <= {100, 300}
    assert sizes[300].argmax() == 2
    assert 8 < sizes[300, 2] < 14


def test_two_legs_that_explain_each_other_share_one_jump():
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.01, (500, 1)) + rng.normal(0, 0.0005, (500, 2))
    returns[200, 0] += 0.05
    held, residuals = np.tile([1.0, -1.0], (500, 1)), Residuals.of(returns)
    assert residuals.gains(held, residuals.jumps(held) > 0)[200] == pytest.approx(0.05, rel=0.05)


def test_assets_that_jump_together_do_not_hide_each_other():
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.003, (1000, 1)) + rng.normal(0, 0.001, (1000, 16))
    returns[5::63, :8] -= 0.006
    returns[37::63, 8:] -= 0.006
    found = Residuals.of(returns).jumps(np.tile(np.repeat([1.0, -1], 8), (1000, 1))).any(axis=1)
    assert set(np.flatnonzero(found)) == {*range(5, 1000, 63), *range(37, 1000, 63)}


@pytest.mark.parametrize("seed", range(2))
def test_the_rolls_of_fairly_priced_futures_are_no_edge(seed):
    months, rolls = edges.continuous_futures(seed, days=1500)
    summary = run(months, tradable=True, **edges.ROBUST).summary()
    assert summary["sharpe_low"] > 0
    assert summary["verdict"] == "unproven"
    assert "day_of_month" in summary["failed_tests"]
    assert run(months, carry=rolls, **edges.ROBUST).summary()["verdict"] in ("loses", "no_edge")


@pytest.mark.parametrize("cycle", ["date", "month's end", "count"])
def test_a_monthly_step_is_caught_by_its_day(cycle):
    """The spread is a random walk that starts again from zero each month."""
    rng, panel = np.random.default_rng(1), planted_pair(days=4000) + 200
    dates = panel.index.to_series()
    period = {
        "date": (dates - pd.Timedelta(days=9)).dt.to_period("M"),
        "month's end": dates.shift(-3).ffill().dt.to_period("M"),
        "count": np.arange(len(dates)) // 22,
    }[cycle]
    walk = pd.Series(rng.normal(0, 0.3, len(panel)), panel.index).groupby(period).cumsum()
    panel["A0"] = panel["A1"] + walk
    result = run(panel, **PAIR)
    summary, returns = result.summary(), result.returns
    assert summary["sharpe_low"] > 0
    assert "day_of_month" in summary["failed_tests"]
    if cycle == "count":
        share = returns[returns.index.isin(panel.index[::22])].sum() / returns.sum()
        assert percent(summary, "and gave") == pytest.approx(share, abs=0.006)
        assert percent(summary, "stand out are") == 0.05


def test_only_a_day_that_recurs_stands_out():
    dates = pd.bdate_range("2015", periods=1500)
    noise = [np.random.default_rng(seed).normal(0.1, 1, 1500) for seed in range(40)]
    assert sum(outstanding_days(x, dates)[0].any() for x in noise) <= 1
    once = noise[0].copy()
    once[700] += 200
    assert not outstanding_days(once, dates)[0].any()
    expiries = dates.isin(pd.date_range("2015", "2021", freq="WOM-3FRI"))
    days, when = outstanding_days(noise[0] + 1.5 * expiries, dates)
    assert (days == expiries).all()
    assert when == "on the third Friday"


def test_a_price_that_stands_still_and_then_catches_up_is_no_edge():
    rng = np.random.default_rng(0)
    true = 100 * np.exp(rng.normal(0, 0.01, 1500).cumsum())
    panel = dated(np.column_stack([true + rng.normal(0, 0.01, 1500).cumsum(), true]))
    panel["A0"] = panel["A0"].where(rng.random(1500) < 0.35).ffill().bfill()
    summary = run(panel, **PAIR, tradable=True).summary()
    assert summary["sharpe_low"] > 0
    assert summary["verdict_text"].startswith(
        "Unproven: the profit rests on prices that nobody quoted, in A0 (as on"
    )


FACTOR = edges.ROBUST | {"book": "factor", "rebase": False, "commission": 0.5, "costs": [0.5]}


def funds_on_one_index(seed, bars, own_noise, assets=8):
    """Log prices."""
    rng = np.random.default_rng(seed)
    return (rng.normal(0, 0.01, (bars, 1)) + rng.normal(0, own_noise, (bars, assets))).cumsum(0)


@pytest.mark.parametrize("seed", range(2))
def test_dividends_that_are_too_small_and_frequent_to_be_jumps_are_no_edge(seed):
    accrued = 0.004 * ((np.arange(1200)[:, None] + 3 * np.arange(8)) % 13) / 13
    closes = dated(100 * np.exp(funds_on_one_index(seed, 1200, 0.0007) + accrued))
    summary = run(closes, **FACTOR).summary()
    assert summary["verdict_text"].startswith("Unproven: the profit rests on small jumps")
    assert 0.5 < percent(summary, "noise gave") <= 1  # all comes from dividends, and most are seen


@pytest.mark.parametrize("fault", ["stale in another currency", "two bars late"])
def test_closes_that_lag_are_no_edge_though_no_two_are_equal(fault):
    logs, rng = dated(funds_on_one_index(0, 1200, 0.001)), np.random.default_rng(1)
    if fault == "two bars late":
        logs[["A0", "A1"]] = logs[["A0", "A1"]].shift(2).bfill()
    else:
        logs = logs.where(rng.random(logs.shape) > 0.3).ffill().bfill()
        logs = logs.add(rng.normal(0, 0.004, len(logs)).cumsum(), axis=0)
    result = run(prices := 100 * np.exp(logs), **FACTOR)
    summary, held = result.summary(), (result.positions * prices).div(result.equity, axis=0)
    now, later = ((held.shift(bars) * prices.pct_change()).sum().sum() for bars in (1, 4))
    assert percent(summary, "positions keep") == pytest.approx(later / now, abs=0.006)
    assert summary["verdict_text"].startswith("Unproven: the profit rests on closes that lag")
    if fault == "two bars late":
        assert {"A0", "A1"} == set(first_sentence(summary).split(" in ")[1][:6].split(", "))


def test_a_leg_that_truly_closes_its_gap_over_weeks_pays():
    leader = 100 + np.random.default_rng(0).normal(0, 0.5, 1500).cumsum()
    follower = pd.Series(leader).ewm(alpha=0.15).mean().shift().bfill()
    noise = ar1(0.85, 0.4, 1500, np.random.default_rng(1))
    panel = dated(np.column_stack([follower + noise, leader]))
    assert run(panel, **PAIR).summary()["verdict"] == "pays"


def test_a_wide_and_closely_hedged_book_pays_though_some_leg_jumps_on_most_bars():
    rng = np.random.default_rng(0)
    gaps = lfilter([1], [1, -0.9], 0.0005 * rng.standard_t(2.5, (900, 60)), axis=0)
    result = run(dated(100 * np.exp(funds_on_one_index(0, 900, 0, 60) + gaps)), **FACTOR)
    summary = result.summary()
    assert summary["verdict"] == "pays"
    assert summary["sharpe_without_jumps"] > 0.7 * summary["sharpe"]


@pytest.mark.parametrize("seed", range(2))
def test_planted_baskets_of_fat_tailed_shares_pay(seed):
    panel = simulate_shares(seed=seed, planted=3)[0]
    summary = run(panel, preset="shares", commission=2, costs=[2]).summary()
    assert (summary["verdict"], summary["failed_tests"]) == ("pays", [])
    assert summary["sharpe_without_jumps"] == pytest.approx(summary["sharpe"], abs=0.4)


def test_a_sweep_is_held_to_the_same_tests():
    closes, dividends = edges.dividend_payers(1, days=1200, dividend=0.02)
    fixed = {name: x for name, x in edges.ROBUST.items() if name != "engine"}
    sweep = run_sweep(closes, grid={"kelly": [0.1, 0.2]}, jobs=1, **fixed)
    summary, walked = sweep.summary(), sweep.walk_forward_returns[1.0]
    assert (summary["verdict"], summary["failed_tests"][0]) == ("unproven", "jumps")
    calm = walked.where(~dividends.any(axis=1), 0)
    expected = calm.mean() / calm.std() * summary["periods_per_year"] ** 0.5
    assert summary["sharpe_without_jumps"] == pytest.approx(expected, abs=0.05)


@pytest.fixture(scope="module")
def mispriced():
    return simulate_contracts(assets=8, days=500, seed=1, mispricing=0.1)


def test_a_mispriced_chain_pays_only_with_its_spreads_paid_in_full(mispriced):
    assert run(mispriced, **OPTIONS).summary()["verdict"] == "pays"
    quotes = mispriced.quotes.copy()
    quotes.loc[quotes["date"] < quotes["date"].unique()[-5], ["call_spread", "put_spread"]] = np.nan
    few_bids = replace(mispriced, quotes=quotes)
    for result in (run(mispriced, spread_share=0.1, **OPTIONS), run(few_bids, **OPTIONS)):
        summary = result.summary()
        assert (summary["verdict"], summary["failed_tests"]) == ("unproven", ["spreads"])
        assert "spreads" in summary["left_out"]
        assert "spreads were not paid in full on" in first_sentence(summary)
        assert 0.95 < percent(summary, "in full on") <= 1
    trades = result.trades.query("kind == 'call'")
    assert (trades["fee"] == 0).mean() > 0.95
    assert run(few_bids, spread=0.0003, **OPTIONS).summary()["verdict"] == "pays"


def test_volatility_by_expiry_has_only_a_models_prices(mispriced):
    table = mispriced.expiries[["date", "asset", "expiry", "iv"]]
    summary = run(read_contracts(table, mispriced.shares), spread=0.0003, **OPTIONS).summary()
    assert (summary["verdict"], summary["failed_tests"]) == ("unproven", ["prices"])
    assert "On 100% of the bars" in summary["alerts"][0]


def options_on_an_index(speed, noise, days=900):
    """Fairly priced on its future, in a chain whose share price is the reverting index itself."""
    dates, parts = pd.bdate_range("2015", periods=days), []
    expiries = pd.date_range("2015", periods=days // 20 + 3, freq="WOM-3FRI")
    keep = np.exp(-speed / 365)
    daily = noise * np.sqrt((1 - keep**2) / 2 / speed)
    for seed, name in enumerate(("X", "Y")):
        every_day = ar1(keep, daily, 2 * days, np.random.default_rng(seed))
        level = pd.Series(every_day[(dates - dates[0]).days], dates)
        rows = pd.MultiIndex.from_product(
            [dates, expiries, np.arange(-6, 7)], names=["date", "expiry", "strike"]
        ).to_frame(index=False)
        rows = rows[(rows["expiry"] - rows["date"]).dt.days.between(1, 70)]
        years, log = (rows["expiry"] - rows["date"]).dt.days / 365, level[rows["date"]].to_numpy()
        variance = noise**2 * (1 - np.exp(-2 * speed * years)) / 2 / speed
        future, step = 100 * np.exp(log * np.exp(-speed * years) + variance / 2), 5 * noise
        strike = (np.round(future / step) + rows["strike"]) * step
        call = call_price(future, strike, np.sqrt(variance / years), years)
        both = rows.assign(ticker=name, strike=strike, underlying_price=100 * np.exp(log))
        for kind, mid in (("call", call), ("put", call - future + strike)):
            parts.append(both.assign(type=kind, bid=0.9999 * mid, ask=1.0001 * mid)[mid > 1e-3])
    return read_contracts(pd.concat(parts))


@pytest.mark.parametrize("noise", [1.0, 0.08])
def test_options_hedged_in_an_index_that_nobody_can_hold_are_no_edge(noise):
    """The calm index is never far from its future, but its drift towards that is still no gain."""
    long = {"weights": {"X": 1, "Y": 1}, "rule": lambda _: [0.05], "out_of_sample": 5000}
    settings = {name: x for name, x in OPTIONS.items() if name != "preset"}
    summary = run(options_on_an_index(15, noise), hedge_cost=0, **long, **settings).summary()
    assert summary["sharpe_low"] > 0
    assert summary["failed_tests"][0] == "hedge"
    assert "disagreeing with the options' forwards, in " in first_sentence(summary)
    hedged = float(summary["alerts"][0].split("the Sharpe ratio is ")[1].split(". ")[0])
    assert hedged < 0.5
