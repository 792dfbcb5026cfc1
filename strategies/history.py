"""The bars that a strategy has seen. It keeps its own copy, so no feed's past is ever read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats
from meanrev.books.pools import fill_gaps
from meanrev.books.window import Universe, Window
from meanrev.panels.calendar import date_text, dates_of
from meanrev.panels.dated import milliseconds
from meanrev.settings.catalogue import Settings
from meanrev.strategies.clock import Closes
from meanrev.trading.market import Bar, Market
from meanrev.trading.schedules import Schedules, likely_next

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
        self._schedules = None if known else Schedules(settings, universe.names, utc=True)
        self._rebase = settings.rebase
        self.stamps: list[float] = []
        self.bars: list[Bar] = []
        self.last_prices: Floats = np.zeros(len(feeds))

    def __len__(self) -> int:
        return len(self.bars)

    def add(self, closes: Closes) -> Bar:
        days = int(closes.stamp) - int(self.stamps[-1]) if self.stamps else 0
        self.stamps.append(closes.stamp)
        self.bars.append(bar := Bar(closes.prices, days, **self._extras()))
        self.last_prices = np.where(np.isnan(bar.prices), self.last_prices, bar.prices)
        return bar

    def window(self, length: int) -> Window:
        prices = np.array([bar.prices for bar in self.bars[-length:]])
        return Window(prices, self._dates(-length), self._universe, self._rebase)

    def today(self) -> str:
        return date_text(self._dates(-1)[0])

    def blackout_ahead(self) -> Bools | None:
        """The marks of the next bar, on which an order sent now would fill."""
        if self.bars[-1].blackout is None:
            return None
        if self._known:
            assert self._known.blackout is not None
            return np.asarray(self._known.blackout[len(self) : len(self) + 1].any(axis=0))
        assert self._schedules is not None
        times = milliseconds(self._dates(-60))
        times = np.append(times, self._next_time(times))
        ahead = self._schedules.at(times[-1:], times[-2:-1], np.array([likely_next(times)]))
        return np.asarray(ahead["blackout"][0])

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

    def _dates(self, start: int) -> pd.DatetimeIndex:
        if self._known:  # the panel's own stamps, which backtrader's floats would round
            return self._known.dates[: len(self.stamps)][start:]
        return dates_of(np.array(self.stamps[start:]))

    def _extras(self) -> dict[str, Any]:
        if self._known:
            tables = {name: getattr(self._known, name) for name in _EXTRAS}
            return {name: x[len(self.bars)] for name, x in tables.items() if x is not None}
        if not self._schedules:
            return {}
        times = milliseconds(self._dates(-60))
        extras = self._schedules.at(times[-1:], times[-2:-1], np.array([self._next_time(times)]))
        return {name: x[0] for name, x in extras.items()}

    def _next_time(self, times: Any) -> int:
        """Only the next bar's stamp is read ahead: a calendar is known, and prices are not."""
        upcoming = min(feed.advance_peek() for feed in self._feeds)
        if upcoming == math.inf:
            return likely_next(times)
        return int(milliseconds(dates_of(np.array([upcoming])))[0])
