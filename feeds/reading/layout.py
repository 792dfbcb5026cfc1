"""A table, whether wide, long or of one asset, to its series."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.dates import Stamps, clock_column, distinct, read_stamps
from meanrev.feeds.reading.fields import choose_field, names_are_assets, order_levels, split_names
from meanrev.feeds.reading.filtering import filter_rows
from meanrev.feeds.reading.numbers import Floats, is_number, read_numbers
from meanrev.feeds.reading.options import EVERY_COLUMN, Notes, Options
from meanrev.feeds.reading.stamps import looks_like_date
from meanrev.feeds.reading.tables import NoTableError, Table
from meanrev.panel import name_some

_EMPTY, _NUMBERS, _DATES, _TEXT = range(4)
_SAMPLE_CELLS = 50


@dataclass(frozen=True, eq=False)
class Piece:
    """What one table says of one asset.

    Attributes:
        rows: The table's row for each stamp and value.
        position: The table's column that the values came from.
    """

    name: str
    stamps: Stamps
    values: Floats
    table: Table
    rows: NDArray[np.intp]
    position: int


def read_pieces(table: Table, options: Options, notes: Notes, *, alone: bool) -> list[Piece]:
    """The series of a table. `alone` says that no other table is read with it."""
    # Dates come first, so that rows which `where` drops still help to settle day and month.
    stamps = read_stamps(table, options.dayfirst)
    table, kept, filtered = filter_rows(table, options.where)
    stamps = stamps[kept]
    unusable = {table.date, clock_column(table)}
    kinds = {at: _kind(table, at) for at in range(len(table.names)) if at not in unusable}
    ticker = _find_tickers(table, kinds, stamps, notes)
    candidates = [
        position
        for position, kind in kinds.items()
        if position != ticker
        and position not in filtered
        and _may_hold_values(table, position, kind)
    ]
    if not candidates:
        raise NoTableError(
            f"{table.origin.label}: there is no column of numbers beside the dates (the columns "
            f"are {name_some(filter(None, table.names), 20)}). Export it again with the values."
        )
    if ticker is not None:
        position = _one_field(table, candidates, options.value, notes)
        (values,) = read_numbers(table, [position], options.decimal, notes)
        return _split_by_ticker(table, ticker, position, stamps, values)

    assets = _name_assets(table, candidates, options.value, notes, alone)
    limits.check_series(len(set(assets.values())), table.origin.label)
    if len(assets) > 1:
        _check_rest(table, kinds, filtered, notes)
    columns = read_numbers(table, list(assets), options.decimal, notes)
    rows = np.arange(len(stamps))
    return [
        Piece(name, stamps, values, table, rows, position)
        for (position, name), values in zip(assets.items(), columns, strict=True)
    ]


def _kind(table: Table, position: int) -> int:
    """One number makes a column of numbers, so that text beside it is an error and not skipped."""
    cells = table.cells(position)
    if cells.dtype.kind in "fiu":
        return _EMPTY if np.isnan(cells).all() else _NUMBERS
    if cells.dtype.kind != "O":
        return _DATES
    kind = _EMPTY
    seen = set()
    for cell in cells:
        text = str(cell)
        if text in seen:
            continue
        seen.add(text)
        if is_number(cell):
            return _NUMBERS
        if kind == _EMPTY and not words.is_gap(cell):
            kind = _DATES if looks_like_date(cell) else _TEXT
    return kind


def _whole_numbers(table: Table, position: int) -> list[int] | None:
    texts = [
        words.text_of(cell).removesuffix(".0") for cell in table.cells(position)[:_SAMPLE_CELLS]
    ]
    return list(map(int, texts)) if all(re.fullmatch(r"\d{1,18}", text) for text in texts) else None


def _may_hold_values(table: Table, position: int, kind: int) -> bool:
    name = table.names[position]
    key = words.key_of(name)
    if kind == _EMPTY:
        return bool(name) and key not in words.QUALIFIERS
    if kind != _NUMBERS:
        # Text under a field's name is an error to report, not a reason to read another field.
        return kind == _TEXT and words.field_rank(name) in (words.IMPLIED, words.CLOSE)
    if key in words.CALENDAR_PARTS or key in words.COUNTERS or (not key and position < table.date):
        numbers = _whole_numbers(table, position)
        return numbers is None or (
            name.isupper() and len(name) <= 3 and set(np.diff(numbers)) != {1}
        )
    return True


def _find_tickers(table: Table, kinds: dict[int, int], stamps: Stamps, notes: Notes) -> int | None:
    """The column that makes the table a long one, if there is any."""
    if table.upper is not None:
        return None
    ranks = {position: words.ticker_rank(table.names[position]) for position in kinds}
    for _, position in sorted((rank, at) for at, rank in ranks.items() if rank is not None):
        sample = [
            text for text in map(words.text_of, table.cells(position)[:_SAMPLE_CELLS]) if text
        ]
        # Under a name such as ROOT or RIC, prices and gaps show that it is itself a ticker.
        sure = words.key_of(table.names[position]) in words.NUMERIC_TICKERS
        priced = any(is_number(text) and not text.removesuffix(".0").isdigit() for text in sample)
        spelled = any(not is_number(text) and not words.is_gap(text) for text in sample)
        repeats = len(set(sample)) < len(sample) or len(table.names[position]) > 4
        if not priced and (spelled or (sure and sample and repeats)):
            return position
    if len(np.unique(stamps)) == len(stamps):
        return None
    for position, kind in kinds.items():
        if kind == _TEXT and words.key_of(table.names[position]) not in words.QUALIFIERS:
            codes, values = distinct(table.cells(position))
            pairs = np.unique(stamps, return_inverse=True)[1] * len(values) + codes
            if len(np.unique(pairs)) == len(pairs) and not any(map(words.is_gap, values)):
                notes.note(
                    f"{table.origin.label}: column {table.title(position)} was taken for the tickers."
                )
                return position
    return None


def _one_field(table: Table, candidates: list[int], value: str | None, notes: Notes) -> int:
    if value == EVERY_COLUMN:
        value = None
    if value is None and len(candidates) > 1:
        # An identifier beside the one unknown column leaves no doubt.
        rest = [at for at in candidates if words.ticker_rank(table.names[at]) is None]
        candidates = rest or candidates
    names = [table.names[position] for position in candidates]
    field = choose_field(names, value, table.origin.label, notes)
    if names.count(field) > 1:
        raise DataError(
            f"{table.origin.label}: {names.count(field)} columns are called {field!r}. Give each "
            "column a name of its own in the header row."
        )
    return candidates[names.index(field)]


def _name_assets(
    table: Table, candidates: list[int], value: str | None, notes: Notes, alone: bool
) -> dict[int, str]:
    """The columns to read in a table with no ticker column, and the asset of each."""
    label = table.origin.label
    names = [table.names[position] for position in candidates]
    if len(names) > 1 and not all(names) and value in (None, EVERY_COLUMN):
        raise DataError(
            f"{label}: column {candidates[names.index('')] + 1} has numbers but no name. Name "
            "every column in one header row."
        )
    if table.upper is not None:
        upper = [table.upper[position] for position in candidates]
        levels = order_levels(upper, names, value, label)
    elif value == EVERY_COLUMN:
        return {at: table.names[at] or table.origin.name for at in candidates}
    else:
        levels = None if value in names else split_names(names)
    if levels is not None:
        tickers, fields = levels
        field = choose_field(fields, None if value == EVERY_COLUMN else value, label, notes)
        chosen = zip(candidates, tickers, fields, strict=True)
        return {at: ticker or table.origin.name for at, ticker, name in chosen if name == field}
    if value is None and names_are_assets(names, label, notes):
        if len(names) > 1:
            return dict(zip(candidates, names, strict=True))
        position = candidates[0]
    else:
        position = _one_field(table, candidates, value, notes)
    return {position: _name_lone_series(table.names[position], table.origin.name, alone)}


def _name_lone_series(column: str, file: str, alone: bool) -> str:
    """A column's name if that is a ticker, and the file's or sheet's if it describes the value."""
    if not column or (
        words.field_rank(column) is not None and column not in words.TICKERS_LIKE_FIELDS
    ):
        return file
    if column.isupper() and (words.could_be_ticker(column) or column.isalnum()):
        return column
    mentions_file = f" {words.words_of(file)} " in f" {words.words_of(column)} "
    return column if alone and not mentions_file else file


