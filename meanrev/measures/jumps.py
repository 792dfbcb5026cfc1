"""Jumps: moves of one asset that its peers do not share.

Dividends, rolls, splits and bad prints all look like that, so none of them need be known by name.
"""

import numpy as np
from scipy.ndimage import median_filter

from meanrev.arrays import Bools, Floats, Ints

_DEVIATIONS = 5.0
_WINDOW = 121
_MEDIAN_TO_DEVIATION = 1.4826
_MOST_PEERS = 40
_BARS_A_PEER = 10  # with fewer, a regression would explain the jumps away
_ROUNDING = 1e-9  # of a return. Two copies of one series differ by no more


def jump_sizes(returns: Floats, held: Floats) -> Floats:
    """Each held leg's jump, in robust standard deviations, and 0 where it has none.

    Both tables are `(bars, assets)`. A return is NaN where it is not known, and `held` is the
    value that earned it. Assets that jump together hide each other, so a bar on which the holdings
    jump as a whole counts too, against the leg that was most out of line.
    """
    known, values = ~np.isnan(returns), np.nan_to_num(returns)
    scores = _residual_scores(values, known) * (held != 0)
    sizes = np.where(scores > _DEVIATIONS, scores, 0.0)
    whole = _score_of_holdings(values, held, calm=sizes == 0)
    bars = np.flatnonzero((whole > _DEVIATIONS) & ~sizes.any(axis=1))
    if len(bars):
        sizes[bars, scores[bars].argmax(axis=1)] = whole[bars]
    return sizes


def _residual_scores(returns: Floats, known: Bools) -> Floats:
    """What is left of each return after a regression on its peers', over its usual size."""
    scores = np.zeros(returns.shape)
    for asset, peers in enumerate(_peers(returns)):
        bars = np.flatnonzero(known[:, asset])
        own, others = returns[bars, asset], returns[:, peers[: len(bars) // _BARS_A_PEER]][bars]
        calm = np.ones(len(bars), dtype=bool)
        for _ in range(2):  # again without the jumps, which bend the first fit
            fitted = others[calm]
            betas = np.linalg.lstsq(fitted.T @ fitted, fitted.T @ own[calm], rcond=1e-12)[0]
            scores[bars, asset] = found = _over_usual(own - others @ betas)
            if (calm := found <= _DEVIATIONS).all():
                break
    return scores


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
