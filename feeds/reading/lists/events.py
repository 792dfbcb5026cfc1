"""A calendar's cells to the moments at which each ticker has an event."""

import re

import numpy as np
import pandas as pd

from meanrev.arrays import Bools
from meanrev.errors import DataError
from meanrev.feeds.reading.cells.dates import Stamps, read_stamps
from meanrev.feeds.reading.cells.stamps import is_month, looks_like_date
from meanrev.feeds.reading.filtering import find_columns, match_rows, named_column
from meanrev.feeds.reading.headers.finder import Header, Wanted, called, find_header
from meanrev.feeds.reading.lists.listings import (
    Assets,
    find_ticker_column,
    is_remark,
    table_of,
    ticker_name_rank,
)
from meanrev.feeds.reading.lists.timing import end_of_day, read_moments
from meanrev.feeds.reading.options import EVERY_COLUMN, Notes, Options, value_hint
from meanrev.feeds.reading.tables import HEADER_ROWS, Grid, NoTableError, Table
from meanrev.feeds.reading.vocabulary import (
    could_be_ticker,
    date_rank,
    is_ex_date,
    is_gap,
    is_plain_date,
    is_report_date,
    is_side_date,
    key_of,
    text_of,
    words_of,
)
from meanrev.panels.panel import name_some

EVERY_ASSET = "*"
Events = list[tuple[str, Stamps]]

_SAMPLE_ROWS = 20
# In a file's name these say what it lists, and the first kind that it is about a company.
_COMPANY_WORDS = re.compile(r"earnings?|eps|dividends?|splits?", re.I)
_FILE_WORDS = re.compile(r"calendar|dates?|events?|blackouts?|history|reports?|(19|20)\d\d", re.I)
_COMPANY_COLUMNS = re.compile(r"\b(eps|dividends?)\b")
_EVENT_NAMES = ("event", "reason", "note", "notes", "comment", "description", "type", "time")
_LABELS = ("name", "id")  # of an event, as often as of a company
_FLAG_NAMES = ("blackout", "flag", "marked", "flat", "active", "value")
_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "x", "wahr", "vrai", "verdadero"), True)
_FLAGS |= dict.fromkeys(("0", "false", "no", "n", "falsch", "faux", "falso"), False)


def read_events(grid: Grid, assets: Assets, options: Options, notes: Notes) -> Events:
    """Each ticker of a list of events or of a wide table of flags, with its events' moments."""
    header, start = _find_header(grid, assets, options.value)
    names = [""] * grid.cells.shape[1] if header is None else grid.texts(header)
    if start == len(grid.lines):
        return []
    if options.value in (None, EVERY_COLUMN):
        date = _date_column(grid, names, start, assets, notes)
    else:
        date = named_column(names, str(options.value), grid.origin.label)
    table = table_of(grid, header, _dated_rows(grid, names, start, date, notes), date)
    if not len(table.rows):
        raise DataError(f"{grid.origin.label}: no row has a date. Fill in the date column.")
    stamps = _read_stamps(table, options.dayfirst, notes)
    kept, filtered = match_rows(table, options.where)
    table, stamps = table.keep(kept), stamps[kept]
    notes.took("dates", table.title(date))

    others = [at for at, name in enumerate(names) if at not in (date, *filtered) and name]
    if options.value == EVERY_COLUMN or _is_wide(table, others, assets):
        notes.took("marks", "a column for each asset")
        return [(names[at], end_of_day(stamps)[_read_flags(table, at)]) for at in others]

    position = find_ticker_column(grid, names, list(table.rows), assets, date)
    if position is None and not any(names):
        # With no header, what looks like tickers is tickers, though none is in the panel.
        position = _like_tickers(table)
    if position is None:
        tickers = [_lone_ticker(table, assets, notes)] * len(stamps)
        marked = np.ones(len(stamps), dtype=bool)
    else:
        notes.took("tickers", table.title(position))
        tickers = list(map(text_of, table.cells(position)))
        marked = _check_blanks(table, position, tickers, notes)
    for at in others:
        if key_of(names[at]) in _FLAG_NAMES and _holds_flags(table, at):
            marked &= _read_flags(table, at) | all(map(is_gap, table.cells(at)))
    moments = read_moments(table, stamps, position, notes)
    groups = pd.Series(tickers).groupby(np.array(tickers), sort=False).indices
    return [
        (str(name) or EVERY_ASSET, moments[at][marked[at]])
        for name, at in groups.items()
        if name or marked[at].any()
    ]


