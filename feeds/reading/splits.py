"""Moves that may be splits that were never adjusted for. A real crash can look just the same."""

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.panels.calendar import DAYS_A_YEAR, TRADING_DAYS, days_between

# Besides whole ratios. Real news often looks like 5-for-4 or 4-for-3, so those are not sought.
_UNEVEN_FACTORS = (2 / 3, 2 / 5)
# In the standard deviations that the options imply: the least move, and its distance from a ratio.
_SURPRISE, _NEAR = 6, 3
# As shares of the move, in logs: its distance from a ratio, and a volatility that ignored it.
_FARTHEST, _CALM = 0.15, 0.3


def find_splits(
    vols: "pd.Series[float]", closes: "pd.Series[float]"
) -> list[tuple[pd.Timestamp, float]]:
    """The date and the price's factor of each possible split between two volatility quotes.

    Both series are free of gaps, and `vols` are fractions. A split leaves volatility alone.
    """
    dates, prices = pd.DatetimeIndex(closes.index), closes.to_numpy()
    following = vols.index.searchsorted(dates[1:])
    padded = np.concatenate([[np.nan], vols.to_numpy(), [np.nan]])
    before, after = padded[following], padded[following + 1]
    growth = prices[1:] / prices[:-1]
    move = np.abs(np.log(growth))
    usual = before * np.sqrt(np.maximum(days_between(dates) / DAYS_A_YEAR, 1 / TRADING_DAYS))
    likely = (
        (move > _SURPRISE * usual)
        & (_distance_from_ratio(np.log(growth)) < np.minimum(_NEAR * usual, _FARTHEST * move))
        & (np.abs(np.log(after / before)) < _CALM * move)
    )
    return [(dates[at + 1], float(growth[at])) for at in np.flatnonzero(likely).tolist()]


def _distance_from_ratio(move: Floats) -> Floats:
    whole = np.maximum(np.rint(np.exp(np.abs(move))), 2) ** np.sign(move)
    return np.asarray(np.min([np.abs(move - np.log(x)) for x in (whole, *_UNEVEN_FACTORS)], axis=0))
