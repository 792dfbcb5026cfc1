"""A leg that is refused, cancelled or slow: its basket ends up hedged, and does not churn."""

import backtrader as bt
import numpy as np
import pytest

from tests.stand_ins import START, WEIGHTS, build, finish, mixed_stamps, steady, trio, unhedged

PANEL = trio()
LAST = len(PANEL) - 1


class Picky(bt.brokers.BackBroker):
    """`verdict(bar, position, size)` is what happens to an order for A1 in place of a fill."""

    params = (("verdict", None),)

    def _try_exec(self, order):
        feed = order.data
        held, size = self.getposition(feed).size, order.executed.remsize
        verdict = feed._name == "A1" and self.p.verdict(len(feed) - 1, held, size)
        if not verdict:
            super()._try_exec(order)
        elif verdict != "wait":
            getattr(order, verdict)()
            self.notify(order)


def under(verdict, **settings):
    cerebro = build(PANEL, broker=Picky(verdict=verdict), **{"execution": "market", **settings})
    result, tally, said = finish(cerebro)
    np.testing.assert_allclose(result.equity, tally.equity(PANEL), rtol=1e-9)
    assert tally.most_working <= 1
    assert sum("shortfalls" in warning for warning in said) == 1
    return result, tally


def turns_at(bar):
    """Short A1 until the decision on this bar, and long it from then."""
    return lambda values: steady(values) * (1 if len(values) <= 20 + (bar - START - 1) else -1)


@pytest.mark.parametrize(
    ("verdict", "reason"), [("reject", "Rejected"), ("cancel", "Canceled"), ("margin", "Margin")]
)
@pytest.mark.parametrize("execution", ["market", "auto"])
def test_one_refusal_leaves_one_bar_unhedged(verdict, reason, execution):
    result, _ = under(lambda bar, *_: bar == 27 and verdict, execution=execution)
    # An order at the close is refused as the next bar opens, and its successor fills a bar on.
    assert unhedged(result.positions) == ([27] if execution == "market" else [26, 27])
    (row,) = result.shortfalls.itertuples()
    assert (row.date, row.asset, row.filled, row.reason) == (PANEL.index[27], "A1", 0, reason)
    assert result.summary()["shortfalls"] == 1
    assert (result.positions[30:] != 0).all(axis=None)


def test_a_leg_that_is_always_refused_is_soon_tried_alone():
    result, tally = under(lambda *_: "reject", rule=steady)
    assert unhedged(result.positions) == [START + 1, START + 3]
    assert len(tally.fills) == 8  # two legs, in and out, twice
    assert len(result.shortfalls) == tally.count("Rejected") > 20


def test_the_basket_returns_once_its_leg_is_let_through():
    result, _ = under(lambda bar, *_: bar < 30 and "reject", rule=steady)
    assert unhedged(result.positions) == [START + 1, START + 3, 30]
    np.testing.assert_allclose(result.positions.iloc[-1], 500 * np.array([*WEIGHTS.values()]), 0.02)


def test_under_a_ban_on_short_sales_only_the_other_side_is_traded():
    result, tally = under(lambda _, held, size: held + size < -1e-9 and "reject")
    assert len(unhedged(result.positions)) == 2
    assert result.positions["A1"].max() > 100
    assert len(result.shortfalls) == tally.count("Rejected")


@pytest.mark.parametrize("verdict", ["wait", "reject"])
def test_the_basket_goes_back_to_a_leg_that_is_stuck(verdict):
    settings = {"rule": turns_at(25), "out_of_sample": 100}
    result, tally = under(lambda bar, *_: bar > 25 and verdict, **settings)
    held = result.positions
    assert max(unhedged(held)) <= 30
    assert tally.fills.date.max() <= PANEL.index[31]
    np.testing.assert_allclose(held.iloc[-1], held.iloc[25])


