"""`read_amounts`: from a table of tickers, such as a broker's positions, to a number for each."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Unpack

import numpy as np
import pandas as pd

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading.brokers.quantities import is_quantity, is_side_column, read_quantities
from meanrev.feeds.reading.files.sources import PathLike
from meanrev.feeds.reading.filtering import match_rows, named_column
from meanrev.feeds.reading.headers.header import SUMMARY
from meanrev.feeds.reading.lists.listings import (
    Assets,
    find_ticker_column,
    is_remark,
    open_grids,
    table_of,
    ticker_name_rank,
)
from meanrev.feeds.reading.options import DUPLICATES_HINT, Keywords, Notes, Options, value_hint
from meanrev.feeds.reading.series.spreads import half_spread_factor
from meanrev.feeds.reading.tables import HEADER_ROWS, Grid, NoTableError, Table
from meanrev.feeds.reading.vocabulary import field_rank, key_of, text_of, words_of
from meanrev.panels.panel import match_tickers, name_some, ticker_key
from meanrev.system.hearing import warn

_UNIT = re.compile(r"[%$\u20ac\u00a3\u00a5]")
_OTHER_NUMBERS = re.compile(
    r"\b(price|value|cost|weight|pnl|p l|profit|gain|notional|exposure|percent|pct|bps?|usd|eur|"
    r"gbp|long|short|buy|sell|date|id)\b"
)


def read_amounts(
    source: PathLike | pd.DataFrame,
    assets: Iterable[object],
    what: str,
    *,
    names: Iterable[str],
    dayfirst: bool | None = None,
    notes: Notes | None = None,
    check: Callable[[Grid, Sequence[int]], None] | None = None,
    **keywords: Unpack[Keywords],
) -> dict[str, float]:
    """Read `{asset: amount}` for the assets that a table lists. A side column gives the sign.

    Args:
        source: A file or DataFrame of tickers and numbers, with or without a header.
        assets: The names by which the result is keyed.
        what: What the amounts are, "holdings", or "spread", which is halved if it is whole and
            may be listed for other assets too.
        names: The likely headers of the amounts, the plainest first.
        dayfirst: As in `read_panel`. It changes nothing, since no date is read.
        notes: Where to record what was read.
        check: Is shown the rows before they are read, with their headers, and may refuse them.
        keywords: As in `read_panel`.

    Raises:
        DataError: If an amount has no asset, or could be read in more than one way.
    """
    options, notes = Options(dayfirst=dayfirst, **keywords), notes or Notes()
    known, headers = [str(asset) for asset in assets], list(names)
    sought = headers if options.value is None else [options.value, *headers]
    grids = [_split_spaces(grid) for grid in open_grids(source, options, notes)]
    tables = []
    for grid in grids:
        # A statement of several sections is no table, but it can still be told what it is.
        if check and not options.where:
            check(grid, range(len(grid.lines)))
        if table := _find_table(grid, Assets.of(known), sought):
            if options.where and len(table.rows):
                top = table.rows[0]
                table = table.keep(match_rows(table, options.where)[0])
                if check:
                    check(grid, [*range(top), *table.rows.tolist()])
            tables.append(table)
    if not tables:
        raise NoTableError(
            f"{grids[0].origin.label}: no tickers and {what} were found. The table needs a column "
            f"named 'ticker' and one named {headers[0]!r}."
        )
    if len(tables) > 1:
        raise DataError(
            f"Several tables could hold the {what}: "
            f"{name_some(table.origin.label for table in tables)}. Save one in a file of its own."
        )
    (table,) = tables
    amounts = {}
    if len(table.rows):
        if options.value is None:
            column = _amount_column(table, what, headers, notes)
        else:
            column = named_column(table.names, options.value, table.origin.label)
        notes.took("tickers", table.title(table.date))
        notes.took("values", table.title(column))
        listed = read_quantities(table, column, options.decimal)
        amounts = _by_asset(table, listed, known, what, options.duplicates, notes)
        if what == "spread":
            factor = half_spread_factor(table, column, np.array(listed, float), options, notes)
            amounts = {asset: factor * amount for asset, amount in amounts.items()}
    for alert in notes.alerts:
        warn(alert, DataWarning, stacklevel=2)
    return amounts


def _split_spaces(grid: Grid) -> Grid:
    """`KO 100`, as typed. With no dates to go by, the text reader leaves that as one cell."""
    if grid.cells.shape[1] != 1:
        return grid
    rows = [[*text_of(cell).split(" ", 1), ""][:2] for cell in grid.column(0)]
    return replace(grid, cells=np.array(rows, dtype=object), widths=np.full(len(rows), 2))


def _is_named(name: str, headers: list[str]) -> bool:
    """`Qty (Quantity)` is a header of the amounts. `Size (USD)` and `Position %` are not."""
    keys = {key_of(part) for part in re.split(r"[()]", name)} - {""}
    return bool(keys) and keys <= set(map(key_of, headers)) and not _UNIT.search(name)


def _find_header(grid: Grid, assets: Assets, headers: list[str]) -> tuple[int | None, int] | None:
    """The row of the header, if there is one, and the first row of amounts."""
    scores, first = {}, None
    for row in range(min(HEADER_ROWS, len(grid.lines))):
        texts = grid.texts(row)
        if is_remark(texts) or not any(texts[1:]):
            continue
        numbers = any(map(is_quantity, texts))
        score = 0 if numbers else any(ticker_name_rank(text) is not None for text in texts)
        score += not numbers and any(_is_named(text, headers) for text in texts)
        if score:
            scores[row] = score
        elif any(text in assets for text in texts):
            first = row if first is None else first
            break
        elif numbers and first is None:
            first = row
    if scores:
        header = max(scores, key=scores.__getitem__)
        return header, header + 1
    if first is None:
        return None
    above = grid.texts(first - 1) if first else []
    return first - 1 if any(above[1:]) and not is_remark(above) else None, first


def _find_table(grid: Grid, assets: Assets, headers: list[str]) -> Table | None:
    """The rows of amounts. The table's key column is that of the tickers."""
    if (found := _find_header(grid, assets, headers)) is None:
        return None
    header, start = found
    names = [""] * grid.cells.shape[1] if header is None else grid.texts(header)
    below = range(start, len(grid.lines))
    rows = [row for row in below if grid.texts(row) != names and _is_entry(grid, row, assets)]
    tickers = find_ticker_column(grid, names, rows, assets)
    return table_of(grid, header, rows, tickers or 0)


