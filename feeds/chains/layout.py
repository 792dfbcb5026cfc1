"""Where a chain's table begins and ends, and which of its columns plays each role."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.chains.vendors import NAMES, ChainOptions, columns_hint, vendor_of
from meanrev.feeds.reading.cells.numbers import is_number, read_cell
from meanrev.feeds.reading.cells.stamps import (
    looks_like_date,
    parse_clock,
    parse_compact_clocks,
    parse_stamp,
)
from meanrev.feeds.reading.filtering import SHEET, find_columns
from meanrev.feeds.reading.headers.finder import Rows, Wanted, called, find_header, one_of
from meanrev.feeds.reading.options import DECIMAL_HINT, Notes
from meanrev.feeds.reading.tables import NoTableError, Origin
from meanrev.feeds.reading.vocabulary import is_gap, key_of, text_of
from meanrev.panels.panel import name_some

SAMPLE_ROWS = 50
# A symbol up to its strike: AAPL260116C, O:AAPL260116C, "AAPL  260116C", or BTC-16JAN26C.
SYMBOL_HEAD = re.compile(
    r"[-.]?(?:O:)?([A-Z][A-Z\d./]*?)(?:[ _]*(\d{6})|-(\d\d?[A-Z]{3}\d\d))([CP])", re.I
)
DASHED_SYMBOL = r"^([A-Z]+-\d\d?[A-Z]{3}\d\d)-(\d+)-([CP])$"  # Deribit's BTC-16JAN26-5000-C
_SYMBOL = re.compile(rf"{SYMBOL_HEAD.pattern}\d+(\.\d+)?|{DASHED_SYMBOL}", re.I)

_ROLES = {role: one_of(*names) for role, names in NAMES.items()}
_PRICES = (
    ("call_bid", "call_ask", "put_bid", "put_ask"),
    ("bid", "ask"),
    ("settlement",),
    ("last",),
)
_VOLUMES = ("volume", "call_volume", "put_volume", "last_trade")
_TEXTS = (
    "date",
    "time",
    "ticker",
    "id",
    "root",
    "special",
    "symbol",
    "expiry",
    "right",
    "last_trade",
)
_TICKER = re.compile(r"\^?[A-Z][A-Z\d./-]{0,11}( [A-Z]{1,2}( Equity| Index)?)?")
_OF_ASSETS = re.compile(r"tick|symb|under|stock|secur|name|compan|issuer|asset|instr|product")
_OF_IDS = re.compile(r"permno|gvkey|cusip|(security|underlying|asset|stock)(id|code)")
_OF_OPTIONS = re.compile(r"exch|venue|curr|style|money|itm|cond|flag|status|settle|type|period")
_PROSE = re.compile(r"[a-z]{3}.*[\s:]|\s.*[a-z]{3}|^#")
_CLOSING = re.compile(r"(grand )?totals?:?|end( of \w+)?|eof|[-=_*`]+", re.I)

Sample = Sequence[Sequence[object]]


@dataclass(frozen=True)
class Layout:
    """The position of each column that is read.

    Attributes:
        roles: By role. `spare_share` stands in where `share` is empty.
        filters: For each column that `where` names, the values wanted.
        strike_scale: What the strikes as written are divided by.
        decimal: The decimal mark, for numbers that are still text.
        stated: By role, what the lines above the header give.
        labels: In a table with no tickers, the unknown columns that may yet tell assets apart.
            With `every_column`, all that have a name and no role.
        other_dates: Some cells of unused columns, which may settle the order of day and month.
    """

    names: Sequence[str]
    roles: dict[str, int]
    filters: dict[int, object]
    strike_scale: float
    decimal: str
    stated: dict[str, str]
    labels: list[int]
    other_dates: list[object]

    @property
    def numbers(self) -> set[int]:
        return set(self.roles.values()) - self.texts

    @property
    def texts(self) -> set[int]:
        own = (at for role, at in self.roles.items() if role in _TEXTS)
        return {*own, *self.filters, *self.labels}

    @property
    def extras(self) -> set[int]:
        """The columns that no price depends on, in which a bad cell is no reason to refuse."""
        return _volumes_beside_quotes(self.roles) | set(self.labels)


def header_row(rows: Rows, options: ChainOptions) -> int:
    """The first row that names three roles, or else the one that names most."""
    named = {f"named {role}": called(name) for role, name in options.columns.items()}
    header = find_header(rows, Wanted(_ROLES | named, enough=3), partly=True)
    return header.row if header else 0


def count_footer(rows: Sample) -> int:
    """How many of these last rows are blank, totals or prose. A row that is cut short is none."""
    for count, row in enumerate(reversed(rows)):
        cells = list(filter(None, map(text_of, row)))
        if cells and not _CLOSING.fullmatch(cells[0]):
            if not _PROSE.search(cells[0]) or any(map(looks_like_date, cells)):
                return count
            if sum(map(is_number, cells)) > 1:
                return count
    return len(rows)


def note_footer(text: str, origin: Origin, notes: Notes) -> None:
    if words := text_of(text).strip(",;| "):
        notes.note(f"the lines after the table were not read: {words[:100]!r}.", origin.label)


def repeats(row: Sequence[object], names: Sequence[str]) -> bool:
    """Whether a row is the header again, as where files were joined."""
    return bool(row) and text_of(row[0]) == names[0] and [*map(text_of, row)] == [*names]


def times_of(cells: Sequence[object]) -> list[int | None]:
    """The time of day in each, in microseconds. Each may be a clock alone, or have a date too."""
    texts = list(map(text_of, cells))
    if compact := parse_compact_clocks(texts):
        return list(compact)
    stamps = (parse_stamp(text, counts=True) for text in texts)
    return [x.time if x else parse_clock(text) for x, text in zip(stamps, texts, strict=True)]


def find_layout(
    names: Sequence[str], sample: Sample, origin: Origin, options: ChainOptions, above: str = ""
) -> Layout:
    """`sample` is the first rows, by which a column with a doubtful name shows what it holds."""
    label = origin.label
    keys = [key_of(re.sub(r"(?<=\D)\.1$", "", x)) for x in names]  # as pandas marks a repeated name
    sample = [x for x in sample[: len(sample) - count_footer(sample)] if not repeats(x, names)]
    cells = [_distinct(x[at] for x in sample if at < len(x)) for at in range(len(keys))]
    named = {role: _named(names, x, "columns", label) for role, x in options.columns.items()}
    found = _found(keys, cells, set(named.values()))
    sides = {} if named.keys() & {"bid", "ask", "right"} else _sides(keys, cells, found)
    roles = {role: at[0] for role, at in found.items() if at} | sides
    if len(found["share"]) > 1:
        roles["spare_share"] = found["share"][1]
    if options.duplicates == "error":  # then no quote is chosen by its time
        roles.pop("time", None)
    roles = _needed(roles | named, set(named))
    for role, at in list(roles.items()):
        if role not in (*named, *sides, "symbol") and list(map(key_of, names)).count(keys[at]) > 1:
            if at not in _volumes_beside_quotes(roles):
                raise DataError(
                    f"{label}: two columns are called {names[at]!r}. Rename or drop one."
                )
            del roles[role]
    if lacking := _lacking(roles):
        raise NoTableError(
            f"{label}: no column was found for the {lacking} among "
            f"{name_some(filter(None, names), 20) or 'its unnamed columns'}. A chain needs an "
            "expiry, a strike, call or put, and a bid and ask or a settlement price; a table of "
            f"volatility needs an expiry and an iv. Name the column with {columns_hint(lacking)}."
        )
    filters = {
        _named(names, name, "where", label): wanted
        for name, wanted in options.where.items()
        if origin.sheet is None or key_of(name) != SHEET or SHEET in keys
    }
    vendor, unused = vendor_of(keys), [at for at in range(len(keys)) if at not in roles.values()]
    own_strikes = "strike" in roles and keys[roles["strike"]] == "strikeprice"
    has_tickers = options.ticker or roles.keys() & {"ticker", "symbol", "id"}
    labels = [
        at
        for at in unused
        if (options.every_column and not re.fullmatch(r"(unnamed\d+)?|index", keys[at]))
        or (not has_tickers and _may_name_assets(keys[at], cells[at], len(sample)))
    ]
    prices = {at for role, at in roles.items() if role not in _TEXTS} - _volumes_beside_quotes(
        roles
    )
    return Layout(
        names,
        roles,
        filters,
        options.strike_scale or (vendor.strike_scale if own_strikes else 1),
        options.decimal or _decimal_mark([x for at in sorted(prices) for x in cells[at]], origin),
        {role: x[1] for role, pattern in vendor.above.items() if (x := re.search(pattern, above))},
        labels,
        [x for at in unused for x in cells[at] if isinstance(x, str) and _is_slashed(x)],
    )


def _distinct(cells: Iterable[object]) -> list[object]:
    """The different cells of a column that are no gaps."""
    return [x for x in {str(cell): cell for cell in cells}.values() if not is_gap(x)]


def _found(keys: list[str], cells: Sample, taken: set[int]) -> dict[str, list[int]]:
    """For each role, the columns that suit it, the best first."""
    own = vendor_of(keys).symbols
    symbols = [
        at
        for at, column in enumerate(cells)
        for texts in [[text_of(x) for x in column if len(str(x)) > 5]]
        if any(map(_SYMBOL.fullmatch, texts))
        or (own and keys[at] == "symbol" and any(re.fullmatch(own, x) for x in texts))
    ]

    def suits(role: str, at: int) -> bool:
        if at in symbols or at in taken:
            return False
        if keys[at] in ("underlying", "stock"):
            return any(map(is_number, cells[at])) == (role == "share")
        if keys[at] == "vol":  # a volume is a whole number, and a volatility seldom is
            counts = all(re.fullmatch(r"\d+([, ]\d{3})*(\.0)?", text_of(x)) for x in cells[at])
            return bool(cells[at]) and counts == (role == "volume")
        if role == "time":
            return bool(cells[at]) and all(times_of(cells[at]))  # a date alone is at midnight
        # yfinance's contractSize is REGULAR.
        return role != "multiplier" or not cells[at] or any(map(is_number, cells[at]))

    found = {
        role: [at for key in known for at, x in enumerate(keys) if x == key and suits(role, at)]
        for role, known in NAMES.items()
    }
    # A column of expiries says more than a symbol, which before 2015 has the Saturday after.
    found["expiry"] += [
        at
        for at, key in enumerate(keys)
        if "expir" in key and suits("expiry", at) and cells[at]
        if all(map(looks_like_date, cells[at]))
    ]
    return found | {"symbol": symbols}


def _sides(keys: list[str], cells: Sample, found: dict[str, list[int]]) -> dict[str, int]:
    """The legs of a table that has calls on one side of the strike, and puts on the other."""
    if found["right"] or len(found["strike"]) != 1:
        return {}
    middle, legs = found["strike"][0], {}
    for at, key in enumerate(keys):
        head = at in found["symbol"] and SYMBOL_HEAD.match(text_of(cells[at][0]))
        letter = head[4].upper() if head else {"calls": "C", "puts": "P"}.get(key)
        if letter:
            legs["call" if letter == "C" else "put"] = at < middle
    sides = {
        f"{leg}_{role}": own[0]
        for leg, is_left in legs.items()
        for role in ("bid", "ask", "volume")
        if (own := [at for at in found[role] if (at < middle) == is_left])
    }
    return sides if len(set(legs.values())) == 2 and set(_PRICES[0]) <= sides.keys() else {}


def _volumes_beside_quotes(roles: dict[str, int]) -> set[int]:
    quoted = roles.keys() & {"bid", "call_bid"}
    return {at for role, at in roles.items() if quoted and role in _VOLUMES}


def _may_name_assets(key: str, cells: Sequence[object], rows: int) -> bool:
    texts = list(map(text_of, cells))
    if not texts or _OF_OPTIONS.search(key) or {"TRUE", "FALSE", "Y", "N"} >= set(texts):
        return False
    if len(texts) == rows > 10:  # each option has its own
        return False
    worded = _OF_ASSETS.search(key) and not any(map(is_number, texts))
    return bool(worded or _OF_IDS.search(key) or all(map(_TICKER.fullmatch, texts)))


def _is_slashed(cell: str) -> bool:
    return bool(re.match(r"\s*\d\d?[-/.]\d\d?[-/.]\d{4}", cell)) and looks_like_date(cell)


def _decimal_mark(cells: Sequence[object], origin: Origin) -> str:
    """The mark that the first rows prove. A later cell that contradicts it is refused."""
    readings = [(x, *read[:2]) for x in cells if isinstance(x, str) and (read := read_cell(x))]
    points, commas = (sum(np.isnan(reading[at]) for reading in readings) for at in (2, 1))
    for cell, point, comma in () if points or commas else readings:
        if point > comma or (point < comma and origin.delimiter == ";"):
            raise DataError(f"{origin.label}: {cell!r} is ambiguous. Pass {DECIMAL_HINT}.")
    return "," if commas > points else "."


def _named(names: Sequence[str], name: str, option: str, label: str) -> int:
    found = find_columns(list(names), name)
    if len(found) != 1:
        raise DataError(
            f"{label}: {option} (--contracts-{option}) names {name!r}, but there is "
            f"{'more than one' if found else 'no'} such column. The columns are "
            f"{name_some(filter(None, names), 20)}."
        )
    return found[0]


def _needed(roles: dict[str, int], named: set[str]) -> dict[str, int]:
    """With one kind of price: the kind that the caller named, or else the best."""
    unused = {"iv", *(role for kind in _PRICES for role in kind)}
    if roles.keys() & {"strike", "symbol", "right"}:
        kinds = [kind for kind in _PRICES if set(kind) <= roles.keys()]
        kinds.sort(key=lambda kind: named.isdisjoint(kind))
        # Half a quote is a column that was not recognised, and no reason to use stale trades.
        halved = ("bid" in roles) != ("ask" in roles) and named.isdisjoint(("settlement", "last"))
        unused -= {"bid", "ask"} if halved else set(kinds[0] if kinds else ())
    else:
        unused = unused - {"iv"} | {"root", "multiplier", "special", *_VOLUMES}
    unused |= {"call_volume", "put_volume"} if "call_bid" in unused else {"right", "volume"}
    if "bid" in unused or "volume" not in roles:
        unused.add("last_trade")
    if "share" in named:
        unused |= {"spare_share", "share_bid", "share_ask"}
    return {role: at for role, at in roles.items() if role not in unused}


def _lacking(roles: dict[str, int]) -> str | None:
    if "iv" in roles:
        return None if "expiry" in roles else "expiry"
    if not roles.keys() & {"strike", "symbol", "right"}:
        return "iv" if "expiry" in roles else "strike"
    needed = [] if "symbol" in roles else ["expiry", "strike"]
    if "call_bid" not in roles:
        needed += [] if "symbol" in roles else ["right"]
        needed += [] if roles.keys() & {"settlement", "last"} else ["bid", "ask"]
    return next((role for role in needed if role not in roles), None)
