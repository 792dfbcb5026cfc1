"""When in its day an event falls, from a calendar's clock times and words."""

import re

import numpy as np

from meanrev.feeds.reading.cells.dates import Stamps, distinct
from meanrev.feeds.reading.cells.stamps import looks_like_date, parse_clock
from meanrev.feeds.reading.lists.listings import ticker_name_rank
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import is_ex_date, is_side_date, is_time, text_of, words_of

# Times of day, in microseconds, that fall before and after all of a day's bars.
_FIRST, _LAST = 0, 86_400 * 10**6 - 1

_NAME = re.compile(r"\b(times?|timing|hour|when|session|anntims|before after|bmo amc)\b")
_SESSION = r" ?(the )?(market|mkt|open|close|bell|hours?|trading)"
_EARLY = re.compile(rf"\b(bmo|bto|dmh|dmt)\b|\b(before|pre|during){_SESSION}")
_LATE = re.compile(rf"\bamc\b|\b(after|post){_SESSION}|^(after|post)$")
_IN_UTC = re.compile(r".*:\d\d(\.\d+)? ?(z|utc|gmt|\+00:?00)|\d{10}|\d{13}", re.I)


def end_of_day(stamps: Stamps) -> Stamps:
    """The moment given to an event that marks its own day alone."""
    return np.asarray(stamps.astype("datetime64[D]") + np.timedelta64(_LAST, "us"))


def read_moments(table: Table, stamps: Stamps, ticker: int | None, notes: Notes) -> Stamps:
    """Each event's local moment: the earliest that its row allows, or else the end of its day."""
    days = stamps.astype("datetime64[D]")
    if is_ex_date(table.names[table.date]):  # the price drops at the open
        return days.astype(stamps.dtype)
    clocks = (stamps - days).astype("timedelta64[us]").astype(np.int64)
    timed = [table.date] if clocks.any() else []
    clocks[clocks == 0] = _LAST  # midnight is how a date with no time is written
    for at in range(len(table.names)):
        if at not in (table.date, ticker) and (times := _read_times(table, at)) is not None:
            clocks = np.minimum(clocks, times)
            timed.append(at)
    for at in timed:
        notes.took("the exchange's local times", table.title(at))
        if any(_IN_UTC.fullmatch(text_of(cell)) for cell in table.sample(at)):
            notes.alert(
                f"the times in column {table.title(at)} are in UTC, but were taken as the "
                "exchange's own. Convert them, or a report before the close may pass for one "
                "after it.",
                table.origin.label,
            )
    moments: Stamps = days + clocks.astype("timedelta64[us]")
    return moments


def _read_times(table: Table, position: int) -> list[int] | None:
    """A column's times of day, if it has any. Under a name for times, one unknown may be early."""
    name = table.names[position]
    if is_side_date(name) or ticker_name_rank(name) is not None:
        return None
    codes, cells = distinct(table.cells(position))
    times = list(map(_time_of, cells))
    named = is_time(name) or bool(_NAME.search(words_of(name)))
    if all(time is None for time in times) and (not named or any(map(looks_like_date, cells))):
        return None
    unknown = _FIRST if named else _LAST
    known = [unknown if time is None else time for time in times]
    return [known[code] for code in codes]


def _time_of(cell: object) -> int | None:
    if clock := parse_clock(cell):
        return clock
    words = words_of(text_of(cell))
    return _FIRST if _EARLY.search(words) else _LAST if _LATE.search(words) else None
