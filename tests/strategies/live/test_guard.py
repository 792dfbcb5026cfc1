"""Live brokers that report badly: the strategy trades rightly, or stops and says why."""

import logging
from collections import defaultdict

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import BrokerError
from meanrev.strategies import BasketStrategy
from tests.stand_ins import (
    CASH,
    WEIGHTS,
    Garbling,
    LiveBroker,
    Unreliable,
    build,
    finish,
    heard,
    live_feeds,
    scripts,
    steady,
    trio,
    unhedged,
)

PANEL, HISTORY = trio(), 25


def cerebro(broker, panel=PANEL, **settings):
    feeds = live_feeds(scripts(panel, HISTORY))
    return build(feeds, broker=broker, execution="market", **settings)


def run(broker, **settings):
    result, _, said = finish(cerebro(broker, **settings))
    return result, said


def sizes(broker):
    return pd.DataFrame(broker.sent, columns=["bar", "asset", "size"])


@pytest.fixture(scope="module")
def honest():
    broker = LiveBroker()
    result, said = run(broker)
    assert not said
    return broker, result


def assert_trades_as(honest, broker, result):
    pd.testing.assert_frame_equal(sizes(broker), sizes(honest[0]))
    pd.testing.assert_series_equal(result.equity, honest[1].equity)
    pd.testing.assert_frame_equal(result.positions, honest[1].positions)
    pd.testing.assert_frame_equal(result.attribution, honest[1].attribution)


class Rebuilding(LiveBroker):
    def submit(self, order):
        self.positions = defaultdict(bt.Position, self.positions)
        return super().submit(order)


def test_a_broker_may_replace_its_table_of_positions(honest):
    broker = Rebuilding()
    assert_trades_as(honest, broker, run(broker)[0])


@pytest.mark.parametrize("terse", [False, True])
def test_positions_that_never_show_stop_it_after_one_round(terse):
    broker = Unreliable(lag=lambda bar: 1000, terse=terse)
    seen = (
        rf"On {PANEL.index[HISTORY + 4].date()} .* A0 is \+0 against \+500.* holds \+500 A0, -250"
    )
    with pytest.raises(BrokerError, match=seen):
        heard(cerebro(broker, rule=steady).run)
    assert set(sizes(broker).bar) == {HISTORY}


def test_nothing_is_sent_after_the_stop_even_if_it_is_caught():
    broker = Unreliable(lag=lambda bar: 1000)
    stopped = cerebro(broker)
    with pytest.raises(BrokerError):
        heard(stopped.run)
    with pytest.raises(BrokerError, match="nothing more is sent"):
        stopped.runningstrats[0].buy(size=1)
    assert len(broker.sent) == 3


def test_a_trade_made_by_hand_stops_it():
    class ByHand(LiveBroker):
        def next(self):
            super().next()
            if self.bar == 30:
                self.positions["A1"].update(7.0, 40.0)

    broker = ByHand()
    with pytest.raises(BrokerError, match=r"add up to: A1 is [^,]* That has lasted 4 bars"):
        heard(cerebro(broker).run)
    assert sizes(broker).bar.max() == 29


@pytest.mark.parametrize("lag", [1, 3])
def test_an_honest_late_position_is_waited_for(lag):
    broker = Unreliable(lag=lambda bar: lag)
    result, said = run(broker)
    assert sizes(broker).bar.unique().tolist() == list(range(HISTORY, len(PANEL), lag + 1))
    assert result.positions.iloc[-1].to_dict() == pytest.approx(broker.truth())
    assert "until they agree" in said[0]


