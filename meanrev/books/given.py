"""A book of the user's own baskets, of which only the AR(1) fit changes."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.basket import DIAGNOSTICS, diagnose
from meanrev.baskets.criteria import Sample
from meanrev.baskets.estimators import Estimate
from meanrev.books.pools import FRESH_SHARE, Pool
from meanrev.books.window import Refit, Slot, Window
from meanrev.errors import FitError
from meanrev.panels.panel import name_some
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Lineup


class _Diagnostics(Mapping[str, float]):
    """A given basket's in-sample measures. No trade needs them, so they wait until read."""

    def __init__(self, sample: Sample, weights: Floats) -> None:
        self._sample, self._weights = sample, weights

    @cached_property
    def _measured(self) -> dict[str, float]:
        unit = Estimate(self._weights / np.linalg.norm(self._weights), np.nan, np.nan)
        return diagnose(self._sample.moments, unit)

    def __getitem__(self, name: str) -> float:
        return self._measured[name]

    def __iter__(self) -> Iterator[str]:
        return iter(DIAGNOSTICS)

    def __len__(self) -> int:
        return len(DIAGNOSTICS)


def given_book(window: Window, settings: Settings) -> Refit:
    """Fit each basket of `settings.weights`, and skip those that this window cannot trade."""
    baskets, slots, skipped, kept = [], [], [], []
    given = window.universe.exposures(settings.weights)
    prices = window.series(window.compared)
    gappy = (np.isnan(window.prices).mean(axis=0) > 1 - FRESH_SHARE + 1e-12).tolist()
    still = (prices == prices[0]).all(axis=0).tolist()
    for place, exposure in enumerate(given):
        columns = exposure.nonzero()[0]
        pool = Pool(tuple(columns.tolist()), np.nan, None)
        weights = exposure[columns] * window.levels[columns]
        names = [window.universe.names[i] for i in pool]
        sample = Sample(prices[:, columns], window.fitted_dates, names, settings.lags)
        try:
            if any(gappy[i] for i in pool):
                raise FitError(f"A leg quotes on under {FRESH_SHARE:.0%} of the window.")
            if any(still[i] for i in pool):
                raise FitError("A leg does not move.")
            baskets.append(window.fitted(columns, weights, sample))
        except FitError as error:
            skipped.append(f"{name_some(names)}: {error}")
            continue
        kept.append(place)
        slots.append(Slot((), "", pool, _Diagnostics(sample, weights)))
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
    """Every given basket and its values, which are NaN if a leg never quotes in the window."""
    prices = window.series(window.prices)
    unknown = (weights[:, np.isnan(prices[-1])] != 0).any(axis=1)
    weights = np.where(unknown[:, None], np.nan, weights)
    return Lineup(weights, np.nan_to_num(prices) @ weights.T, kept)
