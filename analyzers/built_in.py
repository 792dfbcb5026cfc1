"""A gross leverage for backtrader's `GrossLeverage`, which `PyFolio` reports as `gross_lev`.

Its own is `1 - cash / value`. That is net leverage on a stock account, and means nothing under
`PerContractCommission`, where buying needs no cash.
"""

import math
from collections.abc import Iterable
from typing import Any

import backtrader as bt


class _ContractValue(bt.analyzers.GrossLeverage):  # type: ignore[misc]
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
        value = broker.getvalue()
        self.rets[self.strategy.datetime.datetime()] = gross / value if value > 0 else 0.0


def mend_gross_leverage(analyzers: Iterable[Any]) -> None:
    """Make each `GrossLeverage` among these, or their children, add up contract values."""
    for analyzer in analyzers:
        simulated = isinstance(analyzer.strategy.broker, bt.brokers.BackBroker)
        if simulated and type(analyzer) is bt.analyzers.GrossLeverage:
            analyzer.__class__ = _ContractValue
            analyzer.start()
        mend_gross_leverage(analyzer._children)