@pytest.mark.parametrize(
    ("quirk", "inferred"),
    [
        ({"terse": True}, 72),
        ({"tell": lambda order: []}, 72),
        ({"tell": lambda order: [2]}, 6),  # those whose details had yet to come
        ({"tell": lambda order: [0, 0, 1]}, 0),
    ],
    ids=["terse", "lost", "late", "repeated"],
)
def test_fills_are_counted_once_whatever_is_said_of_them(honest, quirk, inferred):
    broker = Unreliable(**quirk)
    result, said = run(broker)
    assert_trades_as(honest, broker, result)
    marked = result.summary()["inferred_fills"]
    assert len(marked) == inferred
    assert [f"no details of {inferred} fills" in text for text in said] == [True] * bool(inferred)
    for fill in marked:
        assert fill["price"] == PANEL.loc[fill["date"], fill["asset"]]
        assert fill["fee"] == pytest.approx(0.01 * abs(fill["size"]))


def test_a_repeated_partial_fill_leaves_no_dispute_once_the_order_is_done():
    broker = Unreliable(lambda order, bar, age: 0.4 * abs(order.created.size), lambda order: [0, 0])
    run(broker)
    assert sizes(broker).bar.max() >= len(PANEL) - 3


def test_a_sale_may_be_reported_without_its_sign(honest):
    class Unsigned(Unreliable):
        def _deliver(self, order, size, price, status):
            super()._deliver(order, abs(size), price, status)

    broker = Unsigned()
    assert_trades_as(honest, broker, run(broker)[0])


def test_a_fee_that_is_no_number_is_the_schemes(honest):
    broker = Garbling(comm=np.nan)
    result, said = run(broker)
    assert_trades_as(honest, broker, result)
    assert not said


def test_late_details_replace_the_inferred_price():
    class Dearer(Unreliable):
        def _deliver(self, order, size, price, status):
            super()._deliver(order, size, price + 0.1 * np.sign(size), status)

    late, at_once = (
        run(Dearer(tell=lambda order, x=x: [x * (order.data.buflen() < 45)]))[0] for x in (2, 0)
    )
    pd.testing.assert_frame_equal(late.attribution, at_once.attribution)


class Hedging(BasketStrategy):
    """Adds orders of its own to the strategy's, and closes A0 twice over."""

    def next(self):
        if len(self) == 31:
            self.buy("A1", 40)
            self.sell(self.datas[1], size=15)
        elif len(self) in (36, 37):
            self.close("A0")
        else:
            super().next()


@pytest.mark.parametrize("quirk", [{}, {"terse": True}, {"lag": lambda bar: 2 * (bar == 36)}])
def test_a_subclass_may_trade_too(quirk):
    broker = Unreliable(**quirk)
    result, _ = run(broker, strategy=Hedging, rule=steady)
    assert result.positions["A1"].diff().iloc[31] == pytest.approx(25)
    assert broker.past[37]["A0"] == pytest.approx(0, abs=1e-9)
    assert sizes(broker).bar.max() == len(PANEL) - 1


@pytest.mark.parametrize(("asset", "size"), [("X", 1000), ("A0", 2200)])
def test_the_cap_counts_an_order_that_has_not_filled(asset, size):
    class Eager(BasketStrategy):
        def next(self):
            if len(self) == HISTORY + 1:
                self.buy(asset, size)
            super().next()

    panel = PANEL.assign(X=40.0)
    feeds = live_feeds(scripts(panel, HISTORY, lags=(0,) * 4))
    broker = LiveBroker(lambda order, bar, age: np.inf if age > 1 else 0)
    finish(build(feeds, strategy=Eager, broker=broker, rule=lambda x: [1.0]))
    first = sizes(broker).query(f"bar == {HISTORY}").set_index("asset")["size"]
    assert 0.99 <= (first.abs() * panel.iloc[HISTORY]).sum() / CASH <= 1.05


def test_a_fraction_that_never_fills_counts_as_done():
    def whole(order, bar, age):
        return int(abs(order.created.size)) * (age == 1)

    broker = LiveBroker(whole, cancel_after=1000)
    result, said = run(broker)
    later = sizes(broker).query(f"bar > {HISTORY + 4}")
    assert later.bar.nunique() == len(PANEL) - HISTORY - 5
    np.testing.assert_allclose(later["size"], later["size"].round(), atol=1e-9)
    in_lots = run(LiveBroker(), lot=1)[0].positions
    np.testing.assert_allclose(result.positions[-10:], in_lots[-10:], rtol=0.03, atol=1)
    assert "lot=1" in said[1]


