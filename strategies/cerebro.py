"""A prepared run through a real Cerebro, with a real broker and real orders.

Its bars and commissions are checked already, so none is read back from the feeds or the schemes.
The broker still values the account from the feeds, and is held against the ledger on every bar.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import lru_cache
from typing import Any, Self

import backtrader as bt
import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.engine.prepared import PreparedRun
from meanrev.errors import DataError
from meanrev.feeds.data import add_clean_panel
from meanrev.panels.calendar import date_text, periods_per_year
from meanrev.panels.dated import milliseconds
from meanrev.results.fills import BrokerFills
from meanrev.results.record import RunRecord
from meanrev.settings.catalogue import Settings
from meanrev.strategies.bars import Arrivals, BarSource
from meanrev.strategies.basket import BasketStrategy
from meanrev.strategies.commission import PerContractCommission
from meanrev.strategies.loop import TradingLoop
from meanrev.strategies.simulated import SimulatedAccount
from meanrev.system.hearing import withheld
from meanrev.system.progress import Progress
from meanrev.trading.costs import Commission, Costs, Quote
from meanrev.trading.market import Bar, Market, SideTables, likely_next
from meanrev.trading.terms import Terms

_FINEST_STEP = np.timedelta64(20, "us")  # twice the spacing of floats near today's ordinal


class PanelBars:
    """The `BarSource` of a prepared run. Each step of its Cerebro is the panel's next row."""

    is_live = False

    def __init__(self, prepared: PreparedRun) -> None:
        self._prepared, self._market = prepared, prepared.market
        self._volume = prepared.volume  # so that a bad table is refused before the run
        self._upcoming, self._count = prepared.market.bars(), 0
        assets = len(prepared.universe.names)
        self.bar = Bar(np.full(assets, np.nan))
        self.last_prices: Floats = np.zeros(assets)
        self.fresh: Bools = np.zeros(assets, dtype=bool)
        self.repeating: Bools = np.zeros(assets, dtype=bool)

    def __len__(self) -> int:
        return self._count

    def poll(self) -> Arrivals:
        return Arrivals(past=0, current=True, too_late=True)

    def advance(self) -> Bar:
        self.bar, self._count = next(self._upcoming), self._count + 1
        self.fresh = ~np.isnan(self.bar.prices)
        self.last_prices = np.where(self.fresh, self.bar.prices, self.last_prices)
        return self.bar

    def may_trade(self) -> bool:
        return True

    def is_last(self) -> bool:
        return self._count == len(self._market)

    def market(self) -> Market:
        return self._market.between(0, self._count)

    def volume(self) -> Floats | None:
        return None if self._volume is None else self._volume[: self._count]

    def prices(self, start: int) -> Floats:
        return self._market.prices[: self._count][start:].copy()

    def dates(self, start: int) -> pd.DatetimeIndex:
        return self._market.dates[: self._count][start:]

    def sessions(self, start: int) -> pd.DatetimeIndex:
        return self.dates(start)

    def today(self) -> str:
        return date_text(self.dates(-1)[0])

    def periods_per_year(self, start: int) -> float:
        return periods_per_year(self.dates(start))

    def blackout_ahead(self) -> Bools | None:
        if self._market.blackout is None:
            return None
        if not self.is_last():
            return np.asarray(self._market.blackout[self._count], dtype=bool)
        with withheld():  # given once already
            tables = SideTables(self._prepared.settings, self._prepared.universe.names)
        times = milliseconds(self.dates(-60))
        for _ in range(2):
            times = np.append(times, likely_next(times))
        return np.asarray(tables.at(times[-2:-1], times[-3:-2], times[-1:])["blackout"][0])

    def warn_of_bad_closes(self) -> None:
        """A clean panel has none."""


