"""The moving mean of `mean_window`: of the last known prices on so many bars, this one included.

It is linear in the prices, so a basket's is the same blend of its legs'.
"""

from dataclasses import dataclass

import numpy as np

from meanrev.arrays import Floats


def moving_means(prices: Floats, bars: int) -> Floats:
    """Of prices without gaps. It is NaN until there are enough bars."""
    sums = np.cumsum(prices - prices[0], axis=0)  # less the first, so that little is rounded off
    sums[bars:] = sums[bars:] - sums[:-bars]
    sums[: bars - 1] = np.nan
    return np.asarray(prices[0] + sums / bars)


def less_moving_mean(prices: Floats, bars: int | None) -> Floats:
    """From the first row that has one; or the prices as they are, if there is no window."""
    return prices if bars is None else (prices - moving_means(prices, bars))[bars - 1 :]


@dataclass(frozen=True, eq=False)
class MovingMean:
    """The same, one bar at a time. A price is 0 until its asset has had one."""

    recent: Floats  # (bars, assets)

    @property
    def value(self) -> Floats:
        return np.asarray(self.recent.mean(axis=0))

    def after(self, prices: Floats) -> "MovingMean":
        """A bar later. As in a refit, a new asset's first price stands for its earlier ones."""
        recent = np.concatenate([self.recent[1:], prices[None]])
        return MovingMean(np.where(recent > 0, recent, prices))
