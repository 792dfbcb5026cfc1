"""The bars that a strategy has seen. It keeps its own copy, so no feed's past is ever read."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from meanrev.analyzers.feed_info import local_stamp, zones_of
from meanrev.arrays import Bools, Floats, Ints
from meanrev.books.pools import fill_gaps
from meanrev.books.window import Universe, Window
from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.panels.calendar import (
    MS_A_DAY,
    bar_keys,
    date_text,
    dates_of,
    is_intraday,
    session_dates,
)
from meanrev.panels.dated import milliseconds
from meanrev.panels.panel import name_some
from meanrev.settings.catalogue import Settings
from meanrev.strategies.clock import Closes
from meanrev.trading.market import Bar, Market, SideTables, likely_next

_RECENT = 40
_EXTRAS = ("carry", "spread", "blackout")


class History:
    """Bars, each with what the settings' tables say of it.

    `backtest` has matched those to its panel already, and gives that as `known`.
    """

    def __init__(
        self, settings: Settings, universe: Universe, feeds: Sequence[Any], known: Market | None
    ) -> None:
        self._universe, self._feeds, self._known = universe, feeds, known
        self._side_tables = (
            None if known else SideTables(settings, universe.names, True, universe.multiplier)
        )
        self._settings = settings
        self._timeframe = bt.TimeFrame.TName(max(feed._timeframe for feed in feeds))
        self._zones = {} if is_intraday(self._timeframe) else zones_of(feeds)
        self._preloaded = bool(feeds[0].getenvironment()._dopreload)
        self.stamps: list[float] = []
        self.bars: list[Bar] = []
        self.last_prices: Floats = np.zeros(len(feeds))

    def __len__(self) -> int:
        return len(self.bars)

    def add(self, closes: Closes) -> Bar:
        days = self._day(closes.stamp) - self._day(self.stamps[-1]) if self.stamps else 0
        self.stamps.append(closes.stamp)
        self.bars.append(bar := Bar(closes.prices, days, **self._extras()))
        self.last_prices = np.where(np.isnan(bar.prices), self.last_prices, bar.prices)
        return bar

    def window(self, length: int) -> Window:
        prices = np.array([bar.prices for bar in self.bars[-length:]])
        return Window(prices, self._dates(-length), self._universe, self._settings.rebase)

    def today(self) -> str:
        return date_text(self._dates(-1)[0])

    def blackout_ahead(self) -> Bools | None:
        """The marks of the next bar, on which an order sent now would fill."""
        if self.bars[-1].blackout is None:
            return None
        if self._known and len(self) < len(self._known):
            assert self._known.blackout is not None
            return np.asarray(self._known.blackout[len(self)], dtype=bool)
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # `backtest` gave them
            side_tables = self._side_tables or SideTables(self._settings, self._universe.names)
        times = self._and_next(self._and_next(milliseconds(self.sessions(-60))))
        return np.asarray(side_tables.at(times[-2:-1], times[-3:-2], times[-1:])["blackout"][0])

    def usual_moves(self) -> Floats:
        """The standard deviation of each price's recent changes."""
        prices = fill_gaps(np.array([bar.prices for bar in self.bars[-_RECENT:]]))
        return np.asarray(np.nan_to_num(np.diff(prices, axis=0)).std(axis=0))

    def market(self) -> Market:
        tables = {
            name: np.array([getattr(bar, name) for bar in self.bars])
            for name in ("prices", *_EXTRAS)
            if getattr(self.bars[-1], name) is not None
        }
        return Market(self._dates(0), **tables)

    def sessions(self, start: int) -> pd.DatetimeIndex:
        """The dates from this bar on, each within the day to which its bar belongs."""
        if self._known:
            return self._dates(start)
        return session_dates(np.array(self.stamps[start:]), self._timeframe)

    def _day(self, stamp: float) -> int:
        """The ordinal of the day on which `_dates` puts this stamp."""
        if self._known or not is_intraday(self._timeframe):
            return int(stamp)
        return int(bar_keys(np.array([stamp]), self._timeframe)[0]) // MS_A_DAY

    def _dates(self, start: int) -> pd.DatetimeIndex:
        if self._known:  # the panel's own stamps, which backtrader's floats would round
            return self._known.dates[: len(self.stamps)][start:]
        return dates_of(np.array(self.stamps[start:]), self._timeframe)

    def _extras(self) -> dict[str, Any]:
        if self._known:
            tables = {name: getattr(self._known, name) for name in _EXTRAS}
            return {name: x[len(self.bars)] for name, x in tables.items() if x is not None}
        if not self._side_tables:
            return {}
        times = self._and_next(milliseconds(self.sessions(-60)))
        extras = self._side_tables.at(times[-2:-1], times[-3:-2], times[-1:])
        return {name: x[0] for name, x in extras.items()}

    def _and_next(self, times: Ints) -> Ints:
        """With the time of one more bar. Only stamps are read ahead: a calendar is known."""
        lines = (feed.lines.datetime for feed in self._feeds)
        stamps = [
            local_stamp(stamp, self._zones.get(i))
            for i, line in enumerate(lines)
            for stamp in line.array[len(line) : len(line) + 2]
            if math.isfinite(stamp)
        ]
        upcoming = np.sort(milliseconds(session_dates(np.unique(stamps), self._timeframe)))
        step = 1 if is_intraday(self._timeframe) else MS_A_DAY  # a day's stamps may differ by feed
        later = upcoming[upcoming // step > times[-1] // step]
        if self._preloaded and len(later):
            return np.append(times, later[0])
        # Without preloading, only a feed with a gap shows its next bar, and others may come first.
        return np.append(times, min([likely_next(times), *later[:1]]))


def select_universe(feeds: Sequence[Any], universe: Any) -> dict[str, Any]:
    """The chosen feeds by name, in Cerebro's order. `universe` holds names or feeds, or is None."""
    names = [str(feed._name or f"data{i}") for i, feed in enumerate(feeds)]
    if universe is None:
        wanted = names
    elif isinstance(universe, str | bt.AbstractDataBase) or not isinstance(universe, Iterable):
        raise SettingsError(
            "universe must be a list of feeds or of their names. "
            "optstrategy sweeps over a list, so wrap it there: universe=[[...]]."
        )
    else:
        by_identity = {id(feed): name for feed, name in zip(feeds, names, strict=True)}
        wanted = [by_identity.get(id(one)) or str(one) for one in universe]

    counts = Counter(names)
    for name in wanted:
        if not counts[name]:
            raise SettingsError(
                f"universe names {name!r}, which is not a feed. The feeds are {name_some(names)}."
            )
        if counts[name] > 1:
            raise DataError(f"Two feeds are named {name!r}. Give each its own with adddata(name=).")
    included = set(wanted)
    chosen = {name: feed for name, feed in zip(names, feeds, strict=True) if name in included}
    if len(chosen) < 2:
        raise DataError(f"A basket needs at least 2 assets, and the universe has {len(chosen)}.")
    for name, feed in chosen.items():
        if feed.replaying:
            raise DataError(
                f"The feed {name} is replayed, so none of its closes is known to be final. "
                "Use resampledata, or leave it out with universe=."
            )
    return chosen
