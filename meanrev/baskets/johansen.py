"""Johansen's first cointegrating vector, by reduced-rank regression."""

import numpy as np

from meanrev.arrays import Floats
from meanrev.baskets.criteria import whitener
from meanrev.baskets.neutral import null_basis
from meanrev.errors import FitError

# Below this share of a series' size, what is left of it is rounding error.
_ROUNDING = 1e-9


def johansen(prices: Floats, neutral: Floats | None = None) -> Floats:
    """`(bars, n)` gap-free prices to the first `b` of `dx_t = a b'x_(t-1) + G dx_(t-1) + c + e_t`.

    `b'x` is the blend of levels most correlated with the next changes, once the last changes are
    taken out of both. It has unit norm and either sign. A constant asset gets no weight, and a
    blend of assets that cancels exactly is never chosen. Given `neutral`, only blends of levels
    with `c'b = 0` compete, which is Johansen's estimate under the restriction `b = N x`.
    """
    prices = np.asarray(prices, dtype=float)
    bars, assets = prices.shape
    # With fewer, some blend of the levels fits the changes perfectly, whatever the prices.
    if bars < (least := 3 * assets + 3):
        raise FitError(
            f"Johansen's vector of {assets} assets needs {least} bars, and there are {bars}. Use "
            "a longer window or a smaller pool."
        )
    if not np.isfinite(prices).all():
        raise FitError("Johansen's vector needs prices with no gaps. Drop the bars that have any.")

    blends = _independent_blends(prices)
    levels = (prices - prices.mean(axis=0)) @ blends
    changes = np.diff(levels, axis=0)
    known = np.column_stack([np.ones(bars - 2), changes[:-1]])
    change_axes, _ = _unexplained(changes[1:], known)
    if neutral is not None:
        basis = null_basis(neutral)
        blends = basis @ _independent_blends(prices @ basis)
        levels = (prices - prices.mean(axis=0)) @ blends
    level_axes, to_axes = _unexplained(levels[1:-1], known)
    _, _, canonical = np.linalg.svd(change_axes.T @ level_axes)
    weights = blends @ to_axes @ canonical[0]
    return np.asarray(weights / np.linalg.norm(weights))


def _independent_blends(prices: Floats) -> Floats:
    """`(n, rank)` weights of uncorrelated blends, found in a way that no asset's unit affects."""
    spread = prices.std(axis=0)
    moves = spread > _ROUNDING * np.abs(prices).max(axis=0)
    if moves.any():
        scale = np.divide(1.0, spread, out=np.zeros_like(spread), where=moves)
        standard = (prices - prices.mean(axis=0)) * scale
        blends = scale[:, None] * whitener(standard.T @ standard)
        if blends.shape[1] >= min(2, len(spread)):
            return np.asarray(blends)
    raise FitError(
        "Johansen's vector needs two assets that move apart, but these are constant or copies of "
        "one another. Leave out stale and duplicate series."
    )


def _unexplained(series: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Orthonormal axes of what `known` leaves of `series`, and the weights that give each axis."""
    residuals = series - known @ np.linalg.lstsq(known, series, rcond=_ROUNDING)[0]
    axes, sizes, turn = np.linalg.svd(residuals, full_matrices=False)
    if sizes[-1] <= _ROUNDING * np.linalg.norm(series):
        raise FitError(
            "Johansen's vector is undefined, as the last bar predicts some prices exactly. Leave "
            "out any series that is a straight line, or a delayed copy of another."
        )
    return axes, turn.T / sizes
