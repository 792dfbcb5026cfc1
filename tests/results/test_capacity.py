"""A backtest's capacity and participation, against sums made from its trades."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import (
    DataError,
    MeanrevWarning,
    SettingsError,
    backtest,
    load_results,
    run_study,
    run_sweep,
)
from meanrev.analyzers import SharpeVsCost, save_results
from meanrev.feeds import simulate_contracts
from meanrev.strategies import BasketStrategy, PerContractCommission
from tests.markets import planted_pair

PRICES = planted_pair(days=300)
VOLUME = PRICES * 0 + np.random.default_rng(0).lognormal(13, 0.5, PRICES.shape) * [1, 3]
PAIR = {"weights": {"A0": 1, "A1": -1}, "in_sample": 60, "delay": 1}
COLUMNS = ["sharpe", "sharpe_low", "sharpe_high", "participation"]


def run(prices=PRICES, **settings):
    given = {"engine": "arrays", "volume": VOLUME, "commission": 0.01, "costs": [0]}
    return backtest(prices, **PAIR | given | settings)


def sharpe_at(result, size, volume=VOLUME, impact=1.0, prices=PRICES, late=1):
    """From the trades, one at a time. Each pays on the bar `late` after its date."""
    equity, paid = result.equity, pd.Series(0.0, result.equity.index)
    scale = size / equity.iloc[0]
    for trade in result.trades.itertuples():
        closes = prices[trade.asset].dropna()
        before = closes[closes.index < trade.date]
        sigma = before.pct_change().iloc[-21:].std()
        usual = volume[trade.asset].reindex(before.index[-21:]).mean()
        units = abs(trade.quantity) * scale
        cost = impact * sigma * np.sqrt(units / usual) * units * trade.multiplier * trade.price
        paid.iloc[equity.index.get_loc(trade.date) + late] += cost / scale
    net = result.returns - (paid / equity.shift()).loc[result.returns.index]
    return net.mean() / net.std() * np.sqrt(result.summary()["periods_per_year"])


@pytest.mark.parametrize(
    "settings",
    [{}, {"impact": 0.3}, {"engine": "cerebro"}, {"engine": "cerebro", "execution": "market"}],
    ids=str,
)
def test_capacity_is_what_the_trades_give(settings):
    result = run(**settings)
    table, summary = result.capacity, result.summary()
    how = {"impact": settings.get("impact", 1), "late": int(result.execution == "close")}
    assert list(table) == COLUMNS
    for size in (table.index[0], 100_000, table.index[-1]):
        assert table.loc[size, "sharpe"] == pytest.approx(sharpe_at(result, size, **how))
    half = summary["half_sharpe_size"]
    assert half == table.attrs["half_sharpe_size"]
    assert sharpe_at(result, half, **how) == pytest.approx(summary["sharpe"] / 2)
    assert table["sharpe"].iloc[-1] < 0
    assert table["sharpe"].between(table["sharpe_low"], table["sharpe_high"]).all()

    trades = result.trades
    shares = [abs(x.quantity) / VOLUME.at[x.date, x.asset] for x in trades.itertuples()]
    assert trades["participation"].tolist() == pytest.approx(shares)
    assert table["participation"].to_numpy() == pytest.approx(max(shares) * table.index / 1e5)
    assert f"largest trade is {max(shares) * half / 1e5:.1%} of" in summary["capacity_note"]
    assert not summary["alerts"]


def test_a_bar_with_no_price_is_not_among_the_21():
    prices = PRICES.copy()
    prices.iloc[100:250:9, 0] = np.nan
    result = run(prices, cash=1e6)
    assert result.capacity.loc[1e6, "sharpe"] == pytest.approx(
        sharpe_at(result, 1e6, prices=prices)
    )


def test_volume_changes_nothing_else_and_the_runs_own_size_does_not_matter():
    plain, result = run(volume=None), run()
    assert result.equity.equals(plain.equity)
    assert result.curve.equals(plain.curve)
    assert plain.trades["participation"].isna().all()
    assert np.isnan(plain.summary()["half_sharpe_size"])
    with pytest.raises(DataError, match="only a run with volume"):
        _ = plain.capacity
    larger = run(cash=123_456).capacity
    assert 123_456 in larger.index
    assert larger.attrs["half_sharpe_size"] == pytest.approx(result.summary()["half_sharpe_size"])


def test_a_trade_is_priced_by_no_volume_of_its_own_bar_or_later():
    result, later = run(), VOLUME.copy()
    later.loc[result.trades["date"].max() :] *= 100
    assert run(volume=later).capacity["sharpe"].equals(result.capacity["sharpe"])


@pytest.mark.parametrize("gap", [0.0, np.nan])
def test_missing_volume_is_counted_and_named_and_never_free(gap):
    """The gap is in the deeper market, whose trades then pay as the thinner one's do."""
    steady = PRICES * 0 + [4e5, 4e6]
    holed = steady.copy()
    holed.iloc[150:200, 1] = gap
    whole, result = run(volume=steady).summary(), run(volume=holed)
    summary, trades = result.summary(), result.trades.query("asset == 'A1'")
    assert summary["half_sharpe_size"] < 0.9 * whole["half_sharpe_size"]
    # After a gap, it takes ten known bars or one that is not zero to measure a volume again.
    lacking = trades["date"].between(PRICES.index[150], PRICES.index[200 if gap == 0 else 209])
    assert summary["trades_without_volume"] == lacking.sum() > 0
    assert result.capacity.attrs["assets_without_volume"] == ["A1"]
    assert any("thinnest" in x and "missing or zero" in x and "A1" in x for x in summary["alerts"])
    assert np.isfinite(result.capacity["participation"]).all()


