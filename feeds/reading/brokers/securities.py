"""Recognise listed options and shares, which are not contracts of a series."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading.brokers.quantities import is_quantity
from meanrev.feeds.reading.cells.dates import Stamps, distinct
from meanrev.feeds.reading.cells.stamps import PLAIN, Stamp, parse_stamp
from meanrev.feeds.reading.filtering import find_columns
from meanrev.feeds.reading.lists.listings import Assets
from meanrev.feeds.reading.options import Options, where_hint
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import is_gap, key_of, text_of, ticker_rank

OPTIONS, SHARES = "listed options", "shares"

_EXPIRY_TEXT = r"\d\d? ?[A-Z]{3} ?\d\d(\d\d)?|\d\d?/\d\d?/\d{2,4}|[A-Z]{3} \d\d?,? '?\d{2,4}"
_OPTION_SYMBOL = re.compile(
    r"[-.]?(O:)?[A-Z][A-Z\d./]* ?\d{6}[CP]\d+(\.\d+)?|"  # AAA260116C00100000, or cut short
    rf"\S+[ -]({_EXPIRY_TEXT})[ -]\$?[\d.]+[ -]?(C|P|CALL|PUT|CE|PE)",  # AAA 16JAN26 100 C
    re.I,
)
_STRIKE = re.compile(r"(option)?(strike|strk)(price|pric|pr|px)?|exerciseprice")
_EXPIRY = re.compile(r"(exp|expir|expiry|expire|expiration|maturity|ex|xpry)(date|dt)?|dte|days")
_RIGHT = re.compile(r"cp(flag)?|callput|putcall|right|(option|opt)?type|optntp")
_KINDS = {
    OPTIONS: re.compile(r"(us|equity|index|stock|equityandindex)?(options?|opt|fop)|calls?|puts?"),
    SHARES: re.compile(r"(us|common)?(stocks?|stk|shares?|equity|equities|etfs?)"),
}

_ROOT = r"[-.]?(?:O:)?(?P<root>\^?[A-Z][A-Z\d./&-]*?)"
_WHEN = rf"(?P<expiry>{_EXPIRY_TEXT}|\d{{4}}-\d\d-\d\d|\d{{8}})"
_AT, _CALL_OR_PUT = r"\$?(?P<strike>\d[\d,]*(?:\.\d+)?)", r"(?P<right>CALLS?|PUTS?|CE|PE|C|P)"
_SPELLINGS = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"{_ROOT} ?(?P<yymmdd>\d{{6}})(?P<right>[CP]){_AT}",
        rf"{_ROOT}[ -]{_WHEN}[ -]{_AT}[ -]?{_CALL_OR_PUT}",
        rf"{_ROOT} {_WHEN} {_CALL_OR_PUT} ?{_AT}",
    )
]


class OptionSymbol(NamedTuple):
    """What a symbol spells. `kind` is "call" or "put"."""

    root: str
    kind: str
    expiry: pd.Timestamp
    strike: float


def parse_option(text: str, dayfirst: bool | None = None) -> OptionSymbol | None:
    """An OCC symbol, or a broker's spelling of one. US brokers put the month before the day."""
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _SPELLINGS)), None)
    if match is None:
        return None
    packed, strike = match.groupdict().get("yymmdd"), match["strike"]
    if not re.fullmatch(r"\d+(\.\d+)?|\d{1,3}(,\d{3})+(\.\d+)?", strike):
        return None
    stamp = parse_stamp(f"20{packed}" if packed else match["expiry"].replace("'", ""))
    if stamp is not None and stamp.form != PLAIN and (dayfirst or stamp.month > 12):
        stamp = Stamp(PLAIN, stamp.year, stamp.day, stamp.month)
    try:
        expiry = None if stamp is None else pd.Timestamp(stamp.year, stamp.month, stamp.day)
    except ValueError:
        return None
    thousandths = packed and re.fullmatch(r"\d{8}", strike)
    price = float(strike.replace(",", "")) / (1000 if thousandths else 1)
    kind = "call" if match["right"][0] in "Cc" else "put"
    return None if expiry is None else OptionSymbol(match["root"], kind, expiry, price)


