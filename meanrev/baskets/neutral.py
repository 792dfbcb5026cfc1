"""Neutral baskets, whose weights `y` satisfy `c'y = 0`.

`c` is the exposure of one unit of each asset. Wherever it is None, no neutrality is asked for.
"""

import numpy as np

from meanrev.arrays import Floats

_STILL = 1e-24  # a sum of squared returns that is only rounding


def exposures(kind: str, prices: Floats) -> Floats:
    """`c` on the last bar of a whole `(bars, assets)` panel, in which a gap is NaN."""
    if kind == "vega":
        return np.ones(prices.shape[1])
    return np.asarray(prices[-1] * betas(prices) if kind == "beta" else prices[-1])


def betas(prices: Floats) -> Floats:
    """The slope of each asset's returns on the mean of all assets' returns.

    A return needs a quote on its bar and on the one before. If the mean never changes on an
    asset's bars, there is no market to be exposed to, and its beta is 0.
    """
    returns = prices[1:] / prices[:-1] - 1
    known = ~np.isnan(returns)
    returns = np.where(known, returns, 0.0)
    market = (returns.sum(axis=1) / np.maximum(known.sum(axis=1), 1))[:, None] * known
    market = (market - market.sum(axis=0) / np.maximum(known.sum(axis=0), 1)) * known
    spread = (market**2).sum(axis=0)
    return np.asarray((market * returns).sum(axis=0) / np.where(spread > _STILL, spread, np.inf))


def null_basis(neutral: Floats) -> Floats:
    """`(..., n, n - 1)` orthonormal columns `N` with `c'N = 0`, by Householder's reflection."""
    length = np.linalg.norm(neutral, axis=-1)
    mirror = neutral / np.where(length > 0, length, 1.0)[..., None]
    mirror[..., 0] += np.where(mirror[..., 0] < 0, -1.0, 1.0)
    mirror /= np.linalg.norm(mirror, axis=-1, keepdims=True)
    reflection = np.eye(neutral.shape[-1]) - 2 * mirror[..., :, None] * mirror[..., None, :]
    return np.asarray(reflection[..., 1:])


def in_basis(matrices: Floats, basis: Floats) -> Floats:
    """`N' A N`, over any leading axes."""
    return np.asarray(basis.swapaxes(-1, -2) @ matrices @ basis)
