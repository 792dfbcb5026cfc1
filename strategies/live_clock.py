"""One bar at a time out of live feeds, which deliver when they like and cannot be peeked at."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.errors import MeanrevWarning
from meanrev.strategies.clock import BarClock, Closes


class LiveClock(BarClock):
    """A bar is complete once every feed has reached it, or once a later bar has begun.

    A feed that is still sending history is waited for however far the others get. One that missed
    the last bar is not, until it shows life again.
    """

    def __init__(
        self, universe: Sequence[Any], names: Sequence[str], others: Sequence[Any]
    ) -> None:
        super().__init__(universe, names, others)
        self._universe = universe
        self._unfinished: dict[int, Closes] = {}
        self._missing = np.zeros(len(universe), dtype=bool)
        self._warned = False

    def may_trade(self) -> bool:
        """Whether the last bar is the present, and not history."""
        statuses = self._statuses()
        if set(statuses) <= {"CONNECTED", ""} and not self._warned:
            self._warned = True
            message = "No feed has reported the status LIVE, so nothing is traded until one does."
            warnings.warn(message, MeanrevWarning, 2)
        return "LIVE" in statuses and not self._catching_up().any() and len(self._unfinished) <= 1

    def _statuses(self) -> list[str]:
        return [x._getstatusname(x._laststatus) if x.islive() else "" for x in self._universe]

    def _catching_up(self) -> Any:
        """The feeds that are sending history, or have yet to start."""
        statuses, started = np.array(self._statuses()), self._lengths[: len(self._universe)] > 0
        return (statuses == "DELAYED") | ((statuses == "CONNECTED") & ~started)

    def _take(self, feeds: Ints, stamps: Floats, keys: Ints) -> None:
        self._missing[feeds] = False
        closes = self._fresh_closes(feeds)
        for feed, stamp, key, close in zip(
            feeds, stamps.tolist(), keys.tolist(), closes, strict=True
        ):
            if key > self._key:  # or it comes too late, or a second time after a reconnection
                empty = Closes(stamp, np.full(len(self._universe), np.nan))
                self._unfinished.setdefault(key, empty).prices[feed] = close

    def _completed(self) -> list[Closes]:
        done = []
        for key in sorted(self._unfinished):
            behind = self._keys[: len(self._universe)] < key
            overtaken = len(self._unfinished) > 1
            if (behind & (self._catching_up() | (~self._missing & (not overtaken)))).any():
                break
            done.append(self._unfinished.pop(key))
            self._key, self._missing = key, behind
        return done