class PreparedAccount(SimulatedAccount):
    """At the broker that `run_in_cerebro` sets up, with a scheme of its own for each asset."""

    def __init__(self, strategy: Any, feeds: Mapping[str, Any], prepared: PreparedRun) -> None:
        self.commissions, self._spreads = prepared.commissions, prepared.market.spread
        terms = Terms.of(prepared.settings, assets=prepared.universe.names)
        self._costs = Costs(self.commissions.as_charged(), terms)
        every = np.arange(len(feeds))
        paid = self._costs.of_trade(
            np.ones((1, len(feeds))), self._quote(every * 0, every, every + 1.0)
        )
        self._schemes_suffice = set(paid) == {Commission.name} and not self.commissions.min_fee
        super().__init__(strategy, feeds)

    def read_terms(self) -> None:
        """They are the prepared run's."""

    def restate_terms(self, fills: BrokerFills) -> None:
        """They have no flat fee."""

    def obstacle_to_close(self) -> None:
        return None

    def order_target(self, column: int, contracts: float, **options: Any) -> Any:
        """An order at the close goes straight to the broker: no subclass is there to see it."""
        if options.get("exectype") != bt.Order.Historical:
            return super().order_target(column, contracts, **options)
        feed = self.feeds[column]
        if not (size := contracts - self.broker.getposition(feed).size):
            return None
        order = _OrderAtClose.of(self.strategy, feed, size, options["price"])
        self.broker.submit_accept(order)
        self.blotter.track(order)
        return order

    def _before_fills(self, orders: Sequence[Any], bars: BarSource, undo: ExitStack) -> None:
        if orders and not self._schemes_suffice:
            self._set_rates(orders, bars)
        self._lend_for(orders)

    def _set_rates(self, orders: Sequence[Any], bars: BarSource) -> None:
        """A scheme sees neither date nor whole order, so it is given the rate of all the costs."""
        assets = np.array([self.blotter.columns[id(order.data)] for order in orders])
        at_close = np.array([self.blotter.fills_at_close(order) for order in orders])
        sizes, prices = np.transpose([(abs(x.created.size), x.created.price) for x in orders])
        prices = np.where(at_close, prices, bars.last_prices[assets])
        paid = self._costs.of_trade(
            sizes[None], self._quote(len(bars) - 1 - at_close, assets, prices)
        )
        rates = np.sum(list(paid.values()), axis=0)[0] / sizes
        for order, rate, price in zip(orders, rates.tolist(), prices.tolist(), strict=True):
            scheme = self.broker.getcommissioninfo(order.data)
            scheme.p.commission = rate / price if scheme.p.commtype == scheme.COMM_PERC else rate

    def _quote(self, bars: Ints, assets: Ints, prices: Floats) -> Quote:
        spreads = None if self._spreads is None else self._spreads[bars, assets]
        return Quote(assets, prices, half_spread=spreads)


class _OrderAtClose(bt.Order):  # type: ignore[misc]
    """A historical order with no expiry, bracket or group.

    Backtrader's constructor parses params and finds the session's end, which takes longer than the
    fill. What all these orders share is therefore on the class, and `of` sets the rest.
    """

    exectype, histnotify, tradeid, triggered = bt.Order.Historical, True, 0, False
    parent = valid = pricelimit = comminfo = None
    _active = True  # private: it has no parent to wait for

    @classmethod
    def of(cls, owner: Any, feed: Any, size: float, price: float) -> Self:
        order = object.__new__(cls)
        order.ref, order.owner, order.data = next(cls.refbasis), owner, feed
        order.ordtype, order.status = cls.Buy if size > 0 else cls.Sell, cls.Created
        order.size, order.price = size, price
        order.created = bt.OrderData(feed.datetime[0], size, price, pclose=price)
        order.executed = bt.OrderData(remsize=size)
        return order


