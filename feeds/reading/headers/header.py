"""Find the dated table in a grid: its header, its rows, and the titles and notes around it."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading.cells.dates import distinct
from meanrev.feeds.reading.cells.numbers import is_number
from meanrev.feeds.reading.cells.stamps import (
    MONTH,
    is_month,
    looks_like_date,
    parse_stamp,
    runs_like_dates,
)
from meanrev.feeds.reading.headers.bars import add_missing_name, recognise_bare_bars
from meanrev.feeds.reading.headers.datastream import recognise_datastream
from meanrev.feeds.reading.headers.finder import Header, Wanted, find_header
from meanrev.feeds.reading.headers.widths import check_widths
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import HEADER_ROWS, Grid, Heading, NoTableError, Table
from meanrev.feeds.reading.vocabulary import (
    Ranking,
    date_rank,
    is_gap,
    is_other_date,
    key_of,
    may_name_counts,
    text_of,
)

# Each knows one vendor's arrangement, and gives None for any other.
_RECOGNISERS = (recognise_datastream, recognise_bare_bars)
_ROWS_UNDER_HEADER = 5
_LEADING_COLUMNS = 4  # of labels, before the dates
SUMMARY = re.compile(r"(grand |sub)?totals?|sum|average|avg|mean|median|count|min|max", re.I)


def find_table(grid: Grid, notes: Notes, ranking: Ranking = date_rank) -> Table:
    """The table of a grid, whichever way its dates run."""
    heading = next(filter(None, (recognise(grid, notes) for recognise in _RECOGNISERS)), None)
    if heading is None:
        found = _by_date_name(grid, ranking)
        if found is None and (turned := _turn_if_dates_run_across(grid)):
            grid, found = turned, _by_date_name(turned, ranking)
        place = found or _by_dates(grid) or _by_counts(grid)
        heading = add_missing_name(grid, Heading(*place, *_read_names(grid, *place)), notes)
    header, date, names = heading.row, heading.date, heading.names
    rows = _data_rows(grid, header, heading.start, date, notes)
    check_widths(grid, rows, names, header, date)
    origin = replace(grid.origin, name=_name_above(grid, header) or grid.origin.name)
    columns = [grid.cells[:, position] for position in range(len(names))]
    return Table(origin, names, columns, rows, grid.lines, date, heading.upper, heading.price)


def _by_date_name(grid: Grid, ranking: Ranking) -> tuple[int, int, int] | None:
    """The header, the first data row and the date column, where a name announces the dates."""

    def first_date(header: Header) -> tuple[int, int, int] | None:
        top, ranked = header.row, header.columns["date"]
        for date in ranked:
            # A ticker such as DAY or DT has prices that would pass for Excel's day counts.
            counts = date == ranked[0] and len(header.names[date]) > 3
            for start in range(top + 1, min(top + 1 + _ROWS_UNDER_HEADER, len(grid.lines))):
                cell = grid.cells[start, date]
                if is_month(cell) and any(map(looks_like_date, grid.cells[start, :date].tolist())):
                    break  # the month of a full date
                if looks_like_date(cell, counts=counts):
                    return top, start, date
                if date_rank(text_of(cell)) is not None:
                    break
        return None

    wanted = Wanted(
        {"date": ranking},
        may_be=lambda texts: not _has_date(texts),  # "Date: 2024-01-31" in the export details
        is_data=lambda texts: _has_date(texts) and _has_value(texts),
    )
    header = find_header(grid, wanted, borne_out=first_date)
    return None if header is None else first_date(header)


def _has_date(texts: list[str]) -> bool:
    return any(looks_like_date(text) and not text.isdigit() for text in texts)


def _has_value(texts: list[str]) -> bool:
    """Whether a row has a number that cannot be a name, as a ticker such as 7203 can."""
    return any(is_number(text) and not text.isdigit() for text in texts)


def _by_dates(grid: Grid) -> tuple[int | None, int, int] | None:
    """The same where no name does: the first column that is mostly dates, and the row above."""
    top = grid.cells[:HEADER_ROWS].astype(object)
    for date in range(top.shape[1]):
        dated = [looks_like_date(cell) for cell in top[:, date]]
        starts = (
            row for row, is_date in enumerate(dated) if is_date and _has_number(top[row], date)
        )
        # A long run of gaps may fill all the rows that are looked at.
        start = next(starts, 1 if len(top) == HEADER_ROWS and all(dated[1:]) else None)
        if start is None or 2 * sum(dated[start:]) <= len(dated[start:]):
            continue
        while start and dated[start - 1]:  # rows of gaps
            start -= 1
        if start == 0:
            return None, start, date
        names = grid.texts(start - 1)
        if _has_value(names):
            raise _undated(grid, start - 1, date)
        if not is_other_date(names[date]):
            return start - 1, start, date
    return None


def _by_counts(grid: Grid) -> tuple[int, int, int]:
    """The same where the dates are Unix times or months, under a short name such as `ts`."""

    def counted(header: Header) -> list[int]:
        found = []
        for date in (at for at in header.columns["date"] if at < _LEADING_COLUMNS):
            cells = grid.cells[header.row + 1 : header.row + HEADER_ROWS, date].tolist()
            named = (header.names[date] or not date) and any(_beside(header.names, date))
            dated = cells and looks_like_date(cells[0], counts=True)
            if named and dated and runs_like_dates(cells):
                found.append(date)
        return found

    wanted = Wanted(
        {"date": lambda name: 0 if may_name_counts(name) else None},
        may_be=lambda texts: not _has_value(texts),
        is_data=_has_value,
    )
    if header := find_header(grid, wanted, borne_out=counted):
        return header.row, header.row + 1, counted(header)[0]
    raise NoTableError(
        f"{grid.origin.label}: no rows of dates and numbers were found. The table needs a header "
        "row and a column named 'date', with dates such as 2024-01-31."
    )


def _has_number(cells: NDArray[np.object_], date: int) -> bool:
    return any(is_number(cell) for position, cell in enumerate(cells) if position != date)


def _turn_if_dates_run_across(grid: Grid) -> Grid | None:
    for row in range(min(HEADER_ROWS, len(grid.lines) - 1)):
        leading = grid.cells[row, 1 : _LEADING_COLUMNS + 1].tolist()
        labels = 1 + next((at for at, cell in enumerate(leading) if looks_like_date(cell)), 0)
        cells = grid.cells[row, labels:].tolist()
        filled = [cell for cell in cells if cell != ""]
        if len(filled) < max(2, len(cells) / 2) or not all(map(looks_like_date, filled)):
            continue
        if any(map(looks_like_date, grid.cells[row : row + HEADER_ROWS, :labels].ravel().tolist())):
            return None  # a title that gives the range of the dates below
        check_widths(grid, np.arange(row + 1, len(grid.lines)), grid.texts(row), row, 0)
        turned = grid.cells[row:].astype(object).T
        turned[0, 0] = "date"
        origin = replace(grid.origin, unit="column", open_line=None)
        widths = np.full(len(turned), turned.shape[1])
        return Grid(origin, turned, np.arange(1, len(turned) + 1), widths)
    return None


def _read_names(
    grid: Grid, header: int | None, start: int, date: int
) -> tuple[list[str], list[str] | None]:
    """The column names, and a second level of them where one level does not tell columns apart."""
    if header is None:
        return [""] * grid.cells.shape[1], None
    for row in range(header + 1, start):
        if _has_value(grid.texts(row)):
            raise _undated(grid, row, date)
    nearby = [*range(header + 1, start), *range(header - 1, max(header - 3, -1), -1)]
    names, others = grid.texts(header), [grid.texts(row) for row in nearby]
    if not any(_beside(names, date)):
        # pandas puts the index's name on a row of its own, under the names of the columns.
        levels = [level for level in others if any(_beside(level, date))]
        if not levels:
            return names, None
        names, others = levels[0], levels[1:]
        stacked = others and all(_beside(others[0], date))
        return names, others[0] if stacked else None
    filled = [name for name in _beside(names, date) if name]
    for row, level in zip(nearby, others, strict=True):
        # A merged cell leaves a blank over each of its columns but the first.
        pairs = zip(_beside(names, date), _beside(level, date), strict=True)
        merged = row > header and any(below and not above for above, below in pairs)
        labelled = key_of(level[date]) in ("ticker", "symbol")
        if any(_beside(level, date)) and (labelled or merged or len(set(filled)) < len(filled)):
            level = [*level[:date], "", *level[date + 1 :]]
            return (level, _spread(names, date)) if merged else (names, _spread(level, date))
    return names, None


def _beside(names: list[str], date: int) -> list[str]:
    return names[:date] + names[date + 1 :]


def _spread(names: list[str], date: int) -> list[str]:
    """A merged cell names the columns to its right as well."""
    spread, last = [], ""
    for position, name in enumerate(names):
        last = "" if position == date else name or last
        spread.append(last)
    return spread


def _name_above(grid: Grid, header: int | None) -> str | None:
    """The asset that export details name, as in Bloomberg's `Security, JETS US Equity`."""
    for row in range(header or 0):
        filled = [text for text in grid.texts(row) if text]
        if len(filled) == 2 and key_of(filled[0]) in ("security", "ticker", "symbol"):
            return filled[1]
    return None


