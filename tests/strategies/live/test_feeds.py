"""Live feeds, with a stand-in for a live broker and with backtrader's own as a paper broker."""

import numpy as np
import pandas as pd
import pytest

from tests.stand_ins import (
    CASH,
    LiveBroker,
    build,
    finish,
    live_feeds,
    scripts,
    steady,
    trio,
    unhedged,
)

PANEL, HISTORY = trio(), 25
BROKERS = pytest.mark.parametrize("broker", [LiveBroker, lambda: None], ids=["live", "paper"])


def live(by_name, broker, panel=PANEL, held=0.0, **settings):
    result, tally, said = finish(build(live_feeds(by_name), broker=broker, **settings))
    assert "The feeds are live" in said[0]
    assert (result.execution, getattr(broker, "doubled", 0)) == ("market", 0)
    if panel is not None:
        np.testing.assert_allclose(result.equity, tally.equity(panel, held=held), rtol=1e-9)
    return result, tally, said[1:]


@pytest.fixture(scope="module")
def in_step():
    return live(scripts(PANEL, HISTORY), None)[0]


@BROKERS
def test_history_warms_up_and_is_not_traded(broker):
    result, tally, said = live(scripts(PANEL, HISTORY), broker(), rule=steady)
    assert tally.fills.date.min() == result.returns.index[0] == PANEL.index[HISTORY + 1]
    assert result.positions["A0"].iloc[HISTORY + 1] == pytest.approx(0.005 * CASH)
    assert (said, unhedged(result.positions)) == ([], [])


@BROKERS
def test_feeds_out_of_step_give_the_same_run(broker, in_step):
    result, _, said = live(scripts(PANEL, HISTORY, lags=(2, 0, 1)), broker())
    np.testing.assert_allclose(result.positions, in_step.positions, atol=1e-7)
    assert not said


@BROKERS
def test_a_feed_whose_history_comes_last_is_waited_for(broker, in_step):
    by_name = scripts(PANEL, HISTORY)
    for name, script in by_name.items():
        place = 0 if name == "A1" else HISTORY + 1
        script[place:place] = [None] * 2 * HISTORY
    result, _, _ = live(by_name, broker())
    np.testing.assert_allclose(result.positions, in_step.positions, atol=1e-7)


@BROKERS
def test_bars_repeated_after_a_reconnection_are_ignored(broker, in_step):
    by_name = scripts(PANEL, HISTORY)
    again = by_name["A1"][32:37]
    by_name["A1"][37:37] = ["CONNBROKEN", "DELAYED", *again, "LIVE"]
    result, _, said = live(by_name, broker())
    np.testing.assert_allclose(result.positions, in_step.positions, atol=1e-7)
    assert not said


@BROKERS
def test_a_halted_feed_is_a_gap(broker):
    panel = PANEL.copy()
    panel.iloc[32:38, 1] = np.nan
    by_name = scripts(panel, HISTORY, lags=(0, 1, 0))
    result, _, said = live(by_name, broker(), panel, out_of_sample=100)
    assert result.positions["A1"][31:38].nunique() == 1
    assert set(unhedged(result.positions)) <= {32, 33}
    assert result.positions["A1"][40:].nunique() == 10
    assert len(said) == 1


def test_a_feed_that_never_goes_live_does_not_hold_up_the_rest():
    by_name = scripts(PANEL, HISTORY) | {"X": ["DELAYED", *PANEL["A0"][:HISTORY].items()]}
    _, tally, (warning,) = live(by_name, LiveBroker())
    assert "X sent nothing for 3 live bars" in warning
    assert tally.fills.date.min() == PANEL.index[HISTORY + 3]


def test_feeds_that_report_no_status_are_not_traded():
    by_name = {name: list(series.items()) for name, series in PANEL.items()}
    result, _, (warning,) = live(by_name, LiveBroker(), None)
    assert "status LIVE" in warning
    assert not result.positions.any(axis=None)


def test_it_begins_from_the_positions_held():
    held = pd.Series({"A0": 300.0, "A1": -400.0, "A2": 0.0})
    broker = LiveBroker(held=dict(held))
    result, _, _ = live(scripts(PANEL, HISTORY), broker, held=held, rule=steady)
    wanted = 0.005 * (CASH + held @ PANEL.iloc[HISTORY]) * pd.Series([1, -0.5, -0.25], held.index)
    first = {name: size for bar, name, size in broker.sent if bar == HISTORY}
    assert broker.sent[0][:2] == (HISTORY, "A1")  # which frees cash
    assert first == pytest.approx(dict(wanted - held))
    np.testing.assert_array_equal(result.positions.iloc[0], held)


def test_nothing_is_sold_while_the_broker_has_no_value():
    broker = LiveBroker(held={"A0": 300.0}, value_from=HISTORY + 4)
    result, _, (warning,) = live(scripts(PANEL, HISTORY), broker, None, rule=steady)
    assert "value is 0" in warning
    assert broker.sent[0][0] == HISTORY + 3
    assert result.returns.abs().max() < 0.02


@pytest.mark.parametrize("cancel_after", [0, 2])
@pytest.mark.parametrize(
    "fill",
    [
        lambda order, bar, age: np.inf if age >= 3 else 0,
        lambda order, bar, age: abs(order.created.size) / 2,
        lambda order, bar, age: 50,
    ],
    ids=["late", "in halves", "fifty a bar"],
)
def test_slow_fills_and_cancels_are_never_doubled(fill, cancel_after):
    broker = LiveBroker(fill, cancel_after=cancel_after)
    result, tally, said = live(scripts(PANEL, HISTORY), broker)
    assert len(tally.fills) > 10
    assert len(said) == 1
    assert result.leverage.max() < 1.1


def test_the_others_learn_to_wait_for_a_leg_that_is_always_late():
    broker = LiveBroker(lambda order, bar, age: 0 if order.data._name == "A1" and age < 2 else 1e9)
    result, _, _ = live(scripts(PANEL, HISTORY), broker)
    later = result.positions[HISTORY + 6 :]
    traded = (later / [1, -0.5, -0.25]).diff().abs().sum()
    assert len(unhedged(later)) <= len(later) / 2 + 1
    assert (later["A0"].diff().abs() > 1e-9).sum() <= len(later) / 2 + 1
    assert traded["A0"] < 1.5 * traded["A1"]


def test_a_leg_whose_cancel_hangs_stays_hedged():
    def fill(order, bar, age):
        return 0 if order.data._name == "A1" and bar > 30 else np.inf

    broker = LiveBroker(fill, cancel_after=100)
    result, _, _ = live(scripts(PANEL, HISTORY), broker)
    assert broker.cancels
    assert unhedged(result.positions) == [31]


@pytest.mark.parametrize("execution", ["auto", "market"])
def test_a_live_broker_on_past_bars_is_warned_of(execution):
    result, tally, (warning,) = finish(build(PANEL, broker=LiveBroker(), execution=execution))
    assert "past ones included" in warning
    np.testing.assert_allclose(result.equity, tally.equity(PANEL), rtol=1e-9)


def test_a_paper_account_is_not_valued_at_a_repeated_bar():
    by_name = scripts(PANEL, HISTORY, lags=(0, 2, 0))
    script = by_name["A0"]
    script[script.index((PANEL.index[35], PANEL["A0"].iloc[35])) + 1] = script[5]
    live(by_name, None)


def test_a_bar_that_ends_only_as_the_next_begins_keeps_its_own_value():
    panel = PANEL.copy()
    panel.iloc[32, 1] = np.nan
    live(scripts(panel, HISTORY, lags=(0, 1, 2)), None, panel, out_of_sample=100)