class _PlainBroker(bt.brokers.BackBroker):  # type: ignore[misc]
    """Backtrader's fills and accounts, less the work for each order that nothing here needs."""

    def notify(self, order: Any) -> None:
        """Nobody here reads notifications, and each is a copy of its order."""

    def _try_exec(self, order: Any) -> None:
        """Private: it would read the whole bar first, though the order brings its price."""
        if type(order) is _OrderAtClose:
            self._try_exec_historical(order)
        else:
            super()._try_exec(order)

    def _ococheck(self, order: Any) -> None:
        """Private: after each fill, it would search all working orders for the rest of a group."""
        if type(order) is not _OrderAtClose:
            super()._ococheck(order)

    def _bracketize(self, order: Any, cancel: bool = False) -> None:
        """Private: it would keep a queue for every order until the run ends."""
        if type(order) is not _OrderAtClose:
            super()._bracketize(order, cancel)


def _shorten_lookups(feeds: Sequence[Any]) -> None:
    """The broker asks for each position's close and date several times a bar.

    A feed finds its lines by a slow fallback, and converts the same stamp anew each time.
    """
    date_of = lru_cache(maxsize=64)(bt.num2date)
    for feed in feeds:
        clock = feed.lines.datetime
        vars(feed).update(close=feed.lines.close, datetime=clock)
        clock.datetime = lambda ago=0, clock=clock: date_of(clock[ago])


class _PreparedStrategy(BasketStrategy):
    def __init__(self, prepared: PreparedRun) -> None:
        self._prepared = prepared

    def _inputs(self) -> tuple[Settings, dict[str, Any], Sequence[str | None]]:
        universe = self._prepared.universe
        feeds = dict(zip(universe.names, self.datas, strict=True))
        return self._prepared.settings, feeds, universe.sectors

    def _new_loop(
        self, settings: Settings, feeds: Mapping[str, Any], sectors: Sequence[str | None]
    ) -> TradingLoop:
        prepared = self._prepared
        account = PreparedAccount(self, feeds, prepared)
        return TradingLoop(settings, prepared.universe, PanelBars(prepared), account)

    def _getminperstatus(self) -> int:
        return -1  # private: with no indicators to wait for, no feed need be asked on every bar


class _Progress(bt.Analyzer):  # type: ignore[misc]
    params = (("report", None), ("total", 0))

    def next(self) -> None:
        self.p.report(len(self.strategy), self.p.total)


def run_in_cerebro(prepared: PreparedRun, progress: Progress) -> RunRecord:
    _require_distinct_stamps(prepared.market.dates)
    cerebro, commissions = bt.Cerebro(stdstats=False), prepared.commissions
    cerebro.broker = _PlainBroker()
    cerebro.broker.setcash(prepared.cash)
    cerebro.broker.addcommissioninfo(PerContractCommission())
    for name, fee, rate in zip(
        prepared.bars,
        commissions.per_contract.tolist(),
        commissions.per_price.tolist(),
        strict=True,
    ):
        by_value = {"commission": rate, "commtype": bt.CommInfoBase.COMM_PERC, "percabs": True}
        scheme = PerContractCommission(**(by_value if rate else {"commission": fee}))
        cerebro.broker.addcommissioninfo(scheme, name=name)
    add_clean_panel(cerebro, prepared.bars, prepared.universe.sectors)
    _shorten_lookups(cerebro.datas)
    cerebro.addstrategy(_PreparedStrategy, prepared)
    cerebro.addanalyzer(_Progress, report=progress, total=len(prepared.bars))
    run: RunRecord = cerebro.run()[0]._record
    prepared.require_spreads({bar: one.book.held_assets() for bar, one in run.refits.items()})
    return run


def _require_distinct_stamps(dates: pd.DatetimeIndex) -> None:
    """Backtrader's stamps are floats. Two rows that came to share one would be a single step."""
    too_close = np.flatnonzero(np.diff(dates.to_numpy()) < _FINEST_STEP)
    if len(too_close):
        raise DataError(
            f"The bar at {date_text(dates[too_close[0] + 1])} is too close to the one before it "
            "for backtrader's clock. Resample the panel, or set engine='arrays'."
        )
