"""A table, whether wide, long or of one asset, to its series."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.brokers.securities import refuse_chain
from meanrev.feeds.reading.cells.dates import Stamps, clock_column, distinct, read_stamps
from meanrev.feeds.reading.cells.numbers import Floats, read_numbers
from meanrev.feeds.reading.filtering import match_rows
from meanrev.feeds.reading.options import EVERY_COLUMN, Notes, Options
from meanrev.feeds.reading.series.columns import (
    find_tickers,
    kind_of,
    may_hold_values,
    refuse_second_dates,
    report_text_columns,
)
from meanrev.feeds.reading.series.fields import (
    choose_field,
    names_are_assets,
    offer_adjusted,
    order_levels,
    prefer_settlement,
    split_names,
)
from meanrev.feeds.reading.series.shapes import check_assets_are_not_fields, check_vol_is_no_volume
from meanrev.feeds.reading.tables import NoTableError, Table
from meanrev.panels.panel import name_some

_CRSP_PRICES = frozenset(("prc", "altprc", "dlyprc", "mthprc", "dlprc", "bidlo", "askhi"))
# Exchanges publish a file for each month or day, as in BTCUSDT-1m-2024-01.
_INSTALMENT = re.compile(r"-\d+(s|m|h|d|w|mo)-\d{4}-\d\d(-\d\d)?$")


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
    unusable = {table.date, clock_column(table)}
    kinds = {at: kind_of(table, at) for at in range(len(table.names)) if at not in unusable}
    ticker = find_tickers(table, kinds, stamps, notes)
    refuse_chain(table, ticker, stamps, options)
    candidates = [
        position
        for position, kind in kinds.items()
        if position != ticker
        and position not in filtered
        and may_hold_values(table, position, kind)
    ]
    if not candidates:
        raise NoTableError(
            f"{table.origin.label}: there is no column of numbers beside the dates (the columns "
            f"are {name_some(filter(None, table.names), 20)}). Export it again with the values."
        )
    if ticker is not None:
        position = _one_field(table, candidates, options, notes)
        (values,) = read_numbers(table, [position], options.decimal, notes)
        values = _drop_crsp_signs(table, position, values, notes)
        return split_by_ticker(table, ticker, position, stamps, values)

    assets = _name_assets(table, candidates, options, notes, alone)
    limits.check_series(len(set(assets.values())), table.origin.label)
    refuse_second_dates(table, kinds, list(assets))
    wide = any(table.names[at] == name for at, name in assets.items())
    if not options.where and (wide or table.price is not None):
        report_text_columns(table, kinds, notes)
    columns = read_numbers(table, list(assets), options.decimal, notes)
    if not wide:
        columns = [
            _drop_crsp_signs(table, *pair, notes) for pair in zip(assets, columns, strict=True)
        ]
    elif options.value is None:
        check_assets_are_not_fields(
            list(assets.values()), columns, stamps, table.origin.label, notes
        )
    rows = np.arange(len(stamps))
    return [
        Piece(name, stamps, values, table, rows, position)
        for (position, name), values in zip(assets.items(), columns, strict=True)
    ]


def _choose(
    table: Table, candidates: list[int], fields: list[str], options: Options, notes: Notes
) -> str:
    """The field to read, given the field of each candidate column."""
    value = None if options.value == EVERY_COLUMN else options.value
    if options.closes and value is None:
        candidates, fields = _share_prices(candidates, fields, table.origin.label, options)
    field = choose_field(
        fields, (table.price or None) if value is None else value, table.origin.label
    )
    if value is not None:
        return field
    positions = defaultdict(list)
    for position, name in zip(candidates, fields, strict=True):
        positions[name].append(position)
    if len(positions) > 1:
        check_vol_is_no_volume(table, positions[field][0], field)
    offer_adjusted(table, positions, field, options, notes)
    return prefer_settlement(table, positions, field, options, notes)


def _share_prices(
    candidates: list[int], fields: list[str], label: str, options: Options
) -> tuple[list[int], list[str]]:
    """The columns that may hold a share's price. Adjusted closes come first: they hide no split."""
    ranks = list(map(words.field_rank, fields))
    best = words.CLOSE if options.as_traded else words.ADJUSTED
    kept = [at for at, rank in enumerate(ranks) if rank == best] or [
        at for at, rank in enumerate(ranks) if rank not in (words.IMPLIED, words.VOLATILITY)
    ]
    if not kept:
        raise DataError(f"{label}: it has a volatility, but no share price. Add a 'close' column.")
    return [candidates[at] for at in kept], [fields[at] for at in kept]


