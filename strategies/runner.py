"""`backtest`: a panel through a real Cerebro."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import backtrader as bt
import pandas as pd

from meanrev.errors import SettingsError
from meanrev.feeds import add_panel
from meanrev.feeds.data import as_panel
from meanrev.panels.panel import ticker_key
from meanrev.results.backtest import BacktestResult
from meanrev.results.record import require_enough
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import CASH, COST, SEED
from meanrev.strategies.basket import BasketStrategy
from meanrev.strategies.commission import PerContractCommission
from meanrev.trading.fees import DEFAULT_COMMISSION, cost_grid, price_scale, scaled


class _Forgetful(BasketStrategy):
    """Drops its past orders, which nobody reads and which would fill a long run's memory."""

    def clear(self) -> None:
        super().clear()
        self._orders.clear()


class _Progress(bt.Analyzer):  # type: ignore[misc]
    params = (("report", None), ("total", 0))

    def next(self) -> None:
        self.p.report(len(self.strategy), self.p.total)


def backtest(
    panel: pd.DataFrame,
    sectors: Any = None,
    commission: float | Mapping[str, float] | None = None,
    costs: Iterable[float] | None = None,
    cash: float = 100_000,
    *,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> BacktestResult:
    """Run `BasketStrategy` on a panel, and find its Sharpe ratio at each of `costs`.

    `commission` is a fee for each contract, or a mapping from asset to fee in which "*" stands for
    all others. `seed` is the bootstrap's. `progress` is called with the bars done and their total.
    """
    chosen = Settings.of(settings)
    cash = CASH.check("cash", cash)
    seed = SEED.check("seed", seed)
    panel = as_panel(panel)
    bars = panel.dropna(how="all")
    scale = price_scale(bars.to_numpy()[: chosen.in_sample])
    grid = cost_grid(costs, "contract", scale)
    require_enough(len(bars), int(bars.notna().any().sum()), chosen)

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(cash)
    fees = _fees_by_asset(commission, panel.columns, scaled(DEFAULT_COMMISSION, scale))
    for name, fee in fees.items():
        cerebro.broker.addcommissioninfo(PerContractCommission(commission=fee), name=name)
    add_panel(cerebro, bars, sectors)
    cerebro.addstrategy(_Forgetful, **settings)
    if progress is not None:
        cerebro.addanalyzer(_Progress, report=progress, total=len(bars))
    (strategy,) = cerebro.run()
    run = strategy._basket_run
    for table in (run.prices, run.equity, run.positions):
        table.index = bars.index  # the panel's own stamps, which backtrader's floats would round
    return BacktestResult(run, panel, grid, seed)


def _fees_by_asset(
    commission: Any, assets: Iterable[str], default: float
) -> dict[str | None, float]:
    """Fees by feed name. None is the broker's key for the default."""
    if not isinstance(commission, Mapping | pd.Series):
        return {None: default if commission is None else COST.check("commission", commission)}
    known: dict[str, str | None] = {ticker_key(asset): asset for asset in assets}
    known |= {asset: asset for asset in assets} | {"*": None}
    fees: dict[str | None, float] = {None: default}
    for name, fee in commission.items():
        key = str(name) if str(name) in known else ticker_key(name)
        if key not in known:
            raise SettingsError(f"commission names {name!r}, which is not in the panel.")
        fees[known[key]] = COST.check(f"commission of {name}", fee)
    return fees
