"""One bar at a time out of many feeds, whatever their stamps and gaps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import backtrader as bt
import numpy as np
import pandas as pd

from meanrev.analyzers.feed_info import local_stamp, timeframe_of, zones_of
from meanrev.arrays import Floats, Ints
from meanrev.errors import DataError
from meanrev.panels.calendar import bar_keys, dates_of, is_intraday
from meanrev.panels.panel import is_absurd


class Closes(NamedTuple):
    """A bar's stamp, and each universe feed's close on it: NaN unless it is fresh and positive."""

    stamp: float
    prices: Floats


class BarClock:
    """Gathers the closes of one bar, which may reach the strategy over several calls.

    PandasData stamps a day at midnight and the CSV feeds at its end, so a mix of them wakes a
    strategy twice a day. A bar is complete once no feed has a stamp waiting for it.
    """

    is_live = False

    def __init__(
        self, universe: Sequence[Any], names: Sequence[str], others: Sequence[Any]
    ) -> None:
        code, self.compression = max(map(timeframe_of, universe))
        self.timeframe: str = bt.TimeFrame.TName(code)
        self.impossible = np.zeros(len(universe), dtype=int)
        self.absurd: list[tuple[str, pd.Timestamp, float]] = []  # asset, date and close
        self._names = names
        self._feeds = [*universe, *others]
        self._times = [feed.lines.datetime for feed in self._feeds]
        self._closes = [feed.lines.close for feed in universe]
        # Intraday stamps stay in UTC, where no hour repeats. A day is the feed's local day.
        self._zones = {} if is_intraday(self.timeframe) else zones_of(self._feeds)
        self._lengths = np.zeros(len(self._feeds), dtype=int)
        self._keys = np.full(len(self._feeds), np.iinfo(np.int64).min)
        self._key = int(self._keys[0])
        self._open: Closes | None = None
        self._has_moved = False  # whether the last poll found anything new in the universe
        self.fresh = np.zeros(len(universe), dtype=bool)  # the feeds in which it found a new bar
        self.repeating = np.zeros(len(universe), dtype=bool)  # those that show an old one again

    def poll(self) -> list[Closes]:
        """Take in what the feeds have just delivered, and return the bars that this completes."""
        lengths = np.array([line.lencount for line in self._times])
        moved = np.flatnonzero(lengths != self._lengths)
        self._lengths = lengths
        stamps = self._local(_latest(self._times, moved), moved)
        keys = bar_keys(stamps, self.timeframe)
        ours = moved < len(self._closes)
        self._has_moved = bool(ours.any())
        self.fresh[:] = False
        if self._has_moved:
            self.fresh[moved[ours]] = keys[ours] > self._keys[moved[ours]]
            self.repeating[moved[ours]] = keys[ours] < self._keys[moved[ours]]
            keys[ours] = self._take(moved[ours], stamps[ours], keys[ours])
        self._keys[moved] = np.maximum(keys, self._keys[moved])
        return [bar for bar in self._completed() if not np.isnan(bar.prices).all()]

    def may_trade(self) -> bool:
        return True

    @property
    def is_ahead(self) -> bool:
        """Whether the last poll found only the start of a bar later than those it completed."""
        return False

    @property
    def has_expired(self) -> bool:
        """Whether the last poll made it too late to trade at the close before it."""
        return self._has_moved

    def _completed(self) -> list[Closes]:
        if self._open is None or self._awaits_more():
            return []
        bar, self._open = self._open, None
        return [bar]

    def _fresh_closes(self, feeds: Ints, stamps: Floats) -> Floats:
        closes = np.array(_latest(self._closes, feeds))
        impossible = (closes <= 0) | np.isinf(closes)
        self.impossible[feeds] += impossible
        absurd = is_absurd(closes)
        for i in np.flatnonzero(absurd).tolist():
            date = dates_of(stamps, self.timeframe)[i]
            self.absurd.append((self._names[feeds[i]], date, closes[i]))
        return np.where(impossible | absurd, np.nan, closes)

    def _take(self, feeds: Ints, stamps: Floats, keys: Ints) -> Ints:
        """Add these closes to their bar, and return the key of each one's bar."""
        earliest = self._key + (self._open is None)
        disordered = (keys <= self._keys[feeds]) | (keys < earliest) | (keys != keys.max())
        if disordered.any():
            first = disordered.argmax()
            date = dates_of(stamps, self.timeframe)[first]
            raise DataError(
                f"The feed {self._names[feeds[first]]} has a duplicate or out-of-order bar at "
                f"{date}, for bars of {self.timeframe}. Sort it and keep one "
                "row a date. If its bars are intraday, set timeframe= on every feed; if feeds "
                "differ in timeframe, name those of one with universe=."
            )
        stamp = float(stamps.max())
        if self._open is None or keys[0] != self._key:
            self._open = Closes(stamp, np.full(len(self._closes), np.nan))
        elif int(stamp) > int(self._open.stamp):
            self._open = Closes(stamp, self._open.prices)
        self._key = int(keys[0])
        self._open.prices[feeds] = self._fresh_closes(feeds, stamps)
        return keys

    def _awaits_more(self) -> bool:
        # Only stamps are read ahead. Even without preloading, Cerebro holds each feed's next bar.
        behind = np.flatnonzero(self._keys < self._key)
        upcoming = np.array([self._feeds[i].advance_peek() for i in behind.tolist()])
        known = np.isfinite(upcoming)
        stamps = self._local(upcoming[known].tolist(), behind[known])
        return bool((bar_keys(stamps, self.timeframe) == self._key).any())

    def _local(self, stamps: list[float], feeds: Ints) -> Floats:
        if self._zones:
            for place, i in enumerate(feeds.tolist()):
                stamps[place] = local_stamp(stamps[place], self._zones.get(i))
        return np.array(stamps, dtype=float)


def _latest(lines: Sequence[Any], chosen: Ints) -> list[float]:
    """`line[0]` for each chosen line, from its private buffer: this runs for every feed and bar."""
    return [line.array[line.lencount - 1] for line in map(lines.__getitem__, chosen.tolist())]
