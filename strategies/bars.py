"""The one way in which bars reach the strategy, and the source that reads them from feeds."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, Protocol

import backtrader as bt
import numpy as np
import pandas as pd

from meanrev.analyzers.feed_info import is_live, is_preloaded, local_stamp, name_of, zones_of
from meanrev.analyzers.volume import volume_on
from meanrev.arrays import Bools, Floats, Ints
from meanrev.engine.prepared import require_fractions
from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.panels.calendar import (
    MS_A_DAY,
    bar_keys,
    date_text,
    dates_of,
    is_intraday,
    periods_per_year,
    session_dates,
)
from meanrev.panels.dated import milliseconds
from meanrev.panels.panel import describe_absurd, describe_impossible, name_some
from meanrev.panels.volume import volume_by_bar, volume_table
from meanrev.settings.catalogue import Settings
from meanrev.strategies.clock import BarClock, Closes
from meanrev.strategies.live.clock import LiveClock
from meanrev.system.hearing import warn
from meanrev.trading.fees import price_scale
from meanrev.trading.market import Bar, Market, SideTables, likely_next


class Arrivals(NamedTuple):
    """The bars that one step of Cerebro has completed."""

    past: int  # those that were over before this step, as a live bar may be found to be
    current: bool  # whether one more follows them, on which the broker now fills
    too_late: bool  # to trade at an earlier close that is still undecided


class BarSource(Protocol):
    """Hands out bars one at a time, and remembers those so far. No later price can be asked for.

    A `start` counts bars as an index does, from the first or back from the latest.
    """

    bar: Bar  # the latest
    last_prices: Floats  # of each asset, or 0 until it has one

    def __len__(self) -> int: ...

    def poll(self) -> Arrivals:
        """Once for each step of Cerebro, before the broker's."""

    def advance(self) -> Bar:
        """Move on to the next bar that `poll` announced."""

    @property
    def is_live(self) -> bool: ...

    @property
    def fresh(self) -> Bools:
        """The feeds that delivered a new bar in this step."""

    @property
    def repeating(self) -> Bools:
        """The feeds that show an old bar again."""

    def may_trade(self) -> bool:
        """False while live feeds are sending history."""

    def is_last(self) -> bool:
        """Whether it is known that no bar follows."""

    def market(self) -> Market: ...

    def volume(self) -> Floats | None:
        """By bar and asset, if any is known."""

    def prices(self, start: int) -> Floats:
        """A copy of the closes, with NaN for gaps."""

    def dates(self, start: int) -> pd.DatetimeIndex:
        """As a user is shown them."""

    def sessions(self, start: int) -> pd.DatetimeIndex:
        """The same, but each within the day to which its bar belongs."""

    def today(self) -> str: ...

    def periods_per_year(self, start: int) -> float: ...

    def blackout_ahead(self) -> Bools | None:
        """The marks of the next bar, on which an order sent now would fill."""

    def warn_of_bad_closes(self) -> None:
        """Once, at the end of the run."""


