"""SharpeVsCost on a user's own strategy, at stand-ins for live brokers that report loosely."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev.analyzers import SharpeVsCost
from meanrev.strategies import PerContractCommission
from tests.stand_ins import CASH, Garbling, LiveBroker, Unreliable, heard, live_feeds, scripts, trio

PANEL, HISTORY, FEE, COSTS = trio(), 25, 0.01, [0.0, 0.05]
ORDERS = {27: 500.0, 33: -800.0, 41: 300.0}  # of A1, by the bar on which each is sent


class Scripted(bt.Strategy):
    def next(self):
        if size := ORDERS.get(len(self.data1) - 1):
            (self.buy if size > 0 else self.sell)(self.data1, abs(size))


def run(broker, idle=0, analyzed=True, unit="contract", scheme=None, by_name=None):
    cerebro = bt.Cerebro(stdstats=False)
    by_name = by_name or scripts(PANEL, HISTORY)
    for script in by_name.values():
        script[30:30] = [None] * idle
    for feed in live_feeds(by_name):
        cerebro.adddata(feed)
    cerebro.broker = broker
    broker.addcommissioninfo(scheme or PerContractCommission(commission=FEE))
    cerebro.addstrategy(Scripted)
    if analyzed:
        cerebro.addanalyzer(SharpeVsCost, costs=COSTS, unit=unit, keep_returns=True, _name="costs")
    (strategy,), said = heard(cerebro.run)
    return strategy.analyzers.costs if analyzed else None, said


def expected(held=0.0, deposit=0.0, slip=0.0):
    """Each order fills at the next close, or `slip` worse. Any deposit comes on bar 36."""
    close, bars = PANEL["A1"].to_numpy(), np.arange(len(PANEL))
    sizes = np.array([ORDERS.get(bar - 1, 0.0) for bar in bars])
    columns = {}
    for cost in COSTS:
        cash = CASH - np.cumsum(sizes * close + (cost + slip) * abs(sizes)) + deposit * (bars >= 36)
        wealth = cash + (held + sizes.cumsum()) * close
        columns[cost] = np.diff(wealth - deposit * (bars >= 36)) / wealth[:-1]
    return pd.DataFrame(columns, PANEL.index[1:])[HISTORY:]


def check(analyzer, returns, **tolerance):
    assert analyzer.returns.index.tolist() == returns.index.tolist()
    np.testing.assert_allclose(analyzer.returns, returns, **{"atol": 1e-12} | tolerance)


class Rewording(LiveBroker):
    """Passes each notice through `reword`, which gives the notices to send in its place."""

    def __init__(self, reword):
        super().__init__()
        self.reword = reword

    def _work(self, order, age):
        super()._work(order, age)
        self.notes.extend(self.reword(self.notes.pop()))


def bare(order):
    order.executed, order.comminfo = bt.order.OrderData(remsize=order.created.size), None
    return [order]


def unsigned_twice(order):
    (bit,) = order.executed.exbits
    (order,) = bare(order)
    for _ in range(2):
        order.executed.add(bit.dt, abs(bit.size), bit.price)
    return [order]


def test_history_is_no_part_of_the_returns():
    analyzer, said = run(LiveBroker())
    check(analyzer, expected())
    assert not said


@pytest.mark.parametrize("unit", ["contract", "broker"])
@pytest.mark.parametrize("reword", [bare, lambda order: bare(order) * 2], ids=["once", "twice"])
def test_fills_without_details_are_inferred_and_marked(reword, unit):
    analyzer, (warning,) = run(Rewording(reword), unit=unit)
    check(analyzer, expected())
    assert "3 of 3 fills. Those are inferred" in warning
    assert warning in analyzer.get_analysis()["note"]


@pytest.mark.parametrize("reword", [lambda order: [order] * 3, unsigned_twice])
def test_repeated_notices_count_once(reword):
    analyzer, said = run(Rewording(reword))
    check(analyzer, expected())
    assert not said


def test_fills_without_a_price_are_inferred():
    analyzer, (warning,) = run(Garbling(price=0.0))
    check(analyzer, expected())
    assert "3 of 3 fills. Those are inferred" in warning


@pytest.mark.parametrize("slip", [0.1, 2.0], ids=["small", "as large as a withdrawal"])
def test_late_details_replace_the_inferred_price(slip):
    class DetailsLater(Unreliable):
        def _work(self, order, age):
            super()._work(order, age)
            self.cash -= slip * abs(order.created.size)

        def _deliver(self, order, size, price, status):
            self.terse = order.alive()
            super()._deliver(order, size, price + slip * np.sign(size), status)

    analyzer, said = run(DetailsLater(tell=lambda order: [0, 2]))
    check(analyzer, expected(slip=slip))
    assert not said


def test_a_holding_with_no_price_on_the_first_live_bar_is_bought_once():
    class OwnMarks(LiveBroker):
        def getvalue(self, datas=None):
            if self.bar == HISTORY:
                self.marks["A1"] = PANEL["A1"].iloc[HISTORY - 1]
            return super().getvalue()

    by_name = scripts(PANEL, HISTORY)
    by_name["A1"][HISTORY + 2] = PANEL.index[HISTORY], np.nan
    analyzer, said = run(OwnMarks(held={"A1": 300.0}), by_name=by_name)
    np.testing.assert_allclose(analyzer.returns[1:], expected(held=300.0)[1:], atol=1e-12)
    assert abs(analyzer.returns.iloc[0, 0]) < 0.01
    assert not said


def test_a_deposit_is_seen_beside_a_fill_of_futures():
    class Margined(LiveBroker):
        def next(self):
            before = self.bar
            super().next()
            self.cash += 20_000 * (before < 34 <= self.bar)

        def getcash(self):
            return self.getvalue()

    _, (warning,) = run(Margined(), scheme=bt.CommissionInfo(commission=FEE, margin=5.0))
    assert f"{PANEL.index[34]:%Y-%m-%d} and by +20000.00" in warning


def test_holdings_at_the_start_are_neither_profit_nor_a_short():
    analyzer, said = run(LiveBroker(held={"A1": 300.0}))
    check(analyzer, expected(held=300.0))
    assert not said


@pytest.mark.parametrize("deposit", [50_000.0, -20_000.0])
def test_a_deposit_is_no_gain(deposit):
    class ToppedUp(LiveBroker):
        def next(self):
            before = self.bar
            super().next()
            self.cash += deposit * (before < 36 <= self.bar)

    analyzer, (warning,) = run(ToppedUp())
    found, right = (x.drop(PANEL.index[36]) for x in (analyzer.returns, expected(deposit=deposit)))
    np.testing.assert_allclose(found, right, atol=1e-12)
    assert analyzer.returns.abs().max(axis=None) < 0.01
    assert f"{PANEL.index[36]:%Y-%m-%d} and by {deposit:+.2f}" in warning


@pytest.mark.parametrize("placeholder", [{}, None, np.nan, 0.0])
def test_the_account_opens_once_it_has_a_value(placeholder):
    class Loading(LiveBroker):
        def getvalue(self, datas=None):
            return super().getvalue() if self.bar >= 26 else placeholder

    analyzer, said = run(Loading(held={"A1": 300.0}))
    check(analyzer, expected(held=300.0)[1:])
    assert not said


def test_an_account_that_never_has_a_value_has_no_curve():
    analyzer, said = run(LiveBroker(value_from=1000))
    assert "never gave a positive value" in said[0]
    assert analyzer.to_frame()["sharpe"].isna().all()


def test_a_value_that_leaves_out_positions_is_named_and_not_used():
    class CashOnly(LiveBroker):
        def getvalue(self, datas=None):
            return self.cash

    analyzer, (warning,) = run(CashOnly())
    check(analyzer, expected())
    assert f"On {PANEL.index[28]:%Y-%m-%d} the broker's value is" in warning


def test_the_value_is_asked_for_no_more_than_without_the_analyzer():
    class Counting(LiveBroker):
        requests = 0

        def getvalue(self, datas=None):
            self.requests += 1
            return super().getvalue()

    plain, analyzed = Counting(), Counting()
    run(plain, analyzed=False)
    run(analyzed, idle=20)
    assert analyzed.requests == plain.requests
