"""One pool's sample, its autocovariances, and the paper's three criteria of mean reversion."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.baskets.neutral import in_basis, null_basis
from meanrev.errors import FitError
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some
from meanrev.settings.parts import OwnFunction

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
        matrices /= median(matrices[0].diagonal().tolist())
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


@dataclass(frozen=True, eq=False)
class Sample:
    """`(bars, assets)` prices without gaps, and the `c` of `c'y = 0` for a neutral basket."""

    prices: Floats
    dates: pd.Index
    assets: Sequence[Any]
    lags: int
    neutral: Floats | None = None

    @cached_property
    def moments(self) -> Moments:
        return Moments.of(self.prices, self.lags)

    def weights_from(self, function: OwnFunction) -> Floats:
        """A user's weights, checked. All zeros pass the pool over, as does raising `FitError`."""
        values, last = self.prices.copy(), self.dates[-1]
        values.flags.writeable = False
        frame = pd.DataFrame(values, self.dates.copy(deep=True), list(self.assets), copy=False)
        when = date_text(last) if isinstance(last, pd.Timestamp) else f"bar {last}"
        answer = function.call(frame, when)
        wanted = f"a finite weight for each of {name_some(self.assets, 12)}, or a Series by asset"
        if isinstance(answer, dict | pd.Series):
            answer = pd.Series(answer)
            if answer.index.isin(self.assets).all() and answer.index.is_unique:
                answer = answer.reindex(list(self.assets), fill_value=0.0)
            elif not answer.index.equals(pd.RangeIndex(len(self.assets))):
                raise function.bad_answer(when, f"weights for {name_some(answer.index)}", wanted)
        try:
            weights = np.real_if_close(np.asarray([] if answer is None else answer))
            weights = weights.astype(
                float, casting="unsafe" if weights.dtype == object else "same_kind"
            )
        except (TypeError, ValueError) as error:
            raise function.bad_answer(when, "something other than real numbers", wanted) from error
        if weights.shape != (len(self.assets),):
            fault = "None" if answer is None else f"shape {weights.shape}"
            raise function.bad_answer(when, fault, wanted)
        if not np.isfinite(weights).all():
            raise function.bad_answer(when, "NaN or infinity", wanted)
        if not weights.any():
            raise FitError(f"{function} gave every asset a weight of zero.")
        return weights


@dataclass(frozen=True)
class Objective:
    """A criterion on a pool. With a leading axis, a batch of them, one for each support."""

    linear: Floats  # L, (..., n, n)
    squared: Floats  # Q_i, (..., p, n, n), with each weight folded in as its square root
    covariance: Floats  # A_0, (..., n, n)
    neutral: Floats | None = None  # c, (..., n)

    @property
    def is_linear(self) -> bool:
        return bool(self.squared.shape[-3] == 0)

    def on(self, supports: Ints) -> "Objective":
        """The batch of problems restricted to `(batch, k)` supports."""
        return Objective(
            submatrices(self.linear, supports),
            np.moveaxis(submatrices(self.squared, supports), 0, 1),
            submatrices(self.covariance, supports),
            None if self.neutral is None else self.neutral[supports],
        )

    def __getitem__(self, index: Any) -> "Objective":
        """Index the batch axes."""
        neutral = None if self.neutral is None else self.neutral[index]
        return Objective(self.linear[index], self.squared[index], self.covariance[index], neutral)

    def in_null_space(self) -> "tuple[Objective, Floats]":
        """A neutral problem as a free one in `x`, and the basis `N` that gives `y = N x`."""
        assert self.neutral is not None
        basis = null_basis(self.neutral)
        squared = in_basis(self.squared, basis[..., None, :, :])
        linear, covariance = in_basis(self.linear, basis), in_basis(self.covariance, basis)
        return Objective(linear, squared, covariance), basis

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
    size = matrix.shape[-1]
    flat = matrix.reshape(*matrix.shape[:-2], size * size)  # one index is quicker than two
    return np.asarray(flat.take((supports * size)[:, :, None] + supports[:, None, :], axis=-1))


def objective_of(
    criterion: str, moments: Moments, lag_penalty: float, neutral: Floats | None = None
) -> Objective:
    """The paper's problem P1, P2 or P3."""
    lagged = moments.lagged
    linear, squared = {
        "predictability": (moments.predictor, lagged[:0]),
        "portmanteau": (np.zeros_like(moments.covariance), lagged),
        "crossing": (lagged[0], np.sqrt(lag_penalty) * lagged[1:] if lag_penalty else lagged[:0]),
    }[criterion]
    return Objective(linear, squared, moments.covariance, neutral)
