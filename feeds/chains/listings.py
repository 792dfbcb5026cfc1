"""Which asset each row is of, and under which root it is listed."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.batches import Batch, Coded, coded, column_of, combined
from meanrev.feeds.chains.symbols import Symbols
from meanrev.feeds.chains.vendors import columns_hint
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.vocabulary import text_of
from meanrev.panels.panel import name_some, ticker_key

_INDEX_OF_ROOT = {"SPXW": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
# After a merger or an odd split, AAPL1 delivers something other than 100 shares of AAPL.
_ADJUSTED_ROOT = re.compile(r"([A-Z.]+)\d")
_FILLER = re.compile(r"\d+(q\d)?|eod|options?|chains?|quotes?|calls?|puts?|iv|data|csv|", re.I)
_TICKER_HINT = "ticker='SPY' (--contracts-ticker)"


class Listings:
    """Numbers the assets and the roots that it meets. `ticker` is for files that name none."""

    def __init__(self, ticker: str | None, notes: Notes) -> None:
        self._ticker, self._notes = ticker, notes
        self.roots: dict[str, int] = {}
        self._assets: dict[str, int] = {}
        self._spellings: dict[str, str] = {}
        self._known: dict[object, tuple[int, int, bool]] = {}
        self._tickers_of_id: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._labels: defaultdict[tuple[str, int], set[str]] = defaultdict(set)

    @property
    def names(self) -> list[str]:
        """Each number's ticker. What had only a vendor's id takes the first ticker seen with it."""
        return [next(iter(self._tickers_of_id.get(_plain_id(x), ())), x) for x in self._assets]

    def with_tickers(self, closes: pd.DataFrame) -> pd.DataFrame:
        """Share prices, with those that are under a vendor's id also under its tickers."""
        copies = {
            ticker: closes[name]
            for name in closes
            for ticker in self._tickers_of_id.get(_plain_id(name), ())
            if ticker not in closes
        }
        return pd.concat([closes, pd.DataFrame(copies)], axis=1) if copies else closes

    def read(self, batch: Batch, symbols: Symbols | None) -> tuple[Ints, Ints, Bools]:
        """Each row's asset and root, and whether that root is one that was adjusted."""
        roles, blank = batch.layout.roles, (np.zeros(len(batch.lines), np.intp), [""])
        roots: Coded = symbols.roots() if symbols else (blank[0], [("", False)])
        if "root" in roles and not symbols:
            codes, cells = column_of(batch, "root")
            roots = codes, [(x, x[:1].isalpha() and "id" not in roles) for x in map(text_of, cells)]
        if "ticker" in roles:
            tickers = column_of(batch, "ticker")
        elif self._ticker or "id" in roles or any(is_ticker for _, is_ticker in roots[1]):
            tickers = blank[0], [self._ticker]
        else:
            tickers = blank[0], [self._named(batch)]
        ids = column_of(batch, "id") if "id" in roles else blank
        codes, rows = combined(combined(roots, tickers), ids)
        for at, row in enumerate(rows):
            if row not in self._known:
                ((root, is_ticker), ticker), code = row
                if ticker is None and "ticker" not in roles:
                    ticker = _ticker_of_root(root) if is_ticker else None
                if not text_of(ticker if "ticker" in roles else ticker or code):
                    place = batch.origin.at(batch.lines[np.argmax(codes == at)])
                    raise DataError(f"{place}: it has no ticker. Fill it in, or delete the row.")
                self._known[row] = self._listing(text_of(ticker), root, text_of(code))
        limits.check_series(len(self._assets), batch.origin.label)
        assets, numbers, adjusted = np.array([self._known[row] for row in rows]).T
        return assets.take(codes), numbers.take(codes), adjusted.astype(bool).take(codes)

    def _listing(self, ticker: str, root: str, code: str) -> tuple[int, int, bool]:
        name = ticker.removeprefix("^") or code
        name = self._spellings.setdefault(ticker_key(name), name)
        if ticker and code:
            self._tickers_of_id[_plain_id(code)][name] = None
        asset = self._assets.setdefault(name, len(self._assets))
        adjusted = root != name and bool(_ADJUSTED_ROOT.fullmatch(root))
        return asset, self.roots.setdefault(root, len(self.roots)), adjusted

    def _named(self, batch: Batch) -> str:
        """The ticker in a name such as `spy_eod_202301.txt`, if the file can be of one asset."""
        origin = batch.origin
        for at in batch.layout.labels:
            seen, name = self._labels[origin.label, at], batch.layout.names[at]
            seen.update(filter(None, map(text_of, coded(batch.columns[at])[1])))
            if len(seen) > 1:
                raise DataError(
                    f"{origin.label}: no column is known to have the ticker, and {name!r} may tell "
                    f"assets apart ({name_some(sorted(seen), 3)}). If it does, pass "
                    f"{columns_hint('ticker', name)}. If all rows are of one, pass {_TICKER_HINT}."
                )
        name = partition(origin.label, "ticker|symbol") or origin.name
        words = [word for word in re.split(r"[-_ ]", name) if not _FILLER.fullmatch(word)]
        if len(words) == 2 and len(words[1]) == 1 and "-".join(words) in name:  # BRK-B
            words = ["-".join(words)]
        if len(words) != 1:
            raise DataError(
                f"{origin.label}: no column has the ticker. Name one with "
                f"{columns_hint('ticker')}, name the file for its ticker, or give it as "
                f"{_TICKER_HINT}."
            )
        self._notes.took("ticker", "the file's name")
        return words[0].upper()


def partition(label: str, names: str) -> str | None:
    """The value in a folder's name such as `date=2026-01-16`, as partitioned Parquet has."""
    match = re.search(rf"(?:{names})=([^/\\]+)[/\\]", label, re.I)
    return match[1] if match else None


def _ticker_of_root(root: str) -> str:
    plain = match[1] if (match := _ADJUSTED_ROOT.fullmatch(root)) else root
    return _INDEX_OF_ROOT.get(plain, plain)


def _plain_id(code: object) -> str:
    return text_of(code).removesuffix(".0")
