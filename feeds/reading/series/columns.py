"""Tell, from its cells, what each column of a table is: values, tickers, or something else."""

import re

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.cells.dates import Stamps, distinct
from meanrev.feeds.reading.cells.numbers import is_number
from meanrev.feeds.reading.cells.stamps import looks_like_date
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Table
from meanrev.panels.panel import name_some

_EMPTY, _NUMBERS, _DATES, _TEXT = range(4)


def kind_of(table: Table, position: int) -> int:
    """One number makes a column of numbers, so that text beside it is an error and not skipped."""
    if any(map(is_number, table.sample(position))):
        return _NUMBERS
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
    texts = [words.text_of(cell).removesuffix(".0") for cell in table.sample(position)]
    return list(map(int, texts)) if all(re.fullmatch(r"\d{1,18}", text) for text in texts) else None


def _holds_date_counts(table: Table, position: int) -> bool:
    """Whether a further column of dates passes for numbers, as 20240131 does."""
    named = len(table.names[position]) > 3 and words.date_rank(table.names[position]) is not None
    return named and any(looks_like_date(cell, counts=True) for cell in table.sample(position))


def may_hold_values(table: Table, position: int, kind: int) -> bool:
    """Whether a column could be an asset or a field, and is no counter, year or remark."""
    name = table.names[position]
    key = words.key_of(name)
    if kind == _EMPTY:
        return bool(name) and key not in words.QUALIFIERS
    if kind != _NUMBERS:
        # Text under a field's name is an error to report, not a reason to read another field.
        return kind == _TEXT and words.field_rank(name) in (words.IMPLIED, words.CLOSE)
    if _holds_date_counts(table, position):
        return False
    if key in words.CALENDAR_PARTS or key in words.COUNTERS or (not key and position < table.date):
        numbers = _whole_numbers(table, position)
        return numbers is None or (
            name.isupper() and len(name) <= 3 and set(np.diff(numbers)) != {1}
        )
    return True


def find_tickers(table: Table, kinds: dict[int, int], stamps: Stamps, notes: Notes) -> int | None:
    """The column that makes the table a long one, if there is any."""
    if table.upper is not None:
        return None
    ranks = {position: words.ticker_rank(table.names[position]) for position in kinds}
    for _, position in sorted((rank, at) for at, rank in ranks.items() if rank is not None):
        sample = [text for text in map(words.text_of, table.sample(position)) if text]
        # Under a name such as ROOT or RIC, prices and gaps show that it is itself a ticker.
        sure = words.key_of(table.names[position]) in words.NUMERIC_TICKERS
        priced = any(is_number(text) and not text.removesuffix(".0").isdigit() for text in sample)
        spelled = any(not is_number(text) and not words.is_gap(text) for text in sample)
        name = table.names[position]
        repeats = len(set(sample)) < len(sample) or len(name) > 4 or not name.isascii()
        if not priced and (spelled or (sure and repeats)):
            return _permanent_numbers(table, position, notes)
    if len(np.unique(stamps)) == len(stamps):
        return None
    for position, kind in kinds.items():
        if kind == _TEXT and words.key_of(table.names[position]) not in words.QUALIFIERS:
            codes, values = distinct(table.cells(position))
            pairs = np.unique(stamps, return_inverse=True)[1] * len(values) + codes
            if len(np.unique(pairs)) == len(pairs) and not any(map(words.is_gap, values)):
                title = table.title(position)
                # An unknown name may as well mean a tenor. No name is what stack() leaves.
                say = notes.alert if table.names[position] else notes.note
                say(f"column {title} was read as the tickers.", table.origin.label)
                return position
    return None


def _permanent_numbers(table: Table, ticker: int, notes: Notes) -> int:
    """CRSP's own numbers, if a ticker is missing or has served two securities; else the tickers."""
    keys = list(map(words.key_of, table.names))
    permno = keys.index("permno") if "permno" in keys else ticker
    if permno == ticker:
        return ticker
    codes, tickers = distinct(table.cells(ticker))
    pairs = np.unique(distinct(table.cells(permno))[0] * len(tickers) + codes)
    if len(pairs) == len(tickers) and all(map(words.text_of, tickers)):
        return ticker
    notes.alert(
        f"assets are named by {table.title(permno)}, since {table.title(ticker)} is blank on some "
        "rows or is shared by different securities.",
        table.origin.label,
    )
    return permno


def refuse_second_dates(table: Table, kinds: dict[int, int], read: list[int]) -> None:
    """Blocks side by side, each with its own dates, would all be read against the first."""
    first = min((at for at, kind in kinds.items() if kind == _NUMBERS), default=0)
    last = max(read)
    for position, kind in kinds.items():
        name = table.names[position]
        if not first < position < last or words.is_other_date(name):
            continue
        # Among the fields of one asset, other dates are usual, unless they repeat the first name.
        rival = len(read) > 1 or not name or name.startswith(table.names[table.date])
        dated = kind == _DATES or _holds_date_counts(table, position)
        if rival and dated and not np.array_equal(table.cells(position), table.cells(table.date)):
            raise DataError(
                f"{table.origin.label}: column {position + 1} holds a second set of dates, so the "
                "rows of the series do not line up. Give each series a file or sheet of its own."
            )


def report_text_columns(table: Table, kinds: dict[int, int], notes: Notes) -> None:
    """In a wide table, such a column may be an asset whose export failed."""
    if texts := [table.title(position) for position, kind in kinds.items() if kind == _TEXT]:
        notes.alert(
            f"{table.origin.label}: columns with text and no numbers were not read: "
            f"{name_some(texts)}."
        )
