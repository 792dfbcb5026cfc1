"""A book of the user's own baskets, of which only the AR(1) fit changes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.basket import diagnose
from meanrev.baskets.estimators import Estimate
from meanrev.books.pools import FRESH_SHARE, Pool, fill_gaps
from meanrev.books.window import Refit, Slot, Window
from meanrev.errors import FitError
from meanrev.panels.dated import by_asset
from meanrev.panels.panel import name_some
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Lineup


def contracts_of(baskets: Sequence[Mapping[str, float]], assets: Sequence[str]) -> list[Floats]:
    """Each basket by column. Raises if it names an asset that is not there."""
    return [by_asset(basket, assets, "weights", 0.0) for basket in baskets]


def given_book(window: Window, settings: Settings) -> Refit:
    names, _, multiplier = window.universe
    baskets, slots, skipped, kept = [], [], [], []
    # A book holds price exposure, of which a contract is its multiplier.
    contracts = contracts_of(settings.weights or (), names)
    given = np.array([x * multiplier / np.median(multiplier[x != 0]) for x in contracts])
    for place, exposure in enumerate(given):
        columns = np.flatnonzero(exposure).tolist()
        weights = exposure[columns] * window.levels[columns]
        legs = name_some(names[i] for i in columns)
        try:
            if (np.isnan(window.prices[:, columns]).mean(axis=0) > 1 - FRESH_SHARE + 1e-12).any():
                raise FitError(f"A leg quotes on under {FRESH_SHARE:.0%} of the window.")
            sample = window.sample(columns, settings.lags)
            if not np.ptp(sample.prices, axis=0).all():
                raise FitError("A leg does not move.")
            baskets.append(window.fitted(columns, weights, sample))
        except FitError as error:
            skipped.append(f"{legs}: {error}")
            continue
        kept.append(place)
        unit = Estimate(weights / np.linalg.norm(weights), np.nan, np.nan)
        slots.append(
            Slot((), "", Pool(tuple(columns), np.nan, None), diagnose(sample.moments, unit))
        )
    if skipped:
        outcome = "the others share the wealth" if baskets else "the book stays flat"
        slots.append(Slot(tuple(skipped), f"{len(skipped)} of your baskets failed, so {outcome}."))
    found = Refit.of(window, baskets, slots)
    if not skipped:
        return found
    lineup = _lineup(window, given, np.array(kept, dtype=int))
    lineup.history[:, kept] = found.book.history  # to the last digit
    return replace(found, book=replace(found.book, lineup=lineup))


def _lineup(window: Window, weights: Floats, kept: Ints) -> Lineup:
    """A basket with a leg that never quotes in the window has no value, which is NaN."""
    prices = fill_gaps(window.prices)
    unknown = (weights[:, np.isnan(prices[-1])] != 0).any(axis=1)
    weights = np.where(unknown[:, None], np.nan, weights)
    return Lineup(weights, np.nan_to_num(prices) @ weights.T, kept)
