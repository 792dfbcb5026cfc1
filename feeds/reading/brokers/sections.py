"""Cut a statement into its tables, each with the headings that stand above it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.reading.brokers.declarations import is_balance, is_outline, role_of, section_of
from meanrev.feeds.reading.brokers.markers import is_counting, is_marked, is_measure
from meanrev.feeds.reading.brokers.quantities import is_quantity
from meanrev.feeds.reading.brokers.symbols import TICKER, parse_option
from meanrev.feeds.reading.headers.finder import Wanted, find_headers
from meanrev.feeds.reading.lists.listings import (
    Assets,
    find_ticker_column,
    is_remark,
    table_of,
    ticker_name_rank,
)
from meanrev.feeds.reading.options import Notes, value_hint
from meanrev.feeds.reading.tables import Grid, Table
from meanrev.feeds.reading.vocabulary import Ranking, is_gap, text_of


@dataclass
class Section:
    """Rows under one header and one run of headings.

    Attributes:
        headings: The lines of text since the last rows.
        header: The row of the columns' names, which a heading inside a table does not change.
        balances: The labels of the rows of cash and totals, which are not among `rows`.
        names_any: Whether a row names an asset or an option.
        is_sure: Whether the header names both the symbols and the amounts.
    """

    grid: Grid
    headings: list[str]
    header: int | None
    names: list[str]
    rows: list[int] = field(default_factory=list)
    balances: list[str] = field(default_factory=list)
    names_any: bool = False
    is_sure: bool = False

    @property
    def place(self) -> str:
        return self.grid.origin.at(self.grid.lines[self.rows[0] if self.rows else self.header or 0])

    @property
    def is_tagged(self) -> bool:
        """Whether rows start with their section's name and kind, as at Interactive Brokers."""
        return self.names[1:2] == ["Header"]

    @property
    def notices(self) -> list[str]:
        """Its header and rows as lines of text."""
        rows = [self.names, *map(self.grid.texts, self.rows)]
        return [" ".join(filter(None, texts)) for texts in rows]

    @cached_property
    def key(self) -> int | None:
        """The column whose name most surely means symbols."""
        ranks = [
            (ticker_name_rank(name), at) for at, name in enumerate(self.names) if is_naming(name)
        ]
        return min(ranks, key=lambda x: inf if x[0] is None else x[0])[1] if ranks else None

    def symbols(self, assets: Assets) -> int | None:
        """The column of tickers and options' symbols."""
        found = find_ticker_column(self.grid, self.names, self.rows, assets)
        bare = self.names_any or (self.header is None and self.rows)
        return next((at for at in (found, self.key) if at is not None), 0 if bare else None)

    def amounts(self, key: int, rank: Ranking, notes: Notes, *, any_name: bool) -> list[int]:
        """The columns that are named for the amounts. With `any_name`, else those with numbers."""
        others = [at for at in range(len(self.names)) if at != key]
        named = [at for at in others if rank(self.names[at]) is not None]
        numeric = [at for at in named or others if any(map(is_quantity, self._column(at)))]
        if named:
            return numeric or named
        if any(self.names) and not any_name:
            return []
        if not any(self.names) or not numeric:
            return numeric
        name, label = self.names[numeric[0]], self.grid.origin.label
        remedy = f"If it does hold the amounts, pass {value_hint(name)}."
        if len(numeric) > 1 or is_measure(name) or is_counting(name) or is_marked(name):
            raise DataError(f"{label}: column {name!r} may be another measure or unit. {remedy}")
        if name:
            notes.alert(f"column {name!r} was read, as no other has numbers. {remedy}", label)
        return numeric

    def is_descriptive(self) -> bool:
        """Whether every column is known to be no quantity."""
        return all(is_naming(x) or role_of(x) or is_measure(x) for x in self.names if x)

    def has_negative(self, columns: list[int]) -> bool:
        cells = (str(cell) for at in columns for cell in self._column(at))
        return any(re.search(r"[-(\u2212]", cell) and is_quantity(cell) for cell in cells)

    def table(self, key: int) -> Table:
        return table_of(self.grid, self.header, self.rows, key)

    def _column(self, at: int) -> list[object]:
        return list(self.grid.cells[self.rows, at].tolist())


def is_naming(name: str) -> bool:
    """Whether the column of this name says what a row is of."""
    return ticker_name_rank(name) is not None or role_of(name) == "name"


def is_named(text: str, assets: Assets) -> bool:
    """Whether a cell is an asset or an option."""
    return text in assets or (len(text) > 8 and parse_option(text) is not None)