class FeedBars:
    """Bars from a user's feeds, each with what the settings' tables say of it.

    It keeps its own copy, so no feed's past is read until the run has ended. `others` are
    Cerebro's remaining feeds.
    """

    def __init__(
        self,
        settings: Settings,
        feeds: Mapping[str, Any],
        others: Sequence[Any],
        multiplier: Floats,
    ) -> None:
        self.names, self._feeds, self._others = list(feeds), list(feeds.values()), others
        live = settings.execution != "close" and any(map(is_live, self._feeds))
        self._clock = (LiveClock if live else BarClock)(self._feeds, self.names, others)
        self._side_tables = SideTables(settings, self.names, True, multiplier)
        if settings.volume is not None:  # so that a bad table is refused before the run
            volume_table(settings.volume, self.names, utc=True)
        self._timeframe = self._clock.timeframe
        self._settings = settings
        if settings.contracts is not None and is_intraday(self._timeframe):
            raise DataError(
                "contracts has one close a day, and the feeds are intraday. Give daily bars, as "
                "with add_panel(cerebro, contracts.panel())."
            )
        self._zones = {} if is_intraday(self._timeframe) else zones_of(self._feeds)
        self._preloaded = is_preloaded(self._feeds[0])
        self._arrived: deque[Closes] = deque()
        self._stamps: list[float] = []
        self._bars: list[Bar] = []
        self.bar = Bar(np.full(len(feeds), np.nan))
        self.last_prices: Floats = np.zeros(len(feeds))

    def __len__(self) -> int:
        return len(self._bars)

    def poll(self) -> Arrivals:
        self._arrived.extend(self._clock.poll())
        current = bool(self._arrived) and not self._clock.is_ahead
        return Arrivals(len(self._arrived) - current, current, self._clock.has_expired)

    def finish(self) -> int:
        """As a live run ends, announce the bars that were still being quoted, and count them."""
        assert isinstance(self._clock, LiveClock)
        self._arrived.extend(self._clock.finish())
        return len(self._arrived)

    def advance(self) -> Bar:
        stamp, prices = self._arrived.popleft()
        days = self._day(stamp) - self._day(self._stamps[-1]) if self._stamps else 0
        self._stamps.append(stamp)
        self.bar = Bar(prices, days, **self._extras(), **self._listed())
        self._bars.append(self.bar)
        if self.bar.straddles is not None and len(self) == self._settings.in_sample:
            require_fractions(price_scale(self.prices(0)))
        self.last_prices = np.where(np.isnan(prices), self.last_prices, prices)
        return self.bar

    @property
    def is_live(self) -> bool:
        return self._clock.is_live

    @property
    def fresh(self) -> Bools:
        return self._clock.fresh

    @property
    def repeating(self) -> Bools:
        return self._clock.repeating

    def may_trade(self) -> bool:
        return self._clock.may_trade()

    def is_last(self) -> bool:
        feeds = chain(self._feeds, self._others)
        return self._preloaded and all(feed.advance_peek() == math.inf for feed in feeds)

    def market(self) -> Market:
        tables = {
            name: np.array([getattr(bar, name) for bar in self._bars])
            for name in Bar._fields
            if name != "days" and getattr(self.bar, name) is not None
        }
        return Market(self.dates(0), **tables)

    def volume(self) -> Floats | None:
        if self._settings.volume is not None:
            return volume_by_bar(self._settings.volume, self.sessions(0), self.names, utc=True)
        return volume_on(np.array(self._stamps), self._timeframe, self._feeds)

    def prices(self, start: int) -> Floats:
        return np.array([bar.prices for bar in self._bars[start:]])

    def dates(self, start: int) -> pd.DatetimeIndex:
        return dates_of(np.array(self._stamps[start:]), self._timeframe)

    def sessions(self, start: int) -> pd.DatetimeIndex:
        return session_dates(np.array(self._stamps[start:]), self._timeframe)

    def today(self) -> str:
        return date_text(self.dates(-1)[0])

    def periods_per_year(self, start: int) -> float:
        return periods_per_year(self.sessions(start), self._timeframe, self._clock.compression)

    def blackout_ahead(self) -> Bools | None:
        if self.bar.blackout is None:
            return None
        times = self._and_next(self._and_next(milliseconds(self.sessions(-60))))
        return np.asarray(self._tables_at(times)["blackout"])

    def warn_of_bad_closes(self) -> None:
        if (impossible := self._clock.impossible).any():
            assets = [self.names[i] for i in np.flatnonzero(impossible)]
            warn(describe_impossible(impossible.sum(), assets), DataWarning, 2)
        if self._clock.absurd:
            warn(describe_absurd(self._clock.absurd), DataWarning, 2)

    def _day(self, stamp: float) -> int:
        """The ordinal of the day on which `dates` puts this stamp."""
        if not is_intraday(self._timeframe):
            return int(stamp)
        return int(bar_keys(np.array([stamp]), self._timeframe)[0]) // MS_A_DAY

    def _extras(self) -> dict[str, Any]:
        if not self._side_tables:
            return {}
        return self._tables_at(self._and_next(milliseconds(self.sessions(-60))))

    def _listed(self) -> dict[str, Any]:
        if self._settings.contracts is None:
            return {}
        return {name: x[0] for name, x in self._side_tables.listed(self.sessions(-1)).items()}

    def _tables_at(self, times: Ints) -> dict[str, Any]:
        """The carry and blackout of the last bar but one."""
        tables = self._side_tables.at(times[-2:-1], times[-3:-2], times[-1:])
        return {name: x[0] for name, x in tables.items()}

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
    names = [name_of(feed) or f"data{i}" for i, feed in enumerate(feeds)]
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
