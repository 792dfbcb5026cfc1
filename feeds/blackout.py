"""`read_blackout`: from a calendar of events to the bars on which each asset is not held."""

from collections import defaultdict
from collections.abc import Mapping
from numbers import Integral
from typing import Literal

import numpy as np
import pandas as pd

from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.feeds.reading.cells.dates import Stamps
from meanrev.feeds.reading.files.folders import PathLike
from meanrev.feeds.reading.lists.events import EVERY_ASSET, Events, read_events
from meanrev.feeds.reading.lists.listings import Assets, open_grids, without_notes
from meanrev.feeds.reading.options import Notes, Options
from meanrev.feeds.reading.tables import NoTableError
from meanrev.panels.calendar import bars_after, bars_before, has_intraday_bars
from meanrev.panels.panel import clean_panel, match_tickers, name_some, ticker_key
from meanrev.system.hearing import warn

_MOST_BARS = 20_000  # around an event, and ahead of the data
_NO_EVENTS = np.array([], dtype="datetime64[us]")
_CLOSE = np.timedelta64(16, "h")  # of a daily bar, in the exchange's own time


def read_blackout(
    source: PathLike | pd.DataFrame,
    panel: pd.DataFrame,
    before: int = 0,
    after: int = 0,
    *,
    value: str | None = None,
    where: Mapping[str, object] | None = None,
    dayfirst: bool | None = None,
    duplicates: Literal["error", "first", "last", "mean"] = "error",
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Mark the bars around each event, in a boolean frame with the panel's columns.

    An event marks every bar of its day or, if that has none, the last bar before it. An ex-date,
    or a report that the table times before the close (16:00 on daily bars), marks the close before
    it too. The rows are the panel's bars, then those expected after them, up to the last mark.

    Args:
        source: A file or DataFrame. Either dates and tickers, where `*` means every asset; or
            dates by tickers, with 1 or True for an event. Dates alone mark the asset that the
            file is named for, or else every asset.
        panel: The prices. A row with none is no bar.
        before: How many more bars to mark before each event.
        after: How many more to mark after it.
        value: The column of dates, where several could date the events.
        where: Keep the rows with these values, as in `read_panel`.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date settles it.
        duplicates: As in `read_panel`. It changes nothing, since a repeated event is one mark.
        decimal: As in `read_panel`. It changes nothing, since no fraction is read.
        encoding: The encoding of a text file. Needed only if names come out wrong.

    Returns:
        The `blackout` setting: dates by assets, True where nothing is held after the close.

    Raises:
        DataError: If the source cannot be read in one way, or has no ticker of the panel.
        SettingsError: If an option is not valid.

    Example:
        >>> import pandas as pd
        >>> from meanrev.feeds import read_blackout, simulate_panel
        >>> panel, _ = simulate_panel(assets=2, days=20)
        >>> events = pd.DataFrame({"date": ["2015-01-12"], "ticker": ["SIM001"]})  # a Monday
        >>> marks = read_blackout(events, panel, before=1)
        >>> [f"{date:%a %d}" for date in marks.index[marks["SIM001"]]]
        ['Fri 09', 'Mon 12']
    """
    where = {} if where is None else where
    options = Options(value, where, dayfirst, duplicates, decimal, encoding)
    return mark_events(source, panel, options, Notes(), before, after)


def mark_events(
    source: PathLike | pd.DataFrame,
    panel: pd.DataFrame,
    options: Options,
    notes: Notes,
    before: int = 0,
    after: int = 0,
) -> pd.DataFrame:
    """`read_blackout`, with a record in `notes` of what was read."""
    for name, count in (("before", before), ("after", after)):
        if (
            isinstance(count, bool)
            or not isinstance(count, Integral)
            or not 0 <= count <= _MOST_BARS
        ):
            raise SettingsError(
                f"The bars {name} a blackout date must be a whole number from 0 to {_MOST_BARS}, "
                f"not {count!r}."
            )
    prices = clean_panel(panel).dropna(how="all")
    if prices.empty:
        raise DataError("The panel has no prices, so there are no bars to mark. Check the data.")
    events = _read(source, prices.columns, options, notes)
    moments = _moments_by_asset(events, prices.columns, notes)
    close = None if has_intraday_bars(pd.DatetimeIndex(prices.index)) else _CLOSE
    marks = _mark(prices.index.to_numpy(), close, moments, int(before), int(after))
    every = np.concatenate(moments)
    if early := np.count_nonzero(every - every.astype("datetime64[D]") < _CLOSE):
        notes.took(f"events before their day's close ({early}) mark the close before them too")
    elif not before:
        notes.took("no event is timed before its day's close, so no earlier close is marked")
    for alert in notes.alerts:
        warn(alert, DataWarning, stacklevel=3)
    return marks.set_axis(panel.columns, axis="columns")


def _read(
    source: PathLike | pd.DataFrame, assets: pd.Index, options: Options, notes: Notes
) -> Events:
    """The events of every sheet."""
    events: Events = []
    skipped = []
    grids = without_notes(open_grids(source, options, notes), notes)
    for grid in grids:
        try:
            events += read_events(grid, Assets.of(assets), options, notes)
        except NoTableError as error:
            skipped.append(error)
    if len(skipped) == len(grids):
        raise skipped[0]
    for problem in skipped:
        notes.alert(f"Skipped {problem}")
    if not events:
        notes.alert("it lists no events, so nothing was marked.", grids[0].origin.label)
    return events


def _moments_by_asset(events: Events, assets: pd.Index, notes: Notes) -> list[Stamps]:
    days: dict[str | None, list[Stamps]] = defaultdict(list)
    for ticker, dates in events:
        days[ticker_key(ticker)].append(dates)
    keys = {ticker: ticker_key(ticker) for ticker, _ in events if ticker != EVERY_ASSET}
    matched = match_tickers(assets, keys, "the blackout table")
    if unknown := [ticker for ticker, key in keys.items() if key not in matched]:
        if not any(matched) and EVERY_ASSET not in days:
            raise DataError(
                f"No ticker of the blackout table ({name_some(unknown)}) is in the panel "
                f"({name_some(assets)}). Spell them alike, or list dates alone to mark every asset."
            )
        notes.alert(
            f"Tickers of the blackout table that are not in the panel mark nothing: "
            f"{name_some(unknown)}. Check their spelling."
        )
    return [np.concatenate([_NO_EVENTS, *days[key], *days[EVERY_ASSET]]) for key in matched]


def _mark(
    bars: Stamps, close: np.timedelta64 | None, moments: list[Stamps], before: int, after: int
) -> pd.DataFrame:
    """Count bars on a calendar that runs on past both ends, as events outside the data need."""
    past = bars_before(bars, after + 1)
    last = np.concatenate([bars[-1:], *moments]).max().astype("datetime64[D]")
    stamps = np.concatenate([past, bars, _future(bars, last, before, after)]).astype(bars.dtype)
    dates = stamps.astype("datetime64[D]")
    marks = np.zeros((len(stamps), len(moments)), dtype=bool)
    closes = (stamps if close is None else dates + close).astype("datetime64[us]")
    for asset, events in enumerate(moments):
        events = np.unique(events[events.astype("datetime64[D]") <= dates[-1]])
        days = events.astype("datetime64[D]")
        ends = np.searchsorted(dates, days, side="right")
        # A position taken at the last close before the event is held through it.
        starts = np.minimum(
            np.searchsorted(dates, days), np.searchsorted(closes, events, "right") - 1
        )
        for start, end in zip(starts - before, ends + after, strict=True):
            marks[max(start, 0) : end, asset] = True
    stop = max(len(past) + len(bars), np.flatnonzero(marks.any(axis=1)).max(initial=0) + 1)
    kept = slice(len(past), stop)
    return pd.DataFrame(marks[kept], index=pd.DatetimeIndex(stamps[kept], name="date"))


def _future(bars: Stamps, last: np.datetime64, before: int, after: int) -> Stamps:
    """Bars to `after` beyond the day `last`, or else so many that `before` cannot reach back."""
    count = 1
    while True:
        future = bars_after(bars, count + after)
        if future[count - 1].astype("datetime64[D]") > last or count > _MOST_BARS + before:
            return future
        count *= 2
