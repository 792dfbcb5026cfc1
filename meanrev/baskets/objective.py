"""The three criteria as one family: `y' L y + sum_i (y' Q_i y)^2`."""

from dataclasses import dataclass

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.moments import Moments, quadratic


@dataclass(frozen=True)
class Objective:
    """A criterion on a pool. With a leading axis, a batch of them, one for each support."""

    linear: Floats  # L, (..., n, n)
    squared: Floats  # Q_i, (..., p, n, n), with each weight folded in as its square root
    covariance: Floats  # A_0, (..., n, n)

    @property
    def is_linear(self) -> bool:
        return bool(self.squared.shape[-3] == 0)

    def on(self, supports: Ints) -> "Objective":
        """The batch of problems restricted to `(batch, k)` supports."""
        return Objective(
            submatrices(self.linear, supports),
            np.moveaxis(submatrices(self.squared, supports), 0, 1),
            submatrices(self.covariance, supports),
        )

    def __getitem__(self, index: object) -> "Objective":
        """Index the batch axes."""
        linear, squared, covariance = (
            np.asarray(part)[index]  # type: ignore[call-overload]
            for part in (self.linear, self.squared, self.covariance)
        )
        return Objective(linear, squared, covariance)

    def levels(self, weights: Floats) -> Floats:
        """Each `y' Q_i y`."""
        return quadratic(self.squared, weights[..., None, :])

    def value(self, weights: Floats) -> Floats:
        return np.asarray(quadratic(self.linear, weights) + (self.levels(weights) ** 2).sum(-1))

    def tangent(self, levels: Floats) -> Floats:
        """`L + 2 sum_i z_i Q_i`: the criterion's slope in `Y = y y'` at the levels `z`."""
        return np.asarray(self.linear + 2 * (levels[..., None, None] * self.squared).sum(-3))


def submatrices(matrix: Floats, supports: Ints) -> Floats:
    """The principal submatrix on each of `(batch, k)` supports."""
    return matrix[..., supports[:, :, None], supports[:, None, :]]


def objective_of(criterion: str, moments: Moments, lag_penalty: float) -> Objective:
    """The paper's problem P1, P2 or P3."""
    lagged = moments.lagged
    linear, squared = {
        "predictability": (moments.predictor, lagged[:0]),
        "portmanteau": (np.zeros_like(moments.covariance), lagged),
        "crossing": (lagged[0], np.sqrt(lag_penalty) * lagged[1:] if lag_penalty else lagged[:0]),
    }[criterion]
    return Objective(linear, squared, moments.covariance)
