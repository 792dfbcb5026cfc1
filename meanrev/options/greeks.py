"""Greeks in money, so that those of different assets add up."""

from typing import NamedTuple

import numpy as np

from meanrev.arrays import Floats
from meanrev.panels.calendar import DAYS_A_YEAR

POINT = 0.01  # of volatility, and of a share's price


class MoneyGreeks(NamedTuple):
    """Those of some options and the shares beside them.

    Attributes:
        vega: The gain if volatility rises by one point.
        gamma: The change in `delta` if the share rises by 1%, at its present price.
        theta: The gain as one calendar day passes.
        delta: The value of the shares that they move like.
    """

    vega: Floats
    gamma: Floats
    theta: Floats
    delta: Floats

    @classmethod
    def of(
        cls, vega: Floats, delta: Floats, volatility: Floats, years: Floats, share: Floats
    ) -> "MoneyGreeks":
        """From Black's vega for a whole unit of volatility, and a delta in shares."""
        by_time = vega / np.where(years > 0, years, np.inf)
        gamma = by_time / np.where(volatility > 0, volatility, np.inf)
        return cls(
            vega * POINT, gamma * POINT, -by_time * volatility / 2 / DAYS_A_YEAR, delta * share
        )
