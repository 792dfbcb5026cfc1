"""A batch's cells as records of numbers: one for each call or put, or for each volatility."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from meanrev.arrays import Bools, Floats, Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.days import QUOTE, Calendar, Records
from meanrev.feeds.chains.streams import Batch
from meanrev.feeds.chains.vendors import SYMBOL_HEAD, ChainOptions, columns_hint
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.filtering import matches
from meanrev.feeds.reading.numbers import read_cell
from meanrev.feeds.reading.options import DECIMAL_HINT, Notes
from meanrev.feeds.reading.tables import Origin
from meanrev.feeds.reading.vocabulary import is_gap, text_of
from meanrev.options.contracts import USUAL_MULTIPLIER
from meanrev.panels.panel import ticker_key

# Each row's place among a column's different cells, and those cells.
Coded = tuple[NDArray[Any], list[Any]]

_CALL, _PUT, _NO_OPTION, _UNKNOWN = range(4)
_RIGHTS = {
    **dict.fromkeys(("c", "ce", "ca", "call", "calls"), _CALL),
    **dict.fromkeys(("p", "pe", "pa", "put", "puts"), _PUT),
    **dict.fromkeys(("", "xx", "ff", "f", "fut", "future", "stock"), _NO_OPTION),
}
_INDEX_OF_ROOT = {"SPXW": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
# After a merger or an odd split, AAPL1 delivers something other than 100 shares of AAPL.
_ADJUSTED_ROOT = re.compile(r"([A-Z.]+)\d")
_LARGEST_STRIKE = 4e6  # in thousandths, it must fit 32 bits
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")
_FILLER = re.compile(r"\d+(q\d)?|eod|options?|chains?|quotes?|calls?|puts?|iv|data|csv|", re.I)


class RowReader:
    """Numbers the tickers, roots, dates and files that it meets, and counts what it sets aside."""

    def __init__(self, options: ChainOptions, notes: Notes) -> None:
        self._options, self._notes = options, notes
        self.dates, self.expiries = Calendar("date"), Calendar("expiry")
        self.assets: dict[str, int] = {}
        self.roots: dict[str, int] = {}
        self.origins: list[Origin] = []
        self.set_aside: Counter[str] = Counter()
        self.count, self.has_strikes = 0, True
        self._spellings: dict[str, str] = {}

    def place(self, record: Any) -> str:
        return self.origins[int(record["file"])].at(record["line"])

    def read(self, batch: Batch) -> Records:
        roles = batch.layout.roles
        if not self.origins or batch.origin is not self.origins[-1]:
            self._begin(batch)
        self.count += len(batch.lines)
        limits.check_chain(batch.origin.label, rows=self.count)
        for at, wanted in batch.layout.filters.items():
            codes, cells = _coded(batch.columns[at])
            unwanted = np.array([not matches(x, wanted) for x in cells], bool)[codes]
            batch = self._without(batch, unwanted, "left out by where")
        batch = self._without(batch, _blank(batch), "blank")
        if "special" in roles:
            special = _each(_column(batch, "special"), lambda x: text_of(x) not in ("", "0"), bool)
            batch = self._without(batch, special, "with a non-standard deliverable")
        if "right" in roles and "symbol" not in roles:
            futures = _each(_column(batch, "right"), _right, int) == _NO_OPTION
            futures &= ~(_numbers(batch, "strike") > 0) if futures.any() else False
            batch = self._without(batch, futures, "not options")
        return self._records(batch) if len(batch.lines) else np.empty(0, QUOTE)

    def _begin(self, batch: Batch) -> None:
        layout, label = batch.layout, batch.origin.label
        if self.origins and self.has_strikes == ("iv" in layout.roles):
            raise DataError(
                f"Of {self.origins[-1].label} and {label}, one is a chain and the other a table of "
                "volatility by expiry. Read one kind at a time."
            )
        self.origins.append(batch.origin)
        self.has_strikes = "iv" not in layout.roles
        for role, at in layout.roles.items():
            self._notes.took(role.removeprefix("spare_"), repr(layout.names[at]))
        if layout.strike_scale != 1:
            self._notes.took(f"strikes divided by {layout.strike_scale:g}")
        if layout.roles.keys() & {"settlement", "last"} and "volume" not in layout.roles:
            self._notes.alert(
                "there is no bid, ask or volume, so every price counts as live, and a stale one "
                f"may be traded. Name a column of volumes with {columns_hint('volume')}.",
                label,
            )
        if self.has_strikes and "multiplier" not in layout.roles:
            self._notes.took(f"a multiplier of {USUAL_MULTIPLIER:g}")

    def _without(self, batch: Batch, unwanted: Bools, reason: str) -> Batch:
        if not unwanted.any():
            return batch
        self.set_aside[reason] += int(unwanted.sum())
        columns = {at: column.filter(~unwanted) for at, column in batch.columns.items()}
        return Batch(batch.origin, batch.layout, columns, batch.lines[~unwanted], batch.decimal)

    def _records(self, batch: Batch) -> Records:
        roles, rows = batch.layout.roles, np.zeros(len(batch.lines), QUOTE)
        symbols = _Symbols(batch) if "symbol" in roles else None
        rows["file"], rows["line"] = len(self.origins) - 1, batch.lines
        rows["date"] = self.dates.numbered(self._dates(batch), batch.origin, batch.lines)
        expiries = symbols.expiries() if symbols and "expiry" not in roles else None
        expiries = expiries or _column(batch, "expiry")
        rows["expiry"] = self.expiries.numbered(expiries, batch.origin, batch.lines)
        rows["asset"], rows["root"], adjusted = self._listings(batch, symbols)
        rows["share"] = _share_prices(batch)
        if not self.has_strikes:
            rows["price"] = _numbers(batch, "iv")
            return rows

        if symbols and "strike" not in roles:
            strikes, role = symbols.strikes(), "symbol"
        else:
            strikes, role = _numbers(batch, "strike") / batch.layout.strike_scale, "strike"
        _require(
            (strikes >= 0.001) & (strikes <= _LARGEST_STRIKE),
            batch,
            role,
            f"gives no strike from 0.001 to {_LARGEST_STRIKE:,.0f}. Correct or delete the row or, "
            "if strikes are in thousandths, pass strike_scale=1000 (--contracts-strike-scale).",
        )
        rows["strike"], rows["multiplier"] = strikes, USUAL_MULTIPLIER
        if "multiplier" in roles:
            sizes = _numbers(batch, "multiplier")
            rows["multiplier"] = np.where(sizes > 0, sizes, np.nan)
        if "call_bid" in roles:
            puts = rows.copy()
            puts["put"] = True
            self._quote(rows, batch, "call_", ~adjusted)
            self._quote(puts, batch, "put_", ~adjusted)
            rows, adjusted = np.concatenate([rows, puts]), np.tile(adjusted, 2)
        else:
            rows["put"] = _rights(batch, symbols) == _PUT
            if "bid" in roles:
                self._quote(rows, batch, "", ~adjusted)
            else:
                self._settle(rows, batch, ~adjusted)
        self.set_aside["with a non-standard deliverable"] += int(adjusted.sum())
        return rows[~adjusted] if adjusted.any() else rows

    def _quote(self, rows: Records, batch: Batch, leg: str, counted: Bools) -> None:
        bid, ask = _numbers(batch, f"{leg}bid"), _numbers(batch, f"{leg}ask")
        live = (bid > 0) & (bid <= ask)
        self.set_aside["with no bid"] += int((counted & ~(bid > 0)).sum())
        self.set_aside["with no ask, or one under the bid"] += int(
            (counted & (bid > 0) & ~live).sum()
        )
        rows["price"] = np.where(live, (bid + ask) / 2, np.nan)
        rows["spread"], rows["live"] = np.where(live, (ask - bid) / 2, np.nan), live

    def _settle(self, rows: Records, batch: Batch, counted: Bools) -> None:
        settled = "settlement" in batch.layout.roles
        price = _numbers(batch, "settlement" if settled else "last")
        live = price > 0
        if "volume" in batch.layout.roles:
            live &= _numbers(batch, "volume") > 0
        self.set_aside["not traded that day"] += int((counted & ~live).sum())
        # An exchange settles what did not trade at a model's value, but a last price is stale.
        rows["price"] = np.where(price > 0 if settled else live, price, np.nan)
        rows["spread"], rows["live"] = np.nan, live

    def _dates(self, batch: Batch) -> Coded:
        if "date" in batch.layout.roles:
            return _column(batch, "date")
        date, label = self._options.date, batch.origin.label
        if date is None:
            found = _DATE_IN_NAME.findall(_partition(label, "date") or batch.origin.name)
            if len(found) != 1:
                raise DataError(
                    f"{label}: no column has the date of the quotes. Name one with "
                    f"{columns_hint('date')}, put the date in the file's name, or give it as "
                    "date='2026-01-16' (--contracts-date)."
                )
            date = "-".join(found[0])
            self._notes.took("date", "the file's name")
        return np.zeros(len(batch.lines), np.intp), [date]

    def _listings(self, batch: Batch, symbols: "_Symbols | None") -> tuple[Ints, Ints, Bools]:
        """Each row's asset and root, and whether that root is one that was adjusted."""
        roles, blank = batch.layout.roles, (np.zeros(len(batch.lines), np.intp), [""])
        roots = symbols.roots() if symbols else _column(batch, "root") if "root" in roles else blank
        if "ticker" in roles:
            tickers = _column(batch, "ticker")
        elif self._options.ticker is not None:
            tickers = blank[0], [self._options.ticker]
        elif symbols and "id" in roles and not all(roots[1]):
            tickers = _column(batch, "id")
        elif symbols or any(text_of(root)[:1].isalpha() for root in roots[1]):
            tickers = roots[0], [_ticker_of_root(text_of(root)) for root in roots[1]]
        else:
            tickers = _column(batch, "id") if "id" in roles else (blank[0], [self._named(batch)])

        pairs, used = _coded(pa.array(tickers[0].astype(np.int64) * len(roots[1]) + roots[0]))
        found = []
        for at, pair in enumerate(used):
            ticker, root = tickers[1][pair // len(roots[1])], roots[1][pair % len(roots[1])]
            ticker, root = text_of(ticker).removeprefix("^"), text_of(root)
            if not ticker:
                place = batch.origin.at(batch.lines[np.argmax(pairs == at)])
                raise DataError(f"{place}: the ticker is missing. Fill it in, or delete the row.")
            ticker = self._spellings.setdefault(ticker_key(ticker), ticker)
            asset = self.assets.setdefault(ticker, len(self.assets))
            adjusted = root != ticker and bool(_ADJUSTED_ROOT.fullmatch(root))
            found.append((asset, self.roots.setdefault(root, len(self.roots)), adjusted))
        limits.check_series(len(self.assets), batch.origin.label)
        assets, numbers, odd = np.array(found).T
        return assets[pairs], numbers[pairs], odd.astype(bool)[pairs]

    def _named(self, batch: Batch) -> str:
        """The ticker in a name such as `spy_eod_202301.txt`."""
        name = _partition(batch.origin.label, "ticker|symbol") or batch.origin.name
        words = [word for word in re.split(r"[-_ ]", name) if not _FILLER.fullmatch(word)]
        if len(words) != 1:
            raise DataError(
                f"{batch.origin.label}: no column has the ticker. Name one with "
                f"{columns_hint('ticker')}, name the file for its ticker, or give it as "
                "ticker='SPY' (--contracts-ticker)."
            )
        self._notes.took("ticker", "the file's name")
        return words[0].upper()


class _Symbols:
    """A column of OCC symbols. Up to the strike few differ, so only those few are parsed."""

    def __init__(self, batch: Batch) -> None:
        self._batch, cells = batch, batch.columns[batch.layout.roles["symbol"]]
        self._cells = pc.ascii_trim_whitespace(pc.fill_null(cells.cast(pa.string()), ""))
        self._heads = pc.ascii_rtrim(self._cells, "0123456789.")
        self._codes, heads = _coded(self._heads)
        self._found = [SYMBOL_HEAD.fullmatch(text_of(head).upper()) for head in heads]

    def _check(self, valid: Bools | None = None) -> None:
        valid = np.array(list(map(bool, self._found)))[self._codes] if valid is None else valid
        cause = "is no option symbol such as AAPL260116C00150000. Correct or delete the row."
        _require(valid, self._batch, "symbol", cause)

    def roots(self) -> Coded:
        if self._batch.layout.roles.keys().isdisjoint(("ticker", "id")):
            self._check()
        return self._codes, [x[1] if x else "" for x in self._found]

    def expiries(self) -> Coded:
        self._check()
        return self._codes, [x and f"20{x[2]}-{x[3]}-{x[4]}" for x in self._found]

    def rights(self) -> Ints:
        if "right" not in self._batch.layout.roles:
            self._check()
        return _each((self._codes, self._found), lambda x: _right(x[5]) if x else _UNKNOWN, int)

    def strikes(self) -> Floats:
        """Eight digits are thousandths. Brokers write shorter ones as they are."""
        self._check()
        digits = pc.subtract(*map(pc.binary_length, (self._cells, self._heads))).to_numpy()
        with suppress(pa.ArrowInvalid):
            if (digits == 8).all():
                tails = pc.utf8_slice_codeunits(self._cells, -8)
                return np.asarray(tails.cast(pa.int64()).to_numpy() / 1000)
        tails = pc.replace_substring_regex(self._cells, r"^.*[CPcp]", "")
        self._check(pc.match_substring_regex(tails, r"^\d+(\.\d+)?$").to_numpy(False))
        padded = pc.match_substring_regex(tails, r"^\d{8}$").to_numpy(False)
        scale = np.where(padded, 1000, self._batch.layout.strike_scale)
        return np.asarray(tails.cast(pa.float64()).to_numpy() / scale)


def _coded(column: Any) -> Coded:
    """Only cells that some row has are listed, and a null is None."""
    column = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    cells = [*column.dictionary.to_pylist(), None]
    codes = pc.fill_null(column.indices.cast(pa.int64()), len(cells) - 1).to_numpy()
    used = np.bincount(codes, minlength=len(cells)) > 0
    cells = [cell for cell, seen in zip(cells, used, strict=True) if seen]
    return codes if used[: len(cells)].all() else (used.cumsum() - 1)[codes], cells


def _column(batch: Batch, role: str) -> Coded:
    return _coded(batch.columns[batch.layout.roles[role]])


def _each(column: Coded, read: Callable[[Any], object], kind: type) -> NDArray[Any]:
    found: NDArray[Any] = np.array(list(map(read, column[1])), kind)[column[0]]
    return found


def _require(valid: Bools, batch: Batch, role: str, cause: str) -> None:
    if not valid.all():
        raise batch.refusal(int(valid.argmin()), role, cause)


def _blank(batch: Batch) -> Bools:
    """The rows with nothing in any column that is read."""
    blank = np.ones(len(batch.lines), bool)
    for column in sorted(batch.columns.values(), key=lambda x: not pa.types.is_floating(x.type)):
        if pa.types.is_floating(column.type):
            blank &= column.is_null().to_numpy(False)
        else:
            blank[blank] = _each(_coded(column.filter(blank)), lambda x: not text_of(x), bool)
        if not blank.any():
            break
    return blank


def _numbers(batch: Batch, role: str) -> Floats:
    column = batch.columns[batch.layout.roles[role]]
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        values = np.asarray(column.to_numpy(False), float)
    else:

        def read(cell: object) -> float:
            number = (read_cell(cell) or (np.nan, np.nan))[batch.decimal == ","]
            return np.inf if np.isnan(number) and not is_gap(cell) else number

        values = _each(_coded(column), read, float)
    cause = (
        f"is no number with {batch.decimal!r} as the decimal mark. Correct it, leave it blank, or "
        f"pass {DECIMAL_HINT}."
    )
    _require(~(np.abs(values) > 1e18), batch, role, cause)
    return values


def _share_prices(batch: Batch) -> Floats:
    roles = batch.layout.roles
    found = [_numbers(batch, role) for role in ("share", "spare_share") if role in roles]
    if {"share_bid", "share_ask"} <= roles.keys():
        bid, ask = _numbers(batch, "share_bid"), _numbers(batch, "share_ask")
        found.append(np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan))
    prices = np.full(len(batch.lines), np.nan)
    for column in reversed(found):
        prices = np.where(column > 0, column, prices)
    return prices


