"""A calendar's cells to the days on which each ticker has an event."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from meanrev.arrays import Bools
from meanrev.errors import DataError
from meanrev.feeds.reading.dates import Stamps, read_stamps
from meanrev.feeds.reading.listings import (
    Assets,
    find_ticker_column,
    is_remark,
    table_of,
    ticker_name_rank,
)
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.stamps import is_month, looks_like_date
from meanrev.feeds.reading.tables import HEADER_ROWS, Grid, NoTableError, Table
from meanrev.feeds.reading.vocabulary import (
    could_be_ticker,
    date_rank,
    is_gap,
    key_of,
    text_of,
    words_of,
)
from meanrev.panels.panel import name_some

EVERY_ASSET = "*"
Events = list[tuple[str, Stamps]]

_SAMPLE_ROWS = 20
# Dates that calendars give beside that of the event.
_SIDE_DATES = re.compile(r"fiscal|period|ending|quarter|updat|creat|datadate|last year|previous")
_EVENT_NAMES = ("event", "reason", "note", "notes", "comment", "description", "type", "time")
_FLAG_NAMES = ("blackout", "flag", "marked", "flat", "active", "value")
_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "x", "wahr", "vrai", "verdadero"), True)
_FLAGS |= dict.fromkeys(("0", "false", "no", "n", "falsch", "faux", "falso"), False)


def read_events(grid: Grid, assets: Assets, dayfirst: bool | None, notes: Notes) -> Events:
    """Each ticker of a list of events or of a wide table of flags, with its days."""
    header, start = _find_header(grid, assets)
    names = [""] * grid.cells.shape[1] if header is None else grid.texts(header)
    if start == len(grid.lines):
        return []
    date = _date_column(grid, names, start, assets)
    table = table_of(grid, header, _dated_rows(grid, names, start, date, notes), date)
    if not len(table.rows):
        raise DataError(f"{grid.origin.label}: no row has a date. Fill in the date column.")
    days = _read_days(table, dayfirst, notes)

    others = [at for at, name in enumerate(names) if at != date and name]
    listed = any(
        ticker_name_rank(names[at]) is not None and not _holds_flags(table, at) for at in others
    )
    if not listed and (
        any(names[at] in assets for at in others)
        or (
            others and all(_holds_flags(table, at) and any(table.sample(at) != "") for at in others)
        )
    ):
        return [(names[at], days[_read_flags(table, at)]) for at in others]

    tickers = _read_tickers(table, find_ticker_column(grid, names, list(table.rows), assets, date))
    if tickers is None:
        _doubt_every_asset(table, assets, notes)
        tickers = [EVERY_ASSET] * len(days)
    if "" in tickers:
        notes.alert(
            f"{table.at(tickers.index(''))}: a row with no ticker marks every asset "
            f"({tickers.count('')} in all). Fill in the ticker, or write * if that is meant."
        )
    marked = np.ones(len(days), dtype=bool)
    for at in others:
        if key_of(names[at]) in _FLAG_NAMES and _holds_flags(table, at):
            marked &= _read_flags(table, at) | all(map(is_gap, table.cells(at)))
    groups = pd.Series(tickers).groupby(np.array(tickers), sort=False).indices
    return [(str(name) or EVERY_ASSET, days[at][marked[at]]) for name, at in groups.items()]


def _names_dates(name: str) -> bool:
    return date_rank(name) is not None or bool({"date", "dates"} & set(words_of(name).split()))


def _find_header(grid: Grid, assets: Assets) -> tuple[int | None, int]:
    """The row of the header, if there is one, and the first row of events."""
    top = min(HEADER_ROWS, len(grid.lines))
    first = None
    for row in range(top):
        texts = grid.texts(row)
        if is_remark(texts):
            continue
        if any(map(looks_like_date, texts)):
            first = row if first is None else first
            if any(text in assets for text in texts):
                break
        elif named := [at for at, text in enumerate(texts) if _names_dates(text)]:
            below = grid.cells[row + 1 : row + 2, named].ravel().tolist()
            if any(looks_like_date(cell, counts=True) for cell in below):
                return row, row + 1
            if any(ticker_name_rank(text) is not None for text in texts) or len(grid.lines) == 1:
                return row, row + 1
    if first is None:
        raise NoTableError(
            f"{grid.origin.label}: no dates were found. The table needs a column named 'date', "
            "with dates such as 2024-01-31, and one named 'ticker'."
        )
    texts = grid.texts(first)
    date = next(at for at, text in enumerate(texts) if looks_like_date(text))
    holding = [at for at, text in enumerate(texts) if text in assets]
    # An event whose date is missing or mistyped must not pass for a header.
    while first and (
        re.match(r"\d", grid.texts(first - 1)[date])
        or any(grid.texts(first - 1)[at] in assets for at in holding)
    ):
        first -= 1
    above = grid.texts(first - 1) if first else []
    titled = len(above) > 1 and not any(above[1:])
    return None if titled or is_remark(above) else first - 1, first


def _date_column(grid: Grid, names: list[str], start: int, assets: Assets) -> int:
    found = []
    for at, name in enumerate(names):
        cells = grid.cells[start : start + _SAMPLE_ROWS, at].tolist()
        counts = _names_dates(name) and name not in assets
        # A column of dates still to be announced must not yield to the fiscal dates beside it.
        pending = "date" in words_of(name).split() and all(map(is_gap, cells))
        if pending or any(looks_like_date(cell, counts=counts) for cell in cells):
            found.append(at)
    found = [at for at in found if not _SIDE_DATES.search(words_of(names[at]))] or found
    if len(found) != 1 or (names[found[0]] in assets and not _names_dates(names[found[0]])):
        titles = name_some(repr(names[at]) if names[at] else at + 1 for at in found) or "none"
        raise DataError(
            f"{grid.origin.label}: it is unclear which column dates the events (found: {titles}). "
            "Keep one column named 'date' and one named 'ticker', with a row for each day."
        )
    return found[0]


def _dated_rows(grid: Grid, names: list[str], start: int, date: int, notes: Notes) -> list[int]:
    """The rows with a date, or a try at one, which `read_stamps` will refuse."""
    rows = []
    for row in range(start, len(grid.lines)):
        cell = grid.cells[row, date]
        if looks_like_date(cell) and not text_of(grid.cells[row, 0]).startswith(("#", "//")):
            rows.append(row)
        elif (texts := grid.texts(row)) != names and not is_remark(texts):
            prose = sum(map(bool, texts)) == 1 and len(re.findall(r"[^\W\d]", texts[date])) > 9
            if re.search(r"\d", texts[date]) and not prose:
                rows.append(row)
            elif any(map(looks_like_date, texts)) and grid.widths[row] != grid.widths[start - 1]:
                rows.append(row)  # its cells have slipped, which `check_widths` will say
            else:
                notes.alert(
                    "there is no date, so nothing was marked. Write one, or delete the row.",
                    f"{grid.origin.at(grid.lines[row])} ({name_some(filter(None, texts), 2)})",
                )
    return rows


def _read_days(table: Table, dayfirst: bool | None, notes: Notes) -> Stamps:
    for row, cell in enumerate(table.cells(table.date)):
        if is_month(cell):
            raise DataError(f"{table.at(row)}: {text_of(cell)!r} has no day. Write YYYY-MM-DD.")
    # The whole day is marked, so a column of times, often "AMC" or "BMO", is left unread.
    alone = replace(table, names=["date"], columns=[table.columns[table.date]], date=0)
    return read_stamps(alone, dayfirst, notes).astype("datetime64[D]")


def _flag(cell: object) -> bool | None:
    return False if is_gap(cell) else _FLAGS.get(re.sub(r"[.,]0+$", "", text_of(cell).casefold()))


def _holds_flags(table: Table, position: int) -> bool:
    return all(_flag(cell) is not None for cell in set(table.cells(position)))


def _read_flags(table: Table, position: int) -> Bools:
    codes, values = pd.factorize(table.cells(position), use_na_sentinel=False)
    flags = list(map(_flag, values))
    if None in flags:
        wrong = flags.index(None)
        raise DataError(
            f"{table.at(int(np.argmax(codes == wrong)), position)}: {text_of(values[wrong])!r} is "
            "not a mark. Under a ticker, write 1 or True on its blackout dates, and else 0."
        )
    return np.array(flags, dtype=bool)[codes]


def _read_tickers(table: Table, position: int | None) -> list[str] | None:
    if position is None:
        # With no header, what looks like tickers is tickers, though none is in the panel.
        position = None if any(table.names) else _like_tickers(table)
    return None if position is None else list(map(text_of, table.cells(position)))


def _like_tickers(table: Table) -> int | None:
    for at, name in enumerate(table.names):
        texts = [text for text in map(text_of, table.sample(at)) if text]
        shaped = all(could_be_ticker(text) and re.search(r"[^\W\d]", text) for text in texts)
        if texts and shaped and key_of(name) not in _EVENT_NAMES:
            return at
    return None


def _doubt_every_asset(table: Table, assets: Assets, notes: Notes) -> None:
    """Warn where a table with no column of tickers still seems to be about some of them."""
    if table.origin.name in assets or _like_tickers(table) is not None:
        notes.alert(
            "no column is named 'ticker', so each date marks every asset. Add or rename that "
            "column, with * in it if every asset is meant.",
            table.origin.label,
        )