@pytest.mark.parametrize(
    ("settings", "reason", "has_ratios"),
    [
        ({"commission": 0.5}, "not positive", True),
        ({"commission": 40, "kelly": 50, "max_leverage": 50}, "ruined", False),
        ({"volume": VOLUME.iloc[:100]}, "no volume to go by", False),
        ({"volume": VOLUME * 0}, "no volume to go by", False),
    ],
)
def test_it_says_when_there_is_no_size_to_give(settings, reason, has_ratios, tmp_path, unpainted):
    result = run(**settings)
    assert np.isnan(result.summary()["half_sharpe_size"])
    assert reason in result.capacity.attrs["reason"]
    assert result.capacity["sharpe"].notna().any() == has_ratios
    save_results(result, tmp_path)
    assert reason in (tmp_path / "report.html").read_text()
    assert (tmp_path / "capacity.png").exists() == has_ratios


def test_large_fills_and_an_account_past_its_capacity_are_alerts():
    result = run(cash=3e7)
    shares, (large, past) = result.trades["participation"], result.summary()["alerts"]
    assert large.startswith(f"{(shares > 0.1).sum()} of the {len(shares)} fills")
    assert f"and {(shares > 1).sum()} were more than all" in large
    assert f"would leave {sharpe_at(result, 3e7):.2f}" in past


def test_it_is_saved_drawn_and_loaded(tmp_path, unpainted):
    volume = VOLUME.copy()
    volume.iloc[100] = 0
    result = run(volume=volume)
    assert np.isinf(result.trades["participation"]).any()
    save_results([result, run(volume=None)], tmp_path / "both")
    assert not hasattr(load_results(tmp_path / "both")[1], "capacity")
    save_results(result, tmp_path)
    loaded, half = load_results(tmp_path), result.summary()["half_sharpe_size"]
    pd.testing.assert_frame_equal(loaded.capacity, result.capacity)
    pd.testing.assert_frame_equal(loaded.trades, result.trades)
    assert loaded.capacity.attrs == result.capacity.attrs
    assert loaded.summary()["half_sharpe_size"] == half
    assert "Figure: capacity" in (tmp_path / "report.html").read_text()
    ax = next(x.axes[0] for x in unpainted if "against size" in x.axes[0].get_title("left"))
    assert ax.lines[1].get_xydata() == pytest.approx(result.capacity["sharpe"].reset_index())
    assert ax.collections[1].get_offsets()[0].tolist() == pytest.approx(
        [half, result.summary()["sharpe"] / 2]
    )


def in_cerebro(of_feeds, multiplier=1.0, prices=PRICES, **params):
    cerebro = bt.Cerebro(stdstats=False)
    for name, close in prices.items():
        bars = pd.DataFrame(dict.fromkeys(("open", "high", "low", "close"), close))
        bars = bars.assign(volume=of_feeds[name]).dropna(subset="close")
        cerebro.adddata(bt.feeds.PandasData(dataname=bars), name=name)
    cerebro.broker.setcash(100_000)
    scheme = PerContractCommission(commission=0.01 * multiplier, mult=multiplier)
    cerebro.broker.addcommissioninfo(scheme)
    cerebro.addstrategy(BasketStrategy, **PAIR, **params)
    cerebro.addanalyzer(SharpeVsCost, _name="costs")
    return cerebro.run()[0]


