"""`read_sectors`: from a table or a mapping to the sector of each asset."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.feeds.reading.cells.numbers import is_number
from meanrev.feeds.reading.cells.stamps import looks_like_date
from meanrev.feeds.reading.files.folders import PathLike
from meanrev.feeds.reading.files.sources import Part, open_source
from meanrev.feeds.reading.filtering import choose_sheets, match_rows
from meanrev.feeds.reading.headers.finder import Wanted, called, find_header
from meanrev.feeds.reading.headers.frames import flatten
from meanrev.feeds.reading.headers.widths import count_named
from meanrev.feeds.reading.lists.listings import is_remark
from meanrev.feeds.reading.options import Notes, Options
from meanrev.feeds.reading.tables import HEADER_ROWS, Grid, NoTableError, Origin, Table
from meanrev.feeds.reading.vocabulary import (
    IMPLIED,
    SECTORS,
    could_be_ticker,
    date_rank,
    field_rank,
    is_gap,
    key_of,
    text_of,
    ticker_rank,
    words_of,
)
from meanrev.system.hearing import warn

_Source: TypeAlias = "PathLike | pd.DataFrame | pd.Series[Any] | Mapping[Any, Any]"
# The place, the ticker and the sector of one row.
_Entry = tuple[str, object, object]

_SECTOR_WORDS = [
    re.compile(rf"\b({words})\b")
    for words in ("sector|sectors|gsector|sektor|secteur", "industry|branche", "group|category")
]
_FINER = re.compile(r"\b(sub|code|id|number|weight)\b")


def read_sectors(
    source: _Source,
    *,
    value: str | None = None,
    where: Mapping[str, object] | None = None,
    dayfirst: bool | None = None,
    duplicates: Literal["error", "first", "last"] = "error",
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> dict[str, str]:
    """Read `{asset: sector}` from a table with a ticker and a sector column, or from a mapping.

    Assets with no sector are left out. Sectors that differ only in case are one sector.

    Args:
        source: A file, a DataFrame, a Series or a mapping.
        value: The column of sectors, if not the broadest grouping.
        where: Keep the rows with these values, as in `read_panel`.
        dayfirst: As in `read_panel`. It changes nothing, since no date is read.
        duplicates: What to do with a ticker that has two sectors.
        decimal: As in `read_panel`. It changes nothing, since no number is read.
        encoding: The encoding of a text file. Needed only if names come out wrong.

    Returns:
        Each asset's sector, by ticker, which the other functions take as `sectors`.

    Raises:
        DataError: If there are no such columns, or a ticker has two sectors.
        SettingsError: If an option is not valid.

    Example:
        >>> import pandas as pd
        >>> from meanrev.feeds import read_sectors
        >>> table = pd.DataFrame({"Symbol": ["KO", "XOM"], "GICS Sector": ["Staples", "Energy"]})
        >>> read_sectors(table)
        {'KO': 'Staples', 'XOM': 'Energy'}
    """
    where = {} if where is None else where
    options = Options(value, where, dayfirst, duplicates, decimal, encoding)
    return gather_sectors(source, options, Notes())


def gather_sectors(source: _Source, options: Options, notes: Notes) -> dict[str, str]:
    """`read_sectors`, with a record in `notes` of what was read."""
    if options.duplicates == "mean":
        raise SettingsError("Sectors have no mean. Set duplicates (--duplicates) to first or last.")
    if isinstance(source, Mapping | pd.Series):
        label = "The sector mapping"
        entries = [(f"{label}, at {asset!r}", asset, sector) for asset, sector in source.items()]
    elif isinstance(source, pd.DataFrame):
        label = "The DataFrame"
        entries = _first_table([(Origin(label, ""), source)], options, notes)
    else:
        label, entries = str(source), []
        for parts in open_source(source, options.encoding, notes):
            entries += _first_table(choose_sheets(parts, options.where), options, notes)
    sectors = _gather(entries, options.duplicates)
    if not sectors and not isinstance(source, Mapping):
        raise DataError(f"{label}: no ticker has a sector. Fill in the sector column.")
    # Names beyond ASCII depend on a guessed code page, which is otherwise only a note.
    plain = all(map(str.isascii, (*sectors, *sectors.values())))
    for note in notes.alerts if plain else notes.texts:
        warn(note, DataWarning, stacklevel=3)
    return sectors


def is_sector_table(content: Grid | pd.DataFrame) -> bool:
    """Whether cells name tickers and sectors, and are no history of prices."""
    if isinstance(content, Grid):
        header = _find_header(content)
        if header is None:
            return False
        names, rows = content.texts(header[0]), _rows_below(content, header[0])
    elif isinstance(content.index, pd.RangeIndex):
        names = [text_of(name) for name in content.columns]
        if _find_columns(names) is None:
            return False
        rows = [list(map(text_of, row)) for row in content.head(HEADER_ROWS).to_numpy(object)]
    else:
        return False
    columns = _find_columns(names)
    if columns is None or any(
        date_rank(name) is not None or field_rank(name) == IMPLIED or looks_like_date(name)
        for name in names
    ):
        return False
    # Whatever its dates are called, a history has many for each ticker.
    dated = {(row[columns[0]], *filter(looks_like_date, row)) for row in rows}
    repeated = len(dated) > 1.5 * len({row[0] for row in dated})
    return not repeated and not _lie_over_prices(rows, *columns)


def _rows_below(grid: Grid, header: int) -> list[list[str]]:
    return [
        grid.texts(row) for row in range(header + 1, min(header + HEADER_ROWS, len(grid.lines)))
    ]


def _lie_over_prices(rows: list[list[str]], ticker: int, sector: int) -> bool:
    """Whether dates stand where tickers should, or prices where sectors should.

    Both happen under `Name, ACME GROUP`. Codes pass for day counts, so those need a header.
    """
    priced = sum(
        is_number(row[sector]) and bool(re.search(r"[.,]\d*[1-9]", row[sector])) for row in rows
    )
    dated = [
        row[ticker]
        for row in rows
        if looks_like_date(row[ticker], counts=True)
        and sum(map(is_number, row)) > is_number(row[ticker])
    ]
    headed = any(len(row[ticker]) > 3 and date_rank(row[ticker]) is not None for row in rows)
    spelled = len(dated) if headed else sum(map(looks_like_date, dated))
    return spelled > min(1, len(rows) / 2) or (bool(dated) and priced > len(rows) / 2)


def _first_table(parts: list[Part], options: Options, notes: Notes) -> list[_Entry]:
    """The first sheet with a header that fits; failing that, the first with two columns."""
    for guess in (False, True) if options.value is None else (False,):
        for origin, content in parts:
            read = (
                _grid_entries(content, guess, options, notes)
                if isinstance(content, Grid)
                else _frame_entries(content, origin, guess, options, notes)
            )
            if entries := list(read):
                return entries
    raise NoTableError(
        f"{parts[0][0].label}: no tickers and sectors were found. The table needs a column named "
        "'ticker' or 'symbol', one named 'sector' or chosen with value= (--value), and a row for "
        "each asset."
    )


def _sector_rank(name: str) -> int | None:
    """The broadest grouping comes first, and then the shortest name."""
    words = words_of(name)
    length = len(words.split())
    for breadth, pattern in enumerate(_SECTOR_WORDS):
        if (length <= 4 and pattern.search(words)) or key_of(name) in SECTORS:
            return 100 * breadth + 10 * bool(_FINER.search(words)) + length
    return None


def _wanted(value: str | None) -> Wanted:
    asked = called(value or "")
    return Wanted(
        {
            "ticker": lambda name: ticker_rank(name) if asked(name) is None else None,
            "sector": _sector_rank if value is None else asked,
        },
        is_data=lambda texts: any(map(looks_like_date, texts)) and any(map(is_number, texts)),
    )


def _find_columns(names: list[str], value: str | None = None) -> tuple[int, int] | None:
    """The positions of the ticker and the sector among these names."""
    columns = _wanted(value).read(names).columns
    return (columns["ticker"][0], columns["sector"][0]) if len(columns) == 2 else None


def _find_header(grid: Grid, value: str | None = None) -> tuple[int, tuple[int, int]] | None:
    if (header := find_header(grid, _wanted(value))) is None:
        return None
    columns = header.columns["ticker"][0], header.columns["sector"][0]
    priced = _lie_over_prices(_rows_below(grid, header.row), *columns)
    return None if priced else (header.row, columns)


def _kept_rows(table: Table, sector: int, options: Options, notes: Notes) -> list[int]:
    """The rows that `where` asks for. The table's key column is that of the tickers."""
    if not len(table.rows):
        return []
    notes.took("tickers", table.title(table.date))
    notes.took("sectors", table.title(sector))
    return list(table.rows[match_rows(table, options.where)[0]].tolist())


