"""Which round trip each basket's units belong to, from a run's decisions.

A trip is one basket held on one side. It goes on through a refit if the basket does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.results.record import RunRecord
from meanrev.trading.book import Book
from meanrev.trading.rules import Ending
from meanrev.trading.trader import Decision

FLAT = -1


@dataclass(frozen=True, eq=False)
class Stretch:
    """The closes from `start` on after which one book was held, with the decision in force at each.

    `units` and `trips` are `(bars + 2, baskets)`. Their first row is what came from the last book,
    and their last is what goes on to the next.
    """

    start: int
    decisions: Sequence[Decision]
    units: Floats
    trips: Ints

    @property
    def book(self) -> Book:
        return self.decisions[0].signal.book

    @property
    def changes(self) -> np.ndarray:
        """At each close, and at the next book's first, whether a basket's trip is another."""
        return np.asarray(self.trips[1:] != self.trips[:-1])


def stretches_of(run: RunRecord) -> list[Stretch]:
    """A stretch for each book that was traded. Trips are numbered from 0, in order of entry."""
    first, last = run.first_refit, len(run.market) - 1
    made = [one for one in run.decisions if first + one.bar < last]  # the last is never filled
    ends = [one.bar for one in made[1:]] + [last - first]
    standing = [one for one, end in zip(made, ends, strict=False) for _ in range(one.bar, end)]
    found: list[Stretch] = []
    count = 0
    for book, group in groupby(standing, lambda one: one.signal.book):
        decisions = list(group)
        shape = len(decisions) + 2, book.count
        now = Stretch(first + decisions[0].bar, decisions, np.zeros(shape), np.full(shape, FLAT))
        now.units[1:-1] = [one.units for one in decisions]
        if run.broker:
            now.units[1:-1] *= _really_held(run, now)
        if found:
            _join(found[-1], now)
        count = _number_trips(now, count)
        found.append(now)
    if found:
        found[-1].units[-1], found[-1].trips[-1] = found[-1].units[-2], found[-1].trips[-2]
    return found


def _really_held(run: RunRecord, stretch: Stretch) -> Floats:
    """Whether a broker had filled any leg by the next close. In a dry run it never has."""
    held = run.positions[stretch.start + 1 :][: len(stretch.decisions)] != 0
    return np.asarray(stretch.book.fee(held.astype(float)) > 0)


def _join(old: Stretch, new: Stretch) -> None:
    """Pass on the trips whose baskets are in both books."""
    numbers, following = old.decisions[-1].numbers, new.decisions[0].signal.trades
    if numbers is None or following is None:
        shared = new.book.baskets_shared_with(old.book)
    else:
        shared = following.shared_with(numbers)
    for was, now, size in shared:
        old.units[-1, was], old.trips[-1, was] = old.units[-2, was], old.trips[-2, was]
        new.units[0, now], new.trips[0, now] = old.units[-2, was] * size, old.trips[-2, was]


def _number_trips(stretch: Stretch, count: int) -> int:
    """Fill in its trips, of which `count` came before. Returns the new count."""
    sides = np.sign(stretch.units[:-1])
    begins = (sides[1:] != 0) & (sides[1:] != sides[:-1])
    if stretch.decisions[0].numbers is not None:  # it sat out the bars between two trades
        numbers = np.array([one.numbers for one in stretch.decisions])
        begins[1:] |= (sides[2:] != 0) & (numbers[1:] != numbers[:-1])
    stretch.trips[1:-1] = np.where(begins, count + begins.cumsum().reshape(begins.shape) - 1, FLAT)
    stretch.trips[:-1] = np.where(sides != 0, np.maximum.accumulate(stretch.trips[:-1]), FLAT)
    return count + int(begins.sum())


def endings(run: RunRecord, stretch: Stretch) -> Ints:
    """Why a basket's trip would have ended, at each close and at the next book's first."""
    book, decisions = stretch.book, stretch.decisions
    why = np.full((len(decisions) + 1, book.count), Ending.mean)
    why[[0, -1]] = Ending.refit
    for row, (_, signal, access, _, _) in enumerate(decisions):
        if signal.trades:
            why[row : row + 2] = np.where(signal.trades.ending, signal.trades.ending, Ending.refit)
        if access.any_stale:
            why[row, book.touches(access.expired)] = Ending.stale
        if access.blackout is not None:
            why[row, book.touches(access.blackout)] = Ending.blackout
    ruined = np.minimum.accumulate(run.equity)[stretch.start :][: len(why)] <= 0
    why[ruined] = Ending.stop
    return why
