"""`backtest`: a panel through a real Cerebro."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import backtrader as bt
import pandas as pd

from meanrev.books.refit import require_enough
from meanrev.feeds.data import add_clean_panel, as_panel, sectors_of
from meanrev.panels.dated import by_asset
from meanrev.results.backtest import BacktestResult
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import CASH, COST, SEED, takes
from meanrev.settings.parts import ByAsset
from meanrev.strategies.basket import BasketStrategy
from meanrev.strategies.commission import PerContractCommission
from meanrev.trading.fees import DEFAULT_COMMISSION, cost_grid, price_scale, scaled
from meanrev.trading.market import Market, Schedules


class _Forgetful(BasketStrategy):
    """Drops its past orders, which nobody reads and which would fill a long run's memory."""

    def __init__(self, market: Market) -> None:
        self._market = market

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
    bars = panel.dropna(how="all").dropna(how="all", axis=1)
    scale = price_scale(bars.to_numpy()[: chosen.in_sample])
    grid = cost_grid(costs, "contract", scale)
    require_enough(len(bars), bars.shape[1], chosen)
    market = Schedules(chosen, list(bars.columns)).market(bars)

    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(cash)
    fees = _fees_by_asset(commission, list(panel.columns), scaled(DEFAULT_COMMISSION, scale))
    for name, fee in fees.items():
        cerebro.broker.addcommissioninfo(PerContractCommission(commission=fee), name=name)
    add_clean_panel(cerebro, bars, sectors_of(bars, sectors))
    cerebro.addstrategy(_Forgetful, market, **chosen.as_given())
    if progress is not None:
        cerebro.addanalyzer(_Progress, report=progress, total=len(bars))
    (strategy,) = cerebro.run()
    return BacktestResult(strategy._basket_run, panel, grid, "contract", seed)


def _fees_by_asset(commission: Any, assets: list[str], default: float) -> dict[str | None, float]:
    """Fees by feed name. None is the broker's key for the default."""
    given = ByAsset(COST).check("commission", default if commission is None else commission)
    if not isinstance(given, dict):
        return {None: given}
    own = by_asset(given | {"*": math.nan}, assets, "commission", math.nan).tolist()
    named = {name: fee for name, fee in zip(assets, own, strict=True) if not math.isnan(fee)}
    return dict([(None, given.get("*", default)), *named.items()])
