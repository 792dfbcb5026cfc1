"""What a refit is given, and what it gives back."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from meanrev.arrays import Floats, Ints
from meanrev.baskets.criteria import Sample
from meanrev.baskets.moving import less_moving_mean
from meanrev.baskets.neutral import exposures
from meanrev.baskets.reversion import ARFit, fit_ar
from meanrev.books.pools import Pool, fill_gaps, quoted_and_moving, search_pools
from meanrev.errors import FitError
from meanrev.panels.dated import by_asset
from meanrev.settings.catalogue import BasketSettings, PoolSettings
from meanrev.trading.book import Book

_MOST_DENSE = 4096  # weights, above which a book that is mostly zeros is quicker as a sparse array


@dataclass(frozen=True, eq=False)
class Universe:
    """The assets of a run: their names, sectors and contract multipliers."""

    names: Sequence[Any]
    sectors: Sequence[str | None]
    multiplier: Floats
    # Keyed by all that the baskets say, so an entry cannot go stale, and gone with the run.
    _exposures: dict[object, Floats] = field(default_factory=dict, init=False, repr=False)

    def exposures(self, baskets: Sequence[Mapping[str, float]]) -> Floats:
        """A user's baskets of contracts by ticker, as `(baskets, assets)` price exposure.

        Tickers are matched on the first call only. Raises if one is not among the assets.
        """
        key = tuple(tuple(basket.items()) for basket in baskets)
        if key not in self._exposures:
            contracts = [by_asset(basket, self.names, "weights", 0.0) for basket in baskets]
            # A book holds price exposure, of which a contract is its multiplier.
            rows = [x * self.multiplier / np.median(self.multiplier[x != 0]) for x in contracts]
            self._exposures[key] = np.array(rows)
            self._exposures[key].flags.writeable = False
        return self._exposures[key]


@dataclass(frozen=True, eq=False)
class Window:
    """`(bars, assets)` prices, with NaN for gaps, that end on the refit's bar.

    With `rebase`, baskets are chosen on each price over its mean. Their weights stay contracts.
    With `mean_window`, they are chosen and fitted on each price less its moving mean, which the
    first rows lack. Levels and neutrality still go by the prices themselves.
    """

    prices: Floats
    dates: pd.Index
    universe: Universe
    rebase: bool = False
    mean_window: int | None = None
    _neutral: dict[str, Floats] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def levels(self) -> Floats:
        if not self.rebase:
            return np.ones(self.prices.shape[1])
        quotes = np.maximum((~np.isnan(self.prices)).sum(axis=0), 1)
        means = np.nansum(self.prices, axis=0) / quotes
        return np.where(means > 0, means, 1.0)

    @cached_property
    def compared(self) -> Floats:
        """The prices on which baskets are chosen."""
        return self.prices / self.levels if self.rebase else self.prices

    @property
    def fitted_dates(self) -> pd.Index:
        return self.dates if self.mean_window is None else self.dates[self.mean_window - 1 :]

    @property
    def known_mean(self) -> float | None:
        """That of any basket's series, if it is not to be estimated."""
        return None if self.mean_window is None else 0.0

    def series(self, prices: Floats) -> Floats:
        """What is fitted, for some columns of this window's prices, rebased or not."""
        return less_moving_mean(fill_gaps(prices), self.mean_window)

    def eligible(self) -> Ints:
        return quoted_and_moving(self.prices, self.mean_window)

    def pools(self, settings: PoolSettings) -> Iterator[Pool]:
        """Best first."""
        return search_pools(self.compared, self.universe.sectors, settings, self.mean_window)

    def fitted(self, columns: Sequence[int] | Ints, weights: Floats, sample: Sample) -> "Fitted":
        """The basket with these weights on a sample of these columns, turned into contracts."""
        legs, _, values, fit = Fitted.of(columns, weights, sample.prices, self.known_mean)
        return Fitted(legs, weights / self.levels[legs], values, fit)

    def sample(self, columns: Sequence[int], settings: BasketSettings) -> Sample:
        """The series of these columns of the compared prices."""
        names = [self.universe.names[i] for i in columns]
        neutral = self._exposures(settings.neutral)[list(columns)] if settings.neutral else None
        prices = self.series(self.compared[:, list(columns)])
        return Sample(prices, self.fitted_dates, names, settings.lags, neutral)

    def _exposures(self, kind: str) -> Floats:
        """Of a weight of 1 on each compared price. No multiplier enters, as none is in a book."""
        if kind not in self._neutral:
            self._neutral[kind] = exposures(kind, self.prices) / self.levels
        return self._neutral[kind]


class Fitted(NamedTuple):
    """A basket that the rule can trade: its columns, their weights, and its values in sample."""

    columns: Ints
    weights: Floats
    values: Floats
    fit: ARFit

    @classmethod
    def of(
        cls, columns: Sequence[int] | Ints, weights: Floats, prices: Floats, mean: float | None
    ) -> Self:
        """Fit the AR(1) model, given those columns' prices. Raises `FitError` if it is no use."""
        fit = fit_ar(values := prices @ weights, mean)
        if abs(fit.coefficient) >= 1:
            raise FitError(
                f"The basket does not revert: its AR coefficient is {fit.coefficient:.4f}."
            )
        # An asset that is a blend of others gives a basket that is constant but for rounding.
        if not fit.noise_variance > 1e-18 * (prices**2 @ weights**2).sum() / len(prices):
            raise FitError("The basket's value does not move: one asset is a blend of the others.")
        return cls(np.asarray(columns), weights, values, fit)


@dataclass(frozen=True)
class Slot:
    """One place in the book: the basket that filled it, or no pool if none did.

    `skipped` holds the reason for each pool that was tried for this place and passed over.
    """

    skipped: tuple[str, ...]
    failure: str = ""
    pool: Pool | None = None
    diagnostics: Mapping[str, float] = field(default_factory=dict)

    @property
    def reason(self) -> str:
        counts = Counter(self.skipped)
        parts = [f"Skipped {n} pool{'s' * (n > 1)}: {why}" for why, n in counts.most_common(3)]
        if len(counts) > len(parts):
            parts.append(f"Skipped {len(self.skipped)} pools in all.")
        return " ".join([self.failure, *parts]).strip()


@dataclass(frozen=True)
class Refit:
    """The book to trade, and a slot for each of its baskets; then one more if it fell short."""

    book: Book
    slots: tuple[Slot, ...]

    @classmethod
    def of(cls, window: Window, baskets: Sequence[Fitted], slots: Sequence[Slot]) -> Self:
        shape = len(baskets), window.prices.shape[1]
        rows = np.repeat(np.arange(len(baskets)), [len(one.columns) for one in baskets])
        columns = np.concatenate([np.zeros(0, dtype=int), *(one.columns for one in baskets)])
        entries = np.concatenate([np.zeros(0), *(one.weights for one in baskets)])
        if shape[0] * shape[1] > max(_MOST_DENSE, 10 * len(entries)):
            weights = sparse.csr_array((entries, (rows, columns)), shape)
            weights.eliminate_zeros()
        else:
            weights = np.zeros(shape)
            weights[rows, columns] = entries
        bars = len(window.fitted_dates)
        history = np.array([one.values for one in baskets]).reshape(shape[0], bars).T
        return cls(Book.of(weights, [one.fit for one in baskets], history), tuple(slots))
