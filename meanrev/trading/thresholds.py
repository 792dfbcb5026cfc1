"""`rule="zscore"`: enter, hold and leave at thresholds.

It is the one rule with a memory, since an open trade outlasts a refit. Like any other it sees only
prices, so its entries and exits are the same at every cost.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from meanrev.arrays import Bools, Floats, Ints
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Book
from meanrev.trading.rules import Ending, OpenTrades, Reading, Signal

_TIE = 1e-9


class Thresholds:
    """Follows the newest refit's baskets, and after them the older ones that have a trade open.

    Each of those holds up one new basket, which takes its place from the bar after it closes.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._count = settings, 0
        self._book: Book | None = None
        self._side: Floats = np.zeros(0)  # of each open trade, times its share of wealth
        self._latest, self._age, self._stale_for, self._places = np.zeros((4, 0), dtype=int)
        self._origins: Ints = np.zeros((0, 2), dtype=int)
        self._resting: Bools = np.zeros(0, dtype=bool)  # stopped out, and still beyond the entry

    def follow(self, new: Book) -> Book:
        """Take up a refit's book, and return it with the open trades' baskets added."""
        old, kept = self._book, np.flatnonzero(self._side)
        self._book = book = new if old is None or not len(kept) else new.followed_by(old, kept)

        def carried(values: Any) -> Any:
            return np.concatenate([np.zeros(new.count, dtype=values.dtype), values[kept]])

        self._side, self._latest = carried(self._side), carried(self._latest)
        self._age, self._stale_for = carried(self._age), carried(self._stale_for)
        fitted = np.column_stack([np.zeros(new.count, dtype=int), np.arange(new.count)])
        self._origins = np.concatenate([fitted, self._origins[kept] + [1, 0]])
        self._ending: Ints = np.zeros(book.count, dtype=int)

        stopped = np.intersect1d(np.flatnonzero(self._resting), self._places).tolist()
        resting = {self._identity(old, row) for row in stopped if old is not None}
        self._resting = np.zeros(book.count, dtype=bool)
        if resting:
            self._resting[: new.count] = [
                self._identity(new, x) in resting for x in range(new.count)
            ]
        self._new, self._places = new.count, self._first_places(book, new.count)
        self._share = 1 / max(len(self._places), 1)
        self._free = np.isin(np.arange(book.count), self._places)
        return book

    def _first_places(self, book: Book, new: int) -> Ints:
        """The row in each place. An open trade holds up the new basket that is most like it."""
        places, older = np.arange(new), np.arange(new, book.count)
        if new and len(older):
            likeness = book.likeness(older, places) + _TIE * (self._origins[older, 1:] == places)
            for row, place in zip(*linear_sum_assignment(likeness, maximize=True), strict=True):
                if not self._settings.weights or self._same(older[row], place):
                    places[place] = older[row]
        return np.concatenate([places, np.setdiff1d(older, places)])

    def _identity(self, book: Book, row: int) -> Hashable:
        """What makes a refitted basket the one that was stopped out, though its weights moved."""
        if self._settings.weights:
            return book.key(row)
        return int(book.anchors[row]) if book.anchors is not None else book.key(row).legs

    def _same(self, row: int, other: int) -> bool:
        assert self._book is not None
        return self._identity(self._book, row) == self._identity(self._book, other)

    def signal(self, now: Reading) -> Signal:
        """Close what is due, and open what is due. A basket does at most one of those on a bar."""
        book, settings, places = self._book, self._settings, self._places
        before = self._side
        assert book is not None
        z = np.where(now.fresh, book.z(now.values), np.nan)
        size, flat = np.abs(z), self._side == 0
        beyond = size >= settings.z_entry
        stopped = size > (np.inf if settings.z_stop is None else settings.z_stop)
        idle = flat & self._free
        self._resting = (self._resting | (stopped & idle)) & ~(size < settings.z_entry)
        due = beyond & idle & ~self._resting
        if not flat.all():
            self._close(z, stopped, ~flat)
        if np.count_nonzero(due):
            self._open(np.flatnonzero(due), z)
        entering = beyond & (self._side * z < 0)
        trades = OpenTrades(self._latest, self._ending, before, entering, places, self._origins)
        return Signal(book, now.fresh, now.values, self._side, takes_kelly=False, trades=trades)

    def _close(self, z: Floats, stopped: Bools, held: Bools) -> None:
        settings = self._settings
        self._age, self._stale_for = self._age + 1, (self._stale_for + 1) * np.isnan(z)
        causes = {
            Ending.mean: np.sign(self._side) * z >= -settings.z_exit,
            Ending.stop: stopped,
            Ending.time: self._age >= (settings.max_hold or np.inf),
            Ending.stale: self._stale_for >= settings.max_stale,
        }
        if not np.count_nonzero(closing := held & np.any(list(causes.values()), axis=0)):
            return
        self._ending = np.where(closing, np.select([*causes.values()], [*causes]), self._ending)
        self._side = np.where(closing, 0.0, self._side)
        cut_short = closing & np.isin(self._ending, (Ending.stop, Ending.time))
        self._resting = self._resting | (cut_short & ~(np.abs(z) < settings.z_entry))
        for row in np.flatnonzero(closing[self._new :]) + self._new:
            self._hand_over(int(row), bool(cut_short[row]), z)

    def _hand_over(self, row: int, cut_short: bool, z: Floats) -> None:
        """Give an older basket's place to the new one that it held up, if there is one."""
        place = int((self._places == row).argmax())
        self._free[row] = False
        if place >= self._new:
            self._places = np.delete(self._places, place)
            return
        self._places, self._free[place] = np.where(self._places == row, place, self._places), True
        if cut_short and self._same(row, place):
            self._resting[place] = not abs(z[place]) < self._settings.z_entry

    def _open(self, rows: Ints, z: Floats) -> None:
        """As many as there is wealth for: trades from a smaller book have larger shares of it."""
        room = int((1 - np.abs(self._side).sum()) / self._share + _TIE)
        rows = rows[:room]
        # Earlier signals hold these arrays.
        self._side, self._latest = self._side.copy(), self._latest.copy()
        self._side[rows] = -np.sign(z[rows]) * self._share
        self._latest[rows] = self._count + 1 + np.arange(len(rows))
        self._age[rows], self._stale_for[rows] = 0, 0
        self._count += len(rows)