def find_securities(rows: Iterable[list[str]], assets: Assets) -> dict[str, int]:
    """The first row that holds `OPTIONS`, and the first that holds `SHARES`, where there is one.

    The rows are a statement's, with its headers and titles, so that its layout need not be known.
    """
    found: dict[str, int] = {}
    names: list[str] = []
    section = None
    for row, texts in enumerate(rows):
        kinds = [
            kind
            for kind, pattern in _KINDS.items()
            if any(pattern.fullmatch(key_of(text)) and text not in assets for text in texts)
        ]
        if not any(map(is_quantity, texts)):
            if sum(map(bool, texts)) > 1:
                names = list(map(key_of, texts))
            elif any(texts):
                section = next(iter(kinds), None)
            continue
        filled = [name for name, text in zip(names, texts, strict=False) if not is_gap(text)]
        struck = any(
            _STRIKE.fullmatch(name) and re.search("[1-9]", text)
            for name, text in zip(names, texts, strict=False)
        )
        if struck or any(map(_OPTION_SYMBOL.fullmatch, texts)):
            found.setdefault(OPTIONS, row)
        elif kind := next(iter(kinds), SHARES if "shares" in filled else section):
            found.setdefault(kind, row)
    return found


def refuse_chain(table: Table, ticker: int | None, stamps: Stamps, options: Options) -> None:
    """Stop at a table with several strikes for one asset, date and expiry.

    A `value` that is the same for all of them, such as the share's price, can still be read.
    """
    keys, value = list(map(key_of, table.names)), options.value
    strikes = [at for at, key in enumerate(keys) if _STRIKE.fullmatch(key)]
    symbols = [
        at
        for at, column in enumerate(table.columns)
        if _OPTION_SYMBOL.fullmatch(text_of(column[table.rows[0]]))
    ]
    if strikes and ticker is not None and ticker_rank(table.names[ticker]) is None:
        symbols.append(ticker)  # it was guessed, as it tells rows apart: so do contracts' names
    if not (strikes or symbols) or (value is not None and ticker in symbols):
        return
    labels = [at for at, key in enumerate(keys) if _EXPIRY.fullmatch(key) or _RIGHT.fullmatch(key)]
    labels += [] if ticker is None or ticker in symbols else [ticker]
    codes = {at: distinct(table.cells(at))[0] for at in labels}
    contract = distinct(table.cells((strikes or symbols)[0]))[0]
    # A snapshot may stamp each contract with its own last trade, so that no two rows share a time.
    snapshot = not pd.DataFrame({**codes, -1: contract}).duplicated().any()
    groups = [stamps.astype("datetime64[D]") if snapshot else stamps, *codes.values()]

    def varies(cells: np.ndarray) -> bool:
        return bool(pd.Series(cells).groupby(groups).nunique().max() > 1)

    asked = [] if value is None else find_columns(table.names, value)
    several = varies(contract)
    if symbols and ticker not in symbols and options.duplicates == "error":
        # The call and the put of one strike, which the caller has not asked to merge.
        rights = [at for at in labels if _RIGHT.fullmatch(keys[at])]
        groups = (
            [stamps, *(codes[at] for at in labels if at not in rights)] if not several else groups
        )
        several = several or varies(distinct(table.cells(symbols[0]))[0])
    if several and all(varies(distinct(table.cells(at))[0]) for at in asked):
        strike = (strikes or symbols)[0]
        one = where_hint(table.names[strike], text_of(table.cells(strike)[0]))
        raise DataError(
            f"{table.origin.label}: it is an option chain, with a row for each contract and date, "
            "but a panel has one volatility for each asset and date. Read it with read_contracts "
            "(--contracts), which makes that panel. To follow one contract instead, filter "
            f"on its strike, expiry and type, as in {one}."
        )
