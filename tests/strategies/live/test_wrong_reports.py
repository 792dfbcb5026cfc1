"""A broker whose value is wrong, or which fills only rounded sizes."""

import logging

import numpy as np
import pandas as pd
import pytest

from meanrev import BrokerError
from meanrev.strategies import BasketStrategy
from tests.stand_ins import CASH, LiveBroker, build, finish, live_feeds, scripts, steady, trio

PANEL, HISTORY = trio(), 25


def run(broker, **settings):
    feeds = live_feeds(scripts(PANEL, HISTORY))
    result, _, said = finish(build(feeds, broker=broker, execution="market", **settings))
    return result, " ".join(said)


class Misreporting(LiveBroker):
    """On some bars its value is so many times the truth, and its cash may be off by as much."""

    def __init__(self, times, bars, cash_too=False):
        super().__init__()
        self.times, self.bars, self.cash_too = times, bars, cash_too

    def error(self):
        return (self.times - 1) * super().getvalue() * (self.bar in self.bars)

    def getvalue(self, datas=None):
        return super().getvalue() + self.error()

    def getcash(self):
        return self.cash + self.error() * self.cash_too


@pytest.mark.parametrize("limit", [{}, {"max_order": 0.05}], ids=str)
@pytest.mark.parametrize("bars", [[35], [35, 36, 37]], ids=str)
@pytest.mark.parametrize("times", [1.1, 2, 100])
def test_a_value_that_is_too_high_changes_no_order_and_no_return(times, bars, limit):
    honest, _ = run(truthful := LiveBroker(), rule=steady, **limit)
    result, said = run(broker := Misreporting(times, bars), rule=steady, **limit)
    np.testing.assert_allclose(
        [x[2] for x in broker.sent], [x[2] for x in truthful.sent], atol=1e-6
    )
    pd.testing.assert_series_equal(result.equity, honest.equity)
    assert "No order is sized on the difference" in said


@pytest.mark.parametrize(
    ("times", "bars", "cash_too"),
    [
        (0.01, [35, 36], False),
        (100, [HISTORY], False),
        (100, [35], True),
        (1.5, range(35, 99), False),
    ],
    ids=["too low", "on the first bar", "with the cash", "for good"],
)
def test_no_other_wrong_value_is_traded_on(times, bars, cash_too):
    honest = run(LiveBroker(), rule=steady)[0].positions
    result, said = run(Misreporting(times, bars, cash_too), rule=steady)
    np.testing.assert_allclose(result.positions[HISTORY + 2 :], honest[HISTORY + 2 :], rtol=0.02)
    assert said


@pytest.mark.parametrize("times", [0.1, 100])
def test_a_value_that_stays_far_off_stops_the_run(times):
    broker = Misreporting(times, range(35, 99))
    with pytest.raises(BrokerError, match=r"prices explain 10\d{4}\.\d\d\. That has lasted 4 bars"):
        run(broker, rule=steady)
    assert max(abs(size) for bar, _, size in broker.sent if bar > 30) < 10


@pytest.mark.parametrize("in_cash", [False, True])
def test_a_value_that_creeps_up_is_sized_on_only_if_the_cash_does_too(in_cash):
    class Creeping(LiveBroker):
        def extra(self):
            return 480.0 * max(self.bar - 27, 0) * (1 if in_cash else 8)

        def getvalue(self, datas=None):
            return super().getvalue() + self.extra()

        def getcash(self):
            return self.cash + self.extra() * in_cash

    honest = run(LiveBroker(), rule=steady)[0].positions["A0"]
    result, said = run(Creeping(), rule=steady)
    growth = (result.positions["A0"] / honest).max()
    assert (growth > 1.09, growth < 1.05, "drifted" in said) == (in_cash, not in_cash, not in_cash)


def test_a_real_deposit_is_invested_once_it_has_stood():
    class ToppedUp(LiveBroker):
        def next(self):
            super().next()
            self.cash += CASH * (self.bar == 35)

    held = run(ToppedUp(), rule=steady)[0].positions["A0"]
    assert (held.iloc[[38, 39]] / held.iloc[34]).tolist() == pytest.approx([1, 2], rel=0.02)


def test_a_subclass_sizes_a_share_of_the_explained_value():
    class Tenth(BasketStrategy):
        def next(self):
            if len(self) == 36:
                self.order_target_percent(self.datas[0], 0.1)
            elif len(self) < 36:
                super().next()

    broker = Misreporting(100, [35])
    result, _ = run(broker, strategy=Tenth, rule=lambda values: np.zeros(1))
    assert result.positions["A0"].iloc[-1] == pytest.approx(0.1 * CASH / PANEL["A0"].iloc[35])


@pytest.mark.parametrize("side", ["buy", "sell"])
@pytest.mark.parametrize("settings", [{"dry_run": True}, {"max_order": 1e-6}], ids=str)
def test_a_bracket_that_is_not_sent_is_logged(side, settings, caplog):
    found = []

    class Bracketing(BasketStrategy):
        def next(self):
            if len(self) == 36:
                send = getattr(self, f"{side}_bracket")
                found.extend(send(self.datas[0], 10, 40, stopprice=30, limitprice=50))

    with caplog.at_level(logging.INFO, "meanrev.live"):
        run(broker := LiveBroker(), strategy=Bracketing, **settings)
    assert (found, broker.sent) == ([None] * 3, [])
    logged = "10 A0 in a bracket, price 40, stopprice 30, limitprice 50"
    assert (logged if "dry_run" in settings else "is cut to") in caplog.text


def in_lots(lot):
    return lambda order, bar, age: abs(order.created.size) // lot * lot * (age == 1)


def test_orders_for_less_than_a_share_do_not_stall_it():
    """It starts with whole shares, so its first orders are fractions that never fill."""
    held = {"A0": 500.0, "A1": -250.0, "A2": -125.0}
    broker = LiveBroker(in_lots(1), held, cancel_after=1000)
    broker.cash = CASH - PANEL.iloc[HISTORY] @ pd.Series(held) + 100
    _, said = run(broker, rule=steady)
    assert "lot=1" in said
    assert "still open" not in said
    assert max(bar for bar, *_ in broker.sent) > HISTORY + 15


def test_a_broker_with_larger_lots_is_named_and_the_remedy_works():
    assert "set lot=100." in run(LiveBroker(in_lots(100), cancel_after=1000), kelly=0.5)[1]
    assert "order" not in run(LiveBroker(in_lots(100)), kelly=0.5, lot=100)[1]


def test_a_broker_that_rejects_fractions_is_named():
    def whole_only(order, bar, age):
        return None if order.created.size % 1 else np.inf

    assert "set lot=1." in run(LiveBroker(whole_only))[1]
    assert not run(LiveBroker(whole_only), lot=1)[1]


def test_a_broker_that_rounds_up_is_named():
    class Rounding(LiveBroker):
        def getposition(self, data):
            position = super().getposition(data)
            position.size = float(np.ceil(position.size))
            return position

    with pytest.raises(BrokerError, match="set lot=1"):
        run(Rounding())
