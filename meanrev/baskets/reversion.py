"""How a basket reverts: an AR(1) fit, and an AR(1) seen through white noise with its filter.

The filter's arrays are `(bars, ..., baskets)`.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from meanrev.arrays import Floats

COEFFICIENTS = 0.3, 0.99
SIGNAL_SHARES = 0.05, 1.0
POOLING = 0.5  # the weight of the book's mean in each basket's autocorrelations


@dataclass(frozen=True)
class ARFit:
    """The fit of `x_t - m = a (x_{t-1} - m) + e_t`: `m`, `a` and the variance `s^2` of `e`."""

    mean: float
    coefficient: float
    noise_variance: float

    @property
    def half_life(self) -> float:
        return half_life(self.coefficient)


def fit_ar(values: Floats, mean: float | None = None) -> ARFit:
    """The least-squares fit about this mean, which by default is the sample's."""
    mean = float(values.sum()) / len(values) if mean is None else mean
    deviations = values - mean
    coefficient = _slope(deviations[:-1], deviations[1:])
    residuals = deviations[1:] - coefficient * deviations[:-1]
    return ARFit(mean, coefficient, float(residuals @ residuals) / (len(residuals) - 1))


def half_life(coefficient: float) -> float:
    """Bars in which a deviation halves; infinite if it never does."""
    if abs(coefficient) >= 1:
        return math.inf
    return math.log(0.5) / math.log(abs(coefficient)) if coefficient else 0.0


def half_life_about(values: Floats, mean: float) -> float:
    """The half-life towards a given mean, from neighbouring bars that both have a value.

    Out of sample this is the mean being traded. A short sample's own mean would make even a random
    walk look as if it reverted.
    """
    before, after = values[:-1] - mean, values[1:] - mean
    paired = ~np.isnan(before + after)
    return half_life(_slope(before[paired], after[paired])) if paired.sum() >= 3 else math.nan


def _slope(before: Floats, after: Floats) -> float:
    spread = float(before @ before)
    return float(before @ after) / spread if spread else math.nan


def autocorrelations(deviations: Floats, lags: int) -> Floats:
    """The autocorrelations of deviations from a mean, at lags 1 to `lags`."""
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
        """The Kalman gain at the steady state `P = f^2 P R / (P + R) + Q`."""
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
