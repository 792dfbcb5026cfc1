"""Keeping baskets hedged when the broker cannot fill some of their legs."""

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.trading.book import Book

DUST = 1e-9  # the share of an amount that may be rounding
_SWEEPS = 20


class FillLimits:
    """The contracts that each leg can be expected to hold by the next bar, from `low` to `high`."""

    def __init__(self, held: Floats, pace: Floats) -> None:
        self.held, self.low, self.high = held, held - pace, held + pace
        self.leading = np.isfinite(pace)  # at its limit it presses on, and the others follow
        self.closing = np.zeros(len(held), dtype=bool)  # it presses on only as far as zero
        self.idle = np.zeros(len(held), dtype=bool)  # its order has yet to start, or has no price
        self.calm = True  # no order is working, or has just been refused

    def limit(self, leg: int, side: int, edge: float) -> None:
        if side > 0:
            self.high[leg] = min(self.high[leg], edge)
        else:
            self.low[leg] = max(self.low[leg], edge)

    def pin(self, leg: int, amount: float) -> None:
        self.low[leg] = self.high[leg] = amount
        self.leading[leg] = False


class BasketScaler:
    """Scales whole baskets to their slowest legs.

    A basket stays among the sizes that it has had, or been meant to have, since all was last calm.
    So it can go back to a leg that is stuck, and a leg left over from another cannot inflate it.
    """

    def __init__(self) -> None:
        self._book: Book | None = None
        self._sizes: Floats = np.zeros((2, 0))  # the least and the most units

    def remember(self, book: Book, units: Floats, afresh: bool = False) -> None:
        sizes = [np.zeros_like(units), units]
        if self._book is book and not afresh:
            sizes += list(self._sizes)
        elif self._book is not None and self._sizes.any() and not afresh:
            sizes += map(book.nearest_units, self._book.contracts(self._sizes))
        self._book, self._sizes = book, np.array([np.min(sizes, 0), np.max(sizes, 0)])

    def targets(
        self,
        book: Book,
        units: Floats,
        wanted: Floats,
        limits: FillLimits,
        multiplier: Floats,
        barred: Bools,
    ) -> Floats:
        """The contracts to order, given those `wanted` for these `units`.

        A basket that is `barred`, as by a blackout, never goes back to a leg that is stuck.
        """
        self.remember(book, units)
        self._sizes[:, barred] = 0.0
        low, high = limits.low, limits.high
        if np.isinf(low).all() and np.isinf(high).all():
            return wanted
        # A leg without a price is wanted where it is, whatever its baskets need of it.
        needed = np.where(limits.idle, book.contracts(units[None])[0], wanted * multiplier)
        hedged = self._within(book, units, needed, low * multiplier, high * multiplier) / multiplier
        dust = DUST * (np.abs(wanted) + np.abs(limits.held))
        binding = ((hedged >= high - dust) & (wanted > high)) | (
            (hedged <= low + dust) & (wanted < low)
        )
        onward = np.where(limits.closing & (wanted * limits.held < 0), 0.0, wanted)
        return np.where((binding & limits.leading) | limits.idle, onward, hedged)

    def _within(
        self, book: Book, units: Floats, holdings: Floats, low: Floats, high: Floats
    ) -> Floats:
        """Each leg outside its limits is shared among its baskets by least squares."""
        limited = np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist()
        one_leg = np.zeros(len(holdings))
        for _ in range(_SWEEPS):
            start = units
            for leg in limited:
                excess = holdings[leg] - min(max(holdings[leg], low[leg]), high[leg])
                if abs(excess) > 1e-12 * abs(holdings[leg]):
                    one_leg[leg] = 1.0
                    weights, one_leg[leg] = book.value(one_leg), 0.0
                    change = excess * weights / (weights @ weights or 1.0)
                    scaled = np.clip(units - change, *self._sizes)
                    holdings, units = holdings + book.contracts((scaled - units)[None])[0], scaled
            if np.allclose(units, start, rtol=DUST, atol=0):
                break
        return holdings
