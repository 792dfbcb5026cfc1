"""The backtrader strategy."""

import math
from collections.abc import Iterable
from typing import Any

import backtrader as bt

from meanrev.analyzers.built_in import mend_gross_leverage
from meanrev.engine.prepared import PreparedRun
from meanrev.errors import MeanrevError, SettingsError
from meanrev.feeds import read_sectors
from meanrev.panels.panel import match_sectors
from meanrev.results.backtest import BacktestResult
from meanrev.results.record import RunRecord
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import SEED, refuse_unknown, takes
from meanrev.settings.frictions import COST_UNIT
from meanrev.strategies.bars import select_universe
from meanrev.strategies.loop import TradingLoop
from meanrev.trading.trader import Trader


@takes(Settings)
class BasketStrategy(bt.Strategy):  # type: ignore[misc]
    """Refits sparse mean-reverting baskets at each rolling boundary, and rebalances every bar.

    Its params are meanrev's settings, and two more. `universe` lists the feeds that it may use, or
    their names. `sectors` maps names to sectors, for feeds that carry none.
    """

    params = (*Settings.default_params(), ("universe", None), ("sectors", None))

    _loop: TradingLoop | None = None
    _early_orders: tuple[Any, ...] = ()  # a subclass's, from before the loop starts
    _record: RunRecord | None = None
    _prepared: PreparedRun | None = None  # `backtest` has checked and matched everything already

    def __init__(self, **unknown: Any) -> None:
        refuse_unknown(unknown, self.p._getkeys())

    def prenext(self) -> None:
        self.next()  # or one late listing would hold back all trading

    def next(self) -> None:
        assert self._loop is not None
        self._loop.decide(self._is_last_bar)

    # Every order passes through these two, so none of a subclass's own is missed or doubled.

    def buy(self, *args: Any, **kwargs: Any) -> Any:
        return self._tracked(super().buy(*args, **kwargs))

    def sell(self, *args: Any, **kwargs: Any) -> Any:
        return self._tracked(super().sell(*args, **kwargs))

    def _tracked(self, order: Any) -> Any:
        if self._loop is not None:
            self._loop.account.blotter.track(order)
        elif self._record is None:
            self._early_orders += (order,)
        return order

    # Backtrader's own overlook working orders, so a stop-loss beside a rebalance would overshoot.

    def close(self, data: Any = None, size: float | None = None, **kwargs: Any) -> Any:
        if size is None and self._pending(data):
            return BasketStrategy.order_target_size(self, data, 0, **kwargs)
        return super().close(data, size, **kwargs)

    def order_target_size(self, data: Any = None, target: float = 0, **kwargs: Any) -> Any:
        if not (pending := self._pending(data)):
            return super().order_target_size(data, target, **kwargs)
        feed = self._feed(data)
        gap = target - (self.getposition(feed).size + pending)
        if not abs(gap) > 1e-9 * abs(pending):
            return None
        return (self.buy if gap > 0 else self.sell)(feed, abs(gap), **kwargs)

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

        `costs` are per "contract" or in "bp"; by default, in whichever `unit` the broker charges.
        """
        if (run := self._record) is None:
            raise MeanrevError("The result is ready once cerebro.run() has ended, and in stop().")
        unit = run.commissions.own_unit if unit is None else COST_UNIT.check("unit", unit)
        return BacktestResult(run, run.prices, costs, unit, SEED.check("seed", seed))

    @property
    def _trader(self) -> Trader | None:
        return self._loop.trader if self._loop else None

    def _is_last_bar(self) -> bool:
        preloaded = self.cerebro._dopreload
        return preloaded and all(feed.advance_peek() == math.inf for feed in self.datas)

    # Backtrader's private start and stop, so that a subclass's own need not call super().

    def _start(self) -> None:
        settings = self._prepared.settings if self._prepared else Settings.of_params(self.p)
        if int(self.cerebro.p.exactbars) > 0 or self.cerebro.p.oldsync:
            raise SettingsError(
                "With exactbars=1 or oldsync=True, backtrader loses or misplaces bars of feeds "
                "that have gaps. Use exactbars=0, -1 or -2, and leave oldsync off."
            )
        universe = select_universe(self.datas, self.p.universe)
        table = None if self.p.sectors is None else read_sectors(self.p.sectors)
        sectors = [
            listed or getattr(feed.p, "sector", None)
            for listed, feed in zip(match_sectors(universe, table), universe.values(), strict=True)
        ]
        super()._start()  # first, since a subclass's start() may set up the broker
        known = (
            (self._prepared.market, self._prepared.commissions) if self._prepared else (None, None)
        )
        self._loop = TradingLoop(self, settings, universe, sectors, *known)
        for order in self._early_orders:
            self._tracked(order)
        self._early_orders = ()
        mend_gross_leverage(self.analyzers)

    def _stop(self) -> None:
        assert self._loop is not None
        self._record, self._loop = self._loop.close(), None
        super()._stop()
        if self.cerebro._dooptimize and self.cerebro.p.optreturn:
            for analyzer in self.analyzers:
                _detach_children(analyzer)

    def __getstate__(self) -> dict[str, Any]:
        # The default trades observer has a class that no other process can find. Unpickling one
        # kills the thread that collects results, and optstrategy then waits for ever.
        dropped = ("stats", "observers", "_lineiterators")
        return {name: value for name, value in vars(self).items() if name not in dropped}


def _detach_children(analyzer: Any) -> None:
    """Cut child analyzers loose from the strategy and the feeds, as Cerebro does their parents.

    Otherwise each optimisation result with a SharpeRatio in it carries all of the data.
    """
    for child in analyzer._children:
        child.strategy = None
        for name in [name for name in vars(child) if name.startswith("data")]:
            setattr(child, name, None)
        _detach_children(child)
