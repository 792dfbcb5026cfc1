"""Listed options in a user's own Cerebro."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import BrokerError, DataError, MeanrevWarning, SettingsError, backtest
from meanrev.analyzers import BasketLog, BasketObserver, SharpeVsCost
from meanrev.feeds import add_panel
from meanrev.strategies import BasketStrategy, PerContractCommission, rerun_at_costs
from tests.chains import chain, contracts_of, marked_at_mids
from tests.markets import Books, Crossover, cerebro_over, csv_feed, pandas_feed, sharpe
from tests.marks import PICKLES_A_CEREBRO
from tests.stand_ins import FIXED, LiveBroker, PerShare, live_feeds, scripts

pytestmark = pytest.mark.filterwarnings("ignore:A held straddle had no live quote")

ROWS, CASH = chain(days=90), 1e8
CONTRACTS = contracts_of(ROWS)
PANEL = CONTRACTS.panel()
PAIR = {"weights": {"SIM001": 1, "SIM002": -1}, "in_sample": 40}
BOOK = {"preset": "robust", "in_sample": 40}


def build(data=PANEL, fee=0.65, strategy=BasketStrategy, options=None, **settings):
    cerebro = cerebro_over(data, options)
    cerebro.broker.setcash(CASH)
    cerebro.broker.addcommissioninfo(PerContractCommission(commission=fee))
    if strategy is not None:
        cerebro.addstrategy(strategy, **{"contracts": CONTRACTS, **(settings or PAIR)})
    cerebro.addanalyzer(Books, _name="books")
    return cerebro


def on_arrays(panel=PANEL, **settings):
    usual = {"contracts": CONTRACTS, "unit": "option", "cash": CASH}
    return backtest(panel, engine="arrays", **usual | settings)


def assert_same(one, other):
    for name in ("equity", "targets"):
        pd.testing.assert_series_equal(*(getattr(x, name) for x in (one, other)), rtol=1e-9)
    for name in ("positions", "trades", "curve"):
        pd.testing.assert_frame_equal(
            *(getattr(x, name) for x in (one, other)), rtol=1e-9, atol=1e-8, check_freq=False
        )


def split_and_holed():
    rows = ROWS.copy()
    later = (rows["date"] >= PANEL.index[60]) & (rows["ticker"] == "SIM001")
    rows.loc[later, ["strike", "underlying_price", "bid", "ask"]] /= 4
    rows = rows[~(rows["date"].isin(PANEL.index[[50, 70, 71]]) & (rows["ticker"] == "SIM002"))]
    return contracts_of(rows)


@pytest.mark.parametrize(
    "settings",
    [PAIR | {"lot": 1, "band": 1}, BOOK | {"tenor": 40, "spread_share": 0.5, "hedge_cost": 3}],
    ids=["pair", "book"],
)
def test_it_agrees_with_both_engines_through_gaps_and_a_split(settings):
    contracts = split_and_holed()
    panel, settings = contracts.panel(), settings | {"contracts": contracts}
    cerebro = build(panel, **settings)
    cerebro.broker.addcommissioninfo(PerContractCommission(commission=1.3), name="SIM002")
    (strategy,) = cerebro.run()
    result = strategy.result()
    settings |= {"commission": {"*": 0.65, "SIM002": 1.3}, "unit": "option", "cash": CASH}
    for engine in ("arrays", "cerebro"):
        assert_same(result, backtest(panel, engine=engine, **settings))
    assert {"roll", "adjustment"} <= set(result.trades["reason"])
    np.testing.assert_array_equal(strategy.analyzers.books.equity, result.equity)
    assert not strategy.analyzers.books.orders


@pytest.mark.parametrize("options", [{"preload": False}, {"runonce": False}, {"exactbars": -1}])
def test_every_mode_gives_the_same_on_any_feeds(options, tmp_path):
    feeds = [
        csv_feed(PANEL["SIM001"], tmp_path),
        *(pandas_feed(PANEL[x]) for x in PANEL.iloc[:, 1:]),
    ]
    (strategy,) = build(feeds, options=options).run()
    result, expected = strategy.result(), on_arrays(**PAIR)
    assert_same(result, expected)
    np.testing.assert_allclose(strategy.analyzers.books.equity, expected.equity, rtol=1e-9)


def test_resampled_weeks_are_held_at_their_own_closes():
    settings, cerebro = (
        PAIR | {"in_sample": 12, "rule": lambda values: [0.1]},
        build([], strategy=None),
    )
    for name in PANEL:
        prices = pd.DataFrame(dict.fromkeys(("open", "high", "low", "close"), PANEL[name]))
        feed = bt.feeds.PandasData(dataname=prices)
        cerebro.resampledata(feed, timeframe=bt.TimeFrame.Weeks, name=name)
    cerebro.addstrategy(BasketStrategy, contracts=CONTRACTS, **settings)
    weeks = PANEL.groupby(PANEL.index.to_period("W")).tail(1)
    result = cerebro.run()[0].result()
    assert len(result.trades)
    assert_same(result, on_arrays(weeks, **settings))


def test_backtraders_analyzers_see_the_equity_on_its_own_bar():
    cerebro = build(options={"stdstats": True})
    cerebro.addanalyzer(bt.analyzers.TimeReturn, _name="returns")
    cerebro.addanalyzer(bt.analyzers.DrawDown, _name="falls")
    cerebro.addanalyzer(bt.analyzers.GrossLeverage, _name="leverage")
    cerebro.addanalyzer(BasketLog, _name="log")
    cerebro.addobserver(BasketObserver)
    (strategy,) = cerebro.run()
    result, seen = strategy.result(), strategy.analyzers
    equity = pd.Series(marked_at_mids(result, ROWS), PANEL.index)
    returns = pd.Series(seen.returns.get_analysis())
    assert returns.index.equals(PANEL.index)
    np.testing.assert_allclose(returns, equity.pct_change().fillna(0), atol=1e-10)
    fall = 100 * (1 - equity / equity.cummax()).max()
    assert seen.falls.get_analysis().max.drawdown == pytest.approx(fall) != 0
    gross = (result.positions * PANEL).abs().sum(axis=1) / equity
    np.testing.assert_allclose(list(seen.leverage.get_analysis().values()), gross, rtol=1e-9)
    assert seen.log.to_frame()["date"].tolist() == result.refits["date"].tolist() != []
    units = strategy.observers.basketobserver.lines.position.get(size=51)
    assert np.corrcoef(units, result.positions["SIM001"][39:])[0, 1] > 0.99


def test_the_curve_is_in_money_for_each_option_and_equals_separate_runs():
    settings = PAIR | {"lot": 1, "band": 0.5}
    cerebro, units = build(**settings), (None, "option", "contract", "broker")
    for unit in units:
        cerebro.addanalyzer(SharpeVsCost, unit=unit, _name=str(unit))
    (strategy,) = cerebro.run()
    alone = {
        fee: sharpe(build(fee=fee, **settings).run()[0].analyzers.books.equity[39:])
        for fee in (0, 0.25, 0.5, 0.65, 1, 1.25, 1.5, 2)
    }
    assert alone[0] > alone[2] + 0.1
    for unit in units:
        curve = strategy.analyzers.getbyname(str(unit)).to_frame()
        for table in (curve, strategy.result(unit=unit).curve):
            assert table["sharpe"].to_dict() == pytest.approx(alone, abs=1e-9)
            assert table.attrs["cost_unit"] == "money per listed contract"
            assert not table.attrs["trades_held_fixed"]


@pytest.mark.parametrize(
    "scheme", [{"commtype": FIXED, "stocklike": True, "mult": 100}, {"margin": 2e9, "mult": 50}]
)
def test_any_fixed_fee_is_for_each_option_whatever_its_multiplier(scheme):
    cerebro = build()
    cerebro.broker.setcommission(commission=0.8, **scheme)
    assert_same(cerebro.run()[0].result(), on_arrays(commission=0.8, **PAIR))


def test_a_broker_with_no_commission_charges_none():
    cerebro = build()
    cerebro.broker.setcommission()
    assert_same(cerebro.run()[0].result(), on_arrays(commission=0, **PAIR))


def test_the_fee_for_a_unit_of_volatility_gets_a_warning():
    with pytest.warns(MeanrevWarning, match="all but free") as heard:
        build(fee=0.0009).run()
    assert sum("all but free" in str(one.message) for one in heard) == 1


def acting(action, bar=50):
    class Acting(BasketStrategy):
        def next(self):
            if len(self) == bar:
                action(self)
            super().next()

    return Acting


def test_a_subclass_may_set_the_fee_in_the_warm_up():
    strategy = acting(lambda x: x.broker.setcommission(commission=2, commtype=FIXED), bar=10)
    result = build(fee=0.0009, strategy=strategy).run()[0].result()
    assert_same(result, on_arrays(commission=2, **PAIR))


def test_bars_that_a_subclass_skips_are_still_rolled_and_hedged():
    class Resting(BasketStrategy):
        def next(self):
            if len(self) < 45:
                super().next()

    (strategy,) = build(strategy=Resting).run()
    result = strategy.result()
    assert set(result.trades.query("date >= @PANEL.index[44]")["reason"]) == {"roll", "hedge"}
    equity = strategy.analyzers.books.equity
    np.testing.assert_allclose(marked_at_mids(result, ROWS), equity, rtol=1e-10)
    assert result.curve["sharpe"][0.65] == pytest.approx(sharpe(equity[39:]))
    np.testing.assert_allclose(result.targets, result.positions.iloc[-1])


@pytest.mark.filterwarnings("ignore::meanrev.MeanrevWarning")
def test_a_subclass_that_never_decides_holds_nothing():
    class Idle(BasketStrategy):
        def next(self):
            pass

    result = build(strategy=Idle).run()[0].result()
    assert result.trades.empty
    assert (result.equity == CASH).all()


def test_strategies_on_one_broker_each_give_what_they_would_alone():
    data = PANEL.assign(OTHER=PANEL["SIM001"] * 100)
    other = PAIR | {"weights": {"SIM003": 1, "SIM004": -1}}
    cerebro = build(data, universe=["SIM001", "SIM002"], **PAIR)
    cerebro.addstrategy(BasketStrategy, contracts=CONTRACTS, universe=["SIM003", "SIM004"], **other)
    cerebro.addstrategy(Crossover, feed=4)
    cerebro.addanalyzer(SharpeVsCost, unit="option", _name="costs")
    gains = build(data, strategy=None)
    gains.addstrategy(Crossover, feed=4)
    gains = gains.run()[0].analyzers.books.equity - CASH
    for strategy, settings in zip(cerebro.run(), (PAIR, other), strict=False):
        alone = on_arrays(PANEL[list(settings["weights"])], **settings)
        assert_same(strategy.result(), alone)
        np.testing.assert_allclose(strategy.analyzers.costs.to_frame().sharpe, alone.curve.sharpe)
        gains += alone.equity.to_numpy() - CASH
    np.testing.assert_allclose(strategy.analyzers.books.equity, CASH + gains, rtol=1e-9)


def test_a_subclass_may_trade_outside_the_universe():
    strategy = acting(lambda x: x.buy("SIM004", 1000))
    result = build(strategy=strategy, universe=["SIM001", "SIM002"], **PAIR).run()[0].result()
    assert_same(result, on_arrays(PANEL[["SIM001", "SIM002"]], **PAIR))


@pytest.mark.parametrize("cores", [1, pytest.param(2, marks=PICKLES_A_CEREBRO)])
def test_optstrategy(cores):
    cerebro = build(strategy=None, options={"stdstats": True, "maxcpus": cores})
    settings = PAIR | {"weights": [PAIR["weights"]], "hedge_cost": [0, 20]}
    cerebro.optstrategy(BasketStrategy, contracts=CONTRACTS, **settings)
    cerebro.addanalyzer(SharpeVsCost, _name="costs")
    for cost, (run,) in zip([0, 20], cerebro.run(), strict=True):
        expected = on_arrays(hedge_cost=cost, **PAIR).curve["sharpe"]
        np.testing.assert_allclose(run.analyzers.costs.to_frame()["sharpe"], expected, rtol=1e-9)


def test_rerun_at_costs_pays_spreads_even_at_no_commission():
    settings = PAIR | {"spread_share": 0.1}
    curve, with_zero = (
        rerun_at_costs(lambda fee: build(fee=fee, **settings), costs, jobs=1)
        for costs in ([2, 2.2], [0, 2, 2.2])
    )
    expected = on_arrays(costs=[2, 2.2], **settings).curve
    np.testing.assert_allclose(curve["sharpe"], expected["sharpe"], rtol=1e-9)
    assert 0 < curve.attrs["break_even_low"] < 2 < curve.attrs["break_even"]
    assert curve.attrs["break_even_low"] == pytest.approx(with_zero.attrs["break_even_low"])


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda x: x.set_slippage_perc(0.01), "slippage.*spread_share"),
        (lambda x: x.set_filler(bt.broker.fillers.FixedSize(size=5)), "Remove set_filler"),
        (lambda x: x.setcommission(commission=0.65), "percentage.*PerContractCommission"),
        (lambda x: x.addcommissioninfo(PerShare(), name="SIM002"), "SIM002.*formula.*min_fee"),
        (lambda x: x.setcommission(commtype=FIXED, interest=0.1), "Remove interest"),
        (lambda x: x.add_cash(1000), "Remove add_cash"),
    ],
)
@pytest.mark.parametrize("bar", [1, 50])
def test_what_the_broker_cannot_honour_is_refused(action, words, bar):
    with pytest.raises(BrokerError, match=words):
        build(strategy=acting(lambda x: action(x.broker), bar)).run()


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda x: x.broker.setcommission(commission=1, commtype=FIXED), "cannot change"),
        (lambda x: x.broker.setcash(CASH), "only before the run"),
        (lambda x: x.broker.buy(x, x.data1, 5), "Something else traded SIM002"),
        (lambda x: x.buy(), "trade or close SIM001.*blackout"),
        (lambda x: x.sell(x.data1, exectype=bt.Order.Limit, price=9), "trade or close SIM002"),
        (lambda x: x.close("SIM002"), "trade or close SIM002"),
        (lambda x: x.order_target_size(x.data1, 0), "trade or close SIM002"),
        (lambda x: x.order_target_percent(x.data1, 0), "trade or close SIM002"),
    ],
)
def test_what_a_subclass_cannot_do_is_refused(action, words):
    with pytest.raises(BrokerError, match=words):
        build(strategy=acting(action)).run()


def test_another_strategy_in_the_universe_is_refused():
    cerebro = build()
    cerebro.addstrategy(Crossover)
    with pytest.raises(BrokerError, match=r"Something else traded SIM001.*universe="):
        cerebro.run()


@pytest.mark.parametrize("execution", ["auto", "close"])
def test_live_trading_is_refused(execution):
    with pytest.raises(BrokerError, match=r"feeds are live.*signal --contracts"):
        build(live_feeds(scripts(PANEL.iloc[:, :3], 50)), execution=execution, **PAIR).run()
    cerebro = build(execution=execution, **PAIR)
    cerebro.broker = LiveBroker()
    with pytest.raises(BrokerError, match=r"BackBroker.*signal --contracts"):
        cerebro.run()


def with_curve(unit, **settings):
    cerebro = build(**PAIR, **settings)
    cerebro.addanalyzer(SharpeVsCost, unit=unit)
    return cerebro.run()


HOURS = pd.date_range(PANEL.index[0], periods=len(PANEL), freq="h")
SERIES = {"contracts": None, "fee": 0.001}


@pytest.mark.parametrize(
    ("run", "error", "words"),
    [
        (lambda: build(execution="market", **PAIR).run(), SettingsError, "delay=1"),
        (lambda: build(PANEL * 100).run(), DataError, "divide it by 100"),
        (lambda: build(PANEL.set_axis(HOURS)).run(), DataError, "intraday. Give daily bars"),
        (lambda: add_panel(bt.Cerebro(), CONTRACTS), DataError, r"contracts\.panel\(\)"),
        (lambda: with_curve("bp"), SettingsError, "not basis points"),
        (lambda: build().run()[0].result(unit="bp"), SettingsError, "not basis points"),
        (lambda: with_curve("option", **SERIES), SettingsError, "needs contracts="),
        (lambda: with_curve(None, **SERIES)[0].result(unit="option"), SettingsError, "contracts="),
    ],
)
def test_data_and_units_that_do_not_suit_are_refused(run, error, words):
    with pytest.raises(error, match=words):
        run()
