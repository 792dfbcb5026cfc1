"""rule="zscore" at a stand-in live broker, and after a restart there."""

import numpy as np
import pandas as pd
import pytest

from tests.stand_ins import CASH, WEIGHTS, LiveBroker, build, finish, live_feeds, scripts, trio

PANEL, HISTORY = trio(130), 25
RULE = {"rule": "zscore", "z_entry": 1.2, "execution": "market", "out_of_sample": 3}


def run(history, broker, **settings):
    cerebro = build(live_feeds(scripts(PANEL, history)), broker=broker, **RULE | settings)
    if "refit_every" in settings:
        del cerebro.strats[0][0][2]["out_of_sample"]
    result, _, said = finish(cerebro)
    return result, said


def test_each_round_trip_is_two_orders_a_leg():
    result, said = run(HISTORY, broker := LiveBroker(), lot=1)
    trips = result.round_trips
    assert len(trips) > 5
    assert len(broker.sent) - 3 * (2 * len(trips) - (trips["reason"] == "open").sum()) in (0, 3)
    assert trips["profit"].sum() == pytest.approx(result.equity.iloc[-1] - result.equity.iloc[0])
    assert not said


@pytest.mark.parametrize(
    "settings",
    [{}, {"lot": 1}, {"refit_every": "W-FRI", "delay": 1}, {"z_stop": 2, "max_hold": 3}],
    ids=str,
)
def test_a_restart_carries_on_as_if_it_had_never_stopped(settings):
    whole, _ = run(HISTORY, LiveBroker(), **settings)
    held, in_a_trade = whole.positions, 0
    for restart in range(45, 100, 4):
        broker = LiveBroker(held=dict(held.iloc[restart]))
        broker.cash = whole.equity.iloc[restart] - held.iloc[restart] @ PANEL.iloc[restart]
        result, said = run(restart, broker, **settings)
        np.testing.assert_allclose(result.positions[restart:], held[restart:], atol=1e-6)
        assert not said
        closed_at_once = held.iloc[restart].any() and not held.iloc[restart + 1].any()
        assert (result.summary()["profit_outside_trips"] != 0) == closed_at_once
        was_flat = held.shift()["A0"][result.trades.query("asset == 'A0'")["date"]] == 0
        assert (result.trades.query("asset == 'A0'")["reason"] == "open").tolist() == list(was_flat)
        in_a_trade += held.iloc[restart].any()
    assert in_a_trade > 2


def test_holdings_that_are_in_no_trade_are_closed_with_a_warning():
    result, said = run(HISTORY, LiveBroker(held=dict(WEIGHTS)), z_entry=50)
    assert not result.positions.iloc[-1].any()
    assert any("in no trade that the rule has open" in one for one in said)


@pytest.mark.parametrize(
    ("fill", "settings"),
    [(lambda order, bar, age: 400, {}), (None, {"max_order": 0.2})],
    ids=["partial fills", "max_order"],
)
def test_a_slow_entry_is_completed_at_the_size_that_was_decided(fill, settings):
    panel = PANEL[:40].copy()
    panel.iloc[28:, 0] += 3  # one long trade
    late = RULE | settings | {"z_entry": 4, "out_of_sample": 1000}
    broker = LiveBroker(fill)
    held = finish(build(live_feeds(scripts(panel, HISTORY)), broker=broker, **late))[0].positions
    decided = -CASH / (panel.iloc[28] @ pd.Series(WEIGHTS).abs()) * pd.Series(WEIGHTS)
    assert 0 < held["A0"].iloc[29] / decided["A0"] < 0.5
    np.testing.assert_allclose(held.iloc[35:], [decided] * 5, rtol=1e-9)