def _data_rows(
    grid: Grid, header: int | None, start: int, date: int, notes: Notes
) -> NDArray[np.intp]:
    """The dated rows. Any other row must be plainly no data, or it is an error."""
    codes, values = distinct(grid.column(date)[start:])
    stamps = [parse_stamp(value, counts=True) for value in values]
    # Below full dates, a month is a footnote or a date cut short.
    monthly = is_month(values[0])
    dated = np.array([bool(stamp and (monthly or stamp.form != MONTH)) for stamp in stamps])[codes]
    rows = start + np.flatnonzero(dated)
    names = None if header is None else grid.texts(header)
    for row in (start + np.flatnonzero(~dated)).tolist():
        texts = grid.texts(row)
        if texts == names or all(map(is_gap, texts)) or texts[0].startswith(("# ", "//")):
            continue
        mangled = re.search(r"\d", texts[date]) and len(re.findall(r"[^\W\d]", texts[date])) < 4
        numbers = sum(map(is_number, texts))
        summary = any(map(SUMMARY.fullmatch, texts))
        labelled = not is_gap(texts[date]) and not re.search(r"\d", texts[date])
        if row < rows[-1] or mangled or (numbers and not (summary or labelled)):
            raise _undated(grid, row, date)
        if numbers:
            notes.note(f"{grid.origin.at(grid.lines[row])} has no date, and was not read.")
    return rows


def _undated(grid: Grid, row: int, date: int) -> DataError:
    text = text_of(grid.cells[row, date])
    cause = f"{text[:60]!r} is not a date" if text else "the row has no date"
    return DataError(
        f"{grid.origin.at(grid.lines[row])}: {cause}. Write the date as YYYY-MM-DD, or delete the "
        "row; keep one table in each file or sheet."
    )
