"""The tables of positions in a broker's statement, which may have many sections."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from meanrev.feeds.reading.brokers.quantities import is_quantity
from meanrev.feeds.reading.brokers.securities import parse_option
from meanrev.feeds.reading.filtering import find_columns
from meanrev.feeds.reading.lists.listings import Assets, is_remark, table_of, ticker_name_rank
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Grid, Table
from meanrev.feeds.reading.vocabulary import is_gap, key_of

# In order of preference.
_QUANTITIES = (
    *("quantity", "qty", "qtyquantity", "netquantity", "netqty", "position", "pos"),
    *("contracts", "shares", "units", "size", "held"),
)
_SYMBOLS = ("financialinstrument", "contract", "option", "description")
_TRADE_COLUMNS = re.compile(
    r"exectime|timeplaced|poseffect|tprice|ordertype|orderid|tradeid|transcode|transactiontype|"
    r"action|rundate"
)
_OTHER_SECTIONS = re.compile(r"\b(trades|orders|history|transactions|transfers|activity)$", re.I)
_LEVELS = ("datadiscriminator", "levelofdetail")


@dataclass(frozen=True, eq=False)
class Section:
    """A table of positions, whose key column is that of the symbols."""

    title: str
    table: Table
    quantity: int


@dataclass
class _Block:
    title: str
    header: int | None
    rows: list[int] = field(default_factory=list)


def sections_of(grid: Grid, assets: Assets, value: str | None, notes: Notes) -> Iterator[Section]:
    """Trades, orders and tables with no quantities are passed over. `value` names those."""
    blocks = list(_blocks(grid, assets))
    for block in blocks:
        if block.header is None:
            if len(blocks) == 1 and block.rows and not any(grid.cells[block.rows, 2:].flat):
                table = table_of(grid, None, block.rows, 0)
                if len(table.names) > 1:
                    yield Section(block.title, table, 1)
            else:
                _pass_over(grid, block, assets, notes)
            continue
        names = grid.texts(block.header)
        keys, symbol = list(map(key_of, names)), _symbol_column(names)
        named = [keys.index(key) for key in _QUANTITIES if key in keys]
        if value is not None:
            named = find_columns(names, value)
        # Interactive Brokers starts each row with its section's name, and the kind of row.
        tagged = keys[1:2] == ["header"]
        title = names[0] if tagged else block.title
        trades = any(map(_TRADE_COLUMNS.fullmatch, keys)) or _OTHER_SECTIONS.search(title)
        other = key_of(title) != "openpositions" if tagged else trades
        if other or symbol is None or not named:
            _pass_over(grid, replace(block, title=title), assets, notes)
            continue
        rows = [row for row in block.rows if not tagged or key_of(grid.texts(row)[1]) == "data"]
        table = table_of(grid, block.header, rows, symbol)
        for at in (at for at, key in enumerate(keys) if key in _LEVELS and rows):
            totals = np.array([key_of(str(cell)) == "summary" for cell in table.cells(at)])
            table = table.keep(totals) if totals.any() else table  # its lots repeat a position
        yield Section(title, replace(table, date=symbol), named[0])


def _pass_over(grid: Grid, block: _Block, assets: Assets, notes: Notes) -> None:
    """Say so, if the rows name anything that could have been a position."""
    if any(text in assets or parse_option(text) for row in block.rows for text in grid.texts(row)):
        start = f"the rows from {grid.origin.unit} {grid.lines[block.rows[0]]}"
        notes.took(f"passed over {repr(block.title) if block.title else start}")


def _blocks(grid: Grid, assets: Assets) -> Iterator[_Block]:
    """The rows under each header, and any above the first."""
    block, title = _Block("", None), ""
    for row in range(len(grid.lines)):
        texts = grid.texts(row)
        filled = [text for text in texts if text]
        held = any(text in assets or parse_option(text) for text in filled)
        words = not any(is_quantity(text) or is_gap(text) for text in filled)
        if is_remark(texts):
            continue
        if len(filled) == 1 and words and not held:
            title = filled[0]
            continue
        named = _symbol_column(texts) is not None and (
            not held or any(key_of(text) in _QUANTITIES for text in filled)
        )
        tagged = len(texts) > 1 and key_of(texts[1]) == "header"
        if tagged or (words and len(filled) > 1 and (named or (title and not held))):
            if block.header is not None or block.rows:
                yield block
            block = _Block(title, row)
        else:
            block.rows.append(row)
        title = ""
    yield block


def _symbol_column(names: list[str]) -> int | None:
    ranks = [(rank, at) for at, x in enumerate(names) if (rank := ticker_name_rank(x)) is not None]
    keys = list(map(key_of, names))
    others = [keys.index(key) for key in _SYMBOLS if key in keys]
    return next(iter([at for _, at in sorted(ranks)] + others), None)
