"""One refit: from an in-sample window to a book of baskets, with a record of each."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from meanrev.arrays import Floats
from meanrev.baskets.basket import diagnose, estimate_one
from meanrev.baskets.moments import Moments
from meanrev.baskets.reversion import ARFit, fit_ar
from meanrev.books.pools import TOO_FEW_ELIGIBLE, Pool, fill_gaps, search_pools
from meanrev.errors import FitError
from meanrev.settings.catalogue import Settings
from meanrev.trading.rule import Book

# Pools that one refit may try in vain. Without a limit, a floor out of reach would try thousands.
MOST_SKIPPED = 25


@dataclass(frozen=True)
class Slot:
    """One place in the book: the basket that filled it, or no pool if none did.

    `skipped` holds the reason for each pool that was tried for this place and passed over.
    """

    skipped: tuple[str, ...]
    failure: str = ""
    pool: Pool | None = None
    fit: ARFit | None = None
    diagnostics: dict[str, float] = field(default_factory=dict)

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


def refit(window: Floats, sectors: Sequence[str | None], settings: Settings) -> Refit:
    """Choose the book from a `(bars, assets)` window that ends on the refit's bar."""
    queue = _PoolQueue(search_pools(window, sectors, settings))
    slots: list[Slot] = []
    weights = np.zeros((settings.baskets, window.shape[1]))
    skipped: list[str] = []
    allowance = MOST_SKIPPED
    while len(slots) < settings.baskets and allowance and (pool := queue.pop()):
        try:
            basket, fit, diagnostics = _fit_pool(fill_gaps(window[:, list(pool)]), settings)
        except FitError as error:
            skipped.append(str(error))
            allowance -= 1
            continue
        weights[len(slots), list(pool)] = basket
        slots.append(Slot(tuple(skipped), "", pool, fit, diagnostics))
        queue.take(pool)
        skipped = []

    book = Book.of(weights[: len(slots)], [slot.fit for slot in slots if slot.fit])
    if len(slots) < settings.baskets:
        tried = len(slots) + MOST_SKIPPED - allowance
        slots.append(Slot(tuple(skipped), _shortfall(tried, len(slots), settings.baskets)))
    return Refit(book, tuple(slots))


def _fit_pool(prices: Floats, settings: Settings) -> tuple[Floats, ARFit, dict[str, float]]:
    moments = Moments.of(prices, settings.lags)
    found = estimate_one(moments, settings)
    return found.weights, tradable_fit(prices, found.weights), diagnose(moments, found)


def tradable_fit(prices: Floats, weights: Floats) -> ARFit:
    """The basket's AR(1) fit. Raises `FitError` if the rule cannot trade it."""
    fit = fit_ar(prices @ weights)
    if abs(fit.coefficient) >= 1:
        raise FitError(f"The basket does not revert: its AR coefficient is {fit.coefficient:.4f}.")
    # An asset that is a blend of others gives a basket that is constant but for rounding.
    if not fit.noise_variance > 1e-18 * float(np.mean(prices**2)):
        raise FitError("The basket's value does not move: one asset is a blend of the others.")
    return fit


def _shortfall(pools: int, found: int, wanted: int) -> str:
    if not pools:
        return TOO_FEW_ELIGIBLE
    if not found:
        return "No pool gave a basket, so the book stays flat."
    return f"Only {found} of {wanted} baskets came of {pools} pools; they share the wealth."


class _PoolQueue:
    """Hands out the pool that overlaps least with those taken; of equals, the best scoring."""

    def __init__(self, ranked: Iterator[Pool]) -> None:
        self._ranked = ranked
        self._waiting: list[Pool] = []
        self._uses: Counter[int] = Counter()

    def pop(self) -> Pool | None:
        if not self._uses:
            return next(self._ranked, None)  # a single basket rarely needs every group searched
        self._waiting += self._ranked
        if not self._waiting:
            return None
        # How many of the pools taken each of a pool's assets is in, on average.
        overlaps = [sum(map(self._uses.__getitem__, pool)) / len(pool) for pool in self._waiting]
        return self._waiting.pop(overlaps.index(min(overlaps)))

    def take(self, pool: Pool) -> None:
        self._uses.update(pool)
