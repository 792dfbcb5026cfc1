"""The AR(1) model of a basket's value: `x[t+1] - m = a (x[t] - m) + e`."""

import math
from dataclasses import dataclass

import numpy as np

from meanrev.arrays import Floats


@dataclass(frozen=True)
class ARFit:
    """`m`, `a` and the variance `s^2` of `e`."""

    mean: float
    coefficient: float
    noise_variance: float

    @property
    def half_life(self) -> float:
        return half_life(self.coefficient)


def fit_ar(values: Floats) -> ARFit:
    """The sample mean, the least-squares coefficient about it, and the residual variance."""
    mean = float(values.mean())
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
