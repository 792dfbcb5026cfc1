"""Bar stamps: which belong to one bar, how many bars make a year, and which bars come next.

A stamp is backtrader's: the Gregorian ordinal of the day, plus the time as a fraction. A timeframe
is backtrader's name for it, such as "Days".
"""

from datetime import datetime

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints, Stamps

TRADING_DAYS = 252
DAYS_A_YEAR = 365
UNIX_ORDINAL = 719163
MS_A_DAY = 86_400_000
_BARS_A_YEAR = {"Days": TRADING_DAYS, "Weeks": 52, "Months": 12, "Years": 1}
# The usual days between bars, and bars a year.
_SPACINGS = ((6, 8, 52), (13, 15, 26), (28, 33, 12), (88, 94, 4))
_RECENT_DAYS = 60
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


def is_intraday(timeframe: str) -> bool:
    return timeframe not in _BARS_A_YEAR


def has_intraday_bars(dates: pd.DatetimeIndex) -> bool:
    return dates.normalize().has_duplicates


def bar_keys(stamps: Floats, timeframe: str) -> Ints:
    """A number that the stamps of one bar share, and that grows from bar to bar."""
    if is_intraday(timeframe):
        return np.rint(stamps * MS_A_DAY).astype(np.int64)
    days = stamps.astype(np.int64)
    if timeframe == "Days":
        return days
    if timeframe == "Weeks":
        return (days - 1) // 7  # day 1 was a Monday
    dates = (days - UNIX_ORDINAL).astype("datetime64[D]")
    return np.asarray(dates.astype(f"datetime64[{timeframe[0]}]").astype(np.int64))


def dates_of(stamps: Floats, timeframe: str) -> pd.DatetimeIndex:
    """Stamps as the dates that a user is shown.

    Backtrader ends a day at 23:59:59.99999. That stands for the day itself on a daily bar, and for
    the coming midnight on an intraday one.
    """
    return _dated(stamps, MS_A_DAY if is_intraday(timeframe) else 0)


def session_dates(stamps: Floats, timeframe: str) -> pd.DatetimeIndex:
    """As `dates_of`, but an intraday bar that ends a day stays within it, to be counted there."""
    return _dated(stamps, MS_A_DAY - 1 if is_intraday(timeframe) else 0)


def _dated(stamps: Floats, end_of_day: int) -> pd.DatetimeIndex:
    days, time = np.divmod(stamps, 1)
    milliseconds = np.rint(time * MS_A_DAY)
    milliseconds[milliseconds == MS_A_DAY] = end_of_day
    since_epoch = ((days - UNIX_ORDINAL) * MS_A_DAY + milliseconds).astype(np.int64)
    return pd.DatetimeIndex(since_epoch.astype("datetime64[ms]"), name="date").as_unit("us")


def date_text(date: datetime) -> str:
    return date.isoformat(sep=" ").removesuffix(" 00:00:00")


def days_between(dates: pd.DatetimeIndex) -> Floats:
    """The nights from each bar to the next."""
    return np.diff(dates.to_numpy().astype("datetime64[D]")).astype(float)


def periods_per_year(
    dates: pd.DatetimeIndex, timeframe: str = "Days", compression: int = 1
) -> float:
    """Bars in a year. "Days" is only backtrader's default, so there the dates decide."""
    if not is_intraday(timeframe) and (timeframe, compression) != ("Days", 1):
        weekends = timeframe == "Days" and dates.day_of_week.nunique() > 5
        return (DAYS_A_YEAR if weekends else _BARS_A_YEAR[timeframe]) / compression
    if len(dates) < 2:
        return TRADING_DAYS
    gaps = days_between(dates)
    if has_intraday_bars(dates) or np.median(gaps) <= 1.5:
        return _by_the_week(dates)
    for shortest, longest, bars in _SPACINGS:
        if shortest <= np.median(gaps) <= longest:
            return bars
    return 365.25 / float(gaps.mean())


