"""Bar stamps: which belong to one bar, and how many bars make a year.

A stamp is backtrader's: the Gregorian ordinal of the day, plus the time as a fraction. A timeframe
is backtrader's name for it, such as "Days".
"""

from datetime import datetime

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints

TRADING_DAYS = 252
DAYS_A_YEAR = 365
UNIX_ORDINAL = 719163
MS_A_DAY = 86_400_000
_BARS_A_YEAR = {"Days": TRADING_DAYS, "Weeks": 52, "Months": 12, "Years": 1}
# The usual days between bars, and bars a year.
_SPACINGS = ((6, 8, 52), (13, 15, 26), (28, 33, 12), (88, 94, 4))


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
