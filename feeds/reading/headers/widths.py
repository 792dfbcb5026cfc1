"""Check that each row of a table has its cells under the right names."""

import re

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading.cells.numbers import is_number, read_cell
from meanrev.feeds.reading.tables import Grid
from meanrev.feeds.reading.vocabulary import is_gap

_MOST_EXAMINED = 500  # a writer that pads more rows than this plainly does so by habit
_LEADING_CELLS = 50  # where names, which may hold the separator, are found


def count_named(names: list[str]) -> int:
    """The length of a row without its trailing empty cells."""
    return max((at + 1 for at, name in enumerate(names) if name), default=0)


def check_widths(
    grid: Grid, rows: NDArray[np.intp], names: list[str], header: int | None, date: int
) -> None:
    """In a row with more or fewer cells than the rest, values may stand under the wrong names."""
    widths = grid.widths[rows]
    expected = int(np.bincount(widths).argmax())
    named = count_named(names)
    if header is not None:
        declared = max(named, int(grid.widths[header]))
        surplus = grid.cells[rows[0] : rows[-1] + 1, declared:expected]
        if expected < named or (named > 1 and (surplus != "").any()):
            expected = declared
    lone_date = (widths == 1) & (date == 0) & (grid.lines[rows] != grid.origin.open_line)
    odd = rows[(widths != expected) & ~lone_date]
    row = _first_fault(grid, odd, rows[widths == expected], named) if len(odd) else None
    if row is not None:
        remedy = (
            "Put quotation marks around any cell that holds the separator, such as a number with "
            "a decimal comma"
            if grid.widths[row] > expected
            else "If the file was cut short, download it again; otherwise add the missing cells"
        )
        raise DataError(
            f"{grid.origin.at(grid.lines[row])}: the row has {grid.widths[row]} cells, where the "
            f"table has {expected}. {remedy}."
        )


def _first_fault(
    grid: Grid, odd: NDArray[np.intp], regular: NDArray[np.intp], named: int
) -> int | None:
    """The first odd row that differs from the regular ones by more than trailing separators."""
    filled = np.flatnonzero((grid.cells[regular, named:] != "").any(axis=0))
    used = named + int(filled.max(initial=-1)) + 1
    broken = (grid.widths[odd] < used) | (grid.cells[odd, used:] != "").any(axis=1)
    if broken.any():
        return int(odd[broken.argmax()])
    if not len(regular):
        return None
    # An empty last cell can hide a cell too many or too few, so a regular row is the witness.
    examined = odd[:_MOST_EXAMINED]
    nearest = regular[np.maximum(np.searchsorted(regular, examined) - 1, 0)]
    sample = grid.cells[regular[:50], : min(used, _LEADING_CELLS)]
    numeric = [at for at, column in enumerate(sample.T.tolist()) if _holds_numbers(column)]
    suspects = []
    for row, witness in zip(examined.tolist(), nearest.tolist(), strict=True):
        cells, usual = grid.cells[row, :used].tolist(), grid.cells[witness, :used].tolist()
        if grid.widths[row] < grid.widths[witness]:
            if usual[-1] and not cells[-1]:
                suspects.append(row)
        elif not all(is_number(cells[at]) or is_gap(cells[at]) for at in numeric):
            return int(row)
        elif grid.origin.delimiter == "," and _has_split_number(cells, usual):
            suspects.append(row)
    # Among many rows that are plainly only padded, a few suspects are chance.
    return suspects[0] if 3 * len(suspects) > len(examined) else None


def _holds_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_gap(cell)]
    return bool(filled) and all(map(is_number, filled))


def _has_split_number(cells: list[str], usual: list[str]) -> bool:
    """Whether two cells, far from the usual ones as they stand, fit as one: 0,25 or 1,234.5."""
    decimal_commas = not any("." in cell and is_number(cell) for cell in cells)
    for at in range(len(cells) - 1):
        left, right = cells[at].strip(), cells[at + 1].strip()
        if not re.fullmatch(r"-?\d+,\d+(\.\d+)?", f"{left},{right}"):
            continue
        joined = [left + right] if re.fullmatch(r"\d{3}(\.\d+)?", right) else []
        if decimal_commas and "." in usual[at]:
            joined.append(f"{left}.{right}")
        fits = _is_near(left, usual[at]) and _is_near(right, usual[at + 1])
        if not fits and any(_is_near(number, usual[at]) for number in joined):
            return True
    return False


def _is_near(cell: str, usual: str) -> bool:
    first, second = read_cell(cell), read_cell(usual)
    return bool(first and second and abs(first[0] - second[0]) <= abs(second[0]) / 2)