def _by_the_week(dates: pd.DatetimeIndex) -> float:
    """A market that opens five days a week has the usual 252 days. Any other is counted."""
    weeks, weekdays = np.divmod(dates.to_numpy().astype("datetime64[D]").astype(np.int64), 7)
    _, weeks = np.unique(weeks, return_inverse=True)  # a long hole is no part of a usual week
    counts = np.zeros((weeks.max() + 1, 7))
    np.add.at(counts, (weeks, weekdays), 1)
    whole_weeks = counts[1:-1]
    if len(whole_weeks) >= 3 and ((whole_weeks > 0).mean(axis=0) > 0.5).sum() != 5:
        return float(whole_weeks.sum(axis=1).mean() * DAYS_A_YEAR / 7)

    daily = counts[counts > 0]
    daily = daily[1:-1] if len(daily) > 2 else daily  # the first and last may be parts of days
    usual, mean = float(np.median(daily)), float(daily.mean())
    always_open = len(whole_weeks) < 3 and {5, 6} <= set(dates.day_of_week)
    # Where days differ widely, as with ticks, the median would miscount the year.
    a_day = usual if abs(mean - usual) <= 0.1 * usual else mean
    return a_day * (DAYS_A_YEAR if always_open else TRADING_DAYS)


def bars_after(bars: Stamps, count: int) -> Stamps:
    """The `count` bars after the last of `bars`. Holidays are not known, so they count as bars."""
    return _beyond(bars, count, 1)


def bars_before(bars: Stamps, count: int) -> Stamps:
    """The `count` bars before the first of `bars`, oldest first."""
    return _beyond(bars[::-1], count, -1)[::-1]


def _beyond(bars: Stamps, count: int, sign: int) -> Stamps:
    """Continue `bars`, which run forward in time if `sign` is 1 and backward if it is -1."""
    dates = bars.astype("datetime64[D]")
    days = pd.unique(dates)[-_RECENT_DAYS:]
    # The times of the latest day that was not cut short.
    sizes = np.array([np.count_nonzero(dates == day) for day in days[-10:]])
    model = days[-10:][sizes >= np.median(sizes)][-1]
    times = bars[dates == model] - model
    later = _days_beyond(days, -(-count // len(times)), sign)
    rest = days[-1] + times if len(times) > 1 else bars[:0]
    rest = rest[rest > bars[-1]] if sign > 0 else rest[rest < bars[-1]]
    return np.concatenate([rest, (later[:, None] + times).ravel()])[:count]


def _days_beyond(days: Stamps, count: int, sign: int) -> Stamps:
    gaps = np.abs(np.diff(days) / _DAY)
    gap = float(np.median(gaps)) if len(gaps) else 1.0
    steps = sign * np.arange(1, count + 1)
    weekdays = np.bincount(pd.DatetimeIndex(days).day_of_week, minlength=7)
    if gap >= 28 and abs(gap / 30.44 - round(gap / 30.44)) < 0.1 and set(gaps) != {28}:
        return _months_beyond(days, steps * round(gap / 30.44), weekends=bool(weekdays[5:].any()))
    if gap >= 5:
        # A holiday may have moved the last bar off its usual weekday.
        moved = (weekdays.argmax() - pd.Timestamp(days[-1]).day_of_week + 3) % 7 - 3
        return np.asarray(days[-1] + (steps * round(gap) + (0 if gap % 7 else moved)) * _DAY)
    if gap > 1 and len(gaps) > 1 and (gaps == gap).all():
        return np.asarray(days[-1] + steps * round(gap) * _DAY)
    if gaps.sum() >= 21:
        opens = weekdays > weekdays.max() / 3
    else:  # too short to tell a holiday from a day on which the market never opens
        opens = (np.arange(7) < 5) | weekdays[5:].any()
    return np.busday_offset(days[-1], steps, "backward" if sign > 0 else "forward", opens.tolist())


def _months_beyond(days: Stamps, steps: Ints, *, weekends: bool) -> Stamps:
    months = days[-1].astype("datetime64[M]") + steps * _MONTH
    firsts, lasts = months.astype("datetime64[D]"), (months + _MONTH).astype("datetime64[D]") - _DAY
    usual = int(np.median(pd.DatetimeIndex(days).day))
    week = "1111111" if weekends else "1111100"
    if usual >= 28:
        return np.asarray(np.busday_offset(lasts, 0, "backward", week))
    return np.asarray(np.busday_offset(firsts + (usual - 1) * _DAY, 0, "forward", week))
