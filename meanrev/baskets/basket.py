"""One fitted basket, and its diagnostics."""

from dataclasses import dataclass

import pandas as pd

from meanrev.baskets.criteria import Moments, Sample
from meanrev.baskets.estimators import Estimate, Request, estimate
from meanrev.baskets.supports import leg_count
from meanrev.errors import FitError
from meanrev.settings.catalogue import BasketSettings

DIAGNOSTICS = ("variance", "objective", "gap", "predictability", "portmanteau", "crossing_rate")
HALF_LIVES = ("half_life", "half_life_out_of_sample")


@dataclass(frozen=True, eq=False)
class Basket:
    """A fitted basket and its in-sample diagnostics, as `fit_basket` returns it.

    Attributes:
        weights: Contracts by asset. Most are zero. They have unit norm and the largest is positive,
            though with `rebase` that is so of each weight times its asset's mean price.
        variance: The variance of the basket's value, in multiples of the pool's median variance.
        objective: The criterion's value, without the L1 term. NaN for a criterion of your own.
        gap: No basket has an objective below `objective - gap`. NaN unless `method="exact"`.
        predictability: The share of the variance that the previous bar's prices explain.
        portmanteau: The mean squared autocorrelation, over the lags up to `lags`.
        crossing_rate: The expected number of crossings of the mean on each bar.
        half_life: The bars in which a deviation halves, by an AR(1) fit. Infinite if it never does.
    """

    weights: "pd.Series[float]"
    variance: float
    objective: float
    gap: float
    predictability: float
    portmanteau: float
    crossing_rate: float
    half_life: float

    @property
    def legs(self) -> "pd.Series[float]":
        """The weights that are not zero."""
        return self.weights[self.weights != 0]

    def summary(self) -> "pd.Series[float]":
        """The diagnostics as a table."""
        return pd.Series({name: x for name, x in vars(self).items() if name != "weights"})

    def _repr_html_(self) -> str:
        return self.legs.to_frame("weight").to_html() + self.summary().to_frame("value").to_html()


def estimate_one(sample: Sample, settings: BasketSettings) -> Estimate:
    """The basket that the settings ask for. Raises `FitError` if there is none."""
    legs = leg_count(len(sample.assets), settings.sparsity, settings.size)
    (found,) = estimate(
        sample, [Request(settings.criterion, settings.min_variance, legs)], settings
    )
    if isinstance(found, FitError):
        raise found
    return found


def diagnose(moments: Moments, found: Estimate) -> dict[str, float]:
    """A basket's in-sample measures, by name."""
    weights = found.weights
    measured = moments.predictability, moments.portmanteau, moments.crossing_rate
    values = moments.variance(weights), found.objective, found.gap, *(f(weights) for f in measured)
    return dict(zip(DIAGNOSTICS, values, strict=True))
