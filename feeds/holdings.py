"""`read_holdings`: the contracts of a panel's series that an account holds."""

import re
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.amounts import read_amounts
from meanrev.feeds.reading.brokers.quantities import is_quantity
from meanrev.feeds.reading.brokers.securities import SHARES, find_securities
from meanrev.feeds.reading.cells.numbers import read_cell
from meanrev.feeds.reading.files.sources import PathLike
from meanrev.feeds.reading.lists.listings import Assets
from meanrev.feeds.reading.options import Keywords, Notes
from meanrev.feeds.reading.tables import Grid
from meanrev.feeds.reading.vocabulary import key_of
from meanrev.panels.panel import ticker_key

_CONTRACTS = ("contracts", "quantity", "qty", "position", "size", "shares", "units", "held")
_PRICE = re.compile(r"(last|mark|market|current|close|closing)(price)?|price")
_APART = 3  # times the last value: more than a series moves while a statement is in use
_TRADABLE = " If DATA holds the prices of those shares, pass --tradable."
_LISTED = " To trade listed options and their hedge, give an option chain with --contracts."


def read_holdings(
    source: PathLike | pd.DataFrame,
    panel: pd.DataFrame,
    *,
    shares: bool,
    dayfirst: bool | None = None,
    notes: Notes | None = None,
    **options: Unpack[Keywords],
) -> dict[str, float]:
    """Read `{asset: contracts}`, and refuse positions in anything but the panel's own series.

    Args:
        source: A file or DataFrame of tickers and signed quantities.
        panel: The prices.
        shares: Whether they are share prices, so that a share is a contract.
        dayfirst: As in `read_panel`.
        notes: Where to record what was read.
        options: As in `read_panel`.

    Raises:
        DataError: If a row is a listed option, or is shares and the panel holds something else.
    """
    last = panel.ffill().iloc[-1].dropna()

    def check(grid: Grid, rows: Sequence[int]) -> None:
        found = find_securities(map(grid.texts, rows), Assets.of(last.index))
        found = {kind: row for kind, row in found.items() if not (shares and kind == SHARES)}
        if found:
            remedy = _LISTED + _TRADABLE * (found.keys() == {SHARES})
            places = (
                f"{kind} ({grid.origin.unit} {grid.lines[rows[at]]})" for kind, at in found.items()
            )
            raise DataError(
                f"{grid.origin.label}: it holds {' and '.join(places)}, not "
                f"{'shares alone' if shares else 'volatility contracts'}. A holding is a number of "
                "contracts of a series in DATA, each of which gains 1 when the series rises by 1. "
                "List those under 'ticker' and 'contracts'; for options on a volatility, that is "
                f"their net vega in the units of DATA.{remedy}"
            )
        if not shares:
            _check_prices(grid, rows, {ticker_key(asset): price for asset, price in last.items()})

    return read_amounts(
        source,
        last.index,
        "holdings",
        names=_CONTRACTS,
        dayfirst=dayfirst,
        notes=notes,
        check=check,
        **options,
    )


def _check_prices(grid: Grid, rows: Sequence[int], last: dict[str, float]) -> None:
    """A statement may not say what it lists, but a price far from the series' own shows it."""
    columns: list[int] = []
    for row in rows:
        texts = grid.texts(row)
        if not any(map(is_quantity, texts)):
            columns = [
                at for at, name in enumerate(texts) if _PRICE.fullmatch(key_of(name))
            ] or columns
        elif asset := next((text for text in texts if ticker_key(text) in last), None):
            value = last[ticker_key(asset)]
            for at in columns:
                readings = np.array((read_cell(texts[at]) or (0, 0))[:2]) / value
                if (readings > 0).any() and not (
                    (readings > 1 / _APART) & (readings < _APART)
                ).any():
                    raise DataError(
                        f"{grid.origin.at(grid.lines[row])}: {asset} is priced at {texts[at]}, but "
                        f"its series is at {value:g}, so these are shares or options, not "
                        "volatility contracts. List the contracts of DATA that you hold under "
                        f"'ticker' and 'contracts'.{_LISTED}"
                    )
