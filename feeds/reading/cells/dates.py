"""A table's date column to local stamps, with one order of day and month for all of it."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meanrev.arrays import Stamps as Stamps
from meanrev.errors import DataError
from meanrev.feeds.reading.cells.stamps import (
    MONTH,
    PLAIN,
    SERIAL,
    SHORT_YEAR,
    UNORDERED,
    parse_clock,
    parse_compact_clocks,
    parse_stamp,
)
from meanrev.feeds.reading.options import DAYFIRST_HINT, Notes
from meanrev.feeds.reading.tables import Column, Table
from meanrev.feeds.reading.vocabulary import field_rank, is_other_date, is_time, text_of

_Integers = NDArray[np.int64]
_Refusal = Callable[[int, str], DataError]

_FIRST_YEAR, _LAST_YEAR = 1800, 2200
_ISO_REMEDY = "Write the dates as YYYY-MM-DD."
# With two digits, the year might be the first number.
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d{4}\b")


class _OpenOrderError(DataError):
    """No date of a column shows whether its day or its month comes first."""


def distinct(cells: Column) -> tuple[NDArray[np.intp], list[object]]:
    """The different cells of a column, and the position of each row's among them."""
    if cells.dtype.kind != "O" or pd.api.types.infer_dtype(cells, skipna=False) == "string":
        codes, values = pd.factorize(cells, use_na_sentinel=False)
        return codes, list(values)
    # pandas would take two stamps of one instant, with different local times, for the same.
    keys = [cell if type(cell) is str else (repr(cell),) for cell in cells]
    seen: dict[object, int] = {}
    codes = np.fromiter((seen.setdefault(key, len(seen)) for key in keys), np.intp, len(keys))
    return codes, cells[np.unique(codes, return_index=True)[1]].tolist()


def read_stamps(table: Table, dayfirst: bool | None, notes: Notes, *, clock: bool = True) -> Stamps:
    """The local date and time of each row. `clock` adds the times of a column of their own."""
    cells = table.cells(table.date)
    if cells.dtype.kind == "M" and not np.isnat(cells).any():
        stamps = cells.astype("datetime64[us]")
    else:
        codes, values = distinct(cells)

        def refuse(value: int, cause: str) -> DataError:
            place = table.at(int(np.argmax(codes == value)))
            return DataError(f"{place}: the date {text_of(values[value])!r} {cause}")

        try:
            stamps = read_distinct(values, dayfirst, refuse)[codes]
        except _OpenOrderError:
            if (order := _order_beside(table, notes)) is None:
                raise
            stamps = read_distinct(values, order, refuse)[codes]
        # 201011 is also 11 October 2020. Real days would soon pass the 12th, and be refused.
        if all(re.fullmatch(r"(19|20)(0[1-9]|1[0-2])\d\d", text_of(value)) for value in values):
            notes.alert(
                f"the dates were read as YYYYMM, but may be YYMMDD. {_ISO_REMEDY}",
                table.origin.label,
            )
    return _add_clock(table, stamps) if clock else stamps


def _order_beside(table: Table, notes: Notes) -> bool | None:
    """Whether the day comes first in the other columns of dates that are written as the table's."""

    def shape(cell: object) -> str | None:
        found = _DAY_AND_MONTH.match(cell.strip()) if isinstance(cell, str) else None
        return None if found is None else found[2]

    shapes, orders = set(map(shape, table.sample(table.date))) - {None}, {}
    for at in range(len(table.names)):
        if shapes.isdisjoint(map(shape, table.sample(at))):
            continue
        for cell in distinct(table.cells(at))[1]:
            if shape(cell) in shapes and (found := _DAY_AND_MONTH.match(str(cell).strip())):
                first, second = int(found[1]) > 12, int(found[3]) > 12
                if first != second:
                    orders[first] = table.title(at)
    if len(orders) != 1:
        return None
    ((dayfirst, title),) = orders.items()
    order = "day" if dayfirst else "month"
    notes.note(f"dates were read with the {order} first, as in column {title}.", table.origin.label)
    return dayfirst


def read_distinct(values: list[object], dayfirst: bool | None, refuse: _Refusal) -> Stamps:
    parsed = [parse_stamp(value, counts=True) for value in values]
    if None in parsed:
        raise refuse(parsed.index(None), f"cannot be read. {_ISO_REMEDY}")
    form, year, month, day, time = np.array(parsed, dtype=np.int64).T
    if (monthly := form == MONTH).any() and not monthly.all():
        raise refuse(int(monthly.argmax()), f"has no day, unlike other dates. {_ISO_REMEDY}")
    unordered = (form == UNORDERED) | (form == SHORT_YEAR)
    readings = {
        False: _compose(year, month, day),
        True: _compose(year, np.where(unordered, day, month), np.where(unordered, month, day)),
    }
    impossible = np.isnat(readings[False]) & np.isnat(readings[True])
    if impossible.any():
        raise refuse(int(impossible.argmax()), f"is not in the calendar. {_ISO_REMEDY}")
    dates = _settle_order(readings, dayfirst, refuse)
    if dayfirst is None and (form == SHORT_YEAR).all():
        _refuse_year_first(dates, _compose(2000 + month, day, year % 100), refuse)
    serial = form == SERIAL
    if serial.any() and year[serial].max() < 1980:
        cause = "is before 1980 as an Excel date, so it may be a SAS or Stata date, or none at all."
        raise refuse(int(serial.argmax()), f"{cause} {_ISO_REMEDY}")
    _refuse_half_converted(dates, form == PLAIN, unordered, day, refuse)
    stamps: Stamps = dates.astype("datetime64[us]") + time.astype("timedelta64[us]")
    return stamps