def _grid_entries(grid: Grid, guess: bool, options: Options, notes: Notes) -> Iterator[_Entry]:
    header = _guess_header(grid) if guess else _find_header(grid, options.value)
    if header is None:
        return
    top, (ticker, sector) = header
    names = grid.texts(top) if top >= 0 else []
    below, titles = np.arange(top + 1, len(grid.lines)), names or [""] * grid.cells.shape[1]
    table = Table(grid.origin, titles, list(grid.cells.T), below, grid.lines, ticker)
    rows = _kept_rows(table, sector, options, notes)
    usual = Counter(grid.widths[max(top, 0) :].tolist()).most_common(1)[0][0]
    used = max(count_named(names), ticker + 1, sector + 1)
    counts = Counter(map(text_of, grid.column(sector)))
    for row in rows:
        texts, place = grid.texts(row), grid.origin.at(grid.lines[row])
        remark = is_remark(texts) or re.search(r"^#|:( |$)", texts[0])
        if texts == names or sum(map(bool, texts)) < 2 or remark:
            continue  # a repeated header, a note, or an asset with no sector
        # After a name with a comma in it, an empty last cell is no mere trailing separator.
        spilled = sector > 1 and grid.widths[row] > usual and counts[texts[sector]] == 1
        padded = count_named(texts) <= used <= grid.widths[row] and not spilled
        if grid.widths[row] != usual and texts[sector] and not padded:
            raise DataError(
                f"{place}: the row has {grid.widths[row]} cells, where the table has {usual}. Put "
                "quotation marks around any name that holds the separator."
            )
        yield place, texts[ticker], texts[sector]