def _is_wide(table: Table, others: list[int], assets: Assets) -> bool:
    """Whether the columns are assets, with a flag for each date."""
    names = table.names
    if any(
        ticker_name_rank(names[at]) is not None and not _holds_flags(table, at) for at in others
    ):
        return False
    return any(names[at] in assets for at in others) or (
        bool(others)
        and all(_holds_flags(table, at) and any(table.sample(at) != "") for at in others)
    )


def _names_dates(name: str) -> bool:
    worded = bool({"date", "dates"} & set(words_of(name).split()))
    return worded or date_rank(name) is not None or is_report_date(name) or is_ex_date(name)


def _find_header(grid: Grid, assets: Assets, value: str | None) -> tuple[int | None, int]:
    """The row of the header, if there is one, and the first row of events."""
    asked = called(value or "")

    def rank(name: str) -> int | None:
        return 0 if asked(name) is not None else 1 if _names_dates(name) else None

    def is_dated(texts: list[str]) -> bool:
        return not is_remark(texts) and any(map(looks_like_date, texts))

    def borne_out(header: Header) -> bool:
        row, names = header.row + 1, header.names
        row += sum(map(bool, names)) > 1 and _holds_units(grid, row)
        named = find_columns(names, value or "") or header.columns["date"]
        below = grid.cells[row : row + 1, named].ravel().tolist()
        return (
            any(looks_like_date(cell, counts=True) for cell in below)
            or any(ticker_name_rank(name) is not None for name in names)
            or len(grid.lines) == 1
        )

    wanted = Wanted(
        {"date": rank},
        may_be=lambda texts: not is_remark(texts) and not is_dated(texts),
        is_data=lambda texts: is_dated(texts) and any(text in assets for text in texts),
    )
    if header := find_header(grid, wanted, borne_out=borne_out):
        return header.row, header.row + 1
    top = range(min(HEADER_ROWS, len(grid.lines)))
    first = next((row for row in top if is_dated(grid.texts(row))), None)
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


def _holds_units(grid: Grid, row: int) -> bool:
    """Whether a row under a header is neither an event nor the true header."""
    texts = grid.texts(row) if row < len(grid.lines) else []
    names = any(_names_dates(text) and text[0] not in "([" for text in texts)
    return not names and not any(looks_like_date(text, counts=True) for text in texts)


def _date_column(grid: Grid, names: list[str], start: int, assets: Assets, notes: Notes) -> int:
    found, sample = [], range(start, min(start + _SAMPLE_ROWS, len(grid.lines)))
    rows = [row for row in sample if not is_remark(grid.texts(row))]
    for at, name in enumerate(names):
        cells = grid.cells[rows, at].tolist()
        counts = _names_dates(name) and name not in assets
        # A column of dates still to be announced must not yield to the fiscal dates beside it.
        pending = "date" in words_of(name).split() and all(map(is_gap, cells))
        if pending or any(looks_like_date(cell, counts=counts) for cell in cells):
            found.append(at)
    likely = [at for at in found if not is_side_date(names[at])] or found
    if any(is_ex_date(names[at]) for at in likely):  # a dividend's announcement is its declaration
        likely = [at for at in likely if "announce" not in key_of(names[at])]
    if any(is_report_date(names[at]) or is_ex_date(names[at]) for at in likely):
        likely = [at for at in likely if not is_plain_date(names[at])]
    if len(likely) != 1 or (names[likely[0]] in assets and not _names_dates(names[likely[0]])):
        titles = name_some(repr(names[at]) if names[at] else at + 1 for at in likely) or "none"
        named = [names[at] for at in likely if names[at] and len(likely) > 1]
        remedy = (
            f"Choose one, as in {value_hint(named[0])}"
            if named
            else "Keep one column named 'date' and one named 'ticker'"
        )
        raise DataError(
            f"{grid.origin.label}: it is unclear which column dates the events (found: {titles}). "
            f"{remedy}. An event of several days needs a row for each."
        )
    if is_side_date(name := names[likely[0]]) and not is_plain_date(name):
        notes.alert(
            f"the only dates are under {name!r}, which is not when a price moves. Add the day of "
            f"the report or the ex-date, or confirm with {value_hint(name)}.",
            grid.origin.label,
        )
    return likely[0]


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


