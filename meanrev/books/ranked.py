"""The paper's book: a basket from each of the best pools."""

from collections import Counter
from collections.abc import Iterator
from itertools import tee

from meanrev.baskets.basket import diagnose, estimate_one
from meanrev.books.pools import TOO_FEW_ELIGIBLE, Pool
from meanrev.books.window import Fitted, Refit, Slot, Window
from meanrev.errors import FitError
from meanrev.settings.catalogue import PoolSettings, Settings

# Pools that one refit may try in vain. Without a limit, a floor out of reach would try thousands.
MOST_SKIPPED = 25


class PoolSearches:
    """One window's searches. Each is done once, and only as far as any of its readers goes."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._unread: dict[tuple[object, ...], Iterator[Pool]] = {}

    def pools(self, settings: Settings) -> Iterator[Pool]:
        key = tuple(getattr(settings, x) for x in PoolSettings.defaults())
        if key not in self._unread:
            self._unread[key] = self._window.pools(settings)
        self._unread[key], pools = tee(self._unread[key])
        return pools


def ranked_book(window: Window, settings: Settings, searches: PoolSearches | None = None) -> Refit:
    queue = _PoolQueue((searches or PoolSearches(window)).pools(settings))
    baskets: list[Fitted] = []
    slots: list[Slot] = []
    skipped: list[str] = []
    allowance = MOST_SKIPPED
    while len(slots) < settings.baskets and allowance and (pool := queue.pop()):
        sample = window.sample(pool.assets, settings)
        try:
            found = estimate_one(sample, settings)
            baskets.append(window.fitted(pool.assets, found.weights, sample))
        except FitError as error:
            skipped.append(str(error))
            allowance -= 1
            continue
        slots.append(Slot(tuple(skipped), "", pool, diagnose(sample.moments, found)))
        queue.take(pool)
        skipped = []

    if len(slots) < (1 if settings.left_to_preset("baskets") else settings.baskets):
        tried = len(slots) + MOST_SKIPPED - allowance
        slots.append(Slot(tuple(skipped), _shortfall(tried, len(slots), settings.baskets)))
    return Refit.of(window, baskets, slots)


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
