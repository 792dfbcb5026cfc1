"""Choosing among accounts by their Sharpe ratios, and how often such a choice disappoints."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.measures.performance import is_ruined

NOBODY = -1
BLOCKS = 16
_CELLS_AT_ONCE = 50_000  # few enough to stay in the cache


def sharpe_of_sums(count: Floats | Ints, total: Floats, squares: Floats) -> Floats:
    """The Sharpe ratio a bar, from the sums of returns and their squares; NaN if none vary."""
    mean = total / count
    variance = (squares - total * mean) / (count - 1)
    return np.asarray(mean / np.sqrt(np.where(variance > 0, variance, np.nan)))


def highest(scores: Floats) -> Ints:
    """The place of the best score on the last axis, the first of equals; or else `NOBODY`."""
    known = np.where(np.isnan(scores), -np.inf, scores)
    return np.where(known.max(axis=-1) > -np.inf, known.argmax(axis=-1), NOBODY)


@dataclass(frozen=True, eq=False)
class Decisions:
    """The bars at whose close a walk may switch.

    Each looks at the returns after bar `start`, up to `lag` bars before itself.
    """

    start: int
    lag: int
    bars: Ints

    def leaders(self, returns: Floats) -> tuple[Ints, Floats]:
        """Each decision's best account so far, and its Sharpe ratio a bar.

        `returns` is `(bars, ..., accounts)`, and a row is earned up to the close of its bar.
        An account is passed over from its ruin on, and not before: nobody could have known.
        """
        past = np.nan_to_num(returns[self.start + 1 :])
        counts = self.bars - self.lag - self.start
        sums = (powers.cumsum(axis=0)[counts - 1] for powers in (past, past**2))
        sharpes = sharpe_of_sums(counts.reshape(-1, *[1] * (past.ndim - 1)), *sums)
        sharpes[np.logical_or.accumulate(returns <= -1, axis=0)[self.bars]] = np.nan
        best = highest(sharpes)
        return best, np.take_along_axis(sharpes, best[..., None], axis=-1)[..., 0]


class Overfitting(NamedTuple):
    """How the best account of one half of the bars does in the other, over all the splits."""

    probability: float = math.nan  # that it is below the median
    probability_of_loss: float = math.nan
    sharpe_chosen_on: float = math.nan  # the median, in the half that chose it
    sharpe_held_out: float = math.nan


def overfitting(returns: Floats, periods_per_year: float, blocks: int = BLOCKS) -> Overfitting:
    """Combinatorially symmetric cross-validation of `(bars, accounts)` returns.

    After Bailey, Borwein, Lopez de Prado and Zhu. A rank at the median counts half, so that luck
    alone gives one half for any number of accounts. In the half with its ruin, an account is last.
    """
    if returns.shape[1] < 2 or len(returns) < 2 * blocks:
        return Overfitting()
    parts = np.array_split(returns, blocks)
    sums = np.array(
        [
            [np.full(x.shape[1], len(x)), x.sum(axis=0), (x**2).sum(axis=0), is_ruined(x)]
            for x in parts
        ]
    ).swapaxes(0, 1)
    # Equal accounts must tie, and a matrix product may round equal columns differently.
    sums, copies = np.unique(sums, axis=2, return_inverse=True)
    halves, found = _halves(blocks), []
    for chunk in np.array_split(halves, 1 + len(halves) * returns.shape[1] // _CELLS_AT_ONCE):
        one, other = (_scores(half, sums)[:, copies.ravel()] for half in (chunk, 1 - chunk))
        found += [_winners(one, other), _winners(other, one)]
    lead, chosen_on, held_out = np.concatenate(found, axis=1)
    if not len(lead):
        return Overfitting()
    return Overfitting(
        float(np.mean((lead < 0) + (lead == 0) / 2)),
        float(np.mean(held_out < 0)),
        *(float(np.median(x)) * math.sqrt(periods_per_year) for x in (chosen_on, held_out)),
    )


@cache
def _halves(blocks: int) -> Floats:
    """One side of each way to split the blocks in two, as rows of ones and zeros."""
    sides = [(0, *rest) for rest in combinations(range(1, blocks), blocks // 2 - 1)]
    return np.asarray(np.eye(blocks)[sides].sum(axis=1))


def _winners(inside: Floats, outside: Floats) -> Floats:
    """Of each winner `inside`: rivals beaten less rivals lost to `outside`, and its two ratios."""
    outside = np.where(np.isnan(outside), 0.0, outside)  # it held nothing, and earned nothing
    best = highest(inside)
    rows = np.arange(len(best))
    own = outside[rows, best, None]
    lead = (outside < own).sum(axis=1) - (outside > own).sum(axis=1)
    return np.array([lead, inside[rows, best], own[:, 0]])[:, best != NOBODY]


def _scores(halves: Floats, sums: Floats) -> Floats:
    count, total, squares, ruins = halves @ sums
    return np.where(ruins > 0, -np.inf, sharpe_of_sums(count, total, squares))
