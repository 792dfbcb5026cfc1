"""Whether a row is of the data's asset. A ticker may stand for a bond, a receipt or a straddle."""

import re
from collections.abc import Iterable

import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading.brokers.declarations import role_of
from meanrev.feeds.reading.brokers.rows import Line
from meanrev.feeds.reading.cells.numbers import read_cell
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.vocabulary import key_of

_RECENT = 10  # closes, since a statement may be some days older than the data
_SHARES_APART = 1.25  # times, since it may also be newer
_FURTHEST_STRIKE = 20  # times the share's highest price
_NO_SHARES = re.compile(r"\b(PFD|PREFERRED (STOCK|SHARES)|WARRANTS?|WTS|DUE \d+)\b", re.I)


def is_far(text: str, closes: "pd.Series[float]", times: float, units: float = 1) -> bool | None:
    """Whether the price of some units is far from every recent close. None if it is no price."""
    prices = [abs(x / units) for x in (read_cell(text) or (0, 0))[:2] if abs(x) > 0]
    recent = closes.tail(_RECENT)
    near = (recent.between(x / times, x * times).any() for x in prices)
    return not any(near) if prices else None


def require_asset(line: Line, closes: "pd.Series[float]", notes: Notes) -> None:
    """Refuse shares or an option that cannot be of the share that had these closes."""
    one, closes = line.holding, closes[closes > 0]
    if closes.empty or not one.quantity or one.kind == "other":
        return
    share = f"the data's {one.asset} is at {closes.iloc[-1]:g}"
    if one.strike:
        if one.strike > _FURTHEST_STRIKE * closes.max():
            raise DataError(f"{line.place}: the strike is {one.strike:g}, but {share}.")
        return

    def far(texts: Iterable[str], units: float = 1) -> dict[str, bool]:
        judged = {text: is_far(text, closes, _SHARES_APART, units) for text in texts}
        return {text: verdict for text, verdict in judged.items() if verdict is not None}

    prices = far(line.cells("price"))
    found = prices or far(line.cells("value"), one.quantity)
    if not found:
        for text in filter(_NO_SHARES.search, line.cells("name")):
            raise DataError(f"{line.place}: {text[:60]!r} may not be the data's {one.asset}.")
    elif all(found.values()):
        said = "priced at" if prices else f"{one.quantity:g} units worth"
        doubt = f"{one.asset} is {said} {next(iter(found))}, but {share}"
        if prices and _is_marked_to_market(line):
            raise DataError(
                f"{line.place}: {doubt}. It is another security or currency, or one file is old. "
                "If it is not those shares, delete the row."
            )
        # A bare price may be a cost, and a value may be in the account's own currency.
        notes.alert(f"{doubt}. It was read as those shares. If not, delete the row.", line.place)


def _is_marked_to_market(line: Line) -> bool:
    names = (x for x, text in zip(line.section.names, line.texts, strict=True) if text)
    keys = {key_of(name) for name in names if role_of(name) in ("price", "value")}
    return bool(keys - {"price", "shareprice", "value", "val"})
