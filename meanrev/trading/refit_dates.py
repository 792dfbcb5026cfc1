"""When baskets are refitted: every so many bars, or on the first bar of each calendar period."""

import re
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from meanrev.arrays import Ints, Stamps
from meanrev.errors import DataError
from meanrev.panels.dated import milliseconds
from meanrev.panels.schedule import bars_after
from meanrev.settings.catalogue import Settings

FURTHEST = 10_000  # bars ahead at which a refit is looked for
_ORIGIN = "1900-01-01"  # of multiples such as "2W-FRI", so that no file's first row decides them
_NAMES_ITS_END = re.compile(r"W-|\w*[MQY]E")


def refit_bars(settings: Settings, dates: pd.DatetimeIndex) -> tuple[int, ...]:
    """Each refit's bar. The first is the earliest that has a whole window behind it."""
    first = settings.in_sample - 1
    if settings.refit_every is None:
        return tuple(range(first, len(dates), settings.out_of_sample))
    due = first + np.flatnonzero(np.diff(_periods(settings.refit_every, dates[first - 1 :])))
    if not len(due) or due[0] + settings.delay + 1 >= len(dates):
        raise DataError(
            f"With refit_every={settings.refit_every!r}, no period starts after the first "
            f"{settings.in_sample} bars and soon enough to trade. Give more data, lower in_sample, "
            "or refit more often."
        )
    return tuple(due.tolist())


def falls_due(
    settings: Settings, last: int | None, bar: int, dates_from: Callable[[int], pd.DatetimeIndex]
) -> bool:
    """Whether one of `refit_bars` comes after the `last` refit, and by this bar, the newest."""
    first, every = settings.in_sample - 1, settings.out_of_sample
    since = first - 1 if last is None else last
    if settings.refit_every is None or bar < first:
        return (bar - first) // every > (since - first) // every
    then, now = _periods(settings.refit_every, dates_from(since)[[0, -1]])
    return bool(now != then)


def bars_to_next_refit(settings: Settings, dates: pd.DatetimeIndex) -> int:
    """From the last of a run's dates. Holidays are not known, so they count as bars."""
    if settings.refit_every is None:
        return settings.out_of_sample - (len(dates) - settings.in_sample) % settings.out_of_sample
    recent = dates[-FURTHEST:].to_numpy()
    for count in (70, FURTHEST + 1):
        ahead = pd.DatetimeIndex(np.append(recent[-1], bars_after(recent, count)))
        periods = _periods(settings.refit_every, ahead)
        if periods[-1] != periods[0]:
            return int((periods != periods[0]).argmax())
    return FURTHEST + 1


def _periods(frequency: str, dates: pd.DatetimeIndex) -> Ints:
    """A number that the dates of one period share."""
    offset = to_offset(frequency)
    if isinstance(offset, pd.offsets.Tick | pd.offsets.Day):
        return milliseconds(dates) // max(offset.nanos // 1_000_000, 1)
    days = dates.to_numpy().astype("datetime64[D]")
    return _starts(frequency, dates[-1].year).searchsorted(days, side="right")


@lru_cache(maxsize=64)
def _starts(frequency: str, last_year: int) -> Stamps:
    """The first day of each period, as pandas resamples: a "W-FRI" week ends on its Friday."""
    edges = pd.date_range(_ORIGIN, f"{last_year}-12-31", freq=frequency, unit="s")
    days = edges.to_numpy().astype("datetime64[D]")
    return np.asarray(days + bool(_NAMES_ITS_END.match(to_offset(frequency).name)))