def test_an_idle_order_is_cancelled_and_then_reported():
    broker = LiveBroker(lambda order, bar, age: 0, cancel_after=1000)
    _, said = run(broker, rule=steady)
    assert set(broker.cancels.values()) == {1000 + HISTORY + 5}
    assert "idle for 5 bars, and is cancelled" in said[1]
    assert sum("still open after 10 idle bars" in text for text in said) == 3


@pytest.mark.parametrize("placeholder", [{}, None, np.nan, 0.0, np.inf], ids=str)
def test_a_value_that_has_yet_to_load(honest, placeholder):
    class Loading(LiveBroker):
        def getvalue(self, datas=None):
            return super().getvalue() if self.bar > 10 else placeholder

    broker = Loading()
    result, said = run(broker)
    assert_trades_as(honest, broker, result)
    assert (result.summary()["cash"], said) == (CASH, [])


def test_a_value_that_is_lost_stops_it():
    class Lost(LiveBroker):
        def getvalue(self, datas=None):
            return super().getvalue() if self.bar < 30 else np.nan

    broker = Lost()
    with pytest.raises(BrokerError, match="value is nan"):
        heard(cerebro(broker).run)
    assert sizes(broker).bar.max() == 29


def test_an_idle_poll_asks_the_broker_nothing():
    class Counting(LiveBroker):
        asked = 0

        def getvalue(self, datas=None):
            self.asked += 1
            return super().getvalue()

    def asked(idle):
        by_name = {
            name: [x for bar in script for x in (bar, *[None] * idle * isinstance(bar, tuple))]
            for name, script in scripts(PANEL, HISTORY).items()
        }
        finish(build(live_feeds(by_name), broker=(broker := Counting())))
        return broker.asked

    assert asked(5) == asked(0)


@pytest.mark.parametrize("amount", [50_000.0, -20_000.0, 1_500.0])
def test_a_deposit_is_no_return(amount):
    class ToppedUp(LiveBroker):
        def next(self):
            super().next()
            self.cash += amount * (self.bar == 35)

    result, (warning,) = run(ToppedUp(), rule=steady)
    gain = result.equity.diff().iloc[35] - amount
    assert result.returns[PANEL.index[35]] == pytest.approx(gain / result.equity.iloc[34], abs=2e-3)
    (found,) = result.summary()["inferred_deposits"]
    assert found == {"date": str(PANEL.index[35].date()), "amount": pytest.approx(amount)}
    assert "paid in or out" in warning


def test_a_deposit_is_seen_beside_futures():
    class Margined(LiveBroker):
        def next(self):
            super().next()
            self.cash += 2_000 * (self.bar == HISTORY + 1)  # as the first orders fill

        def getcash(self):
            return self.getvalue()

    scheme = bt.CommissionInfo(commission=0.01, margin=5.0)
    result, _ = run(Margined(), scheme=scheme, rule=steady)
    assert [x["amount"] for x in result.summary()["inferred_deposits"]] == pytest.approx([2_000])


def test_a_gain_outside_the_universe_is_no_deposit():
    class Lucky(LiveBroker):
        def getvalue(self, datas=None):
            return super().getvalue() + 10_000 * (self.bar >= 35)

    result, (warning,) = run(Lucky())
    assert result.summary()["inferred_deposits"] == []
    assert "counts as a return" in warning


def test_holdings_at_the_start_are_no_profit():
    held = pd.Series({"A0": 0.0, "A1": 1500.0, "A2": 0.0})
    result, said = run(LiveBroker(held=dict(held)), rule=lambda x: [0.0])
    lost = 1500 * (PANEL["A1"].diff().iloc[HISTORY + 1] - 0.01)
    assert result.returns.iloc[0] == pytest.approx(lost / result.equity.iloc[HISTORY])
    assert (result.returns[1:].any(), said) == (False, [])


