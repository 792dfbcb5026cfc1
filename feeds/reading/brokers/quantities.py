"""A column of signed amounts, where no size is unusual and a side may carry the sign."""

import math
import re

from meanrev.errors import DataError
from meanrev.feeds.reading.cells.numbers import read_signed_cell
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import is_gap, key_of, text_of

_MARKS = ".,"
_SIDE_NAME = re.compile(r"(pos|position)?(side|direction)|longshort|ls|buysell|bs|position|pos")
_SIDES = dict.fromkeys(("long", "buy", "bought", "bot", "l", "b", "kauf"), 1)
_SIDES |= dict.fromkeys(("short", "sell", "sold", "sld", "s", "sellshort", "verkauf"), -1)


def read_quantities(table: Table, position: int, decimal: str | None) -> list[float | None]:
    """Each row's amount, with its side applied. None is a gap."""
    mark = decimal or _proven_mark(table, [position]) or _proven_mark(table, None)
    cells = table.cells(position)
    # As in a panel, 1.234 has a decimal point unless there are semicolons, or a 998 beside it.
    hundreds = any(re.fullmatch(r"[-(]?\d{3}\)?", text_of(cell)) for cell in cells)
    points = not hundreds and table.origin.delimiter != ";"
    amounts = [
        _read(cell, mark, table.at(row, position), points=points) for row, cell in enumerate(cells)
    ]
    for side in range(len(table.names)):
        if side not in (position, table.date) and is_side_column(table, side):
            amounts = _apply_side(table, side, amounts)
    return amounts


def is_quantity(cell: object) -> bool:
    """Whether a cell is an amount under either decimal mark."""
    return read_signed_cell(cell) is not None


def _proven_mark(table: Table, positions: list[int] | None) -> str | None:
    """The only decimal mark that explains these columns, or all of them: prices often tell."""
    proven = {
        _MARKS[math.isnan(reading[0])]
        for position in positions or range(len(table.names))
        for cell in table.cells(position)
        if position != table.date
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


def is_side_column(table: Table, position: int) -> bool:
    """Whether a column says long or short, by its name or in any of its cells."""
    keys = {key_of(text_of(cell)) for cell in table.cells(position)} - {""}
    name = key_of(table.names[position])
    spelled = any(len(key) > 1 or keys <= _SIDES.keys() for key in keys & _SIDES.keys())
    return spelled or bool(keys and _SIDE_NAME.fullmatch(name) and name not in ("position", "pos"))


def _apply_side(table: Table, position: int, amounts: list[float | None]) -> list[float | None]:
    # Under another name, "Short" may be a holding period and "Sell" an analyst's rating.
    sure = bool(_SIDE_NAME.fullmatch(key_of(table.names[position])))
    signed: list[float | None] = []
    for row, (cell, amount) in enumerate(zip(table.cells(position), amounts, strict=True)):
        side = _SIDES.get(key_of(text_of(cell)))
        if amount and sure and side == -1:
            amount = -abs(amount)
        elif amount and (amount * side < 0 if side else sure):
            raise DataError(
                f"{table.at(row, position)}: {text_of(cell)!r} beside {amount:g} leaves the sign "
                "in doubt. Name the column 'side', with long or short beside unsigned amounts; or "
                "delete it, and write short amounts as negative."
            )
        signed.append(amount)
    return signed
