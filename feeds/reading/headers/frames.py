"""A DataFrame, wherever it keeps its dates, to a table."""

from typing import Any

import numpy as np
import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.cells.stamps import is_month, looks_like_date, runs_like_dates
from meanrev.feeds.reading.tables import Column, NoTableError, Origin, Table
from meanrev.feeds.reading.vocabulary import (
    Ranking,
    date_rank,
    is_gap,
    is_other_date,
    may_name_counts,
    text_of,
)

_SAMPLE_ROWS = 20


def flatten(frame: pd.DataFrame, label: str) -> tuple[list[str], list[str] | None, list[Column]]:
    """The names, their upper level if any, and the cells, with the index as the first columns."""
    limits.check_shape(*frame.shape, label)
    labels: list[Any] = list(frame.columns)
    if labels and all(isinstance(name, tuple) for name in labels):
        frame = frame.set_axis(pd.MultiIndex.from_tuples(labels), axis="columns")
    if frame.columns.nlevels > 2:
        raise DataError(
            f"{label}: the columns have {frame.columns.nlevels} levels. Keep two at most: the "
            "ticker and the field."
        )
    counts_rows = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    levels = [] if counts_rows else levels
    index_names = [text_of(level.name) for level in levels]
    columns = [*map(_cells, levels), *(_cells(column) for _, column in frame.items())]
    lower = [_name(name) for name in frame.columns.get_level_values(-1)]
    if frame.columns.nlevels == 1:
        return index_names + lower, None, columns
    upper = [_name(name) for name in frame.columns.get_level_values(0)]
    # reset_index() leaves ("Date", "").
    names = [name or above for name, above in zip(lower, upper, strict=True)]
    return index_names + names, [""] * len(levels) + upper, columns


def _name(label: object) -> str:
    name = text_of(label)
    return "" if name.startswith("Unnamed: ") else name


def _cells(values: "pd.Index[Any] | pd.Series[Any]") -> Column:
    if isinstance(values.dtype, pd.PeriodDtype):
        # A month's value is known only when the month ends.
        ends = pd.PeriodIndex(values).to_timestamp(how="end")
        return ends.floor("us").to_numpy()
    if values.dtype.kind == "M" and not isinstance(values.dtype, pd.ArrowDtype):
        return pd.DatetimeIndex(values).tz_localize(None).to_numpy()
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu":
        return values.to_numpy()
    return values.astype(object).to_numpy()


def frame_table(frame: pd.DataFrame, origin: Origin, ranking: Ranking = date_rank) -> Table:
    """The table of a frame whose dates are its index, a column, or its column labels."""
    if frame.empty:
        raise NoTableError(f"{origin.label}: there are no values in it. Check how it was made.")
    names, upper, columns = flatten(frame, origin.label)
    indexes = len(columns) - frame.shape[1]
    date = _find_dates(names, columns, indexes, ranking)
    if date is None and _are_dates(frame.columns.to_numpy(), counts=origin.unit == "record"):
        return frame_table(frame.T.rename_axis("date"), origin)
    if date is None and origin.unit == "record" and indexes and _are_dates(columns[0], counts=True):
        date = 0  # pandas writes dates to JSON as Unix times
    if date is None:
        raise NoTableError(
            f"{origin.label}: no dates were found. Put them in the index, or in a column named "
            "'date'."
        )
    kept = np.ones(len(frame), dtype=bool)
    dates = pd.Series(columns[date], dtype=columns[date].dtype)
    for row in np.flatnonzero(dates.isna() | dates.eq("")):
        kept[row] = not all(is_gap(column[row]) for column in columns[indexes:])
    if not kept.any():
        raise NoTableError(f"{origin.label}: every row is blank. Check how it was made.")
    rows = np.arange(len(frame))
    return Table(origin, names, columns, rows[kept], rows + 1, date, upper)


def _find_dates(
    names: list[str], columns: list[Column], indexes: int, ranking: Ranking
) -> int | None:
    for position in range(indexes):
        if columns[position].dtype.kind == "M" and not is_other_date(names[position]):
            return position
    ranked = sorted((rank, at) for at, rank in enumerate(map(ranking, names)) if rank is not None)
    for _, position in ranked:
        if is_month(columns[position][0]) and any(
            looks_like_date(c[0]) for c in columns[:position]
        ):
            continue  # the month of a full date
        if _are_dates(columns[position], counts=len(names[position]) > 3):
            return position
    for position, column in enumerate(columns):
        plausible = column.dtype.kind in "MO" or position < indexes
        if plausible and not is_other_date(names[position]) and _are_dates(column, counts=False):
            return position
    for position, name in enumerate(names):
        if (
            name
            and may_name_counts(name)
            and runs_like_dates(list(columns[position][:_SAMPLE_ROWS]))
        ):
            return position
    return None


def _are_dates(column: Column, *, counts: bool) -> bool:
    sample = [cell for cell in column[:_SAMPLE_ROWS] if not is_gap(cell)]
    return 2 * sum(looks_like_date(cell, counts=counts) for cell in sample) > len(sample)