def _compose(year: _Integers, month: _Integers, day: _Integers) -> Stamps:
    """Dates from their parts, with NaT where there is no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    real &= (year >= _FIRST_YEAR) & (year <= _LAST_YEAR)
    return np.where(real, dates, np.datetime64("NaT", "D"))


def _settle_order(readings: dict[bool, Stamps], dayfirst: bool | None, refuse: _Refusal) -> Stamps:
    fails = {order: np.isnat(dates) for order, dates in readings.items()}
    if dayfirst is not None:
        if fails[dayfirst].any():
            raise refuse(
                int(fails[dayfirst].argmax()),
                f"cannot be read with dayfirst={dayfirst}. Pass {DAYFIRST_HINT}.",
            )
        return readings[dayfirst]
    if fails[False].any() and fails[True].any():
        rarer = min(fails.values(), key=np.count_nonzero)
        raise refuse(
            int(rarer.argmax()),
            f"has day and month in another order than other dates of the column. {_ISO_REMEDY}",
        )
    if fails[False].any() or fails[True].any():
        return readings[bool(fails[False].any())]
    differ = readings[False] != readings[True]
    if differ.any():
        at = int(differ.argmax())
        refusal = refuse(
            at,
            f"is ambiguous: it may be {readings[True][at]} or {readings[False][at]}, and no other "
            f"date settles it. Pass {DAYFIRST_HINT}.",
        )
        raise _OpenOrderError(*refusal.args)
    return readings[False]


def _refuse_year_first(dates: Stamps, year_first: Stamps, refuse: _Refusal) -> None:
    """24/01/15 and 24/01/16 are neighbours if the year is first, and a year apart if it is last."""
    if not np.isnat(year_first).any() and np.ptp(year_first) < np.ptp(dates):
        raise refuse(
            0,
            f"is ambiguous: it may begin with its year. {_ISO_REMEDY} If the year does come last, "
            f"pass {DAYFIRST_HINT}.",
        )


def _refuse_half_converted(
    dates: Stamps,
    plain: NDArray[np.bool_],
    unordered: NDArray[np.bool_],
    day: _Integers,
    refuse: _Refusal,
) -> None:
    """A spreadsheet in another locale swaps the dates that it can, and leaves the rest as text."""
    if plain.any() and unordered.any() and day[plain].max() <= 12:
        steps = np.diff(dates.astype(np.int64))
        if (steps > 0).any() and (steps < 0).any():
            raise refuse(
                int(unordered.argmax()),
                "is text among real dates that are out of order, so a spreadsheet has probably "
                "swapped their days and months. Read the original file, not this copy.",
            )


def _add_clock(table: Table, stamps: Stamps) -> Stamps:
    """Add the time of day where it has a column of its own."""
    position = clock_column(table)
    if position is None:
        return stamps
    codes, values = distinct(table.cells(position))
    texts = list(map(text_of, values))
    spelled = (parse_clock(text) if text else 0 for text in texts)
    times = list(parse_compact_clocks(texts) or spelled)
    if None in times:
        place = table.at(int(np.argmax(codes == times.index(None))), position)
        raise DataError(f"{place}: the time cannot be read. Write it as HH:MM:SS.")
    clock = np.array(times, dtype="timedelta64[us]")[codes]
    timed: Stamps = stamps.astype("datetime64[D]") + clock
    return timed


def clock_column(table: Table) -> int | None:
    """The position of the column that holds only the time of day, if there is one."""
    beside_fields = any(field_rank(name) is not None for name in table.names)
    for position, name in enumerate(table.names):
        if position == table.date or not is_time(name):
            continue
        if any(parse_clock(cell) is not None for cell in table.sample(position)):
            return position
        # Among tickers, TIME with whole numbers is one more.
        if beside_fields and position == table.date + 1:
            texts = list(map(text_of, distinct(table.cells(position))[1]))
            if parse_compact_clocks(texts) is not None:
                return position
    # Under any other name, or none, times count if they follow dates that have no time.
    position = table.date + 1
    if position == len(table.names) or is_other_date(table.names[position]):
        return None
    if any(parse_clock(cell) is None for cell in table.sample(position)):
        return None
    stamps = [parse_stamp(cell, counts=True) for cell in table.sample(table.date)]
    return None if any(stamp and stamp.time for stamp in stamps) else position
