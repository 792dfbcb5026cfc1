"""The cost at which Sharpe falls to zero: read off a curve, or searched for by trading again."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.measures.performance import account_sharpe, is_ruined

_QUARTER_DECADES = 10 ** (np.arange(17) / 4)
# Where to look next, about the interpolated crossing, in widths of its bracket.
_STEPS = np.array([0.004, 0.015, 0.035, 0.07, 0.12, 0.2, 0.4])
_MOST_PASSES = 12
# Sharpe is smooth in cost, so interpolation over 3% is good to four digits. Ruin is a cliff.
_SMOOTH_BRACKET, _CLIFF_BRACKET = 0.03, 1e-4
_FURTHEST = 1e10  # times the least cost tried


def fit_lines(costs: Floats, sharpes: Floats) -> tuple[Floats, Floats]:
    """The least-squares intercept and slope of each row of `(curves, costs)` Sharpe ratios."""
    centred = costs - costs.mean()
    slope = sharpes @ centred / (centred @ centred or np.nan)
    return sharpes.mean(axis=1) - slope * costs.mean(), slope


def first_crossings(costs: Floats, sharpes: Floats) -> Floats:
    """Where each row first falls to zero, by interpolation.

    That is the first cost for a row that loses there, and infinite for one that never does.
    """
    loses = sharpes <= 0
    rows, after = np.arange(len(sharpes)), loses.argmax(axis=1)
    high, low = sharpes[rows, after - 1], sharpes[rows, after]
    share = high / np.where(after > 0, high - low, 1.0)
    inside = costs[after - 1] + share * (costs[after] - costs[after - 1])
    found = np.select([after > 0, loses[:, 0]], [inside, costs[0]], np.inf)
    return np.where(np.isnan(sharpes).any(axis=1), np.nan, found)


def break_evens(costs: Floats, sharpes: Floats, free: Floats) -> tuple[Floats, Bools]:
    """Each row's break-even cost, and whether it is an estimate from outside the grid.

    Above the grid it comes from the row's line. Below, it lies between the least cost and none,
    where the rows score `free`: so it is 0 only for a row that loses at no cost.
    """
    found = first_crossings(costs, sharpes)
    intercept, slope = fit_lines(costs, sharpes)
    root = np.divide(-intercept, slope, out=np.full(len(slope), np.inf), where=slope < 0)
    below = first_crossings(np.array([0.0, costs[0]]), np.column_stack([free, sharpes[:, 0]]))
    under, over = sharpes[:, 0] <= 0, np.isinf(found)
    found = np.select([under, over], [below, np.maximum(root, costs[-1])], found)
    return found, over | (under & (below > 0))


def probes(usual_cost: float) -> list[float]:
    """The costs at which a search starts: none, and two decades either side of a usual one."""
    return [0.0, *(usual_cost / 100 * _QUARTER_DECADES).tolist()]


@dataclass(frozen=True)
class Tried:
    """Costs in ascending order, and the `(bars, costs)` returns of those that traded."""

    costs: Floats
    returns: Floats

    def plus(self, costs: Floats, returns: Floats) -> "Tried":
        merged, first = np.unique(np.concatenate([self.costs, costs]), return_index=True)
        return Tried(merged, np.concatenate([self.returns, returns], axis=1)[:, first])

    def refined(self, returns_at: Callable[[Floats], Floats]) -> "Tried":
        """With more costs, until the first crossing is pinned down or there is none to find."""
        tried = self
        for _ in range(_MOST_PASSES):
            if not len(more := tried._worth_trying()):
                break
            tried = tried.plus(more, returns_at(more))
        return tried

    def _worth_trying(self) -> Floats:
        sharpes = account_sharpe(self.returns, 1)
        defined = ~np.isnan(sharpes)  # a wide band may never trade
        if not defined[0] or sharpes[0] <= 0:
            return np.zeros(0)
        costs, sharpes = self.costs[defined], sharpes[defined]
        if (sharpes > 0).all():
            further = defined[-1] and costs[-1] < _FURTHEST * self.costs[1]
            return costs[-1] * _QUARTER_DECADES[1:] if further else np.zeros(0)
        after = int((sharpes <= 0).argmax())
        low, high = costs[after - 1 : after + 1]
        cliff = is_ruined(self.returns)[defined][after]
        if high - low <= (_CLIFF_BRACKET if cliff else _SMOOTH_BRACKET) * high:
            return np.zeros(0)
        if cliff:
            return np.linspace(low, high, 17)[1:-1]
        (guess,) = first_crossings(costs, sharpes[None])
        near = guess + (high - low) * np.concatenate([-_STEPS, [0.0], _STEPS])
        return np.asarray(near[(near > low) & (near < high)])


def break_even_of_same_trades(returns_at: Callable[[Floats], Floats], usual_cost: float) -> float:
    """The commission that takes all the gain of a fixed set of trades.

    A band widens with cost, so a banded run can stay above zero at any cost by hardly trading.
    """
    from scipy.optimize import brentq

    def gain(cost: float) -> float:
        return float(returns_at(np.array([cost])).sum())

    free, dearest = gain(0.0), usual_cost * _FURTHEST
    if not gain(dearest) < free:  # nothing was traded, or the account was ruined
        return math.nan
    return float(brentq(gain, 0.0, dearest, xtol=1e-300, rtol=1e-13)) if free > 0 else 0.0