def sections_of(grid: Grid, assets: Assets, amounts: Ranking) -> Iterator[Section]:
    """Every row of a grid, as a heading, a header, a balance or a row of some section."""
    grid = _split_spaces(grid, assets)
    roles = {"symbol": lambda name: 0 if is_naming(name) else None, "amount": amounts}
    sure = {header.row for header in find_headers(grid, Wanted(roles, may_be=_is_words))}
    section = Section(grid, [], None, [""] * grid.cells.shape[1])
    headings: list[str] = []
    for row in range(len(grid.lines)):
        texts = grid.texts(row)
        if not (filled := [text for text in texts if text]):
            continue
        named = any(is_named(text, assets) for text in filled) and not is_remark(texts)
        tag = texts[1] if len(texts) > 1 else ""
        fresh = bool(headings) or not (section.is_sure or section.names_any)
        inside = section.is_tagged and texts[0] == section.names[0]
        worded = not inside and (row in sure or (not named and _is_header(texts, fresh=fresh)))
        if tag == "Header" or worded:
            yield section
            above, headings = texts[:1] if tag == "Header" else headings, []
            section = Section(grid, above, row, texts, is_sure=row in sure)
        elif section.is_tagged and tag in ("Total", "SubTotal", "Notes"):
            section.balances.append(tag)
        elif label := _balance(texts, section.key, named=named):
            section.balances.append(label)
        elif not named and _is_heading(texts, section.names, amounts):
            if len(filled) == 1:
                _refuse_one_cell(filled[0], assets, grid.origin.at(grid.lines[row]))
            headings.append(" ".join(filled))
        else:
            if headings and section.rows:
                yield section
                section = replace(section, headings=[], rows=[], balances=[], names_any=False)
            section.headings, headings = section.headings + headings, []
            section.rows.append(row)
            section.names_any |= named
    yield section
    yield Section(grid, headings, None, [])


def _is_words(texts: list[str]) -> bool:
    remark = texts[0] != "#" and is_remark(texts)
    return not remark and not any(x and (is_quantity(x) or is_gap(x)) for x in texts)


def _is_header(texts: list[str], *, fresh: bool) -> bool:
    """Whether words head a table that lacks a known column. Inside a table they may be a row."""
    if not any(texts[1:]) or not _is_words(texts):
        return False
    known = sum(is_naming(text) or role_of(text) is not None for text in texts)
    labelled = sum(map(bool, texts)) == 2 and is_marked(texts[1])  # "Position type, Short"
    return known > 1 or (fresh and not labelled and not re.search(r"\d", texts[1]))


def _balance(texts: list[str], key: int | None, *, named: bool) -> str | None:
    """The label of a row that is plainly no position, such as cash or a total."""
    filled = [text for text in texts if text]
    if len(filled) == 1 and (section_of(filled[0]) or is_marked(filled[0])):
        return None
    if texts[0].startswith("#") and len(filled) > 1 and any(map(is_quantity, filled)):
        return texts[0]  # a row that is commented out
    labels = filled[:1] if key is None else filled if is_gap(texts[key]) else [texts[key]]
    # CASH may be one of the assets, and "Cash" is not.
    return next((x for x in labels if is_balance(x) and not (named and x.isupper())), None)


def _is_heading(texts: list[str], names: list[str], amounts: Ranking) -> bool:
    """A line of text, an account's label, or a row such as "Short positions" with no amount."""
    first, *rest = filled = [text for text in texts if text]
    if TICKER.fullmatch(first) and is_outline(names):
        return False
    if is_remark(texts) or (len(rest) == 1 and role_of(first) == "account"):
        return True
    if not rest:
        return not is_quantity(first)
    if not any(names):
        return not any(map(is_quantity, filled))
    counted = [text for name, text in zip(names, texts, strict=True) if amounts(name) is not None]
    return bool(counted) and all(map(is_gap, counted)) and is_marked(first)


def _refuse_one_cell(text: str, assets: Assets, place: str) -> None:
    match = re.fullmatch(r"(.+?)[ ;,|:]+([-+(]?\d[\d.,]*\)?-?)", text)
    if match and is_named(match[1].strip("\"'"), assets):
        raise DataError(
            f"{place}: {text!r} is one cell. Separate the ticker and its amount as the other rows "
            "do."
        )


def _split_spaces(grid: Grid, assets: Assets) -> Grid:
    """`KO 100`, as typed. With no dates to go by, the text reader leaves that as one cell."""
    if grid.cells.shape[1] != 1:
        return grid
    rows = []
    for text in map(text_of, grid.column(0)):
        first, _, rest = text.partition(" ")
        most, _, last = text.rpartition(" ")
        if parse_option(most):
            first, rest = most, last
        split = rest and (is_named(first, assets) or is_naming(first) or is_quantity(rest))
        rows.append([first, rest] if split or is_quantity(first) else [text, ""])
    return replace(grid, cells=np.array(rows, dtype=object), widths=np.full(len(rows), 2))
