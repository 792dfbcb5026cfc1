"""Recognise an option chain where a panel was expected."""

import re

import numpy as np
import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading.brokers.symbols import parse_option
from meanrev.feeds.reading.cells.dates import Stamps, distinct
from meanrev.feeds.reading.filtering import find_columns
from meanrev.feeds.reading.options import Options, where_hint
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import key_of, text_of, ticker_rank

_STRIKE = re.compile(r"(option)?(strike|strk)(price|pric|pr|px)?|exerciseprice")
_EXPIRY = re.compile(r"(exp|expir|expiry|expire|expiration|maturity|ex|xpry)(date|dt)?|dte|days")
_RIGHT = re.compile(r"cp(flag)?|callput|putcall|right|(option|opt)?type|optntp")


def refuse_chain(table: Table, ticker: int | None, stamps: Stamps, options: Options) -> None:
    """Stop at a table with several strikes for one asset, date and expiry.

    A `value` that is the same for all of them, such as the share's price, can still be read.
    """
    keys, value = list(map(key_of, table.names)), options.value
    strikes = [at for at, key in enumerate(keys) if _STRIKE.fullmatch(key)]
    symbols = [
        at
        for at, column in enumerate(table.columns)
        if parse_option(text_of(column[table.rows[0]]))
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
