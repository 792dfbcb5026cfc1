"""The backtrader strategy."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import backtrader as bt

from meanrev.analyzers.broker.reports import as_amount
from meanrev.analyzers.built_in import detach_children, mend_gross_leverage
from meanrev.analyzers.feed_info import is_live, name_of
from meanrev.analyzers.schemes import unit_for
from meanrev.books.window import Universe
from meanrev.errors import MeanrevError, MeanrevWarning, SettingsError
from meanrev.feeds import read_sectors
from meanrev.panels.panel import match_sectors
from meanrev.results.backtest import BacktestResult
from meanrev.results.idle_settings import of_universe, overruled
from meanrev.results.record import RunRecord
from meanrev.settings.catalogue import LIVE_ONLY, SHARE_PRESETS, Settings
from meanrev.settings.declaration import SEED, refuse_unknown, takes
from meanrev.settings.frictions import COST_UNIT, SHARE_COSTS
from meanrev.strategies.account import Account
from meanrev.strategies.bars import FeedBars, select_universe
from meanrev.strategies.listed import ListedAccount
from meanrev.strategies.live.account import LiveAccount
from meanrev.strategies.live.guard import OrderGuard
from meanrev.strategies.loop import TradingLoop
from meanrev.strategies.simulated import UserAccount
from meanrev.system.hearing import hearing
from meanrev.trading.trader import Trader


@takes(Settings)
class BasketStrategy(bt.Strategy):  # type: ignore[misc]
    """Refits sparse mean-reverting baskets at each rolling boundary, and rebalances every bar.

    It runs on any Cerebro and broker, and sends at most one net order an asset on each bar. Its
    params, given to `cerebro.addstrategy`, are the two below and every setting. A subclass may
    override `start`, `stop` and the `notify_` methods without calling `super()`. A bar on which its
    `next` does not call `super().next()` keeps the positions that it has.

    With `contracts`, it holds hedged straddles and sends no orders. Their gain and fees are booked
    as the broker's cash, and the broker's fixed commission is money for each call or put.

    Args:
        universe: A list of the feeds that it may read and trade, or of their names. By default,
            all of them.
        sectors: A mapping from name to sector, or anything that `read_sectors` reads. It overrules
            the sector that a feed carries.

    Raises:
        SettingsError: From `cerebro.run()`, as are the others, if a param is unknown or not valid,
            or if Cerebro has `exactbars=1` or `oldsync=True`.
        DataError: If there are too few assets or bars, or a feed's dates are out of order.
        BrokerError: If the account has no cash, another strategy trades in the universe, or
            `execution="close"` or `contracts` cannot be exact on this broker. Live, also if the
            broker's positions cannot be reconciled with the orders, or its value stays unusable.

    Example:
        >>> import backtrader as bt
        >>> from meanrev.feeds import add_panel, simulate_panel
        >>> from meanrev.strategies import BasketStrategy, PerContractCommission
        >>> cerebro = bt.Cerebro()
        >>> feeds = add_panel(cerebro, *simulate_panel(assets=6, days=200))
        >>> cerebro.broker.addcommissioninfo(PerContractCommission(commission=0.0009))
        >>> _ = cerebro.addstrategy(BasketStrategy, in_sample=120, band=0.5)
        >>> result = cerebro.run()[0].result()
        >>> result.execution, result.positions.shape
        ('close', (200, 6))
    """

    params = (*Settings.default_params(), ("universe", None), ("sectors", None))

    _loop: TradingLoop | None = None
    _early_orders: tuple[Any, ...] = ()  # a subclass's, from before the loop starts
    _record: RunRecord | None = None

    def __init__(self, **unknown: Any) -> None:
        refuse_unknown(unknown, self.p._getkeys())

    def prenext(self) -> None:
        """Trade before every feed has begun, or one late listing would hold back all trading."""
        self.next()

    def next(self) -> None:
        """Refit if one is due, and order the new positions. It acts once for each complete bar."""
        assert self._loop is not None
        with hearing(self._heard):
            self._loop.decide()

    # Every order passes through these two, so none of a subclass's own is missed or doubled.

    def buy(self, *args: Any, **kwargs: Any) -> Any:
        """Backtrader's own `buy`. The order counts towards this strategy's result."""
        return self._send(super().buy, 1, *args, **kwargs)

    def sell(self, *args: Any, **kwargs: Any) -> Any:
        """Backtrader's own `sell`. The order counts towards this strategy's result."""
        return self._send(super().sell, -1, *args, **kwargs)

    def _send(
        self,
        send: Callable[..., Any],
        side: int,
        /,
        data: Any = None,
        size: float | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        if self._guard is not None:
            feed = self._feed(data)
            size = self.getsizing(feed, isbuy=side > 0) if size is None else size
            if size:
                size = abs(self._guard.admit(name_of(feed), side * abs(size), *self._worth(feed)))
        return self._tracked(send(data, size, *args, **kwargs))

    def _worth(self, feed: Any) -> tuple[float, float]:
        """The value of one contract, and that of the account."""
        account = self._loop.account if self._loop else None
        price = (account and account.last_price(feed)) or (feed.close[0] if len(feed) else 0.0)
        return price * self.broker.getcommissioninfo(feed).p.mult, self._stake()

    def _stake(self) -> float:
        return self._loop.account.stake() if self._loop else as_amount(self.broker.getvalue())

    def buy_bracket(self, *args: Any, **kwargs: Any) -> Any:
        """Backtrader's own `buy_bracket`. If the guard sends none of it, its orders are None."""
        return self._bracket(super().buy_bracket, 1, *args, **kwargs)

    def sell_bracket(self, *args: Any, **kwargs: Any) -> Any:
        """Backtrader's own `sell_bracket`. If the guard sends none of it, its orders are None."""
        return self._bracket(super().sell_bracket, -1, *args, **kwargs)

    def _bracket(self, send: Callable[..., Any], side: int, /, *args: Any, **kwargs: Any) -> Any:
        """Backtrader reads the main order's size, so it fails where there is no such order."""
        if (guard := self._guard) is None:
            return send(*args, **kwargs)
        given = inspect.signature(send).bind(*args, **kwargs).arguments
        feed, size = self._feed(given.get("data")), given.get("size")
        size = side * abs(self.getsizing(feed, isbuy=side > 0) if size is None else size)
        if not guard.dry_run and guard.allowed(name_of(feed), size, *self._worth(feed)):
            return send(*args, **kwargs)
        if guard.dry_run:
            prices = (f"{x} {given[x]}" for x in ("price", "stopprice", "limitprice") if x in given)
            guard.admit(
                name_of(feed), size, *self._worth(feed), ", ".join([" in a bracket", *prices])
            )
        return [None, None, None]

    @cached_property
    def _guard(self) -> OrderGuard | None:
        """None in a backtest."""
        exact = self.p.execution == "close" or self.p.contracts is not None
        on_paper = not exact and any(map(is_live, self.datas))
        if isinstance(self.broker, bt.brokers.BackBroker) and not on_paper:
            return None
        return OrderGuard(self.p.dry_run, self.p.max_order)

    def _tracked(self, order: Any) -> Any:
        if self._loop is not None:
            if order is not None:
                self._require_tradable(order.data)
            self._loop.account.track(order)
        elif self._record is None:
            self._early_orders += (order,)
        return order

    # Backtrader's own overlook working orders, so a stop-loss beside a rebalance would overshoot.

    def close(self, data: Any = None, size: float | None = None, **kwargs: Any) -> Any:
        """Backtrader's own `close`, but with no `size` it ends flat after any working orders."""
        self._require_tradable(data)
        if size is None and self._pending(data):
            return BasketStrategy.order_target_size(self, data, 0, **kwargs)
        return super().close(data, size, **kwargs)

    def order_target_size(self, data: Any = None, target: float = 0, **kwargs: Any) -> Any:
        """Backtrader's own, but working orders count towards the `target`, in contracts."""
        self._require_tradable(data)
        if not (pending := self._pending(data)):
            return super().order_target_size(data, target, **kwargs)
        feed = self._feed(data)
        gap = target - (self.getposition(feed).size + pending)
        if not abs(gap) > 1e-9 * abs(pending):
            return None
        return (self.buy if gap > 0 else self.sell)(feed, abs(gap), **kwargs)

    def order_target_value(
        self, data: Any = None, target: float = 0.0, price: float | None = None, **kwargs: Any
    ) -> Any:
        """Backtrader's own. With `contracts`, it is refused on a feed of the universe."""
        self._require_tradable(data)
        if not self._is_live_account or not target:
            return super().order_target_value(data, target, price, **kwargs)
        # Backtrader would ask the broker for the position's value, and many give the account's.
        feed = self._feed(data)
        price = feed.close[0] if price is None else price
        size = math.copysign(
            self.broker.getcommissioninfo(feed).getsize(price, abs(target)), target
        )
        return self.order_target_size(feed, size, price=price, **kwargs)

    def order_target_percent(self, data: Any = None, target: float = 0.0, **kwargs: Any) -> Any:
        """Backtrader's own. At a live broker, it is a share of the value that is explained."""
        if self._is_live_account:
            stake = self._stake()
            return self.order_target_value(data, target * stake, **kwargs) if stake > 0 else None
        return super().order_target_percent(data, target, **kwargs)

    @property
    def _is_live_account(self) -> bool:
        return self._loop is not None and isinstance(self._loop.account, LiveAccount)

    def _require_tradable(self, data: Any) -> None:
        # Also where no order would be sent, or a stop-loss on contracts would do nothing, unseen.
        if self._loop is not None:
            self._loop.account.require_tradable(self._feed(data))

    def _pending(self, data: Any) -> float:
        return self._loop.account.blotter.pending(self._feed(data)) if self._loop else 0.0

    def _feed(self, data: Any) -> Any:
        if isinstance(data, str):
            return self.getdatabyname(data)
        return self.data if data is None else data

    def result(
        self, costs: Iterable[float] | None = None, unit: str | None = None, seed: int = 0
    ) -> BacktestResult:
        """The finished run, as `backtest` returns it: for the plots, `save_results` and the report.

        Args:
            costs: The commissions at which to find the Sharpe ratio, in `unit`. By default 0.0003
                to 0.0017 a contract, scaled to the data and the multiplier, or 5 to 40 bp, or with
                `contracts` 0 to 2. With a preset for shares they are 0 to 20 bp, unless the broker
                charges for each share.
            unit: "contract" for price units on each contract, or "bp" for basis points of traded
                value. By default, whichever the broker charges. With `contracts`, "option",
                "contract" and "broker" all mean money for each listed call or put.
            seed: That of the bootstrap behind the intervals.

        Returns:
            A `BacktestResult`, with the broker's equity and positions.

        Raises:
            MeanrevError: If the run has not ended. It may be called from `stop()` on.
            SettingsError: If an argument is not valid.
        """
        if (run := self._record) is None:
            raise MeanrevError("The result is ready once cerebro.run() has ended, and in stop().")
        shares, fees = run.settings.preset in SHARE_PRESETS, run.commissions
        if unit is None:
            unit = "bp" if shares and not fees.per_contract.any() else fees.own_unit
        unit = COST_UNIT.check("unit", unit_for(run.settings.contracts, unit))
        if costs is None and shares and unit == "bp":
            costs = SHARE_COSTS
        return BacktestResult(
            run, run.prices, costs, unit, SEED.check("seed", seed), heard=self._heard
        )

    @property
    def _trader(self) -> Trader | None:
        return self._loop.trader if self._loop else None

    # Backtrader's private start and stop, so that a subclass's own need not call super().

    def _start(self) -> None:
        with hearing() as self._heard:
            settings, feeds, sectors = self._inputs()
            super()._start()  # before the account is read, since a subclass's start() may set it up
            self._loop = self._new_loop(settings, feeds, sectors)
        for order in self._early_orders:
            self._tracked(order)
        self._early_orders = ()

    def _stop(self) -> None:
        assert self._loop is not None
        with hearing(self._heard):
            self._record, self._loop = self._loop.close(), None
        super()._stop()
        if (
            self.cerebro._dooptimize and self.cerebro.p.optreturn
        ):  # private: only optstrategy sets it
            for analyzer in self.analyzers:
                detach_children(analyzer)

    def _inputs(self) -> tuple[Settings, dict[str, Any], Sequence[str | None]]:
        """The settings, the universe's feeds by name, and their sectors."""
        settings = Settings.of_params(self.p)
        if int(self.cerebro.p.exactbars) > 0 or self.cerebro.p.oldsync:
            raise SettingsError(
                "With exactbars=1 or oldsync=True, backtrader loses or misplaces bars of feeds "
                "that have gaps. Use exactbars=0, -1 or -2, and leave oldsync off."
            )
        feeds = select_universe(self.datas, self.p.universe)
        table = None if self.p.sectors is None else read_sectors(self.p.sectors)
        sectors = [
            listed or getattr(feed.p, "sector", None)
            for listed, feed in zip(match_sectors(feeds, table), feeds.values(), strict=True)
        ]
        return settings, feeds, sectors

    def _new_loop(
        self, settings: Settings, feeds: Mapping[str, Any], sectors: Sequence[str | None]
    ) -> TradingLoop:
        """Choose the account for this broker, and the source of bars."""
        simulated = isinstance(self.broker, bt.brokers.BackBroker)
        account: Account
        if simulated or settings.contracts is not None:
            account = (UserAccount if settings.contracts is None else ListedAccount)(self, feeds)
            account.guard = self._guard
        else:
            assert self._guard is not None
            account = LiveAccount(self, feeds, self._guard)
        if simulated:
            mend_gross_leverage(self.analyzers)
        universe = Universe(list(feeds), sectors, account.commissions.multiplier)
        if self._guard is not None:  # which applies the settings that a backtest ignores
            settings = replace(settings, named=frozenset(settings.given()) - set(LIVE_ONLY))
            for idle in (*overruled(settings), *of_universe(settings, universe)):
                warnings.warn(idle, MeanrevWarning, 2)  # now, since a live run may never end
        others = [feed for feed in self.datas if id(feed) not in account.blotter.columns]
        bars = FeedBars(settings, feeds, others, account.commissions.multiplier)
        return TradingLoop(settings, universe, bars, account)

    def __getstate__(self) -> dict[str, Any]:
        # The default trades observer has a class that no other process can find. Unpickling one
        # kills the thread that collects results, and optstrategy then waits for ever.
        dropped = ("stats", "observers", "_lineiterators")
        return {name: value for name, value in vars(self).items() if name not in dropped}