@pytest.mark.parametrize("kind", [LiveBroker, bt.brokers.BackBroker])
def test_a_dry_run_logs_its_orders_and_sends_none(kind, caplog):
    class Busy(Hedging):
        def start(self):
            self.buy(size=3)

        def stop(self):
            self.sell(size=4)

    broker = kind()
    with caplog.at_level(logging.INFO, "meanrev"):
        result, _ = run(broker, strategy=Busy, rule=steady, dry_run=True)
    assert not (broker.sent if kind is LiveBroker else broker.orders)
    assert not result.positions.any(axis=None)
    unsent = {f"Dry run, not sent: {x}" for x in ("+3 A0", "+500 A0", "+40 A1", "-4 A0")}
    assert unsent <= set(caplog.messages)


def test_each_decision_order_and_fill_is_logged(caplog):
    with caplog.at_level(logging.INFO, "meanrev"):
        run(broker := LiveBroker(), rule=steady)
    day = PANEL.index[HISTORY].date()
    assert caplog.messages[0] == f"Decision on {day} at wealth 100000.00: A0 +500, A1 -250, A2 -125"
    orders = [text for text in caplog.messages if text.startswith("Order")]
    assert orders == [f"Order: {size:+.6g} {name}" for _, name, size in broker.sent]
    assert f"Fill: +500 A0 at {PANEL['A0'].iloc[HISTORY + 1]:.6g}" in caplog.messages


@pytest.mark.parametrize("lot", [None, 1])
def test_max_order_builds_the_position_in_hedged_steps(lot):
    broker = LiveBroker()
    result, (warning,) = run(broker, rule=steady, max_order=0.05, lot=lot)
    shares = [abs(n) * PANEL[x].iloc[bar] / result.equity.iloc[bar] for bar, x, n in broker.sent]
    assert 0.0495 < max(shares) <= 0.05 * (1 + 1e-9)
    assert result.positions["A0"].iloc[-1] == pytest.approx(500, rel=0.02)
    assert lot or not unhedged(result.positions)
    assert "max_order" in warning


def test_max_order_cuts_an_order_of_a_subclass():
    broker = LiveBroker()
    _, (warning,) = run(broker, strategy=Hedging, rule=lambda x: [0.0], max_order=0.01)
    assert broker.sent[:2] == [(30, "A1", 1000 // PANEL["A1"].iloc[30]), (30, "A1", -15)]
    assert "+40 A1 is cut" in warning


def chaotic(seed, calm_from):
    """Each fault has its own rate for each seed. In the last bars it behaves."""
    rng = np.random.default_rng(seed)
    late, split, lost, twice, refused, stale = rng.choice([0, 0.1, 0.4], 6)
    terse = rng.random() < 0.2

    def happens(rate):
        return rng.random() < rate and broker.bar < calm_from

    def fill(order, bar, age):
        if happens(refused):
            return None
        return abs(order.created.size) * rng.choice([0, 0.3, 0.6]) if happens(split) else np.inf

    def tell(order):
        copies = 0 if happens(lost) else 1 + happens(twice)
        return [happens(late) * int(rng.integers(1, 4)) for _ in range(copies)]

    broker = Unreliable(fill, tell, lambda bar: happens(stale) * int(rng.integers(1, 7)), terse)
    return broker


def test_on_a_chaotic_broker_it_ends_reconciled_or_stops():
    panel, stops = trio(days=60), []
    for seed in range(40):
        broker = chaotic(seed, calm_from=52)
        try:
            (strategy,), _ = heard(cerebro(broker, panel, kelly=1.0).run)
        except BrokerError:
            stops.append(seed)
        else:
            held = strategy.result(costs=[0]).positions.iloc[-1].to_dict()
            assert held == pytest.approx(dict.fromkeys(WEIGHTS, 0) | broker.truth(), abs=1e-5), seed
        # One round too many would double it. Legs that fill at different times add far less.
        assert 0.3 < broker.most_leverage < 1.25, seed
    assert 0 < len(stops) < 20
