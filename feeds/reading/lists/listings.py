"""What small tables about tickers share, whether they list events or amounts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from meanrev.feeds.reading.cells.numbers import is_number
from meanrev.feeds.reading.files.folders import PathLike
from meanrev.feeds.reading.files.sources import open_source
from meanrev.feeds.reading.filtering import SHEET, choose_sheets
from meanrev.feeds.reading.headers.frames import flatten
from meanrev.feeds.reading.headers.widths import check_widths
from meanrev.feeds.reading.options import Notes, Options, where_hint
from meanrev.feeds.reading.tables import Grid, Origin, Table
from meanrev.feeds.reading.vocabulary import text_of, ticker_rank, words_of
from meanrev.panels.panel import ticker_key

# Under these, AMC is "after the close" and CPI is a release, though both are tickers too.
_NO_TICKERS = re.compile(
    r"\b(time|timing|hour|when|event|type|reason|notes?|comment|description|currency|exchange|side)\b"
)
_FOOTER = re.compile(
    r"(sources?|disclaimer):|(copyright|\u00a9|generated|downloaded|exported|data from)( |:|$)|"
    r"\(?\d+ (rows?|records?)( affected| selected)?\)?$",
    re.I,
)
_NOTES_SHEET = re.compile(
    r"notes|read ?me|about|disclaimer|legend|glossary|meta ?data|information", re.I
)


@dataclass(frozen=True)
class Assets:
    """A loose test of whether a cell names an asset. It finds columns; `match_tickers` decides."""

    roots: frozenset[str]

    @classmethod
    def of(cls, names: Iterable[object]) -> "Assets":
        return cls(frozenset(_root(str(name)) for name in names))

    def __contains__(self, text: str) -> bool:
        return _root(text) in self.roots


@lru_cache(maxsize=4096)
def _root(name: str) -> str:
    return re.sub(r" ([a-z]{2}|index|comdty|curncy)$", "", ticker_key(name))


def open_grids(
    source: "PathLike | pd.DataFrame | pd.Series[Any]", options: Options, notes: Notes
) -> list[Grid]:
    """The cells of each sheet of each file, or of a frame with its names as the first row."""
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "")
    if isinstance(source, pd.DataFrame):
        return [_frame_grid(source, Origin("The DataFrame", ""))]
    return [
        content if isinstance(content, Grid) else _frame_grid(content, origin)
        for parts in open_source(source, options.encoding, notes)
        for origin, content in choose_sheets(parts, options.where)
    ]


def without_notes(grids: list[Grid], notes: Notes) -> list[Grid]:
    """Beside other sheets, one called Notes is no list, though it may hold a date or a number."""
    kept = [x for x in grids if not _NOTES_SHEET.fullmatch(x.origin.sheet or "")]
    for grid in (x for x in grids if kept and x not in kept):
        remedy = where_hint(SHEET, str(grid.origin.sheet))
        notes.alert(f"Skipped {grid.origin.label}, as notes. To read it, pass {remedy}.")
    return kept or grids


def _frame_grid(frame: pd.DataFrame, origin: Origin) -> Grid:
    if frame.index.name is None and frame.index.dtype.kind in "iu" and frame.shape[1] > 1:
        frame = frame.reset_index(drop=True)  # the row numbers that a filter leaves
    if frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        frame = frame.set_axis([""] * frame.shape[1], axis="columns")
    names, _, columns = flatten(frame, origin.label)
    cells = np.empty((len(frame) + 1, len(names)), dtype=object)
    cells[0] = names
    for at, column in enumerate(columns):
        cells[1:, at] = pd.Series(column, dtype=column.dtype).astype(object)
    return Grid(origin, cells, np.arange(len(cells)), np.full(len(cells), len(names)))


def table_of(grid: Grid, header: int | None, rows: list[int], key: int) -> Table:
    """These rows under a header, or none. `key` is the column that no row can do without."""
    width = grid.cells.shape[1]
    names = [""] * width if header is None else grid.texts(header)
    kept = np.array(rows, dtype=np.intp)
    if rows and grid.origin.delimiter:
        check_widths(grid, kept, names, header, key)
    columns = [grid.cells[:, at] for at in range(width)]
    return Table(grid.origin, names, columns, kept, grid.lines, key)


def is_remark(texts: list[str]) -> bool:
    """Whether a row is blank, a comment, or a labelled note such as `Source: the exchange`."""
    if not any(texts) or re.match(r"#(?!N/A)|//|[\w ]+:$", texts[0]):
        return True
    if _FOOTER.match(texts[0]) and not any(is_number(x) or x.isupper() for x in texts[1:]):
        return True
    # Beside other cells, `NYSE: KO` is a ticker.
    return not any(texts[1:]) and bool(re.match(r"[^\W\d][\w ]+: ", texts[0]))


def ticker_name_rank(name: str) -> int | None:
    """`ticker_rank`, for longer names too, such as `Stock Symbol`."""
    rank = ticker_rank(name)
    longer = rank is None and {"ticker", "symbol"} & set(words_of(name).split())
    return ticker_rank("ticker symbol") if longer else rank


def find_ticker_column(
    grid: Grid, names: list[str], rows: list[int], assets: Assets, skip: int | None = None
) -> int | None:
    """The column called ticker or symbol; else one that holds assets; else one named like them."""
    ranks = {at: ticker_name_rank(name) for at, name in enumerate(names) if at != skip}
    named = [at for _, at in sorted((rank, at) for at, rank in ranks.items() if rank is not None)]
    if named and re.search("ticker|symbol|oftic", words_of(names[named[0]])):
        return named[0]
    held = {
        at: sum(text_of(cell) in assets for cell in set(grid.cells[rows, at].tolist()))
        for at in ranks
        if not _NO_TICKERS.search(words_of(names[at]))
    }
    holding = sorted((at for at in held if held[at]), key=lambda at: -held[at])
    return next(iter([at for at in named if at in holding] + holding + named), None)
