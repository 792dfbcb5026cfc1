"""Candidate pools: groups of assets whose covariance has a small smallest eigenvalue."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.moving import less_moving_mean
from meanrev.books.greedy import search_group
from meanrev.settings.catalogue import PoolSettings

FRESH_SHARE = 0.9
LARGEST_GROUP = 60


@dataclass(frozen=True)
class Pool:
    """A group of assets in which to look for a basket. Iterating over it gives the assets.

    Attributes:
        assets: Their column labels. `fit_basket` takes the pool itself, or `prices[list(pool)]`.
        score: The smallest eigenvalue of their covariance, in squared prices after any `rebase`
            and `mean_window`. Less is better.
        sector: Their sector, or None if they have none or the search crossed sectors.
    """

    assets: tuple[Any, ...]
    score: float
    sector: str | None

    def __iter__(self) -> Iterator[Any]:
        return iter(self.assets)

    def __len__(self) -> int:
        return len(self.assets)


TOO_FEW_ELIGIBLE = (
    "Too few eligible assets: 2 are needed that quote on the window's last bar and on "
    f"{FRESH_SHARE:.0%} of its bars, and are neither constant nor copies of each other."
)


def search_pools(
    window: Floats,
    sectors: Sequence[str | None],
    settings: PoolSettings,
    mean_window: int | None = None,
) -> Iterator[Pool]:
    """The pools of a `(bars, assets)` window, best first, with column numbers for assets.

    Gaps and copies are judged on the prices themselves, and scores on the series that is fitted.
    """
    (smallest, largest), most = settings.pool_size, settings.pools_per_sector
    eligible = quoted_and_moving(window, mean_window)
    series = less_moving_mean(fill_gaps(window), mean_window)
    by_sector: dict[str | None, list[int]] = {}
    for column in eligible.tolist():
        by_sector.setdefault(sectors[column], []).append(column)

    groups = [
        (sector, group)
        for sector, columns in by_sector.items()
        if len(columns) >= smallest
        for group in _groups(series, np.array(columns), smallest)
    ]
    kept: Counter[str | None] = Counter()
    for pool in _best_first(window, series, groups, (smallest, largest), most):
        kept[pool.sector] += 1
        if kept[pool.sector] <= most:
            yield pool

    if not kept:  # no sector has enough assets, so the search crosses them all
        groups = [(None, group) for group in _groups(series, eligible, smallest)]
        widest = max(len(_distinct(window, group)) for _, group in groups)
        sizes = max(2, min(smallest, widest)), largest
        yield from islice(_best_first(window, series, groups, sizes, most), most)


def _best_first(
    window: Floats,
    series: Floats,
    groups: Sequence[tuple[str | None, Ints]],
    sizes: tuple[int, int],
    most: int,
) -> Iterator[Pool]:
    """Merge the groups' pools by score, searching a group only once it could hold the next one.

    No pool scores below the smallest eigenvalue of its whole group.
    """
    waiting: list[tuple[float, int, Ints, Floats]] = []
    found: list[tuple[float, tuple[int, ...], str | None]] = []

    def queue(number: int, columns: Ints) -> None:
        if len(columns) >= sizes[0]:
            covariance = _covariance(series[:, columns])
            spectrum = np.linalg.eigvalsh(covariance)
            bound = float(spectrum[0] - 1e-12 * spectrum[-1])
            heapq.heappush(waiting, (bound, number, columns, covariance))

    for number, (_, columns) in enumerate(groups):
        queue(number, columns)
    while waiting or found:
        if found and (not waiting or found[0][0] < waiting[0][0]):
            score, assets, sector = heapq.heappop(found)
            yield Pool(assets, score, sector)
            continue
        _, number, columns, covariance = heapq.heappop(waiting)
        if len(distinct := _distinct(window, columns)) < len(columns):
            queue(number, distinct)  # without its copies it has a higher bound
            continue
        for assets, score in search_group(covariance, columns, sizes, most).items():
            heapq.heappush(found, (score, assets, groups[number][0]))


def _covariance(prices: Floats) -> Floats:
    """`np.cov` of the columns, without the checks that take as long as the sum."""
    centred = prices - prices.mean(axis=0)
    return np.asarray(centred.T @ centred * (1 / (len(prices) - 1)))


def fill_gaps(window: Floats) -> Floats:
    """Carry each price forward over gaps, and a late starter's first price back."""
    gaps = np.isnan(window)
    if not gaps.any():
        return window
    columns = np.flatnonzero(gaps.any(axis=0))
    gaps, filled = gaps[:, columns], window.copy(order="K")
    rows = np.where(gaps, gaps.argmin(axis=0), np.arange(len(window))[:, None])
    filled[:, columns] = window[np.maximum.accumulate(rows, axis=0), columns]
    return filled


