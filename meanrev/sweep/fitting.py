"""A sweep's first stage. A task is one window, in which every basket setting is fitted once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from meanrev.books.ranked import PoolSearches
from meanrev.books.refit import refit
from meanrev.books.window import Window
from meanrev.engine.arrays import window_at
from meanrev.errors import SettingsError
from meanrev.parallel.checkpoint import Arrays
from meanrev.settings.catalogue import Settings
from meanrev.settings.parts import OwnFunction
from meanrev.sweep.plan import Plan, baskets_key, grouped
from meanrev.trading.book import Book

_FIELDS = ("mean", "coefficient", "noise_variance", "history")
_SPARSE = ("data", "indices", "indptr")


@dataclass(frozen=True, eq=False)
class Fitting:
    """The tasks, and for each combination and refit bar, the task and the place in it."""

    tasks: dict[int, tuple[Window, list[Settings]]]
    places: dict[int, dict[int, tuple[int, int]]]

    @classmethod
    def of(cls, plan: Plan) -> Self:
        numbers: dict[tuple[int, bool, int | None, int], int] = {}
        tasks: dict[int, tuple[Window, list[Settings]]] = {}
        places: dict[int, dict[int, tuple[int, int]]] = {}
        for group in grouped(plan.valid, baskets_key):
            settings = plan.valid[group[0]].without_tables()
            prepared = replace(plan.prepared, settings=settings)
            last = len(prepared.market) - 1  # nothing follows a refit on it
            bars = {x: tuple(bar for bar in plan.refit_bars[x] if bar < last) for x in group}
            found = {}
            for bar in sorted(set().union(*set(bars.values()))):
                window = settings.in_sample, settings.rebase, settings.mean_window, bar
                task = numbers.setdefault(window, len(numbers))
                if task not in tasks:
                    tasks[task] = window_at(prepared, bar), []
                found[bar] = task, len(tasks[task][1])
                tasks[task][1].append(settings)
            shared = {each: {bar: found[bar] for bar in each} for each in set(bars.values())}
            places |= {number: shared[bars[number]] for number in group}
        return cls(tasks, places)

    def books(self, number: int, done: Sequence[Arrays], assets: int) -> dict[int, Book]:
        """A combination's books by bar."""
        books = {}
        for bar, (task, place) in self.places[number].items():
            books[bar], (window, several) = _unpacked(done[task], place, assets), self.tasks[task]
            if books[bar].count < len(several[place].weights or ()):
                # A checkpoint does not say which of the given baskets were skipped.
                books[bar] = refit(window, several[place]).book
        return books

    def failures(self, number: int, done: Sequence[Arrays]) -> list[str]:
        """For each of a combination's refits, why it has no basket, or the empty string."""
        return self._texts("reason", number, done)

    def refusals(self, done: Sequence[Arrays]) -> dict[int, str]:
        """The combinations whose own backtest would have stopped at a refit, and why."""
        each = {x: next(filter(None, self._texts("refusal", x, done)), "") for x in self.places}
        return {number: why for number, why in each.items() if why}

    def _texts(self, name: str, number: int, done: Sequence[Arrays]) -> list[str]:
        return [str(done[task][name][place]) for task, place in self.places[number].values()]


def fit_window(window: Window, several: Sequence[Settings]) -> Arrays:
    searches, arrays = PoolSearches(window), Arrays()
    reasons, refusals = [""] * len(several), [""] * len(several)
    with threadpool_limits(1):
        for place, settings in enumerate(several):
            try:
                found = refit(window, settings, searches)
            except SettingsError as error:  # some limits depend on the pool that is found
                if isinstance(settings.criterion, OwnFunction):
                    raise
                refusals[place] = str(error)
                continue
            reasons[place] = "" if found.book.count else found.slots[0].reason
            arrays |= {f"{name}_{place}": x for name, x in _packed(found.book).items()}
    return arrays | {"reason": np.array(reasons), "refusal": np.array(refusals)}


def _packed(book: Book) -> Arrays:
    arrays = {name: getattr(book, name) for name in _FIELDS}
    if book.anchors is not None:
        arrays["anchors"] = book.anchors
    if sparse.issparse(book.weights):
        return arrays | {name: getattr(book.weights, name) for name in _SPARSE}
    return arrays | {"weights": book.weights}


def _unpacked(arrays: Mapping[str, Any], place: int, assets: int) -> Book:
    fields = {name: arrays[f"{name}_{place}"] for name in _FIELDS}
    if (weights := arrays.get(f"weights_{place}")) is None:
        parts = tuple(arrays[f"{name}_{place}"] for name in _SPARSE)
        weights = sparse.csr_array(parts, (len(fields["mean"]), assets))
    return Book(weights, **fields, anchors=arrays.get(f"anchors_{place}"))
