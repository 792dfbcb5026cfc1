"""`fit_basket`, and the `Basket` that it returns."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.baskets.criteria import Moments, Sample
from meanrev.baskets.estimators import Estimate, Request, estimate
from meanrev.baskets.reversion import fit_ar
from meanrev.baskets.supports import leg_count
from meanrev.errors import DataError, FitError, SettingsError
from meanrev.panels.panel import name_some, price_table
from meanrev.settings.catalogue import BasketSettings
from meanrev.settings.declaration import takes
from meanrev.settings.keywords import BasketKeywords

DIAGNOSTICS = ("variance", "objective", "gap", "predictability", "portmanteau", "crossing_rate")
HALF_LIVES = ("half_life", "half_life_out_of_sample")


@dataclass(frozen=True, eq=False)
class Basket:
    """A fitted basket and its in-sample diagnostics, as `fit_basket` returns it.

    Attributes:
        weights: Contracts by asset, with unit norm and the largest positive. Most are zero.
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


@takes(BasketSettings)
def fit_basket(prices: pd.DataFrame | Floats, **settings: Unpack[BasketKeywords]) -> Basket:
    """Fit one sparse, mean-reverting basket to the prices of a pool of assets.

    Args:
        prices: A row for each bar and a column for each asset, in one unit and without gaps.
        **settings: How to estimate the basket, as listed below.

    Returns:
        The `Basket`: its weights, and its diagnostics on these same prices.

    Raises:
        DataError: If there are too few bars or assets, or a series has gaps or is constant.
        FitError: If no basket reaches the variance floor, or the solver finds no optimum.
        SettingsError: If a setting is unknown or out of range.

    Example:
        >>> from meanrev import fit_basket
        >>> from meanrev.feeds import simulate_panel
        >>> panel, _ = simulate_panel(assets=8, days=250)
        >>> basket = fit_basket(panel, criterion="portmanteau", size=3, min_variance=0.2)
        >>> len(basket.legs), round(basket.variance, 3) >= 0.2
        (3, True)
    """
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
