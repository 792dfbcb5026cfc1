"""Live feeds that send quotes and not bars, runs that cannot decide, and restarts."""

import datetime
import warnings

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev import MeanrevWarning, backtest
from tests.stand_ins import (
    OWN,
    WEIGHTS,
    LiveBroker,
    LiveFeed,
    build,
    heard,
    live_feeds,
    scripts,
    trio,
)

PANEL, HISTORY = trio(), 25
MINUTES = PANEL.set_axis(pd.date_range("2024-01-02 09:30", periods=len(PANEL), freq="min"))
LONG = trio(90)
MONTHS = np.flatnonzero(np.diff(LONG.index.month)) + 1
MONTHLY = {"refit_every": "MS"}
FITTED = MONTHLY | {"weights": None, "pool_size": 3, "size": 2}
BROKERS = pytest.mark.parametrize("broker", [LiveBroker, lambda: None], ids=["live", "paper"])


def built(feeds, broker=None, **settings):
    cerebro = build(feeds, broker=broker, execution="market", **settings)
    if "refit_every" in settings:
        del cerebro.strats[0][0][2]["out_of_sample"]
    return cerebro


def run(feeds, broker=None, **settings):
    (strategy,), said = heard(built(feeds, broker, **settings).run)
    return strategy.result(costs=[0]), said


def decisions(feeds, broker=None):
    """The basket's value at each decision, the result and the warnings."""
    seen = []

    def rule(values):
        seen.append(values[-1, 0])
        return 0.005 * (values.mean(axis=0) - values[-1])

    return seen, *run(feeds, broker, rule=rule)


def quoted(panel, offsets, apart="0s", **params):
    """Each live bar comes as a quote at each (time, error), and each asset a moment later."""
    feeds = []
    for place, (name, close) in enumerate(panel.items()):
        live = [
            (date + pd.Timedelta(offset) + place * pd.Timedelta(apart), price + error)
            for date, price in close[HISTORY:].items()
            for offset, error in offsets
        ]
        script = ["DELAYED", *close[:HISTORY].items(), "LIVE", *live]
        feeds.append(LiveFeed(script=script, name=name, **params))
    return feeds


def closes(panel):
    return (panel @ pd.Series(WEIGHTS)).to_numpy()[HISTORY:]


@BROKERS
@pytest.mark.parametrize("apart", ["0s", "200ms"])
def test_quotes_through_the_day_are_decided_on_the_last(broker, apart):
    feeds = quoted(PANEL, [("570min", 1.0), ("12h", -1.0), ("16h", 0.0)], apart)
    seen, result, (warning,) = decisions(feeds, broker())
    np.testing.assert_allclose(seen, closes(PANEL))
    assert result.equity.index.tolist() == PANEL.index.tolist()
    # The first live day is decided as the second opens, and filled within that day.
    assert result.positions.any(axis=1).idxmax() == PANEL.index[HISTORY + 1]
    assert "resampledata" in warning


@pytest.mark.parametrize("last", [[("16h", 0.0)], [("959min", 0.0), ("961min", 2.0)]])
def test_the_end_of_the_session_closes_the_day(last):
    feeds = quoted(PANEL, [("570min", 1.0), *last, ("17h", 3.0)], sessionend=datetime.time(16))
    broker = LiveBroker()
    seen, _, _ = decisions(feeds, broker)
    np.testing.assert_allclose(seen, closes(PANEL))
    assert broker.sent[0][0] == HISTORY + len(last)  # the stand-in counts each stamp


@pytest.mark.parametrize(("offset", "apart"), [("0s", "200ms"), ("-200ms", "200ms"), ("1s", "0s")])
def test_bars_stamped_a_moment_apart_trade_as_if_in_step(offset, apart):
    in_step, _ = run(quoted(MINUTES, [("0s", 0.0)], timeframe=bt.TimeFrame.Minutes))
    result, said = run(quoted(MINUTES, [(offset, 0.0)], apart, timeframe=bt.TimeFrame.Minutes))
    assert in_step.positions.any(axis=None)
    pd.testing.assert_frame_equal(result.positions, in_step.positions)
    assert not said


