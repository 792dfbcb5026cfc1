"""Each asset's returns beside those of its peers: the moves that they do not share, and any lag.

Dividends, rolls, splits and bad prints are all such moves, so none of them need be known by name.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from meanrev.arrays import Bools, Floats, Ints

_JUMP = 5.0  # standard deviations
_WINDOW = 121
_MEDIAN_TO_DEVIATION = 1.4826
_MOST_PEERS = 40
_BARS_A_PEER = 10  # with fewer, a regression would explain the jumps away
_ROUNDING = 1e-9  # of a return. Two copies of one series differ by no more
_STEP = 2.0
_LAGS = 3
_SURE = 4.5  # standard errors


@dataclass(frozen=True, eq=False)
class Residuals:
    """What is left of `(bars, assets)` returns after a regression of each on its peers'.

    Attributes:
        returns: With 0 for one that is not known.
        values: The residuals.
        scores: Their sizes in robust standard deviations, and 0 where the return is not known.
        betas: Each asset's row of them.
    """

    returns: Floats
    values: Floats
    scores: Floats
    betas: Floats

    @classmethod
    def of(cls, returns: Floats) -> Self:
        """A return is NaN where it is not known."""
        known, returns = ~np.isnan(returns), np.nan_to_num(returns)
        values, scores = np.zeros((2, *returns.shape))
        betas = np.zeros((returns.shape[1], returns.shape[1]))
        for asset, every_peer in enumerate(_peers(returns)):
            bars = calm = known[:, asset]
            peers = every_peer[: bars.sum() // _BARS_A_PEER]
            own, others = returns[:, asset], returns[:, peers]
            for _ in range(2):  # again without the jumps, which bend the first fit
                fitted = others[calm]
                found = np.linalg.lstsq(fitted.T @ fitted, fitted.T @ own[calm], rcond=1e-12)[0]
                betas[asset, peers], values[:, asset] = found, own - others @ found
                scores[bars, asset] = _over_usual(values[bars, asset])
                if np.array_equal(calm := bars & (scores[:, asset] <= _JUMP), bars):
                    break
        return cls(returns, values, scores, betas)

    def jumps(self, held: Floats) -> Floats:
        """Each held leg's jump in standard deviations, and 0 where it has none.

        Assets that jump together hide each other, so a bar on which the holdings jump as a whole
        counts too, against the leg that was most out of line.
        """
        scores = self.scores * (held != 0)
        sizes = np.where(scores > _JUMP, scores, 0.0)
        whole = _score_of_holdings(self.returns, held, calm=sizes == 0)
        bars = np.flatnonzero((whole > _JUMP) & ~sizes.any(axis=1))
        if len(bars):
            sizes[bars, scores[bars].argmax(axis=1)] = whole[bars]
        return sizes

    def one_way_steps(self) -> Bools:
        """An asset's large residuals in one direction, if it has far more than in the other."""
        sides = np.sign(self.values) * (self.scores > _STEP)
        balance = sides.sum(axis=0)
        one_way = np.abs(balance) > _SURE * np.sqrt(np.abs(sides).sum(axis=0))
        return np.asarray(one_way & (sides == np.sign(balance)))

    def gains(self, held: Floats, legs: Bools) -> Floats:
        """What each bar gained from the residuals of these legs.

        Two legs that explain each other show one move twice, so they share it.
        """
        return np.asarray(
            (held * self.values * legs / (1 + legs @ np.abs(self.betas).T)).sum(axis=1)
        )


def lagging(returns: Floats) -> Bools:
    """Whether each asset follows what the others did on any of the last few bars."""
    others = returns.sum(axis=1, keepdims=True) - returns
    found = np.zeros(returns.shape[1], dtype=bool)
    for lag in range(1, _LAGS + 1):
        products = returns[lag:] * others[:-lag]
        found |= products.sum(axis=0) > _SURE * np.sqrt((products**2).sum(axis=0))
    return found


def _peers(returns: Floats) -> Ints:
    """For each asset, the others that most often move with it, or against it."""
    signs = np.sign(returns).astype(np.float32)
    together = np.abs(signs.T @ signs)
    np.fill_diagonal(together, -1)
    most = min(_MOST_PEERS, len(together) - 1)
    return np.argsort(-together, axis=1, kind="stable")[:, :most]


def _score_of_holdings(returns: Floats, held: Floats, calm: Bools) -> Floats:
    """Each bar's gain over the risk that was held, so that a large position is no jump."""
    ordinary = returns * calm
    variance = ((held @ (ordinary.T @ ordinary / max(len(returns), 1))) * held).sum(axis=1)
    scores, bars = np.zeros(len(returns)), variance > 0
    scores[bars] = _over_usual((held * returns).sum(axis=1)[bars] / np.sqrt(variance[bars]))
    return scores


def _over_usual(residuals: Floats) -> Floats:
    """In standard deviations, judged by the median size of the residuals about each one."""
    sizes, scores = np.abs(residuals), np.zeros(len(residuals))
    moved = sizes > _ROUNDING  # or a price that seldom changes would jump whenever it did
    if count := int(moved.sum()):
        usual = median_filter(sizes[moved], min(_WINDOW, count), mode="reflect")
        scores[moved] = sizes[moved] / (_MEDIAN_TO_DEVIATION * usual)
    return scores
