"""Recognising a front-month series, which steps to another contract once a month."""

import calendar
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints, Stamps

# Real front-month volatility moves twice as much on its roll day as on other such weekdays. At
# constant maturity, no day that stands out passes 1.3.
_LEAST_RATIO = 1.6
_LEAST_SCORE = 4.75  # standard errors of a mean rank: one in a million, as some 400 are tried
_WEEKS = {"third": 2, "fourth": 3, "last": -1}
_TRADING_DAYS_A_MONTH = range(19, 24)


@dataclass(frozen=True, eq=False)
class Rolls:
    """The days on which a panel steps, when in the month that is, and by how much it then moves."""

    days: pd.DatetimeIndex
    when: str
    ratio: float

    @property
    def message(self) -> str:
        return (
            f"The series move {self.ratio:.1f} times as much as usual {self.when} of each month. "
            "They probably step to the next expiry then, and no holder earns that step. Use series "
            "of constant maturity."
        )

    def include(self, dates: pd.DatetimeIndex) -> Bools:
        return np.asarray(dates.normalize().isin(self.days))

    def share_of(self, returns: "pd.Series[float]") -> float:
        """The share of the summed returns that falls on these days; NaN if there is no profit."""
        total = float(returns.sum())
        on_rolls = float(returns[self.include(pd.DatetimeIndex(returns.index))].sum())
        return on_rolls / total if total > 0 else np.nan


def find_rolls(prices: Floats, dates: pd.DatetimeIndex) -> Rolls | None:
    """Whether changes bunch at a fixed distance from some exchange's monthly expiry day."""
    moves = _usual_moves(prices, dates)
    if len(moves) < 40:
        return None
    days, sizes = moves.index.to_numpy().astype("datetime64[D]"), moves.to_numpy()
    ranks = moves.rank(pct=True).to_numpy()
    best, most = None, 0.0
    for name, expiries in _calendars(days):
        offsets, groups = np.unique(_from_nearest(days, expiries), return_inverse=True)
        counts = np.bincount(groups)
        scores = np.bincount(groups, ranks - ranks.mean()) * np.sqrt(12 / counts)
        unusual = np.flatnonzero(scores > _LEAST_SCORE).tolist()
        found = [i for i in unusual if np.median(sizes[groups == i]) >= _LEAST_RATIO]
        # Of two rules that mark much the same days, the commoner comes first and stays.
        if found and (evidence := float(scores[found] @ scores[found])) > 1.05 * most:
            rolled = np.isin(groups, found)
            when = _when(int(offsets[max(found, key=scores.__getitem__)]), name)
            ratio = float(np.median(sizes[rolled]))
            best, most = Rolls(pd.DatetimeIndex(moves.index[rolled]), when, ratio), evidence
    return best


def monthly_groups(days: Stamps) -> Iterator[tuple[list[str], Ints]]:
    """For each monthly cycle, when its groups fall, in words, and the group of each of these days.

    The cycles go by an expiry, by the date, by the trading days from either end of the month, and
    by a fixed count of trading days.
    """
    months, places = days.astype("datetime64[M]"), np.arange(len(days))
    firsts, ends = months.searchsorted(months), months.searchsorted(months, "right")
    for name, expiries in _calendars(days):
        offsets, groups = np.unique(_from_nearest(days, expiries), return_inverse=True)
        yield [_when(offset, name) for offset in offsets.tolist()], groups
    for words, groups in (
        ("on its day {}", (days - months).astype(int)),
        ("on its trading day {}", places - firsts),
        ("on trading day {} from its end", ends - 1 - places),
    ):
        yield [words.format(number + 1) for number in range(31)], groups
    for length in _TRADING_DAYS_A_MONTH:
        yield [f"every {length} trading days"] * length, places % length


def _usual_moves(prices: Floats, dates: pd.DatetimeIndex) -> "pd.Series[float]":
    """Each day's median move over the assets, as a multiple of what is usual on its weekday."""
    days = dates.normalize()
    closes = pd.DataFrame(np.log(np.where(prices > 0, prices, np.nan)), days)
    closes = closes.groupby(level=0).last() if days.has_duplicates else closes
    changes = np.sort(np.abs(np.diff(closes.to_numpy(), axis=0)), axis=1)  # NaN sorts last
    middle = np.maximum((~np.isnan(changes)).sum(axis=1) - 1, 0) // 2
    moves = pd.Series(changes[np.arange(len(changes)), middle], closes.index[1:]).dropna()
    usual = moves.groupby(pd.DatetimeIndex(moves.index).day_of_week).transform("median")
    return (moves / usual.where(usual > 0)).dropna()


def _calendars(days: Stamps) -> Iterator[tuple[str, Stamps]]:
    """Each monthly rule's days. A first or second weekday is a fixed distance from the third."""
    (first, last), month = days[[0, -1]].astype("datetime64[M]"), np.timedelta64(1, "M")
    months = np.arange(first - month, last + 3 * month, month)
    firsts = months.astype("datetime64[D]")
    for weekday in (4, 3, 2, 1, 0):
        for week, steps in _WEEKS.items():
            expiries = np.busday_offset(
                firsts, steps, "forward", (np.arange(7) == weekday).tolist()
            )
            yield f"the {week} {calendar.day_name[weekday]}", expiries
    yield "the last weekday", np.busday_offset(firsts, -1, "forward")
    yield "the first weekday", np.busday_offset(firsts, 0, "forward")


def _from_nearest(days: Stamps, expiries: Stamps) -> Ints:
    following = expiries.searchsorted(days)
    ahead, behind = ((days - expiries[at]).astype(int) for at in (following, following - 1))
    return np.where(-ahead <= behind, ahead, behind)


def _when(offset: int, expiry: str) -> str:
    side = "before" if offset < 0 else "after"
    return (
        f"{abs(offset)} day{'s' * (abs(offset) > 1)} {side} {expiry}" if offset else f"on {expiry}"
    )
