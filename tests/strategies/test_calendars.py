"""Joined, resampled and foreign feeds: their bars are traded, dated and blacked out rightly."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from meanrev.analyzers import SharpeVsCost
from tests.stand_ins import (
    LiveFeed,
    build,
    candles,
    close_only,
    finish,
    heard,
    steady,
    trio,
)

PANEL = trio()
MARKS = np.array([25, 32, 38, 45])  # the first and the last are Mondays


class Hold(bt.Strategy):
    def nextstart(self):
        self.buy(size=10)


def joined(join, panel=PANEL, **settings):
    cerebro = build([], **settings)
    for name, *parts in zip(panel, candles(panel[:30]), candles(panel[29:]), strict=True):
        getattr(cerebro, join)(*parts, name=name)
    return cerebro


@pytest.mark.parametrize("join", ["rolloverdata", "chaindata"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_joined_feeds_trade_as_the_whole_series_would(join, zone):
    whole = finish(build(PANEL))[0]
    result, _, said = finish(joined(join, PANEL.tz_localize(zone)))
    assert (result.execution, said) == ("close", [])
    assert list(result.equity.index) == list(PANEL.index)
    assert whole.positions.any(axis=1).sum() > 25
    np.testing.assert_allclose(result.equity, whole.equity, rtol=1e-12)


def test_history_chained_to_a_live_feed_is_not_traded():
    cerebro = build([], rule=steady)
    for name, past in zip(PANEL, candles(PANEL[:30]), strict=True):
        cerebro.chaindata(past, LiveFeed(script=["LIVE", *PANEL[name][30:].items()]), name=name)
    assert finish(cerebro)[1].fills.date.min() == PANEL.index[31]


def own_returns(cerebro):
    cerebro.addstrategy(Hold)
    cerebro.addanalyzer(SharpeVsCost, costs=[0], keep_returns=True, _name="costs")
    return cerebro.run()[0].analyzers.costs


def four_hourly(cerebro, columns):
    """Six weeks of a market that is open round the clock from Monday to Friday."""
    days = pd.bdate_range("2023-01-02", periods=30)
    times = [day + pd.Timedelta(minutes=30 + 60 * hour) for day in days for hour in range(24)]
    for feed in candles(trio(len(times)).set_axis(times)[columns]):
        feed.p.timeframe, feed.p.compression = bt.TimeFrame.Minutes, 60
        cerebro.resampledata(feed, timeframe=bt.TimeFrame.Minutes, compression=240)
    return [day + pd.Timedelta(hours=hour) for day in days for hour in range(4, 25, 4)]


def test_the_last_intraday_bar_of_a_day_ends_at_the_coming_midnight():
    cerebro = bt.Cerebro(stdstats=False)
    ends = four_hourly(cerebro, ["A0"])
    found = own_returns(cerebro)
    assert list(found.returns.index) == ends[1:]
    assert found.get_analysis()["periods_per_year"] == 6 * 252


def test_a_basket_dates_that_bar_so_too_and_counts_it_in_its_own_day():
    marks = pd.DataFrame({"date": [pd.Timestamp("2023-01-13")], "ticker": "A0"})
    cerebro = build([], rule=steady, borrow_rate=0.5, blackout=marks)
    ends = four_hourly(cerebro, list(PANEL))
    result, _, said = finish(cerebro)
    assert (list(result.equity.index), result.execution, said) == (ends, "close", [])
    assert result.summary()["periods_per_year"] == 6 * 252
    held = result.positions["A0"][20:]
    assert list(held.index[held == 0]) == ends[9 * 6 : 10 * 6]


@pytest.mark.parametrize("zones", [["Asia/Tokyo"], ["Europe/London"], ["Asia/Tokyo", "US/Eastern"]])
def test_any_strategys_daily_returns_have_the_feeds_own_dates(zones):
    days = pd.date_range("2023-03-01", periods=len(PANEL))  # over the change to summer time
    cerebro = bt.Cerebro(stdstats=False)
    for zone in zones:
        cerebro.adddata(candles(PANEL.set_axis(days.tz_localize(zone)))[0])
    found, _ = heard(lambda: own_returns(cerebro))
    assert list(found.returns.index) == list(days[1:])
    assert found.get_analysis()["periods_per_year"] == 365


def blacked_out(gaps, feeds=candles, zone=None, preload=True, execution="market"):
    """A0 is marked, A1 and A2 hedge it, and X is in no basket."""
    panel = PANEL.assign(X=PANEL["A2"] + 1).set_axis(pd.bdate_range("2023-01-02", periods=50))
    marks = pd.DataFrame({"date": panel.index[MARKS], "ticker": "A0"})
    for name, rows in gaps.items():
        panel.loc[panel.index[rows], name] = np.nan
    settings = {"rule": steady, "blackout": marks, "execution": execution, "out_of_sample": 100}
    cerebro = build(feeds(panel.tz_localize(zone)), options={"preload": preload}, **settings)
    result, _, said = finish(cerebro)
    return result, said


@pytest.mark.parametrize("preload", [True, False])
@pytest.mark.parametrize("feeds", [candles, close_only])
@pytest.mark.parametrize(
    "gaps",
    [{"A1": MARKS - 1}, {"A1": MARKS}, {"A0": MARKS - 1}, {"X": np.r_[MARKS - 1, MARKS]}],
    ids=["hedge on the eve", "hedge on the day", "itself on the eve", "bystander"],
)
def test_gaps_keep_no_leg_in_a_blackout(gaps, feeds, preload):
    held = blacked_out(gaps, feeds, preload=preload)[0].positions[["A0", "A2"]].to_numpy()
    assert not held[MARKS].any()
    assert held[MARKS - 1].all()


@pytest.mark.parametrize("execution", ["close", "market"])
@pytest.mark.parametrize(
    "case", [{"zone": "Asia/Tokyo"}, {"gaps": {"X": np.r_[MARKS - 1, MARKS]}, "preload": False}]
)
def test_only_the_marked_closes_are_flat(case, execution):
    result, said = blacked_out(**{"gaps": {}, **case}, execution=execution)
    flat = np.flatnonzero(result.positions["A0"] == 0)
    assert (list(flat[flat > 20]), said) == (list(MARKS), [])


def test_a_blackout_that_an_unforeseen_holiday_hides_is_reported():
    holiday = dict.fromkeys((*PANEL, "X"), MARKS[1:2] - 1)
    result, (warning,) = blacked_out(holiday, preload=False)
    assert "2023-02-15, A0" in warning
    assert list(result.shortfalls["reason"]) == ["held in a blackout"]
    assert blacked_out(holiday)[0].shortfalls.empty
