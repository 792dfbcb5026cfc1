"""`backtest`: a panel through a real Cerebro."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from meanrev.books.refit import require_enough
from meanrev.feeds.data import add_clean_panel, as_panel, sectors_of
from meanrev.results.backtest import BacktestResult
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import CASH, COST, SEED, takes
from meanrev.strategies.basket import BasketStrategy
from meanrev.strategies.commission import PerContractCommission
from meanrev.trading.fees import COST_UNIT, Tariff, cost_grid, price_scale
from meanrev.trading.market import Market
from meanrev.trading.schedules import Schedules, half_spreads


class _Forgetful(BasketStrategy):
    """Drops its past orders, which nobody reads and which would fill a long run's memory."""

    def __init__(self, market: Market, tariff: Tariff) -> None:
        self._market, self._tariff = market, tariff

    def clear(self) -> None:
        super().clear()
        self._orders.clear()


class _Progress(bt.Analyzer):  # type: ignore[misc]
    params = (("report", None), ("total", 0))

    def next(self) -> None:
        self.p.report(len(self.strategy), self.p.total)


@takes(Settings)
def backtest(
    panel: pd.DataFrame,
    sectors: Any = None,
    commission: float | Mapping[str, float] | None = None,
    costs: Iterable[float] | None = None,
    cash: float = 100_000,
    *,
    unit: str = "contract",
    min_fee: float = 0,
    spread: float | Mapping[str, float] | pd.DataFrame | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> BacktestResult:
    """Run `BasketStrategy` on a panel, and find its Sharpe ratio at each of `costs`.

    `commission` is a fee for each contract, or a mapping from asset to fee in which "*" stands for
    all others. With `unit="bp"`, it and the costs are basis points of traded value. `min_fee` is
    the least commission of an order. `spread` is a half-spread a contract, paid on top of every
    cost: a number, a mapping or a panel.

    `seed` is the bootstrap's. `progress` is called with the bars done and their total.
    """
    chosen = Settings.of(settings)
    cash = CASH.check("cash", cash)
    seed = SEED.check("seed", seed)
    unit, least = COST_UNIT.check("unit", unit), COST.check("min_fee", min_fee)
    panel = as_panel(panel)
    quoted = np.flatnonzero(panel.notna().any())
    bars = panel.iloc[:, quoted].dropna(how="all")
    scale = price_scale(bars.to_numpy()[: chosen.in_sample])
    grid = cost_grid(costs, unit, scale)
    require_enough(len(bars), len(quoted), chosen)
    tariff = Tariff.of(commission, list(panel.columns), unit, scale, least).of_assets(quoted)
    market = Schedules(chosen, list(bars.columns)).market(bars)
    if spread is not None:
        market = replace(market, spread=half_spreads(spread, bars, chosen.in_sample - 1))

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(cash)
    cerebro.broker.addcommissioninfo(PerContractCommission())
    for name, fee, rate in zip(bars.columns, tariff.per_contract, tariff.per_price, strict=True):
        by_value = {"commission": rate, "commtype": bt.CommInfoBase.COMM_PERC, "percabs": True}
        scheme = PerContractCommission(**(by_value if rate else {"commission": fee}))
        cerebro.broker.addcommissioninfo(scheme, name=name)
    add_clean_panel(cerebro, bars, sectors_of(bars, sectors))
    cerebro.addstrategy(_Forgetful, market, tariff, **chosen.as_given())
    if progress is not None:
        cerebro.addanalyzer(_Progress, report=progress, total=len(bars))
    (strategy,) = cerebro.run()
    return BacktestResult(strategy._basket_run, panel, grid, unit, seed)
