"""The square-root law of market impact, and the Sharpe ratio that it leaves a larger account."""

import math
from typing import NamedTuple, Self

import numpy as np

from meanrev.arrays import Bools, Floats, Ints
from meanrev.measures.performance import sharpe_ratio

WINDOW = 21  # bars before a trade
_FEWEST = 10  # of those, from which a mean or a deviation is taken


class Liquidity(NamedTuple):
    """What each trade met. NaN is not known.

    Attributes:
        sigma: The standard deviation of a bar's return, over the bars before the trade.
        usual: The mean volume of those bars.
        volume: That of the trade's own bar.
    """

    sigma: Floats
    usual: Floats
    volume: Floats

    @classmethod
    def of(cls, closes: Floats, volumes: Floats, bars: Ints) -> Self:
        """For trades on these `bars` of one asset. A bar with no close is not one of its bars."""
        priced = np.flatnonzero(np.isfinite(closes) & (closes > 0))
        volumes = np.where(np.isfinite(volumes) & (volumes >= 0), volumes, np.nan)
        before = np.full(WINDOW, np.nan)
        returns = np.concatenate([before, [np.nan], closes[priced[1:]] / closes[priced[:-1]] - 1])
        windows = priced.searchsorted(bars)[:, None] + np.arange(WINDOW)
        sigma = _moments(returns[windows])[1]
        usual = _moments(np.concatenate([before, volumes[priced]])[windows])[0]
        return cls(sigma, usual, volumes[bars])

    @property
    def known(self) -> Bools:
        """Where the law can be applied. A price that stood still would make any trade free."""
        return np.asarray((self.sigma > 0) & (self.usual > 0))


def _moments(rows: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of what each row has, if that is enough."""
    count = (~np.isnan(rows)).sum(axis=1)
    enough = np.where(count >= _FEWEST, count, np.nan)
    mean = np.nansum(rows, axis=1) / enough
    return mean, np.sqrt(np.nansum((rows - mean[:, None]) ** 2, axis=1) / (enough - 1))


def participation(quantity: Floats, volume: Floats) -> Floats:
    """Each trade's share of a volume: infinite if nothing else was traded."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.abs(quantity) / volume)


def impact_costs(quantity: Floats, value: Floats, met: Liquidity) -> Floats:
    """`sigma * sqrt(|q| / V) * value` in money, for a coefficient of 1.

    A trade whose liquidity is not known pays what its value would in the thinnest market that any
    other trade met. If none is known, all are NaN.
    """
    known = met.known
    costs = met.sigma * np.sqrt(participation(quantity, np.where(known, met.usual, np.nan))) * value
    thinnest = (costs[known] / value[known] ** 1.5).max() if known.any() else np.nan
    return np.where(known, costs, thinnest * value**1.5)


def returns_at(returns: Floats, drag: Floats, multiples: Floats) -> Floats:
    """`(bars, multiples)` returns of accounts so many times as large, with the same weights.

    `drag` is each bar's impact over wealth in the account itself.
    """
    return np.asarray(np.maximum(returns[:, None] - np.outer(drag, np.sqrt(multiples)), -1.0))


def half_sharpe_multiple(returns: Floats, drag: Floats) -> float:
    """The multiple at which impact takes half of a positive Sharpe ratio. NaN if ruin comes first.

    While it is positive, the ratio passes any lower level only once.
    """
    from scipy.optimize import brentq

    half = float(sharpe_ratio(returns, 1)) / 2

    def above_half(root: float) -> float:
        net = returns - root * drag
        return float(net.mean() - half * net.std(ddof=1))

    nothing_left = returns.mean() / drag.mean()
    root = float(brentq(above_half, 0.0, 2 * nothing_left, xtol=1e-300, rtol=1e-12))
    return root**2 if (returns - root * drag).min() > -1 else math.nan
