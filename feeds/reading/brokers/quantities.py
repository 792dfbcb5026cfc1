"""A column of signed amounts, where no size is unusual."""

import math
import re

from meanrev.errors import DataError
from meanrev.feeds.reading.cells.numbers import read_signed_cell
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import is_gap, text_of

_MARKS = ".,"
_DIGIT = re.compile(r"^[^A-Za-z]*\d")


def read_quantities(table: Table, position: int, decimal: str | None) -> list[float | None]:
    """Each row's amount, as it is written. None is a gap."""
    cells = table.cells(position)
    mark = decimal or _proven_mark(table, [position])
    if mark is None and any(map(_has_mark, cells)):
        mark = _proven_mark(table, None)
    # As in a panel, 1.234 has a decimal point unless there are semicolons, or a 998 beside it.
    hundreds = any(re.fullmatch(r"[-(]?\d{3}\)?", text_of(cell)) for cell in cells)
    points = not hundreds and table.origin.delimiter != ";"
    return [
        _read(cell, mark, table.at(row, position), points=points) for row, cell in enumerate(cells)
    ]


def is_quantity(cell: object) -> bool:
    """Whether a cell is an amount under either decimal mark."""
    return bool(_DIGIT.search(str(cell))) and read_signed_cell(cell) is not None


def _has_mark(cell: object) -> bool:
    return isinstance(cell, str) and any(mark in cell for mark in _MARKS)


def _proven_mark(table: Table, positions: list[int] | None) -> str | None:
    """The only decimal mark that explains these columns, or all of them: prices often tell."""
    proven = {
        _MARKS[math.isnan(reading[0])]
        for position in positions or range(len(table.names))
        for cell in table.cells(position)
        if position != table.date
        and _has_mark(cell)
        and (reading := read_signed_cell(cell))
        and math.isnan(reading[0] + reading[1])
    }
    return proven.pop() if len(proven) == 1 else None


def _read(cell: object, mark: str | None, place: str, *, points: bool) -> float | None:
    if is_gap(cell):
        return None
    fault = f"{place}: {text_of(cell)[:60]!r}"
    point, comma, percent = read_signed_cell(cell) or (math.nan, math.nan, False)
    if percent:
        raise DataError(f"{fault} is a percentage. Write the amount itself.")
    if mark is None and abs(point - comma) > 0 and not (points and abs(point) < abs(comma)):
        raise DataError(
            f"{fault} is ambiguous: it may be {point:g} or {comma:g}. Write thousands with no "
            "separator, and a fraction with more or fewer than three decimals."
        )
    amount = comma if mark == "," else point
    if not math.isfinite(amount):
        raise DataError(f"{fault} is not a number like the others. Write it as in -1234.5.")
    return amount