def _is_entry(grid: Grid, row: int, assets: Assets) -> bool:
    """Whether a row is an amount, and no note or total."""
    texts = grid.texts(row)
    if is_remark(texts):
        return False
    first, *rest = filled = [text for text in texts if text]
    if any(text in assets for text in filled):
        return True
    if rest:
        return len(first) <= 3 or not SUMMARY.fullmatch(first)  # MAX and SUM may be tickers
    ticker, *tail = re.split(r"[ ;,|]+", first, maxsplit=1)
    if ticker in assets and any(map(is_quantity, tail)):
        raise DataError(
            f"{grid.origin.at(grid.lines[row])}: {first!r} is one cell. Separate the ticker and "
            "its amount as the other rows do."
        )
    return is_quantity(first)


def _amount_column(table: Table, what: str, headers: list[str], notes: Notes) -> int:
    others = [at for at in range(len(table.names)) if at != table.date]
    numeric = [at for at in others if any(map(is_quantity, table.cells(at)))]
    named = [
        at
        for at in others
        if _is_named(table.names[at], headers) and (at in numeric or not is_side_column(table, at))
    ]
    found = named or numeric
    if not found:
        raise DataError(
            f"{table.origin.label}: no column holds numbers. Put the {what} beside the tickers, in "
            f"a column named {headers[0]!r}."
        )
    if len(found) > 1:
        name = table.names[found[0]]
        remedy = f"Choose one, as in {value_hint(name)}." if name else f"Name one {headers[0]!r}."
        raise DataError(
            f"{table.origin.label}: several columns could hold the {what}: "
            f"{name_some(map(table.title, found))}. {remedy}"
        )
    name = table.names[found[0]]
    if name and not named:
        remedy = f"If it does hold the {what}, pass {value_hint(name)}."
        if (
            field_rank(name) is not None
            or _UNIT.search(name)
            or _OTHER_NUMBERS.search(words_of(name))
        ):
            raise DataError(
                f"{table.origin.label}: the only numbers are under {name!r}, which is another "
                f"measure or unit. {remedy}"
            )
        notes.alert(
            f"column {name!r} was read, as no other has numbers. {remedy}", table.origin.label
        )
    return found[0]


def _by_asset(
    table: Table,
    amounts: list[float | None],
    assets: list[str],
    what: str,
    duplicates: str,
    notes: Notes,
) -> dict[str, float]:
    tickers = list(map(text_of, table.cells(table.date)))
    matched = match_tickers(assets, {name: name for name in tickers if name}, f"the {what}")
    # A ticker that is an asset's own name belongs to no other, however alike they are spelled.
    owners: dict[str, list[str]] = {}
    for asset, ticker in zip(assets, matched, strict=True):
        if ticker is not None and (ticker == asset or ticker not in assets):
            owners.setdefault(ticker, []).append(asset)

    # Spreads are often kept for a whole market, but a position in another asset is a fault.
    owned = set(map(ticker_key, [*owners, *assets]))
    strangers = [name for name in tickers if name and ticker_key(name) not in owned]
    spare = set(strangers) if what == "spread" and owners else set()
    if spare:
        notes.took(f"not in the data, so left out: {name_some(dict.fromkeys(strangers))}")
    keys = list(map(ticker_key, tickers))
    found: dict[str, list[float]] = {}
    for row, (ticker, amount) in enumerate(zip(tickers, amounts, strict=True)):
        place, mine = table.at(row), owners.get(ticker, [])
        if ticker in spare or (not mine and not amount):
            continue
        alike = [name for name, key in zip(tickers, keys, strict=True) if key == keys[row]]
        apart = len(set(alike) & set(assets)) == len(alike)
        if ticker and len(alike) > 1 and not apart:
            if duplicates == "error":
                raise DataError(
                    f"{place}: {ticker} is listed {len(alike)} times. Keep one row for each "
                    "ticker, with its net amount; or filter the rows with where= (--where), or "
                    f"choose among them with {DUPLICATES_HINT}."
                )
            notes.took(f"the {duplicates} of a ticker's rows")
            mine = mine or next((owners[name] for name in alike if name in owners), [])
        if len(mine) != 1:
            cause = f"could be any of {name_some(mine)}" if mine else "is not among the assets"
            raise DataError(
                f"{place}: {ticker or 'a row with no ticker'} {cause}. Spell it as the data does "
                f"({name_some(assets)}), or delete the row from the {what}."
            )
        if amount is None:
            raise DataError(f"{place}: {ticker} has no amount. Write one, or 0, or delete the row.")
        found.setdefault(mine[0], []).append(amount)
    return {
        asset: fmean(each) if duplicates == "mean" else each[-1 if duplicates == "last" else 0]
        for asset, each in found.items()
    }
