"""Keeping baskets hedged when the broker cannot fill some of their legs."""

import numpy as np

from meanrev.arrays import Floats
from meanrev.trading.book import Book

_SWEEPS = 20


def within_reach(
    book: Book, units: Floats, before: Floats, holdings: Floats, low: Floats, high: Floats
) -> Floats:
    """The holdings, with whole baskets scaled until each leg lies between `low` and `high`.

    Each leg out of reach is shared among its baskets by least squares. A basket stays between
    nothing, what it was `before` and what was wanted, so a leftover leg cannot inflate it.
    """
    least, most = (
        extreme([np.zeros_like(units), units, before], axis=0) for extreme in (np.min, np.max)
    )
    limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist()
    one_leg = np.zeros(len(holdings))
    for _ in range(_SWEEPS):
        start = units
        for leg in limited:
            excess = holdings[leg] - min(max(holdings[leg], low[leg]), high[leg])
            if abs(excess) > 1e-12 * abs(holdings[leg]):
                one_leg[leg] = 1.0
                weights, one_leg[leg] = book.value(one_leg), 0.0
                scaled = np.clip(units - excess * weights / (weights @ weights or 1.0), least, most)
                holdings, units = holdings + book.contracts((scaled - units)[None])[0], scaled
        if np.allclose(units, start, rtol=1e-9, atol=0):
            break
    return holdings