def test_a_stuck_leg_stays_hedged_across_a_refit():
    result, _ = under(lambda bar, *_: bar > 25 and "wait")
    assert unhedged(result.positions) == [26]


@pytest.mark.parametrize("stamps", ["same", "mixed"])
def test_under_a_volume_filler_the_basket_keeps_pace_with_its_slowest_leg(stamps, tmp_path):
    cerebro = build(PANEL if stamps == "same" else mixed_stamps(PANEL, tmp_path), rule=steady)
    cerebro.broker.set_filler(lambda order, *_: min(abs(order.executed.remsize), 60))
    result, tally, said = finish(cerebro)
    np.testing.assert_allclose(result.equity, tally.equity(PANEL), rtol=1e-9)
    held = result.positions
    np.testing.assert_allclose(held["A0"][START : START + 9], np.arange(9) * 60)
    assert max(unhedged(held)) <= START + 2
    assert (len(said), tally.most_working) == (2, 1)
    first = result.shortfalls.query("asset == 'A1'").iloc[0]
    assert first[["ordered", "filled", "reason"]].tolist() == [-250, -60, "unfilled"]


def test_a_slow_leg_stays_hedged_as_the_signal_turns():
    cerebro = build(PANEL, execution="market")
    cerebro.broker.set_filler(
        lambda order, *_: min(abs(order.executed.remsize), 40 if order.data._name == "A1" else 1e9)
    )
    result, tally, _ = finish(cerebro)
    assert unhedged(result.positions) == [START + 1]
    assert result.positions["A1"].diff().abs().max() == pytest.approx(40)
    assert tally.most_working == 1


def test_a_leg_whose_feed_ends_is_reported_as_still_held():
    panel = PANEL.copy()
    panel.iloc[30:, 2] = np.nan
    result, tally, _ = finish(build(panel, execution="market", rule=steady, max_stale=3))
    np.testing.assert_allclose(result.equity, tally.equity(panel), rtol=1e-9)
    assert (result.positions.iloc[-1] != 0).tolist() == [False, False, True]
    (row,) = result.shortfalls.query("reason == 'no quotes'").itertuples()
    assert (row.date, row.ordered) == (panel.index[32], -result.positions["A2"].iloc[-1])


def test_only_the_basket_with_the_refused_leg_is_scaled():
    panel = PANEL.join(trio(seed=1).add_prefix("B"))
    weights = [WEIGHTS, {f"B{name}": x for name, x in WEIGHTS.items()}]
    broker = Picky(verdict=lambda *_: "reject")
    settings = {"execution": "market", "rule": steady, "weights": weights}
    result, _, _ = finish(build(panel, broker=broker, **settings))
    held = result.positions[START + 5 :]
    assert (held[list(WEIGHTS)] == 0).all(axis=None)
    np.testing.assert_allclose(held["BA0"], 0.0025 * result.equity[START + 4 : LAST])


@pytest.mark.parametrize("why", ["halted", "ended"])
def test_a_leg_left_over_from_an_old_basket_counts_against_the_cap(why):
    panel = PANEL.join(trio(seed=1).add_prefix("B"))
    panel.iloc[30 : 33 if why == "halted" else None, 1] = np.nan  # so the next refit drops it
    weights = [WEIGHTS, {f"B{name}": x for name, x in WEIGHTS.items()}]
    broker = Picky(verdict=lambda bar, *_: bar > 29 and "wait")
    settings = {"rule": lambda values: np.ones(values.shape[1]), "weights": weights, "max_stale": 5}
    result, _, _ = finish(build(panel, broker=broker, execution="market", **settings))
    assert result.positions["A1"].iloc[-1] < -300
    np.testing.assert_allclose(result.leverage[-10:], 1, atol=0.03)


def test_an_order_is_counted_once_however_long_it_waits():
    result, _ = under(lambda bar, *_: bar < 28 and "wait", rule=steady)
    assert result.shortfalls[["ordered", "reason"]].to_numpy().tolist() == [[-250, "unfilled"]]