def last_known(window: Floats) -> Floats:
    """Each asset's last price, or NaN if it has none."""
    rows = len(window) - 1 - np.isnan(window[::-1]).argmin(axis=0)
    return np.asarray(window[rows, np.arange(window.shape[1])])


def quoted_and_moving(window: Floats, mean_window: int | None = None) -> Ints:
    """The columns that quote on the last bar and on `FRESH_SHARE` of all, and are not constant."""
    quoted = ~np.isnan(window)
    fresh = quoted[-1] & (quoted.mean(axis=0) >= FRESH_SHARE - 1e-12)
    high, low = np.fmax.reduce(window), np.fmin.reduce(window)
    if mean_window:  # a straight line stays at one distance from its moving mean
        fresh &= np.ptp(less_moving_mean(fill_gaps(window), mean_window), axis=0) > 1e-12 * high
    return np.flatnonzero(fresh & (high - low > 1e-12 * high))


def _groups(series: Floats, columns: Ints, smallest: int) -> list[Ints]:
    """Split the columns into groups small enough to search."""
    if len(columns) <= max(LARGEST_GROUP, 2 * smallest):
        return [columns]
    first = _first_cluster(series[:, columns], max(smallest, len(columns) // 4))
    halves = np.sort(columns[first]), np.delete(columns, first)
    return [group for half in halves for group in _groups(series, half, smallest)]


def _first_cluster(prices: Floats, fewest: int) -> Ints:
    """One of two clusters of correlated series, each with at least `fewest` members.

    Standardised series lie the closer the more they correlate. They are cut by two-means along the
    direction in which they differ most, which unlike linkage needs no table of all pairs.
    """
    points = ((prices - prices.mean(axis=0)) / prices.std(axis=0)).T
    points = points - points.mean(axis=0)
    if len(points) <= points.shape[1]:
        position = np.linalg.eigh(points @ points.T)[1][:, -1]
    else:
        position = points @ np.linalg.eigh(points.T @ points)[1][:, -1]
    order = np.argsort(position, kind="stable")
    sizes = np.arange(fewest, len(order) - fewest + 1)
    separation = np.cumsum(position[order])[sizes - 1] ** 2 / (sizes * (len(order) - sizes))
    return order[: sizes[separation.argmax()]]


def _distinct(window: Floats, columns: Ints) -> Ints:
    """The columns left once copies are dropped, rescaled or with other gaps though they be."""
    prices = window[:, columns]
    quoted = (~np.isnan(prices)).astype(float)
    centred = np.where(quoted, prices - prices[-1], 0.0)
    # Every sum runs over the bars on which both series quote.
    bars = quoted.T @ quoted
    sums = centred.T @ quoted
    spread = (centred**2).T @ quoted - sums**2 / bars
    joint = centred.T @ centred - sums * sums.T / bars
    copies = (joint > 0) & (joint**2 > (1 - 1e-9) * spread * spread.T)
    return np.asarray(columns[~np.tril(copies, -1).any(axis=1)])