@pytest.mark.parametrize("minutes", [1, 5])
def test_ticks_give_one_decision_a_bar(minutes):
    panel = PANEL.set_axis(pd.date_range("2024-01-02 09:30", periods=50, freq=f"{minutes}min"))
    ticks = [("10s", 1.0), ("25s", -1.0), (f"{60 * minutes - 10}s", 0.0)]
    feeds = quoted(panel, ticks, "700ms", timeframe=bt.TimeFrame.Minutes, compression=minutes)
    seen, result, _ = decisions(feeds)
    np.testing.assert_allclose(seen, closes(panel))
    assert result.equity.index.tolist() == panel.index.tolist()


def test_minute_bars_on_a_slower_feed_are_gathered_once_they_are_recognised():
    panel = PANEL.set_axis(pd.date_range("2024-01-02 09:30", periods=50, freq="5min"))
    bars = [(f"{minute}min", 4.0 - minute) for minute in range(5)]
    seen, _, _ = decisions(quoted(panel, bars, timeframe=bt.TimeFrame.Minutes, compression=5))
    np.testing.assert_allclose(seen[-24:], closes(panel)[-24:])


def test_resampled_quotes_are_taken_as_they_come():
    ticks = [("-50s", 1.0), ("-10s", 0.0)]
    cerebro = build([], execution="market", rule=lambda values: seen.append(values[-1, 0]) or [0.0])
    for feed in quoted(MINUTES, ticks, "700ms", timeframe=bt.TimeFrame.Ticks):
        cerebro.resampledata(feed, timeframe=bt.TimeFrame.Minutes)
    seen = []
    _, said = heard(cerebro.run)
    np.testing.assert_allclose(seen[-25:], closes(MINUTES))
    assert all("its rule never asked for a position" in text for text in said)


def test_whole_bars_at_the_close_are_not_waited_for_when_the_clocks_change():
    hours = np.where(np.arange(len(PANEL)) < HISTORY, 21, 20)
    hours[40] = 17  # a half day
    in_step, _ = run(live_feeds(scripts(PANEL, HISTORY)))
    shifted = PANEL.set_axis(PANEL.index + pd.to_timedelta(hours, "h"))
    result, said = run(live_feeds(scripts(shifted, HISTORY)))
    np.testing.assert_array_equal(result.positions, in_step.positions)
    assert not said


def test_a_short_last_bar_of_the_session_is_a_bar():
    times = pd.to_timedelta(["570min", "630min", "690min", "750min", "765min"])
    days = pd.bdate_range("2024-01-02", periods=10)
    panel = PANEL.set_axis(pd.DatetimeIndex([day + time for day in days for time in times]))
    feeds = quoted(panel, [("0s", 0.0)], timeframe=bt.TimeFrame.Minutes, compression=60)
    seen, _, said = decisions(feeds)
    np.testing.assert_allclose(seen, closes(panel))
    assert not said


def test_a_bar_that_is_revised_after_its_decision_is_named():
    _, (warning,) = run(quoted(PANEL, [("0s", 1.0), ("0s", 0.0)]))
    assert "A0 sent a new price for a bar that was already taken as closed" in warning


def told(by_name, **settings):
    """Each warning, with the count of bars that had come when it was given."""
    cerebro, said = built(live_feeds(by_name), **settings), []

    class Listener(bt.Analyzer):
        def next(self):
            said.extend((len(self.data), x) for x in caught[len(said) :])

    cerebro.addanalyzer(Listener)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MeanrevWarning)
        cerebro.run()
    return [(bars, str(x.message)) for bars, x in said if x.category is MeanrevWarning]


def test_feeds_that_stay_delayed_are_named_while_the_run_goes_on():
    by_name = {name: ["DELAYED", *close[:HISTORY].items()] for name, close in PANEL.items()}
    for name, script in by_name.items():
        script += [poll for bar in PANEL[name][HISTORY:].items() for poll in (None, bar)]
    ((bars, warning),) = told(by_name)
    assert (bars, "status LIVE" in warning) == (HISTORY + 10, True)


def test_a_warm_up_that_is_not_complete_is_named():
    ((bars, warning),) = told(scripts(PANEL, 12))
    assert (bars, "13 of the in_sample=20 bars" in warning) == (13, True)


def test_the_wait_for_a_calendar_refit_is_named():
    due = MONTHS[1]
    ((bars, warning),) = told(scripts(PANEL, HISTORY), **MONTHLY, in_sample=HISTORY)
    assert (bars, f"in about {due - HISTORY} bars" in warning) == (HISTORY + 1, True)


