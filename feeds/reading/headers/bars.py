"""Name the columns of price bars that come with no header, or with one name too few."""

from dataclasses import replace

import numpy as np

from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.cells.numbers import is_number, read_cell
from meanrev.feeds.reading.cells.stamps import is_sure_date, parse_clock, parse_compact_clocks
from meanrev.feeds.reading.headers.widths import count_named
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import HEADER_ROWS, Grid, Heading

_ORDERS = (
    ("Open", "High", "Low", "Close"),  # MetaTrader, Binance, Kraken, Bybit and most others
    ("Open", "Close", "High", "Low"),  # Bitfinex, KuCoin
    ("Low", "High", "Open", "Close"),  # Coinbase
)
_SAMPLE_ROWS = 100
_FITTING_SHARE = 0.9


def recognise_bare_bars(grid: Grid, notes: Notes) -> Heading | None:
    """Rows of a ticker (or none), a date, a time (or none) and four prices, with no header."""
    top = range(min(HEADER_ROWS, len(grid.lines)))
    start = next((row for row in top if sum(map(bool, grid.texts(row))) > 2), None)
    if start is None:
        return None
    first = grid.texts(start)
    date = 0 if is_sure_date(first[0]) else 1
    if not is_sure_date(first[date]) or (date and is_number(first[0])):
        return None
    rows = [grid.texts(row) for row in range(start, min(start + _SAMPLE_ROWS, len(grid.lines)))]
    rows = [row for row in rows if is_sure_date(row[date])]
    lead = ["Symbol"] * date + ["Date"]
    for before in ([*lead, "Time"], lead) if _has_times(rows, date) else (lead,):
        prices = [row[len(before) : len(before) + 4] for row in rows]
        shares = {order: _share_of_bars(prices, order) for order in _ORDERS}
        order = max(shares, key=shares.__getitem__)
        if shares[order] >= _FITTING_SHARE:
            names = [*before, *order]
            notes.alert(
                f"there is no header, so the columns were read as {', '.join(names)}, which fits "
                "the prices. If they are something else, add a header row.",
                grid.origin.label,
            )
            names += [f"column {at + 1}" for at in range(len(names), count_named(first))]
            return Heading(None, start, date, names, price="Close")
    return None


def _has_times(rows: list[list[str]], date: int) -> bool:
    """Whether times follow the dates. 1230 may be a price, unless the dates need it to differ."""
    after = [row[date + 1] for row in rows]
    if parse_clock(after[0]) is not None:
        return True
    repeated = len({row[date] for row in rows}) < len(rows)
    padded = all(len(text) == 6 for text in after) and after[0].startswith("0")
    return (repeated or padded) and parse_compact_clocks(after) is not None


def _share_of_bars(rows: list[list[str]], order: tuple[str, ...]) -> float:
    """The share of rows whose high and low, in this order, enclose their open and close."""
    readings = [[read_cell(cell) for cell in row] for row in rows]
    numbers = [[np.fmin(cell[0], cell[1]) for cell in row if cell] for row in readings]
    bars = np.array(
        [row for row in numbers if len(row) == len(order) and all(0 < n < np.inf for n in row)]
    )
    if 2 * len(bars) <= len(rows):
        return 0.0
    high, low = bars[:, order.index("High")], bars[:, order.index("Low")]
    return float(
        np.mean((high == bars.max(axis=1)) & (low == bars.min(axis=1)) & (high <= 3 * low))
    )


def add_missing_name(grid: Grid, heading: Heading, notes: Notes) -> Heading:
    """Move the names along where the header leaves out the time, as backtrader's samples do.

    R leaves out the date in the same way.
    """
    names, date, first = heading.names, heading.date, grid.texts(heading.start)
    named = count_named(names)
    if heading.upper is not None or not date + 1 < named < grid.widths[heading.start]:
        return heading
    following = names[date + 1]
    if parse_clock(first[date + 1]) is not None and not words.is_time(following):
        if words.field_rank(following) is None:
            if not (following.isupper() and first[named]):
                return heading
            notes.alert(
                f"the header has no name for the times, so {following!r} was taken to name the "
                "column after them. To be sure, add 'time' to the header.",
                grid.origin.label,
            )
        return replace(heading, names=[*names[: date + 1], "Time", *names[date + 1 : -1]])
    fields = all(
        words.field_rank(name) is not None or words.split_field(name) for name in names[:named]
    )
    if date == 0 and fields and count_named(first) == named + 1:
        return replace(heading, names=["Date", *names[:-1]])
    return heading