def _check_rest(table: Table, kinds: dict[int, int], filtered: set[int], notes: Notes) -> None:
    """Account for the columns of a wide table that are not numbers."""
    label = table.origin.label
    for position, kind in kinds.items():
        name = table.names[position]
        repeated = bool(name) and name == table.names[table.date]
        if (kind == _DATES and not words.is_other_date(name)) or repeated:
            mine, theirs = table.cells(position), table.cells(table.date)
            between = any(kinds.get(at) == _NUMBERS for at in range(table.date, position))
            if between and max(kinds) > position and list(mine) != list(theirs):
                raise DataError(
                    f"{label}: column {position + 1} holds a second set of dates, so the rows of "
                    "the series do not line up. Give each series a file or sheet of its own."
                )
    texts = [table.title(at) for at, kind in kinds.items() if kind == _TEXT and at not in filtered]
    if texts:
        notes.alert(f"{label}: columns with text and no numbers were not read: {name_some(texts)}.")


def _split_by_ticker(
    table: Table, ticker: int, position: int, stamps: Stamps, values: Floats
) -> list[Piece]:
    codes, cells = distinct(table.cells(ticker))
    limits.check_series(len(cells), table.origin.label)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    pieces = []
    for cell, rows in zip(cells, groups, strict=True):
        name = re.sub(r"^(\d+)\.0$", r"\1", words.text_of(cell))
        if re.search(r"\w", name) and not name.casefold().startswith(("#n/a", "n/a", "null")):
            pieces.append(Piece(name, stamps[rows], values[rows], table, rows, position))
        elif not np.isnan(values[rows]).all():
            row = int(rows[np.argmax(~np.isnan(values[rows]))])
            raise DataError(
                f"{table.at(row, ticker)}: the row has a value but no ticker. Fill it in, or drop "
                "the row. (pandas.read_csv blanks the ticker NA unless keep_default_na=False.)"
            )
    return pieces