def _one_field(table: Table, candidates: list[int], options: Options, notes: Notes) -> int:
    if options.value in (None, EVERY_COLUMN) and len(candidates) > 1:
        # An identifier beside the one unknown column leaves no doubt.
        rest = [at for at in candidates if words.ticker_rank(table.names[at]) is None]
        candidates = rest or candidates
    names = [table.names[position] for position in candidates]
    field = _choose(table, candidates, names, options, notes)
    if names.count(field) > 1:
        raise DataError(
            f"{table.origin.label}: {names.count(field)} columns are called {field!r}. Give each "
            "column a name of its own in the header row."
        )
    return candidates[names.index(field)]


def _name_assets(
    table: Table, candidates: list[int], options: Options, notes: Notes, alone: bool
) -> dict[int, str]:
    """The columns to read in a table with no ticker column, and the asset of each."""
    label, value = table.origin.label, options.value
    unnamed = table.origin.name or "series"
    names = [table.names[position] for position in candidates]
    if len(names) > 1 and not all(names) and value in (None, EVERY_COLUMN):
        raise DataError(
            f"{label}: column {candidates[names.index('')] + 1} has numbers but no name. Name "
            "every column in one header row."
        )
    levels: tuple[list[str], list[str]] | None
    if table.upper is not None:
        upper = [table.upper[position] for position in candidates]
        levels = order_levels(upper, names, value, label) if table.price is None else (upper, names)
    elif value == EVERY_COLUMN:
        return {at: table.names[at] or unnamed for at in candidates}
    else:
        levels = None if value in names else split_names(names)
    if levels is not None:
        tickers, fields = levels
        field = _choose(table, candidates, fields, options, notes)
        chosen = zip(candidates, tickers, fields, strict=True)
        assets = {at: ticker or unnamed for at, ticker, name in chosen if name == field}
        if lacking := sorted(set(tickers) - {"", *assets.values()}):
            notes.alert(f"{label}: no {field!r} column, so not read: {name_some(lacking)}.")
        return assets
    if value is None and table.price is None and names_are_assets(names, label, notes):
        if len(names) > 1:
            return dict(zip(candidates, names, strict=True))
        position = candidates[0]
    else:
        position = _one_field(table, candidates, options, notes)
    return {position: name_lone_series(table.names[position], table.origin.name, alone)}


def name_lone_series(column: str, file: str, alone: bool) -> str:
    """A column's name if that is a ticker, and the file's or sheet's if it describes the value."""
    if not file:
        return column or "series"
    file = file if alone else _INSTALMENT.sub("", file)
    describes = words.field_rank(column) is not None and column not in words.TICKERS_LIKE_FIELDS
    if not column or describes:
        return file
    if column.isupper() and (words.could_be_ticker(column) or column.isalnum()):
        return column
    mentions_file = f" {words.words_of(file)} " in f" {words.words_of(column)} "
    return column if alone and not mentions_file else file


def split_by_ticker(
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


def _drop_crsp_signs(table: Table, position: int, values: Floats, notes: Notes) -> Floats:
    """CRSP gives the mean of bid and ask, with a minus sign, where there was no trade."""
    name = table.names[position]
    renamed = words.field_rank(name) in (words.CLOSE, words.PRICE) and any(
        words.key_of(other) == "permno" for other in table.names
    )
    negative: NDArray[np.bool_] = values < 0
    if not (words.key_of(name) in _CRSP_PRICES or renamed) or not negative.any():
        return values
    notes.alert(
        f"negative values of {name!r} were read without their sign, with which CRSP marks the "
        "average of bid and ask on a day with no trade.",
        table.origin.label,
    )
    return np.abs(values)
