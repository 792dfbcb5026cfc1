"""The bars that a panel would have had before its start, and will have after its end."""

import numpy as np
import pandas as pd

from meanrev.arrays import Ints, Stamps

_RECENT_DAYS = 60
_DAY = np.timedelta64(1, "D")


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
    months = days[-1].astype("datetime64[M]") + steps
    firsts, lasts = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - _DAY
    usual = int(np.median(pd.DatetimeIndex(days).day))
    week = "1111111" if weekends else "1111100"
    if usual >= 28:
        return np.asarray(np.busday_offset(lasts, 0, "backward", week))
    return np.asarray(np.busday_offset(firsts + (usual - 1) * _DAY, 0, "forward", week))