def test_a_users_cerebro_has_it_from_the_feeds_with_any_multiplier():
    prices = PRICES.copy()
    prices.iloc[:5, 0] = prices.iloc[120:123, 1] = np.nan
    wanted = run(prices, impact=0.5).capacity
    strategy = in_cerebro(VOLUME / 50, 50.0, prices, impact=0.5)
    pd.testing.assert_frame_equal(strategy.result().capacity, wanted)
    pd.testing.assert_frame_equal(strategy.analyzers.costs.capacity(), wanted)


def test_a_param_takes_the_place_of_the_feeds_volume():
    assert not hasattr(in_cerebro(VOLUME * 0).result(), "capacity")
    strategy = in_cerebro(VOLUME * 7, volume=VOLUME)
    pd.testing.assert_frame_equal(strategy.result().capacity, run().capacity)


@pytest.mark.parametrize(
    ("prices", "volume"),
    [(PRICES[::5], VOLUME), (PRICES, VOLUME[::2]), (PRICES, VOLUME.shift(1, freq="D"))],
    ids=["finer", "coarser", "a day late"],
)
def test_volume_that_is_dated_otherwise_than_the_bars_is_refused(prices, volume):
    with pytest.raises(DataError, match="not dated as the prices are"):
        run(prices, volume=volume, in_sample=30)
    assert len(run(prices, volume=VOLUME.reindex(prices.index), in_sample=30).capacity)


@pytest.mark.parametrize(
    ("volume", "why"),
    [
        (-VOLUME, "negative"),
        (VOLUME.add_prefix("X"), "none of the assets"),
        (VOLUME.shift(1000, "D"), "has nothing from"),
        (VOLUME.set_axis(pd.date_range("2020", periods=300, freq="h")), "is intraday"),
    ],
)
def test_a_volume_that_does_not_fit_is_refused(volume, why):
    with pytest.raises(DataError, match=why):
        run(volume=volume)


@pytest.mark.parametrize("given", [{"volume": VOLUME}, {"impact": 2}], ids=["volume", "impact"])
def test_what_has_no_capacity_refuses_or_names_its_settings(given):
    ((name, value),) = given.items()
    for attempt in (
        lambda: run_sweep(PRICES, grid={"band": [0, 1]}, **given),
        lambda: run_sweep(PRICES, grid={name: [value]}),
        lambda: run_study(PRICES, **given),
    ):
        with pytest.raises(SettingsError, match=f"{name} .*only a backtest's capacity"):
            attempt()


@pytest.fixture(scope="module")
def contracts():
    return simulate_contracts(assets=2, days=90)


def in_options(contracts, **settings):
    pair = {"weights": {"SIM001": 1, "SIM002": -1}, "in_sample": 60, "unit": "option"}
    return backtest(contracts, **pair, engine="arrays", costs=[0], **settings)


def test_an_options_fill_is_compared_with_that_options_volume(contracts):
    result = in_options(contracts, cash=1e7)
    quotes = contracts.quotes.set_index(["date", "asset", "expiry", "strike"])
    options = result.trades.query("kind != 'shares'")
    shares = np.array(
        [
            abs(x.quantity) / quotes.at[(x.date, x.asset, x.expiry, x.strike), f"{x.kind}_volume"]
            for x in options.itertuples()
        ]
    )
    assert options["participation"].to_numpy() == pytest.approx(shares)
    assert result.trades.query("kind == 'shares'")["participation"].isna().all()
    (alert,) = [x for x in result.summary()["alerts"] if "volume" in x]
    assert alert.startswith(f"{(shares > 0.1).sum()} of the {len(shares)} fills")
    assert f"and {(shares > 1).sum()} were more than all" in alert
    assert not hasattr(result, "capacity")
    assert not any("volume" in x for x in in_options(contracts, cash=1e3).summary()["alerts"])


def test_volume_beside_contracts_is_named(contracts):
    with pytest.warns(MeanrevWarning, match="volume has no effect with contracts"):
        in_options(contracts, volume=contracts.shares)


def test_where_impact_vanishes_the_interval_is_the_runs_own():
    result = run(impact=1e-20, seed=3)
    wanted = [result.summary()[name] for name in COLUMNS[:3]]
    assert result.capacity.loc[100_000, COLUMNS[:3]].tolist() == pytest.approx(wanted)
