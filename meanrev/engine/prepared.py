"""A backtest's inputs, checked and matched to one another, whichever engine then runs them."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools
from meanrev.books.refit import require_enough
from meanrev.books.window import Universe
from meanrev.errors import DataError, DataWarning
from meanrev.measures.performance import median_of_known
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import CASH, COST
from meanrev.settings.frictions import COST_UNIT
from meanrev.settings.parts import ByAsset, described
from meanrev.trading.book import Book
from meanrev.trading.fees import CommissionSchedule, cost_grid, price_scale
from meanrev.trading.market import Market, SideTables, half_spreads


@dataclass(frozen=True, eq=False)
class PreparedRun:
    """`bars` is the clean `panel` without the dates and assets that have no price."""

    settings: Settings
    panel: pd.DataFrame
    bars: pd.DataFrame
    universe: Universe
    market: Market
    commissions: CommissionSchedule
    costs: tuple[float, ...]
    unit: str
    cash: float
    spread: Any  # as it was given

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
        commissions = CommissionSchedule.of(
            commission, list(panel.columns), unit, scale, least
        ).of_assets(quoted)
        universe = Universe(list(bars.columns), sectors_of(bars), commissions.multiplier)
        market = SideTables(settings, universe.names).market(bars)
        if spread is not None:
            market = replace(market, spread=np.nan_to_num(half_spreads(spread, bars)))
        return cls(settings, panel, bars, universe, market, commissions, grid, unit, cash, spread)

    def require_spreads(self, books: Mapping[int, Book]) -> None:
        """Raise if a leg of these books, by bar, quotes with no spread known from that bar on."""
        if self.spread is None:
            return
        unknown, traded = self._unknown_spreads, np.zeros(self.bars.shape, dtype=bool)
        for bar, book in books.items():
            traded[bar] = book.held_assets()
        rows, columns = np.nonzero(unknown & np.logical_or.accumulate(traded))
        if len(rows):
            raise DataError(
                f"spread has nothing for {name_some(self.bars.columns[columns].unique())} by "
                f"{date_text(self.market.dates[rows[0]])}, and free trading would flatter the "
                'result. Fill those cells, or in a mapping give "*" for all other assets.'
            )

    def spread_numbers(self) -> dict[str, Any]:
        """For a summary: whether spreads are paid, and how large they are."""
        if self.market.spread is None:
            return {"spreads": False, "spread": 0.0}
        if not isinstance(self.spread, pd.DataFrame):
            return {"spreads": True, "spread": ByAsset(COST).check("spread", self.spread)}
        known = ~self._unknown_spreads & ~np.isnan(self.market.prices)
        median = median_of_known(self.market.spread[known])
        return {"spreads": True, "spread": f"median {median:.6g}, from {described(self.spread)}"}

    @cached_property
    def _unknown_spreads(self) -> Bools:
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # given once already
            return np.isnan(half_spreads(self.spread, self.bars)) & ~np.isnan(self.market.prices)
