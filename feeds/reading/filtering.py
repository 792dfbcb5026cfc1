"""Keep the rows that `where` asks for, and suggest a `where` for rows that clash."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading.cells.dates import distinct
from meanrev.feeds.reading.cells.numbers import read_cell
from meanrev.feeds.reading.cells.stamps import PLAIN, parse_stamp
from meanrev.feeds.reading.files.sources import Part
from meanrev.feeds.reading.options import where_hint
from meanrev.feeds.reading.tables import NoTableError, Table
from meanrev.feeds.reading.vocabulary import key_of, text_of
from meanrev.panels.panel import name_some

SHEET = "sheet"
_MOST_CHOICES = 100


def find_columns(names: list[str], wanted: str) -> list[int]:
    """The positions of a name: as written, else in any case, else with any punctuation."""
    for form in (str, str.casefold, key_of):
        target = form(text_of(wanted))
        if found := [at for at, name in enumerate(names) if target and form(name) == target]:
            return found
    return []


def named_column(names: list[str], wanted: str, label: str) -> int:
    """The position of the column that `value` names."""
    found = find_columns(names, wanted)
    if len(found) != 1:
        raise DataError(
            f"{label}: value (--value) names {wanted!r}, but there is "
            f"{'more than one' if found else 'no'} such column. The columns are "
            f"{name_some(filter(None, names), 20) or 'not named'}."
        )
    return found[0]


def choose_sheets(parts: list[Part], where: Mapping[str, object]) -> list[Part]:
    """The sheets that `where` names, or all of them."""
    wanted = [choice for name, choice in where.items() if key_of(text_of(name)) == SHEET]
    if not wanted or parts[0][0].sheet is None:
        return parts
    chosen = [part for part in parts if matches(part[0].sheet, wanted)]
    if not chosen:
        raise NoTableError(
            f"{parts[0][0].label}: no sheet of this workbook is called {wanted[0]!r}. In where "
            f"(--where), choose among {name_some((origin.sheet for origin, _ in parts), 20)}."
        )
    return chosen


def match_rows(table: Table, where: Mapping[str, object]) -> tuple[NDArray[np.bool_], set[int]]:
    """Which of the table's rows match, and the columns that were filtered on."""
    kept = np.ones(len(table.rows), dtype=bool)
    used = set()
    for name, wanted in where.items():
        found = find_columns(table.names, name)
        if not found and table.origin.sheet is not None and key_of(text_of(name)) == SHEET:
            continue
        if len(found) != 1:
            raise DataError(
                f"{table.origin.label}: where (--where) names {name!r}, but there is "
                f"{'more than one' if found else 'no'} such column. The columns are "
                f"{name_some(filter(None, table.names), 20)}."
            )
        codes, values = distinct(table.cells(found[0]))
        matched = np.array([matches(value, wanted) for value in values])[codes]
        if not (kept & matched).any():
            present = dict.fromkeys(text_of(values[code]) for code in np.unique(codes[kept]))
            raise NoTableError(
                f"{table.origin.label}: no row is left with {name} = {wanted!r}. In where "
                f"(--where), choose among {name_some(present, 20)}."
            )
        kept &= matched
        used.add(found[0])
    return kept, used


def matches(cell: object, wanted: object) -> bool:
    """Whether a cell is the value wanted, or one of several: "30" is 30.0, and "c" is "C"."""
    if isinstance(wanted, Collection) and not isinstance(wanted, str):
        return any(matches(cell, choice) for choice in wanted)
    if text_of(cell).casefold() == text_of(wanted).casefold():
        return True
    number, wanted_number = read_cell(cell), read_cell(wanted)
    if number and wanted_number:
        # Each is read with a decimal point if it can be, and with a comma otherwise.
        first, second = (
            pair[1] if np.isnan(pair[0]) else pair[0] for pair in (number, wanted_number)
        )
        return first == second
    stamp = parse_stamp(cell)
    return stamp is not None and stamp.form == PLAIN and stamp == parse_stamp(wanted)


def suggest_filter(table: Table, rows: NDArray[np.intp], value: int) -> str | None:
    """Name the columns that tell clashing rows apart, and that are labels and not measurements."""
    choices = {}
    for position, name in enumerate(table.names):
        if position in (table.date, value) or not name:
            continue
        codes, values = distinct(table.cells(position))
        differing = [text_of(values[code]).removesuffix(".0") for code in np.unique(codes[rows])]
        measured = any(read_cell(text) and not text.lstrip("-").isdigit() for text in differing)
        few = len(values) <= min(_MOST_CHOICES, len(codes) / 2)
        if len(differing) > 1 and (few or not measured):
            choices[name] = differing
    if not choices:
        return None
    listed = "; ".join(f"{name} ({name_some(values, 12)})" for name, values in choices.items())
    column, options = next(iter(choices.items()))
    return f"The rows differ in {listed}. Filter on that, as in {where_hint(column, options[0])}"
