"""The one place that adds a broker's fills up."""

import numpy as np

from meanrev.analyzers.broker.orders import Correction, Fill
from meanrev.arrays import Floats


class Balance:
    """The positions that fills leave, and the profit that they come to at any prices.

    Arrays have a column for each feed. It never reads the broker's value, so it can be held
    against that. Money is counted from the last `restart`. Multipliers are arguments, since a
    strategy may still change them as it warms up.
    """

    def __init__(self, feeds: int) -> None:
        self.filled: Floats = np.zeros(feeds)  # net contracts, over the whole run
        self.interest: Floats = np.zeros(feeds)  # charged with fills, over the whole run
        self.restart(np.zeros(feeds), np.zeros(feeds), 0.0)

    def restart(self, held: Floats, prices: Floats, interest: float) -> None:
        """Count afresh from these positions and prices, with this much `interest` charged."""
        self.held = held.copy()
        self.commission = self.contracts = 0.0
        self._opening, self._opening_interest = held * prices, interest
        self._cost: Floats = np.zeros(len(held))
        self._turnover: Floats = np.zeros(len(held))

    def add_column(self) -> None:
        """Make room for one more feed, in which nothing is held."""
        arrays = self.held, self.filled, self.interest, self._opening, self._cost, self._turnover
        self.held, self.filled, self.interest, self._opening, self._cost, self._turnover = (
            np.append(array, 0.0) for array in arrays
        )

    def hold(self, column: int, size: float, price: float) -> None:
        """Take on a position that no fill explains, for no gain or loss at this price."""
        self._opening[column] += (size - self.held[column]) * price
        self.held[column] = size

    def add(self, column: int, fill: Fill) -> None:
        size, cost = fill.size, fill.size * fill.price
        self.held[column] += size
        self.filled[column] += size
        self.interest[column] += fill.interest
        self._cost[column] += cost
        self._turnover[column] += abs(cost)
        self.commission += fill.fee
        self.contracts += abs(size)

    def correct(self, column: int, correction: Correction) -> None:
        self._cost[column] += correction.size * correction.price_change
        self._turnover[column] += abs(correction.size) * correction.price_change
        self.commission += correction.fee_change

    def gain(self, prices: Floats, multipliers: Floats, interest: float) -> float:
        """The profit before commission.

        `interest` is all that the run has been charged, with what the broker has only accrued.
        """
        moves = multipliers @ (self.held * prices - self._opening - self._cost)
        return float(moves) - (interest - self._opening_interest)

    def profit(self, prices: Floats, multipliers: Floats, interest: float) -> float:
        """The `gain` less the commission."""
        return self.gain(prices, multipliers, interest) - self.commission

    def spent(self, multipliers: Floats) -> float:
        """The cash that the fills and their fees took, if each was paid for in full."""
        return float(multipliers @ self._cost) + self.commission

    def traded(self, multipliers: Floats) -> float:
        """The value of all purchases and sales."""
        return float(multipliers @ self._turnover)
