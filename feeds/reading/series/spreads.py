"""Whether a column of spreads is ask less bid, or the half of it that a trade pays."""

import re
from collections.abc import Mapping

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.reading.cells.numbers import Floats, read_numbers
from meanrev.feeds.reading.options import Notes, Options, value_hint
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import key_of, side_of, words_of

_WHOLE_NAMES = ("fullspread", "wholespread", "bidaskspread", "bidofferspread", "quotedspread")
SPREAD_NAMES = ("spread", "spreads", "halfspread", *_WHOLE_NAMES)

_SIDE = re.compile(r"\b(bid|ask|offer)\b")
_NO_PRICE = re.compile(r"size|qty|volume|spread|time|date")
_ROUNDING = 0.2  # of ask less bid: well short of the half that tells the two readings apart
_MOST_ROWS = 0.9


def half_spread_factor(
    table: Table,
    position: int,
    spreads: Floats,
    options: Options,
    notes: Notes,
    assets: Mapping[int, str] | None = None,
) -> float:
    """What turns a column into half-spreads: 1/2 if its name or its quotes show a whole spread.

    `assets` names the asset of each column that is read, if there are several.
    """
    name, title = table.names[position], table.title(position)
    owner = assets[position] if assets and len(assets) > 1 else ""
    quotes = _quote_columns(table, owner)
    widths = []
    for pair in quotes:
        bid, ask = read_numbers(table, pair, options.decimal, Notes(), signed=True)
        known = (ask > bid) & ~np.isnan(spreads)
        if known.any():
            widths.append(spreads[known] / (ask - bid)[known])
    whole, half = (
        any(np.mean(np.abs(ratios / share - 1) <= _ROUNDING) >= _MOST_ROWS for ratios in widths)
        for share in (1, 0.5)
    )
    named_half, named_whole = "half" in key_of(title), key_of(name) in _WHOLE_NAMES
    contradicted = (whole and named_half) or (half and named_whole)
    unexplained = widths and not (whole or half or named_half or named_whole)
    if options.value is None and (contradicted or unexplained):
        cause = "is named for one, but equals the other" if contradicted else "equals neither"
        raise DataError(
            f"{table.origin.label}: column {title} may be ask less bid, or half of that, and it "
            f"{cause}. If it is the half-spread of one contract, name it 'half_spread' and pass "
            f"{value_hint('half_spread')}. If it is the whole, do so with 'full_spread'."
        )
    if named_whole or (whole and not named_half):
        notes.took("halved, as they are ask less bid")
        return 0.5
    notes.took("taken as half of ask less bid")
    return 1.0


def _quote_columns(table: Table, asset: str) -> list[list[int]]:
    """Each bid and ask whose names agree but for the side, and name the asset if one is given."""
    sides: dict[str, dict[bool, int]] = {}
    for at, name in enumerate(table.names):
        words = words_of(table.title(at))
        side = side_of(name) or next(iter(_SIDE.findall(words)), None)
        mine = not asset or f" {words_of(asset)} " in f" {words} "
        if side and mine and not _NO_PRICE.search(words):
            stem = _SIDE.sub("", words) if _SIDE.search(words) else asset
            sides.setdefault(stem, {})[side == "bid"] = at
    return [[pair[True], pair[False]] for pair in sides.values() if len(pair) == 2]