def _read_stamps(table: Table, dayfirst: bool | None, notes: Notes) -> Stamps:
    for row, cell in enumerate(table.cells(table.date)):
        if is_month(cell):
            raise DataError(f"{table.at(row)}: {text_of(cell)!r} has no day. Write YYYY-MM-DD.")
    # A column of times may hold "AMC" or "BMO" too, so it is left to `read_moments`.
    return read_stamps(table, dayfirst, notes, clock=False)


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


def _check_blanks(table: Table, position: int, tickers: list[str], notes: Notes) -> Bools:
    """Which rows count. One with no ticker marks every asset, unless it has a company's code."""
    blank = np.array(tickers) == ""
    coded = np.zeros(len(tickers), dtype=bool)
    for at, name in enumerate(table.names):
        if at != position and ticker_name_rank(name) is not None and key_of(name) not in _LABELS:
            coded |= [not is_gap(cell) for cell in table.cells(at)]
    for rows, outcome in (
        (blank & coded, "names some company in another column, and marks nothing"),
        (blank & ~coded, "marks every asset"),
    ):
        if rows.any():
            notes.alert(
                f"{table.at(int(rows.argmax()))}: a row with no ticker {outcome} ({rows.sum()} in "
                "all). Fill in the ticker, or write * for every asset."
            )
    return np.asarray(~(blank & coded))


def _like_tickers(table: Table) -> int | None:
    for at, name in enumerate(table.names):
        texts = [text for text in map(text_of, table.sample(at)) if text]
        shaped = all(could_be_ticker(text) and re.search(r"[^\W\d]", text) for text in texts)
        if texts and shaped and key_of(name) not in _EVENT_NAMES:
            return at
    return None


def _lone_ticker(table: Table, assets: Assets, notes: Notes) -> str:
    """Whom a table with no column of tickers is about: the asset in its name, or every asset."""
    label, words = table.origin.label, table.origin.words
    rest = [
        word
        for word in words
        if not (_COMPANY_WORDS.fullmatch(word) or _FILE_WORDS.fullmatch(word))
    ]
    name = " ".join(rest)
    company = any(
        is_ex_date(title) or _COMPANY_COLUMNS.search(words_of(title)) for title in table.names
    )
    # Allstate is ALL, but `all_dates.csv` is not about it.
    known = name in assets and name not in ("all", "All")
    ticker_like = name.isupper() and could_be_ticker(name)
    if known or (ticker_like and (company or any(map(_COMPANY_WORDS.fullmatch, words)))):
        notes.took("tickers", "the name of the file or sheet")
        return name
    remedy = "Add or rename that column, with * in it if every asset is meant."
    if company or any(word.isupper() and word in assets for word in rest):
        raise DataError(
            f"{label}: it seems to be about one company, but no column is named 'ticker'. "
            f"{remedy} Or name the file for its ticker, as in KO_earnings.csv."
        )
    notes.took("no tickers, so every asset is marked")
    if ticker_like or _like_tickers(table) is not None:
        notes.alert(f"no column is named 'ticker', so each date marks every asset. {remedy}", label)
    return EVERY_ASSET
