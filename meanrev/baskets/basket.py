"""`fit_basket`, and the `Basket` that it returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.baskets.estimators import Estimate, Request, estimate
from meanrev.baskets.moments import Moments, Sample
from meanrev.baskets.reversion import fit_ar
from meanrev.baskets.supports import leg_count
from meanrev.errors import DataError, FitError, SettingsError
from meanrev.panels.panel import name_some, price_table
from meanrev.settings.catalogue import BasketSettings
from meanrev.settings.declaration import takes

DIAGNOSTICS = ("variance", "objective", "gap", "predictability", "portmanteau", "crossing_rate")
HALF_LIVES = ("half_life", "half_life_out_of_sample")


@dataclass(frozen=True, eq=False)
class Basket:
    """A fitted basket and its in-sample diagnostics.

    `weights` are contracts, with unit norm and the largest positive. `variance` is in multiples of
    the pool's median variance. `objective` is the criterion without the L1 term. `gap` is set by
    `method="exact"` alone: no basket has an objective below `objective - gap`.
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


@takes(BasketSettings)
def fit_basket(prices: pd.DataFrame | Floats, **settings: Any) -> Basket:
    """Fit one basket to a pool's prices: a row for each bar and a column for each asset."""
    chosen = BasketSettings.of(settings)
    values, columns = _checked(prices, chosen)
    dates = pd.DataFrame(prices).index
    dates = dates.sort_values() if isinstance(dates, pd.DatetimeIndex) else dates
    sample = Sample(values, dates, list(columns), chosen.lags)
    found = estimate_one(sample, chosen)
    return Basket(
        weights=pd.Series(found.weights, index=columns, name="weight"),
        half_life=fit_ar(values @ found.weights).half_life,
        **diagnose(sample.moments, found),
    )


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


def _checked(prices: pd.DataFrame | Floats, settings: BasketSettings) -> tuple[Floats, pd.Index]:
    values, columns = price_table(prices)
    bars, assets = values.shape
    if assets < 2 or bars < settings.fewest_bars:
        raise DataError(
            f"A basket needs at least 2 assets and {settings.fewest_bars} bars, "
            f"and got {assets} and {bars}."
        )
    if settings.size is not None and settings.size > assets:
        raise SettingsError(f"size={settings.size} is more than the {assets} assets. Lower it.")
    if len(gappy := np.flatnonzero(~np.isfinite(values).all(axis=0))):
        raise DataError(
            f"prices has gaps or infinite values in {name_some(columns[gappy])}. "
            "Fill them (prices.ffill().dropna()) or drop those assets."
        )
    if len(constant := np.flatnonzero(np.ptp(values, axis=0) == 0)):
        raise DataError(f"These assets are constant: {name_some(columns[constant])}. Drop them.")
    return values, columns
