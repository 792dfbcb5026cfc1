"""Users' numbers by asset, or by date and asset, matched to a run's assets and bars."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.panels.calendar import MS_A_DAY, has_intraday_bars
from meanrev.panels.panel import match_tickers, name_some
from meanrev.system.hearing import warn

_CLOSING_HOUR = 16
_UNREAD = re.compile(r"tim(e|ing|s)|hour|when|before|oftic")  # columns that would change the marks


def by_asset(given: Mapping[str, float], assets: Sequence[str], what: str, rest: float) -> Floats:
    """Each asset's number. "*", or else `rest`, serves those not named."""
    named = {name: name for name in given if name != "*"}
    matched = match_tickers(assets, named, what)
    if unknown := [name for name in named if name not in matched]:
        raise SettingsError(f"{what} names {unknown[0]!r}, which is not in the panel.")
    return np.array([given.get(name or "*", rest) for name in matched], dtype=float)


def milliseconds(dates: pd.DatetimeIndex) -> Ints:
    return dates.to_numpy().astype("datetime64[ms]").astype(np.int64)


@dataclass(frozen=True, eq=False)
class DatedTable:
    """Ascending times, and a row of values for each. A table of one row a day goes by the day."""

    times: Ints
    values: Floats
    step: int

    @classmethod
    def of(cls, frame: pd.DataFrame, assets: Sequence[str], what: str, utc: bool) -> Self:
        """Match a panel's columns to the assets. `utc` is how the bars tell intraday times."""
        if not isinstance(frame.index, pd.DatetimeIndex) or frame.index.hasnans:
            raise DataError(
                f"{what} needs a date for each row, as its index, and a column an asset."
            )
        dates, intraday = frame.index, has_intraday_bars(frame.index)
        dates = dates.tz_convert(None) if utc and intraday and dates.tz else dates.tz_localize(None)
        names = [str(name) for name in frame.columns]
        if dates.has_duplicates or len(set(names)) < len(names):
            raise DataError(f"{what} has a date or an asset twice. Keep one of each.")
        try:
            values = frame.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise DataError(f"{what} holds something other than numbers ({error}).") from error
        if np.isinf(values).any():
            raise DataError(f"{what} holds an infinite value. Replace it, or leave the cell empty.")
        columns = match_tickers(assets, {name: i for i, name in enumerate(names)}, what)
        if all(column is None for column in columns):
            raise DataError(
                f"{what} has none of the assets: it lists {name_some(names)}, and they are "
                f"{name_some(assets)}. Use the same tickers in both."
            )
        values = np.column_stack([values, np.full(len(values), np.nan)])
        values = values[:, [-1 if column is None else column for column in columns]]
        step, order = 1 if intraday else MS_A_DAY, dates.argsort()
        return cls(milliseconds(dates)[order] // step, values[order], step)

    def rows_up_to(self, times: Ints) -> Ints:
        """How many rows are dated on or before each time."""
        return self.times.searchsorted(times // self.step, side="right")

    def sums(self, starts: Ints, ends: Ints) -> Floats:
        """The sum over each range of rows; NaN where it holds no value."""
        total = np.full((len(starts), self.values.shape[1]), np.nan)
        for offset in range(int((ends - starts).max(initial=0))):
            within = np.flatnonzero(starts + offset < ends)
            so_far, more = total[within], self.values[starts[within] + offset]
            total[within] = np.where(np.isnan(so_far), more, so_far + np.nan_to_num(more))
        return total


def marks_of(blackout: pd.DataFrame, assets: Sequence[str], utc: bool) -> DatedTable:
    """A blackout as a table of ones and zeros, from a boolean panel or rows of date and ticker."""
    table = blackout if _is_boolean_panel(blackout) else _pivoted(blackout, assets)
    return DatedTable.of(table, assets, "blackout", utc)


def _is_boolean_panel(frame: pd.DataFrame) -> bool:
    if not isinstance(frame.index, pd.DatetimeIndex) or not frame.shape[1]:
        return False
    return bool((frame.isin([0, 1]) | frame.isna()).all(axis=None))


def _pivoted(frame: pd.DataFrame, assets: Sequence[str]) -> pd.DataFrame:
    rows = frame.reset_index() if isinstance(frame.index, pd.DatetimeIndex) else frame
    rows = rows.rename(columns=lambda name: str(name).strip().casefold())
    dated = [name for name in rows if rows[name].dtype.kind == "M" or "date" in str(name)]
    named = [name for name in rows if name in ("ticker", "symbol", "asset", "tickers", "name")]
    if len(dated) != 1 or not (named or rows.shape[1] == 1):
        raise DataError(
            "blackout must be a boolean panel, or have one column of dates and a column named "
            "ticker. meanrev.feeds.read_blackout reads other tables."
        )
    try:
        dates: Any = pd.DatetimeIndex(pd.to_datetime(rows[dated[0]], format="ISO8601"))
    except (TypeError, ValueError) as error:
        raise DataError(
            "blackout's dates must be dates, or text such as 2024-01-31. "
            "meanrev.feeds.read_blackout reads other forms."
        ) from error
    tickers = rows[named[0]] if named else pd.Series("*", rows.index)
    if dates.hasnans or tickers.isna().any():
        raise DataError("blackout has a row with no date or no ticker. Use * for every asset.")
    timed = (dates != dates.normalize()) & (dates.hour < _CLOSING_HOUR)
    if timed.any() or any(_UNREAD.search(str(name)) for name in rows.columns.drop(dated)):
        warn(
            "blackout was read by its dates and its ticker column alone, so a report before the "
            "open leaves the close before it held. Pass it through meanrev.feeds.read_blackout, "
            "which reads times and official tickers.",
            DataWarning,
            3,
        )
    times, row = np.unique(dates.tz_localize(None).normalize(), return_inverse=True)
    names = list(dict.fromkeys(tickers[tickers != "*"].astype(str)))
    found = match_tickers(names, {name: i for i, name in enumerate(assets)}, "the panel")
    columns: dict[str, Any] = dict(zip(names, found, strict=True)) | {"*": slice(None)}
    if strangers := [name for name in names if columns[name] is None]:
        message = f"blackout names assets that are not in the panel: {name_some(strangers)}."
        warn(message, DataWarning, 3)
    marked = np.zeros((len(times), len(assets)), dtype=bool)
    for place, ticker in zip(row.tolist(), tickers.astype(str), strict=True):
        if columns[ticker] is not None:
            marked[place, columns[ticker]] = True
    return pd.DataFrame(marked, pd.DatetimeIndex(times), list(assets))
