"""A prepared run through a real Cerebro, with a real broker and real orders."""

from typing import Any

import backtrader as bt

from meanrev.engine.prepared import PreparedRun
from meanrev.feeds.data import add_clean_panel
from meanrev.results.record import RunRecord
from meanrev.strategies.basket import BasketStrategy
from meanrev.strategies.commission import PerContractCommission
from meanrev.system.progress import Progress


class _SilentBroker(bt.brokers.BackBroker):  # type: ignore[misc]
    """Sends no notifications. Nobody here reads them, and they are a quarter of an order's time."""

    def notify(self, order: Any) -> None:
        pass


class _Prepared(BasketStrategy):
    def __init__(self, prepared: PreparedRun) -> None:
        self._prepared = prepared

    def _getminperstatus(self) -> int:
        return -1  # with no indicators there is nothing to wait for, so no feed need be asked


class _Progress(bt.Analyzer):  # type: ignore[misc]
    params = (("report", None), ("total", 0))

    def next(self) -> None:
        self.p.report(len(self.strategy), self.p.total)


def run_in_cerebro(prepared: PreparedRun, progress: Progress) -> RunRecord:
    cerebro, commissions = bt.Cerebro(stdstats=False), prepared.commissions
    cerebro.broker = _SilentBroker()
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
    cerebro.addstrategy(_Prepared, prepared)
    cerebro.addanalyzer(_Progress, report=progress, total=len(prepared.bars))
    run: RunRecord = cerebro.run()[0]._record
    prepared.require_spreads({bar: one.book for bar, one in run.refits.items()})
    return run
