"""A table, whether wide, long or of one asset, to its series."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.cells.dates import Stamps, clock_column, distinct, read_stamps
from meanrev.feeds.reading.cells.numbers import Floats
from meanrev.feeds.reading.filtering import match_rows
from meanrev.feeds.reading.options import EVERY_COLUMN, Notes, Options
from meanrev.feeds.reading.series.columns import (
    find_tickers,
    kind_of,
    refuse_second_dates,
    report_text_columns,
)
from meanrev.feeds.reading.series.contents import Contents, Names
from meanrev.feeds.reading.series.prices import Prices
from meanrev.feeds.reading.series.signed import Signed
from meanrev.feeds.reading.tables import Table
from meanrev.panels.panel import name_some


@dataclass(frozen=True, eq=False)
class Piece:
    """What one table says of one asset.

    Attributes:
        rows: The table's row for each stamp and value.
        position: The table's column that the values came from.
        signed: Whether zero and negative numbers are values, as they are not among prices.
    """

    name: str
    stamps: Stamps
    values: Floats
    table: Table
    rows: NDArray[np.intp]
    position: int
    signed: bool = False

    @property
    def usable(self) -> NDArray[np.bool_]:
        """Which of the values are no gaps, and will not become gaps."""
        return np.isfinite(self.values) & (self.signed | (self.values > 0))


def read_pieces(table: Table, options: Options, notes: Notes, *, alone: bool) -> list[Piece]:
    """The series of a table. `alone` says that no other table is read with it."""
    # Dates come first, so that rows which `where` drops still help to settle day and month.
    stamps = read_stamps(table, options.dayfirst, notes)
    kept, filtered = match_rows(table, options.where)
    table, stamps = table.keep(kept), stamps[kept]
    contents = (Signed if options.signed else Prices)(table, options, notes)
    unusable = {table.date, clock_column(table)}
    kinds = {at: kind_of(table, at) for at in range(len(table.names)) if at not in unusable}
    ticker = find_tickers(table, kinds, stamps, notes)
    free = {at: kind for at, kind in kinds.items() if at != ticker and at not in filtered}
    names = {at: table.names[at] for at in contents.candidates(free, ticker, stamps)}
    signed = bool(options.signed)
    if ticker is not None:
        position = _one_column(contents, names)
        (values,) = contents.read({position: ""}, stamps, wide=False)
        return [
            Piece(name, stamps[rows], values[rows], table, rows, position, signed)
            for name, rows in _rows_by_ticker(table, ticker, values)
        ]

    assets = _name_assets(contents, names, alone)
    limits.check_series(len(set(assets.values())), table.origin.label)
    refuse_second_dates(table, kinds, list(assets))
    wide = any(table.names[at] == name for at, name in assets.items())
    if not options.where and (wide or table.price is not None):
        report_text_columns(table, kinds, notes)
    columns, rows = contents.read(assets, stamps, wide), np.arange(len(stamps))
    return [
        Piece(name, stamps, values, table, rows, position, signed)
        for (position, name), values in zip(assets.items(), columns, strict=True)
    ]


def _one_column(contents: Contents, names: Names) -> int:
    """The column to read among the fields of a long table, or of one asset."""
    if contents.options.value in (None, EVERY_COLUMN):
        # An identifier beside the one unknown column leaves no doubt.
        names = {at: x for at, x in names.items() if words.ticker_rank(x) is None} or names
    field = contents.choose(names)
    found = [at for at, name in names.items() if name == field]
    if len(found) > 1:
        raise DataError(
            f"{contents.label}: {len(found)} columns are called {field!r}. Give each column a "
            "name of its own in the header row."
        )
    return found[0]


def _name_assets(contents: Contents, names: Names, alone: bool) -> Names:
    """The columns to read in a table with no ticker column, and the asset of each."""
    label, value, unnamed = contents.label, contents.options.value, contents.file or "series"
    nameless = [at for at, name in names.items() if not name]
    if nameless and len(names) > 1 and value in (None, EVERY_COLUMN):
        raise DataError(
            f"{label}: column {nameless[0] + 1} has numbers but no name. Name every column in one "
            "header row."
        )
    if value == EVERY_COLUMN and contents.table.upper is None:
        return {at: name or unnamed for at, name in names.items()}
    if pairs := contents.split(names):
        field = contents.choose({at: name for at, (_, name) in pairs.items()})
        assets = {at: ticker or unnamed for at, (ticker, name) in pairs.items() if name == field}
        owners = {pairs[at][0] if at in pairs else name for at, name in names.items()}
        if lacking := sorted(owners - {"", *assets.values()}):
            contents.notes.alert(
                f"{label}: no {field!r} column, so not read: {name_some(lacking)}."
            )
        return assets
    if value is None and contents.are_assets(names, alone):
        if len(names) > 1:
            return names
        (position,) = names
    else:
        position = _one_column(contents, names)
    return {position: contents.name_lone(names[position], alone)}


def _rows_by_ticker(
    table: Table, ticker: int, values: Floats
) -> Iterator[tuple[str, NDArray[np.intp]]]:
    codes, cells = distinct(table.cells(ticker))
    limits.check_series(len(cells), table.origin.label)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for cell, rows in zip(cells, groups, strict=True):
        name = re.sub(r"^(\d+)\.0$", r"\1", words.text_of(cell))
        if re.search(r"\w", name) and not name.casefold().startswith(("#n/a", "n/a", "null")):
            yield name, rows
        elif not np.isnan(values[rows]).all():
            row = int(rows[np.argmax(~np.isnan(values[rows]))])
            raise DataError(
                f"{table.at(row, ticker)}: the row has a value but no ticker. Fill it in, or drop "
                "the row. (pandas.read_csv blanks the ticker NA unless keep_default_na=False.)"
            )
