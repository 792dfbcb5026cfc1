"""`inspect_basket`: from prices and weights to a look at that basket."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from meanrev.baskets.basket import Basket
from meanrev.books.pools import FRESH_SHARE, fill_gaps
from meanrev.books.refit import refit
from meanrev.engine.arrays import window_at
from meanrev.engine.prepared import PreparedRun, SectorSource
from meanrev.errors import DataError, FitError, MeanrevWarning, SettingsError
from meanrev.feeds.data import as_panel
from meanrev.panels.calendar import date_text
from meanrev.panels.dated import by_asset
from meanrev.panels.panel import is_simulated, name_some
from meanrev.results.idle_settings import of_universe, overruled
from meanrev.results.inspection import TRIP_COLUMNS, BasketInspection
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import Number, refusal
from meanrev.settings.frictions import Frictions
from meanrev.settings.parts import OwnBaskets
from meanrev.system.hearing import warn

_IN_SAMPLE = Number(at_least=4, at_most=1e9, whole=True)


def inspect_basket(
    prices: pd.DataFrame | str | os.PathLike[str],
    weights: "Mapping[Any, float] | pd.Series[float] | Basket",
    in_sample: int = 217,
) -> BasketInspection:
    """Fit a basket's mean on the first bars, and see whether it reverts on the rest.

    The bars are counted from the first date by which every leg has had a price. If the weights
    were fitted to any bar after the window, then the tests there flatter them.

    Args:
        prices: A panel of dates by assets, or whatever `read_panel` reads.
        weights: The contracts or shares of each asset, negative if short; or a `Basket`.
        in_sample: The number of bars that give the mean and the standard deviation.

    Returns:
        A `BasketInspection`, whose `summary()` has the tests and whose `plot()` draws it.

    Raises:
        SettingsError: If a weight is not a number, or names an asset that has no prices.
        DataError: If the prices cannot be read, end within the window or have too many gaps in
            it, or if the basket's value does not move there.

    Example:
        >>> import meanrev
        >>> panel, _ = meanrev.feeds.simulate_panel(assets=8, days=500)
        >>> basket = meanrev.fit_basket(panel.iloc[:217], size=3)
        >>> numbers = meanrev.inspect_basket(panel, basket).summary()
        >>> numbers["bars_out_of_sample"], 0 <= numbers["adf_pvalue_out_of_sample"] <= 1
        (283, True)
    """
    in_sample = _IN_SAMPLE.check("in_sample", in_sample)
    panel = as_panel(prices)
    legs = _legs(weights, panel)
    bars, notes = _shared_bars(panel[legs.index])
    _require_a_window(bars, legs, in_sample)
    return BasketInspection(
        bars,
        legs,
        in_sample,
        simulated=is_simulated(panel),
        round_trips=pd.DataFrame(columns=list(TRIP_COLUMNS)),
        bands={"\N{PLUS-MINUS SIGN}2": 2.0},
        notes=notes,
    )


def first_basket(
    panel: pd.DataFrame, sectors: SectorSource, settings: Settings
) -> BasketInspection:
    """The basket of `settings.weights`, or else the first that a backtest's first refit finds."""
    prepared = PreparedRun.of(panel, sectors, settings, Frictions())
    for idle in (*overruled(settings), *of_universe(settings, prepared.universe)):
        warn(idle, MeanrevWarning, 2)
    if settings.weights:
        if len(settings.weights) > 1:
            raise SettingsError("basket looks at one basket. Give --weights once.")
        return inspect_basket(panel, settings.weights[0], settings.in_sample)
    prepared = prepared.for_rolling()
    found = refit(window_at(prepared, settings.in_sample - 1), settings)
    if not found.book.count:
        raise FitError(
            f"No basket was fitted on the first {settings.in_sample} bars. {found.slots[0].reason} "
            "Change the settings, or give --weights."
        )
    columns, weights = found.book.legs(0)
    bars = prepared.bars.iloc[:, columns]
    note = "These weights were fitted in sample, as the first basket of a backtest's first refit."
    return BasketInspection(
        bars,
        pd.Series(weights, bars.columns),
        settings.in_sample,
        simulated=is_simulated(panel),
        round_trips=pd.DataFrame(columns=list(TRIP_COLUMNS)),
        bands={"\N{PLUS-MINUS SIGN}2": 2.0},
        notes=[note],
    )


def _legs(weights: Any, panel: pd.DataFrame) -> "pd.Series[float]":
    """The weights that are not zero, under the panel's own names."""
    given = weights.weights if isinstance(weights, Basket) else weights
    if not isinstance(given, Mapping | pd.Series):
        wanted = "one basket: a mapping such as {'KO': 1, 'PEP': -0.6}, a Series or a Basket"
        raise refusal("weights", weights, wanted)
    names = pd.Index([str(name) for name, _ in given.items()])
    if names.has_duplicates:
        raise SettingsError(f"weights names {names[names.duplicated()][0]!r} twice. Keep one.")
    (checked,) = OwnBaskets().check("weights", given)
    legs = pd.Series(by_asset(checked, list(panel.columns), "weights", 0.0), panel.columns)
    return legs[legs != 0]


def _shared_bars(prices: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The legs' own bars, from when all have started; and a note if that left some out."""
    if len(empty := prices.columns[prices.isna().all()]):
        raise DataError(f"There are no prices for {name_some(empty)}. Leave that out of weights.")
    prices = prices.dropna(how="all")
    starts = prices.notna().to_numpy().argmax(axis=0)
    late, bars = prices.columns[starts.argmax()], prices.iloc[starts.max() :]
    note = f"The window starts on {date_text(bars.index[0])}, with the first price of {late}."
    return bars, [note] if starts.any() else []


def _require_a_window(bars: pd.DataFrame, legs: "pd.Series[float]", in_sample: int) -> None:
    if len(bars) <= in_sample:
        raise DataError(
            f"in_sample={in_sample} leaves no bar to judge the basket on: there are {len(bars)} "
            f"from {date_text(bars.index[0])}, when every leg has had a price. Give more data, or "
            "lower in_sample."
        )
    window = bars.iloc[:in_sample]
    if len(gappy := window.columns[window.isna().mean() > 1 - FRESH_SHARE + 1e-12]):
        raise DataError(
            f"Under {FRESH_SHARE:.0%} of the first {in_sample} bars have a price for "
            f"{name_some(gappy)}. Start later, or keep only the dates that the legs share."
        )
    values = fill_gaps(window.to_numpy()) * legs.to_numpy()
    if not values.sum(axis=1).std() > 1e-9 * np.abs(values).max():
        raise DataError(
            f"The basket's value does not move in the first {in_sample} bars, so it has no z. "
            "Check for stale prices, or for a leg that is a blend of the others."
        )