def _guess_header(grid: Grid) -> tuple[int, tuple[int, int]] | None:
    """Two columns need no known names: the ticker, then the sector."""
    rows = [grid.texts(row) for row in range(min(HEADER_ROWS, len(grid.lines)))]
    pairs = [row for row, texts in enumerate(rows) if sum(map(bool, texts)) > 1]
    used = sorted({at for row in pairs for at, text in enumerate(rows[row]) if text})
    if len(used) != 2 or looks_like_date(rows[pairs[-1]][used[0]]):
        return None
    names = [rows[pairs[0]][at] for at in used]
    if _find_columns(["ticker", names[1]]):
        return pairs[0], (used[0], used[1])
    if _find_columns(["ticker", names[0]]):
        return pairs[0], (used[1], used[0])
    # "Symbol, Security" is a header, but its second column is no sector.
    if any(ticker_rank(name) is not None for name in names) or not could_be_ticker(names[0]):
        return None
    return pairs[0] - 1, (used[0], used[1])


def _frame_entries(
    frame: pd.DataFrame, origin: Origin, guess: bool, options: Options, notes: Notes
) -> Iterator[_Entry]:
    names, _, columns = flatten(frame, origin.label)
    found = _find_columns(names, options.value)
    if guess and names and not isinstance(frame.index, pd.DatetimeIndex):
        plain_pair = len(names) == 2 and ticker_rank(names[1]) is None
        found = _find_columns(["ticker", *names[1:]]) or ((0, 1) if plain_pair else None)
    if found:
        rows = np.arange(len(frame))
        table = Table(origin, names, columns, rows, rows + 1, found[0])
        for row in _kept_rows(table, found[1], options, notes):
            yield origin.at(row + 1), columns[found[0]][row], columns[found[1]][row]


def _sector_key(sector: str) -> str:
    return sector.casefold().rstrip(".")


def _gather(entries: list[_Entry], duplicates: str) -> dict[str, str]:
    known: dict[str, tuple[str, str, str]] = {}
    spellings: Counter[str] = Counter()
    for place, raw_asset, raw_sector in entries:
        if not pd.api.types.is_scalar(raw_sector):
            raise DataError(
                f"{place}: a sector is not a single name. Map each ticker to its sector."
            )
        asset, sector = text_of(raw_asset), text_of(raw_sector)
        if not re.search(r"\w", asset) or is_gap(sector):
            continue
        spellings[sector] += 1
        _, first, first_place = known.setdefault(asset.casefold(), (asset, sector, place))
        if duplicates == "last":
            known[asset.casefold()] = asset, sector, place
        elif duplicates == "error" and _sector_key(first) != _sector_key(sector):
            raise DataError(
                f"{place}: {asset} is in {sector!r}, but also in {first!r} ({first_place}). Keep "
                "one row for each ticker, or pass duplicates='first' or 'last' (--duplicates)."
            )
    usual: dict[str, str] = {}
    for sector, _ in spellings.most_common():
        usual.setdefault(_sector_key(sector), sector)
    return {asset: usual[_sector_key(sector)] for asset, sector, _ in known.values()}
