"""Whether fitted baskets go on reverting after their refits, as they did before."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from meanrev.arrays import Floats
from meanrev.baskets.reversion import half_life
from meanrev.books.pools import fill_gaps
from meanrev.measures.performance import median_of_known
from meanrev.trading.book import Book

STRETCH = 38  # bars. Over fewer, a random walk looks as if it reverts
# Set on simulated shares: planted baskets slow from 4 bars to 8, and random walks to 40 or more.
_SLOWER, _SLOW = 3, 20
_FEWEST_STRETCHES = 8


class Reversion(NamedTuple):
    """The median basket's half-life before and after its refit, and how many stretches tell."""

    in_sample: float
    out_of_sample: float
    stretches: int

    @property
    def is_overfitted(self) -> bool:
        slow = self.out_of_sample >= max(_SLOWER * self.in_sample, _SLOW)
        return slow and self.stretches >= _FEWEST_STRETCHES


def reversion_of(books: Mapping[int, Book], prices: Floats, mean_window: int | None) -> Reversion:
    """Each basket is followed until the next refit, and for `STRETCH` bars at least."""
    bars = sorted(books)
    before: list[float] = []
    after: list[float] = []
    followed = np.zeros(len(prices), dtype=bool)
    for bar, following in zip(bars, [*bars[1:], len(prices)], strict=False):
        book, end = books[bar], max(following, bar + STRETCH) + 1
        if not book.count or bar + 3 >= len(prices):
            continue
        followed[bar + 1 : end] = True
        if mean_window is None:
            values = _values(book, prices[bar:end])
            before += map(half_life, book.coefficient.tolist())
            after += _half_lives(values, values - book.mean)
        else:
            past = len(book.history)
            values = _values(book, fill_gaps(prices[bar + 2 - past - mean_window : end]))
            means = sliding_window_view(values, mean_window, axis=0).mean(axis=-1)
            values = values[mean_window - 1 :]
            before += _half_lives(values[:past], (values - means)[:past])
            after += _half_lives(values[past - 1 :], (values - means)[past - 1 :])
    return Reversion(
        median_of_known(np.array(before)),
        median_of_known(np.array(after)),
        int(followed.sum()) // STRETCH,
    )


def _values(book: Book, prices: Floats) -> Floats:
    """`(bars, baskets)`, with NaN where a leg has no price."""
    gaps = (book.sizes @ np.isnan(prices).T.astype(float)).T > 0
    return np.where(gaps, np.nan, (book.weights @ np.nan_to_num(prices).T).T)


def _half_lives(values: Floats, deviations: Floats) -> list[float]:
    """From the share of a deviation that the value's own next move takes back.

    A moving mean also closes a deviation by following the value, as it follows any random walk.
    Nothing is earned by that, so it does not count.
    """
    moves = np.diff(values, axis=0)
    known = ~np.isnan(moves + deviations[:-1])
    gaps, moves = np.where(known, deviations[:-1], 0), np.where(known, moves, 0)
    spread = (gaps**2).sum(axis=0)
    slopes = (gaps * moves).sum(axis=0) / np.where(
        (known.sum(axis=0) >= 3) & (spread > 0), spread, np.nan
    )
    return [half_life(1 + slope) for slope in slopes.tolist()]
