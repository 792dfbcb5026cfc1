"""One bar at a time out of live feeds, which deliver when they like and cannot be peeked at."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from meanrev.analyzers.stamps import sources_of
from meanrev.arrays import Bools, Floats, Ints
from meanrev.errors import MeanrevWarning
from meanrev.panels.panel import name_some
from meanrev.strategies.clock import BarClock, Closes

# Live bars for which a feed may stay silent before its history is no longer waited for.
_PATIENCE = 3


def is_live(feed: Any) -> bool:
    """Whether it quotes the present. A joined feed says so only to turn preloading off."""
    return any(source.islive() for source in sources_of(feed))


def _status(feed: Any) -> str:
    """A joined feed has the status of the last of its sources to have begun."""
    first, *later = sources_of(feed)
    source = next((one for one in reversed(later) if len(one)), first)
    return str(source._getstatusname(source._laststatus)) if source.islive() else ""


class LiveClock(BarClock):
    """A bar is complete once every feed has reached it, or once a later bar has begun.

    A feed that is still sending history is waited for, unless it falls silent. One that missed the
    last bar is not, until it shows life again.
    """

    def __init__(
        self, universe: Sequence[Any], names: Sequence[str], others: Sequence[Any]
    ) -> None:
        super().__init__(universe, names, others)
        self._universe = universe
        self._unfinished: dict[int, Closes] = {}
        self._missing = np.zeros(len(universe), dtype=bool)
        self._silent = np.zeros(len(universe), dtype=int)  # live bars since each one's last
        self._newest = self._key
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
        return list(map(_status, self._universe))

    @property
    def is_ahead(self) -> bool:
        return bool((self._keys[: len(self.fresh)][self.fresh] > self._key).any())

    def _in_history(self) -> Bools:
        """The feeds that are sending history, or have yet to start."""
        statuses, started = np.array(self._statuses()), self._lengths[: len(self._universe)] > 0
        return np.asarray((statuses == "DELAYED") | ((statuses == "CONNECTED") & ~started))

    def _catching_up(self) -> Bools:
        return self._in_history() & (self._silent < _PATIENCE)

    def _count_silence(self, feeds: Ints, key: int) -> None:
        statuses = self._statuses()
        begins = key > self._newest and any(statuses[i] == "LIVE" for i in feeds.tolist())
        self._newest = max(self._newest, key)
        self._silent += begins
        self._silent[feeds] = 0
        lost = np.flatnonzero(self._in_history() & (self._silent == _PATIENCE)).tolist()
        if begins and lost:
            warnings.warn(
                f"{name_some(self._names[i] for i in lost)} sent nothing for "
                f"{_PATIENCE} live bars, and never went live. Trading goes on, with that as a gap.",
                MeanrevWarning,
                2,
            )

    def _take(self, feeds: Ints, stamps: Floats, keys: Ints) -> None:
        self._missing[feeds] = False
        self._count_silence(feeds, int(keys.max()))
        closes = self._fresh_closes(feeds, stamps)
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
