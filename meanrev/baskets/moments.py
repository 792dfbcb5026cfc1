"""Autocovariances, and the paper's three proxies for mean reversion."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from meanrev.arrays import Floats

# Directions with less than this share of the largest variance are rounding error.
_RANK_CUTOFF = 1e-12


def autocovariances(prices: Floats, lags: int) -> Floats:
    """The paper's equation (1), symmetrised: `(bars, n)` prices to `A_0..A_lags`."""
    centred = prices - prices.mean(axis=0)
    bars = len(centred)
    raw = np.array([centred[: bars - k].T @ centred[k:] / (bars - k - 1) for k in range(lags + 1)])
    return np.asarray((raw + raw.transpose(0, 2, 1)) / 2)


def whitener(covariance: Floats) -> Floats:
    """`W` with `W' A_0 W = I` on the range of `A_0`, so that `W W'` is its pseudo-inverse."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > _RANK_CUTOFF * variances[-1]
    return np.asarray(axes[:, kept] / np.sqrt(variances[kept]))


def quadratic(matrices: Floats, vectors: Floats) -> Floats:
    """`y' A y`, over any leading axes."""
    return (vectors[..., None, :] @ matrices @ vectors[..., :, None])[..., 0, 0]


@dataclass(frozen=True)
class Moments:
    """A pool's second moments, in multiples of its median variance."""

    covariance: Floats  # A_0, (n, n)
    lagged: Floats  # A_1..A_p, (p, n, n)
    predictor: Floats  # M = A_1 A_0^-1 A_1, (n, n)

    @classmethod
    def of(cls, prices: Floats, lags: int) -> Self:
        matrices = autocovariances(np.ascontiguousarray(prices), lags)
        matrices /= np.median(np.diag(matrices[0]))
        half = matrices[1] @ whitener(matrices[0])
        return cls(matrices[0], matrices[1:], half @ half.T)

    def variance(self, weights: Floats) -> float:
        return max(float(quadratic(self.covariance, weights)), 0.0)

    def predictability(self, weights: Floats) -> float:
        """Box and Tiao's share of the basket's variance that yesterday's prices explain."""
        return float(self._per_variance(self.predictor, weights))

    def portmanteau(self, weights: Floats) -> float:
        """The mean squared autocorrelation."""
        return float(np.mean(self._per_variance(self.lagged, weights) ** 2))

    def crossing_rate(self, weights: Floats) -> float:
        """Expected crossings of the mean a bar, by the cosine formula."""
        correlation = np.clip(self._per_variance(self.lagged[0], weights), -1, 1)
        return float(np.arccos(correlation) / np.pi)

    def _per_variance(self, matrices: Floats, weights: Floats) -> Floats:
        return quadratic(matrices, weights) / (self.variance(weights) or np.nan)