def test_a_refit_with_no_basket_is_named():
    panel = PANEL.copy()
    panel.iloc[:, 1:] = 40.0
    ((bars, warning),) = told(scripts(panel, HISTORY), weights=None, pool_size=3, size=2)
    assert (bars, "has no basket" in warning) == (HISTORY + 1, True)


def test_a_leg_that_stays_silent_is_named():
    panel = PANEL.copy()
    panel.iloc[HISTORY:, 1] = np.nan
    ((_, warning),) = told(scripts(panel, HISTORY), out_of_sample=100)
    assert f"On {PANEL.index[HISTORY + 10]:%Y-%m-%d} no basket has had a price" in warning
    assert "none for A1" in warning


def test_ticks_that_share_no_bar_are_named():
    _, said = run(quoted(MINUTES, [("0s", 0.0)], "200ms", timeframe=bt.TimeFrame.Ticks))
    assert "fewer than two assets" in said[0]
    assert "resampledata" in said[0]


@pytest.mark.parametrize("since", [0, 1, 9])
@pytest.mark.parametrize("settings", [{}, {"delay": 3}, {"rule": "filtered"}], ids=str)
def test_a_restart_trades_at_once_what_a_run_since_the_refit_would(settings, since):
    restart, settings = MONTHS[2] + since, FITTED | settings
    whole, _ = run(live_feeds(scripts(LONG, HISTORY)), **settings)
    result, said = run(live_feeds(scripts(LONG[5:], restart - 5)), **settings)

    def shares(found):
        """Of the wealth at the close before, on which they were sized."""
        return found.positions.div(found.equity.shift(), axis=0)[LONG.index[restart + 1] :]

    assert shares(result).iloc[0].any()
    np.testing.assert_allclose(shares(result), shares(whole), atol=1e-10)
    past, _ = heard(lambda: backtest(LONG, **OWN | settings))
    fits = [x.refits.set_index("date")["weights"] for x in (result, past)]
    assert fits[0].to_dict() == fits[1][fits[0].index[0] :].to_dict()
    assert result.returns.index[0] == LONG.index[restart + 1]
    assert not said


def test_a_restart_keeps_a_position_that_is_inside_the_band():
    settings = MONTHLY | {"band": 2.0}
    whole, _ = run(live_feeds(scripts(LONG, HISTORY)), LiveBroker(), **settings)
    held = whole.positions
    quiet = held.any(axis=1) & (held.diff(-1).abs().max(axis=1) < 1e-9)
    restart = next(bar for bar in range(MONTHS[1] + 2, MONTHS[2]) if quiet.iloc[bar])
    broker = LiveBroker(held=dict(held.iloc[restart]))
    broker.cash = whole.equity.iloc[restart] - held.iloc[restart] @ LONG.iloc[restart]
    result, _ = run(live_feeds(scripts(LONG, restart)), broker, **settings)
    np.testing.assert_allclose(result.positions[restart:], held[restart:], rtol=1e-6, atol=1e-6)


def _constant(prices):
    return pd.Series(WEIGHTS)


@pytest.mark.parametrize(
    "settings",
    [MONTHLY, MONTHLY | {"weights": None, "criterion": _constant, "pool_size": 3}, {}],
    ids=["given", "fitted alike", "no calendar"],
)
def test_a_restart_on_a_refit_keeps_an_unchanged_basket_that_is_inside_the_band(settings):
    held = {name: 7 * x for name, x in WEIGHTS.items()}
    feeds = live_feeds(scripts(LONG[: MONTHS[2] + 3], MONTHS[2]))
    result, _ = run(feeds, LiveBroker(held=held), **settings, band=1e6)
    assert result.positions.iloc[-1].tolist() == pytest.approx(list(held.values()))


def test_a_refit_that_falls_in_an_outage_is_made_on_its_own_window():
    by_name = scripts(LONG, HISTORY)
    for script in by_name.values():
        script.insert(MONTHS[2] + 5, "LIVE")
        script.insert(MONTHS[2], "DELAYED")
    result, _ = run(live_feeds(by_name), **FITTED)
    assert LONG.index[MONTHS[2]] in result.refits["date"].tolist()
