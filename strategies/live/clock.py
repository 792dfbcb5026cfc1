"""One bar at a time out of live feeds, which may be late, silent or out of step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from meanrev.analyzers.feed_info import status_of
from meanrev.arrays import Bools, Floats, Ints
from meanrev.errors import MeanrevWarning
from meanrev.panels.panel import name_some
from meanrev.strategies.clock import BarClock, Closes
from meanrev.strategies.live.quotes import Quote, QuoteReader
from meanrev.system.hearing import warn

# Live bars for which a feed may stay silent before its history is no longer waited for.
_PATIENCE = 3
_TRICKLE = 10  # bars in a row that were each waited for, as history is not
_NEVER_LIVE = "No feed has reported the status LIVE, so nothing is traded until one does."
_QUOTES = (
    "{} sent a quote that may not be its bar's close. Such a bar is decided on its last quotes, "
    "once the next bar begins or, on daily feeds, sessionend= is reached. To decide it sooner, use "
    "resampledata or set sessionend=."
)
_REVISED = (
    "{} sent a new price for a bar that was already taken as closed, and it is ignored. The feed "
    "may be sending unfinished bars. Have it send only finished ones, or use resampledata."
)
_THIN = (
    f"{_PATIENCE} live bars in a row had a price for fewer than two assets, so no basket can be "
    "traded. The last had none for {}. If each feed stamps its quotes with its own time, bring "
    "them to one timeframe with resampledata."
)


class LiveClock(BarClock):
    """A bar is complete once every feed has sent its close, or once a later bar has begun.

    A feed that is still sending history is waited for, unless it falls silent. One that missed the
    last bar is not, until it shows life again.
    """

    is_live = True

    def __init__(
        self, universe: Sequence[Any], names: Sequence[str], others: Sequence[Any]
    ) -> None:
        super().__init__(universe, names, others)
        self._universe = universe
        self._unfinished: dict[int, Closes] = {}
        self._missing = np.zeros(len(universe), dtype=bool)
        self._silent = np.zeros(len(universe), dtype=int)  # live bars since each one's last
        self._newest = self._key
        self._readers = [QuoteReader(feed) for feed in universe]
        self._may_go_on = np.zeros(len(universe), dtype=bool)  # the feed's latest bar
        self._latest = [(np.nan, np.nan)] * len(universe)  # each feed's stamp and close
        self._said: set[str] = set()
        self._waited = self._was_live = False
        self._trickled = self._thin_bars = 0

    def _say(self, message: str, *columns: int) -> None:
        if message not in self._said:
            self._said.add(message)
            names = name_some(self._names[i] for i in columns)
            warn(message.format(names), MeanrevWarning, 3)

    def poll(self) -> list[Closes]:
        bars = super().poll()
        self._waited |= not self._has_moved
        self._was_live = self._was_live or "LIVE" in self._statuses()
        if bars:
            self._trickled, self._waited = (self._trickled + 1) * self._waited, False
            if self._trickled == _TRICKLE and not self._was_live:
                self._say(_NEVER_LIVE)
        return bars

    def finish(self) -> list[Closes]:
        """The bar that is still being quoted as the run ends. An order may have filled on it."""
        if not self._was_live:
            self._say(_NEVER_LIVE)
        unfinished = [self._unfinished.pop(key) for key in sorted(self._unfinished)]
        priced = [bar for bar in unfinished if not np.isnan(bar.prices).all()]
        return priced if self._may_go_on.any() else []

    def may_trade(self) -> bool:
        """Whether the last bar is the present, and not history."""
        statuses = self._statuses()
        if set(statuses) <= {"CONNECTED", ""}:
            self._say(_NEVER_LIVE)
        return "LIVE" in statuses and not self._catching_up().any() and len(self._unfinished) <= 1

    def _statuses(self) -> list[str]:
        return list(map(status_of, self._universe))

    @property
    def is_ahead(self) -> bool:
        return bool((self._keys[: len(self.fresh)][self.fresh] > self._key).any())

    @property
    def has_expired(self) -> bool:
        return False  # a live order is sent at once, whichever close it was decided on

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
            warn(
                f"{name_some(self._names[i] for i in lost)} sent nothing for "
                f"{_PATIENCE} live bars, and never went live. Trading goes on, with that as a gap.",
                MeanrevWarning,
                2,
            )

    def _take(self, feeds: Ints, stamps: Floats, keys: Ints) -> Ints:
        closes, statuses = self._fresh_closes(feeds, stamps), self._statuses()
        for place, feed in enumerate(feeds.tolist()):
            stamp, close, live = float(stamps[place]), closes[place], statuses[feed] == "LIVE"
            quote = self._readers[feed].read(stamp, int(keys[place]), live)
            keys[place] = quote.key
            if quote.key > self._key:  # or it comes too late, or again after a reconnection
                self._add(feed, quote, close)
            elif live and stamp == self._latest[feed][0] and abs(close - self._latest[feed][1]) > 0:
                self._say(_REVISED, feed)
            self.fresh[feed] = quote.is_new and (live or self.fresh[feed] or not quote.is_close)
            self.repeating[feed] &= not quote.is_new
            if quote.is_new:
                self._latest[feed], self._may_go_on[feed] = (stamp, close), not quote.is_close
            if quote.is_new and not quote.is_close:
                self._say(_QUOTES, feed)
        self._missing[feeds] = False
        self._count_silence(feeds, int(keys.max()))
        return keys

    def _add(self, feed: int, quote: Quote, close: float) -> None:
        empty = Closes(quote.stamp, np.full(len(self._universe), np.nan))
        prices = self._unfinished.setdefault(quote.key, empty).prices
        is_later = quote.is_new or not self._readers[feed].sends_quotes
        if np.isnan(prices[feed]) or (is_later and not (quote.after_hours or np.isnan(close))):
            prices[feed] = close

    def _completed(self) -> list[Closes]:
        done, reached = [], self._keys[: len(self._universe)]
        for key in sorted(self._unfinished):
            behind, overtaken = reached < key, len(self._unfinished) > 1
            awaited = (behind & ~self._missing) | ((reached == key) & self._may_go_on)
            if (behind & self._catching_up()).any() or (awaited.any() and not overtaken):
                break
            done.append(self._unfinished.pop(key))
            self._key, self._missing = key, behind
            self._count_prices(done[-1])
        return done

    def _count_prices(self, bar: Closes) -> None:
        gaps = np.flatnonzero(np.isnan(bar.prices)).tolist()
        is_live = "LIVE" in self._statuses() and not self._catching_up().any()
        self._thin_bars = (self._thin_bars + 1) * (len(bar.prices) - len(gaps) < 2 and is_live)
        if self._thin_bars == _PATIENCE:
            self._say(_THIN, *gaps)