def _right(cell: object) -> int:
    return _RIGHTS.get("" if is_gap(cell) else text_of(cell).casefold(), _UNKNOWN)


def _rights(batch: Batch, symbols: _Symbols | None) -> Ints:
    """A symbol speaks first, since a column may hold a code such as 0 or 1."""
    rights = symbols.rights() if symbols else np.full(len(batch.lines), _UNKNOWN)
    if "right" in batch.layout.roles:
        written = _each(_column(batch, "right"), _right, int)
        rights = np.where(rights == _UNKNOWN, written, rights)
        cause = "is neither a call nor a put. Write C or P, or name another column with"
        _require(rights <= _PUT, batch, "right", f"{cause} {columns_hint('right')}.")
        cause = "contradicts the row's option symbol. Correct one of them."
        _require((written == rights) | (written > _PUT), batch, "right", cause)
    return rights


def _ticker_of_root(root: str) -> str:
    plain = match[1] if (match := _ADJUSTED_ROOT.fullmatch(root)) else root
    return _INDEX_OF_ROOT.get(plain, plain)


def _partition(label: str, names: str) -> str | None:
    """The value in a folder's name such as `date=2026-01-16`, as partitioned Parquet has."""
    match = re.search(rf"(?:{names})=([^/\\]+)[/\\]", label, re.I)
    return match[1] if match else None
