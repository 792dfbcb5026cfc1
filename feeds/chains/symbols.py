"""What OCC symbols say of each contract, and whether it is a call or a put."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from meanrev.arrays import Bools, Floats, Ints
from meanrev.feeds.chains.batches import Batch, Coded, coded, column_of, each, require
from meanrev.feeds.chains.layout import DASHED_SYMBOL, SAMPLE_ROWS, SYMBOL_HEAD
from meanrev.feeds.chains.vendors import columns_hint
from meanrev.feeds.reading.vocabulary import is_gap, text_of

CALL, PUT, NO_OPTION, UNKNOWN = range(4)
_RIGHTS = {
    **dict.fromkeys(("c", "ce", "ca", "call", "calls"), CALL),
    **dict.fromkeys(("p", "pe", "pa", "put", "puts"), PUT),
    **dict.fromkeys(("", "xx", "ff", "f", "fut", "future", "stock"), NO_OPTION),
}
_OLD_SYMBOL = re.compile(r"([A-Z]+)\.[A-X][A-Z]")  # a root, then letters for the month and strike


class Symbols:
    """A column of OCC symbols. Up to the strike few differ, so only those few are parsed."""

    def __init__(self, batch: Batch) -> None:
        self._batch, cells = batch, batch.columns[batch.layout.roles["symbol"]]
        self._cells = pc.ascii_trim_whitespace(pc.fill_null(cells.cast(pa.string()), ""))
        if pc.any(pc.match_substring_regex(self._cells[:SAMPLE_ROWS], DASHED_SYMBOL)).as_py():
            self._cells = pc.replace_substring_regex(self._cells, DASHED_SYMBOL, r"\1\3\2")
        self._heads = pc.ascii_rtrim(self._cells, "0123456789.")
        self._codes, heads = coded(self._heads)
        self._texts = [(x if x.isalnum() and x.isascii() else text_of(x)).upper() for x in heads]
        self._found = list(map(SYMBOL_HEAD.fullmatch, self._texts))

    def _check(self, valid: Bools | None = None) -> None:
        valid = np.array(list(map(bool, self._found)))[self._codes] if valid is None else valid
        cause = "is no option symbol such as AAPL260116C00150000. Correct or delete the row."
        require(valid, self._batch, "symbol", cause)

    def roots(self) -> Coded:
        """Each root, and whether it names a ticker, as those before 2010 did not."""
        if self._batch.layout.roles.keys().isdisjoint(("ticker", "id")):
            self._check()
        return self._codes, [
            (root[1] if (root := x or _OLD_SYMBOL.fullmatch(text)) else "", bool(x))
            for x, text in zip(self._found, self._texts, strict=True)
        ]

    def expiries(self) -> Coded:
        self._check()
        return self._codes, [
            x and (x[3] or f"20{x[2][:2]}-{x[2][2:4]}-{x[2][4:]}") for x in self._found
        ]

    def rights(self) -> Ints:
        if "right" not in self._batch.layout.roles:
            self._check()
        return each(
            (self._codes, self._found), lambda x: _RIGHTS[x[4].lower()] if x else UNKNOWN, int
        )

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


def right_of(cell: object) -> int:
    return _RIGHTS.get("" if is_gap(cell) else text_of(cell).casefold(), UNKNOWN)


def rights_of(batch: Batch, symbols: Symbols | None) -> Ints:
    """A symbol speaks first, since a column may hold a code such as 0 or 1."""
    rights = symbols.rights() if symbols else np.full(len(batch.lines), UNKNOWN, np.int8)
    if "right" in batch.layout.roles:
        written = each(column_of(batch, "right"), right_of, np.int8)
        rights = np.where(rights == UNKNOWN, written, rights)
        cause = "is neither a call nor a put. Write C or P, or name another column with"
        require(rights <= PUT, batch, "right", f"{cause} {columns_hint('right')}.")
        cause = "contradicts the row's option symbol. Correct one of them."
        require((written == rights) | (written > PUT), batch, "right", cause)
    return rights
