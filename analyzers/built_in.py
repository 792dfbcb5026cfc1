"""Mends to backtrader's own analyzers. Only their private `_children` shows the nested ones."""

import math
from collections.abc import Iterable
from typing import Any

import backtrader as bt


class _ContractValue(bt.analyzers.GrossLeverage):  # type: ignore[misc]
    """Gross contract value over wealth, which `PyFolio` reports as `gross_lev`.

    Backtrader's own is `1 - cash / value`. That is net leverage on a stock account, and means
    nothing under `PerContractCommission`, where buying needs no cash.
    """

    def start(self) -> None:
        self._prices: dict[int, float] = {}

    def notify_fund(self, *_: float) -> None:
        pass

    def next(self) -> None:
        broker, gross = self.strategy.broker, 0.0
        for feed, position in broker.positions.items():
            if position.size:
                if 0 < feed.close[0] < math.inf:
                    self._prices[id(feed)] = feed.close[0]
                price = self._prices.get(id(feed), position.price)
                gross += abs(position.size) * price * broker.getcommissioninfo(feed).p.mult
        trader = getattr(self.strategy, "_trader", None)
        if (
            trader is not None and trader.terms.settings.contracts is not None
        ):  # none is at the broker
            gross += float(trader.ledger.value(abs(trader.ledger.exposure))[0])
        value = broker.getvalue()
        self.rets[self.strategy.datetime.datetime()] = gross / value if value > 0 else 0.0


def mend_gross_leverage(analyzers: Iterable[Any]) -> None:
    """Make each `GrossLeverage` among these, or their children, add up contract values.

    It needs the positions of a `BackBroker`.
    """
    for analyzer in analyzers:
        if type(analyzer) is bt.analyzers.GrossLeverage:
            analyzer.__class__ = _ContractValue
            analyzer.start()
        mend_gross_leverage(analyzer._children)


def detach_children(analyzer: Any) -> None:
    """Cut child analyzers loose from the strategy and the feeds, as Cerebro does their parents.

    Otherwise each optimisation result with a SharpeRatio in it carries all of the data.
    """
    for child in analyzer._children:
        child.strategy = None
        for name in [name for name in vars(child) if name.startswith("data")]:
            setattr(child, name, None)
        detach_children(child)


def drop_child(analyzer: Any, child: Any) -> None:
    """Let go of a child analyzer, and so of the feeds that it holds."""
    analyzer._children.remove(child)
