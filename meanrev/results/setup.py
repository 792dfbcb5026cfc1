"""A backtest's inputs, checked and matched to one another, whichever engine then runs them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.books.refit import require_enough
from meanrev.books.window import Universe
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import CASH, COST
from meanrev.trading.fees import COST_UNIT, Tariff, cost_grid, price_scale
from meanrev.trading.market import Market
from meanrev.trading.schedules import Schedules, half_spreads


@dataclass(frozen=True, eq=False)
class Setup:
    """`bars` is the clean `panel` without the dates and assets that have no price."""

    settings: Settings
    panel: pd.DataFrame
    bars: pd.DataFrame
    universe: Universe
    market: Market
    tariff: Tariff
    costs: tuple[float, ...]
    unit: str
    cash: float

    @classmethod
    def of(
        cls,
        settings: Settings,
        panel: pd.DataFrame,
        sectors_of: Callable[[pd.DataFrame], Sequence[str | None]],
        *,
        commission: Any,
        costs: Iterable[float] | None,
        cash: float,
        unit: str,
        min_fee: float,
        spread: Any,
    ) -> Self:
        cash, least = CASH.check("cash", cash), COST.check("min_fee", min_fee)
        unit = COST_UNIT.check("unit", unit)
        quoted = np.flatnonzero(panel.notna().any())
        bars = panel.iloc[:, quoted].dropna(how="all")
        scale = price_scale(bars.to_numpy()[: settings.in_sample])
        grid = cost_grid(costs, unit, scale)
        require_enough(len(bars), len(quoted), settings)
        tariff = Tariff.of(commission, list(panel.columns), unit, scale, least).of_assets(quoted)
        universe = Universe(list(bars.columns), sectors_of(bars), tariff.multiplier)
        market = Schedules(settings, universe.names).market(bars)
        if spread is not None:
            market = replace(market, spread=half_spreads(spread, bars, settings.in_sample - 1))
        return cls(settings, panel, bars, universe, market, tariff, grid, unit, cash)
