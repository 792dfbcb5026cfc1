"""A basket's deviation as an AR(1) seen through white noise, and the filter that sees past it.

Arrays are `(bars, ..., baskets)`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from meanrev.arrays import Floats

COEFFICIENTS = 0.3, 0.99
SIGNAL_SHARES = 0.05, 1.0
POOLING = 0.5  # the weight of the book's mean in each basket's autocorrelations


def autocorrelations(deviations: Floats, lags: int) -> Floats:
    """At lags 1 and up."""
    variance = np.maximum((deviations**2).sum(axis=0), 1e-300)
    products = [(deviations[lag:] * deviations[:-lag]).sum(axis=0) for lag in range(1, lags + 1)]
    return np.asarray(np.array(products) / variance)


@dataclass(frozen=True)
class NoisyAR:
    """The coefficient `f`, and the share of the variance that is not noise."""

    coefficient: Floats
    signal_share: Floats

    @classmethod
    def of(cls, deviations: Floats) -> Self:
        """Noise touches only lag 0, so it biases neither the decay of later lags nor `g_1 / f`."""
        own = autocorrelations(deviations, 4)
        book = own.sum(axis=-1, keepdims=True) / max(own.shape[-1], 1)
        g = (1 - POOLING) * own + POOLING * book
        earlier = g[:3].sum(axis=0)
        coefficient = np.clip(
            g[1:].sum(axis=0) / np.where(earlier > 0, earlier, np.inf), *COEFFICIENTS
        )
        return cls(coefficient, np.clip(g[0] / coefficient, *SIGNAL_SHARES))

    @property
    def gain(self) -> Floats:
        """Kalman's, at the steady state `P = f^2 P R / (P + R) + Q`."""
        forgetting = 1 - self.coefficient**2
        shock, noise = self.signal_share * forgetting, 1 - self.signal_share
        half = (shock - noise * forgetting) / 2
        prior = half + np.sqrt(half**2 + shock * noise)
        return np.asarray(prior / (prior + noise))

    def estimate(self, deviations: Floats) -> Floats:
        """The filter's estimate after these bars, from zero before them."""
        gain = self.gain
        ages = np.arange(len(deviations))[::-1].reshape(-1, *(1,) * gain.ndim)
        return np.asarray(gain * (((1 - gain) * self.coefficient) ** ages * deviations).sum(axis=0))
