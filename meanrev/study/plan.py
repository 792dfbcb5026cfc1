"""What a study will compute: its windows, its estimators and its costs."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from meanrev.books.refit import require_enough
from meanrev.books.window import Universe
from meanrev.errors import DataError, SettingsError
from meanrev.panels.calendar import periods_per_year
from meanrev.panels.panel import hash_panel
from meanrev.settings.catalogue import (
    BACKTEST_ONLY,
    GRID_NAMES,
    SDP_CRITERIA,
    SPARSE_CRITERIA,
    Settings,
    StudyGrid,
)
from meanrev.settings.declaration import COST, refuse_unknown
from meanrev.settings.parts import described
from meanrev.trading.fees import DEFAULT_COMMISSION, cost_grid, price_scale, scaled
from meanrev.trading.market import Market, SideTables

# Each is some gigabytes of memory, and at least 100 times the paper's study.
MOST_CURVE_POINTS = 100_000
MOST_EPISODES = 50_000_000
MOST_BARS_A_WINDOW = 200_000_000


class Variant(NamedTuple):
    """One estimator at one setting. What does not apply to it is NaN."""

    criterion: str
    min_variance: float
    sparsity: float

    def plain(self) -> "Variant":
        """With a user's function as its name alone, for tables."""
        return self._replace(criterion=str(self.criterion))


@dataclass(frozen=True)
class Plan:
    """Everything that decides a study's result, apart from the prices."""

    settings: Settings
    grid: StudyGrid
    costs: tuple[float, ...]
    commission: float
    assets: tuple[str, ...]
    sectors: tuple[str | None, ...]
    starts: tuple[int, ...]
    periods_per_year: float
    price_scale: float

    @classmethod
    def of(
        cls,
        panel: pd.DataFrame,
        sectors: Iterable[str | None],
        costs: Iterable[float] | None,
        commission: float | None,
        options: Mapping[str, Any],
    ) -> Self:
        """Check the options against the panel. `options` holds the grid and the other settings."""
        grid, settings = _split(options)
        require_enough(math.inf, int(panel.notna().any().sum()), settings)
        length = settings.in_sample + settings.out_of_sample
        if len(panel) < (needed := length + grid.windows - 1):
            raise DataError(
                f"{grid.windows} windows of {length} bars need at least {needed} bars, and there "
                f"are {len(panel)}. Give more data, or lower windows, in_sample or out_of_sample."
            )
        starts = np.linspace(0, len(panel) - length, grid.windows).round().astype(int)
        scale = price_scale(panel.to_numpy()[: settings.in_sample])
        fee = scaled(DEFAULT_COMMISSION, scale) if commission is None else commission
        yearly = settings.periods_per_year or periods_per_year(pd.DatetimeIndex(panel.index))
        plan = cls(
            settings=settings,
            grid=grid,
            costs=cost_grid(costs, "contract", scale),
            commission=COST.check("commission", fee),
            assets=tuple(panel.columns),
            sectors=tuple(sectors),
            starts=tuple(starts.tolist()),
            periods_per_year=yearly,
            price_scale=scale,
        )
        _refuse_too_large(plan)
        return plan

    @property
    def universe(self) -> Universe:
        return Universe(self.assets, self.sectors, np.ones(len(self.assets)))

    def markets(self, bars: pd.DataFrame) -> list[Market]:
        """Each window's bars."""
        market = SideTables(self.settings, self.assets).market(bars)
        return [market.between(start, start + self.length) for start in self.starts]

    @property
    def length(self) -> int:
        return self.settings.in_sample + self.settings.out_of_sample

    @property
    def accounts(self) -> tuple[float, ...]:
        """The costs, then the chosen commission, which need not be among them."""
        return (*self.costs, self.commission)

    @property
    def variants(self) -> list[Variant]:
        unused = (math.nan,)
        sparsities = unused if self.settings.size else self.grid.sparsities
        return [
            Variant(criterion, floor, sparsity)
            for criterion in self.grid.criteria
            for floor in (self.grid.min_variances if criterion in SDP_CRITERIA else unused)
            for sparsity in (sparsities if criterion in SPARSE_CRITERIA else unused)
        ]

    def headline(self, criterion: str) -> Variant:
        """The criterion at the grid's floor and sparsity nearest the defaults.

        Fixed before any result is seen, so the headline is never the luckiest setting.
        """
        floor = min(self.grid.min_variances, key=lambda x: abs(x - Settings.min_variance))
        sparsity = min(self.grid.sparsities, key=lambda x: abs(x - Settings.sparsity))
        sparse = criterion in SPARSE_CRITERIA and not self.settings.size
        return Variant(
            criterion,
            floor if criterion in SDP_CRITERIA else math.nan,
            sparsity if sparse else math.nan,
        )

    def describe(self) -> dict[str, Any]:
        """The grid and the other settings, by name."""
        fixed = {name: x for name, x in self.settings.as_given().items() if name not in GRID_NAMES}
        named: dict[str, Any] = described(self.grid.as_given() | fixed)
        return named

    def fingerprint(self, panel: pd.DataFrame) -> str:
        """A name for this study's saved work.

        Defaults are left out, so that a later release with more settings still finds it.
        """
        chosen = described((self.settings.changed(), self.grid.as_given()), exactly=True)
        parts = [hash_panel(panel), self.sectors, *chosen]
        text = json.dumps([*parts, self.accounts], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def _refuse_too_large(plan: Plan) -> None:
    """Lists that are each within their limit can still multiply past any machine's memory."""
    settings = plan.settings
    pools = min(plan.grid.pools, settings.pools_per_sector * len(set(plan.sectors)))
    points = len(plan.variants) * len(plan.costs)
    for size, most, what in (
        (points, MOST_CURVE_POINTS, "pairs of a setting and a cost"),
        (points * pools * plan.grid.windows, MOST_EPISODES, "episodes"),
        (points * pools * settings.out_of_sample, MOST_BARS_A_WINDOW, "traded bars a window"),
    ):
        if size > most:
            raise SettingsError(
                f"This study has up to {size:,} {what}, and the limit is {most:,}. Use fewer "
                "costs, min_variances, sparsities, pools or windows, or split it into several."
            )


def _split(options: Mapping[str, Any]) -> tuple[StudyGrid, Settings]:
    refuse_unknown(options, Settings.defaults() | StudyGrid.defaults())
    given = {name: x for name, x in options.items() if name in Settings.defaults()}
    lists = {name: x for name, x in options.items() if name not in given and x is not None}
    for one, many in GRID_NAMES.items():
        if one in given:
            if many in lists:
                raise SettingsError(f"Give {one} or {many}, not both.")
            lists[many] = given.pop(one)
    grid = StudyGrid(**lists)
    settings = Settings(**given, criterion="pca")
    for criterion in grid.criteria:
        replace(settings, criterion=criterion)  # each criterion has limits of its own
    if unused := [x for x in settings.changed() if x in BACKTEST_ONLY]:
        raise SettingsError(
            f"A study trades each of its pools alone, so {unused[0]} does not apply. "
            "Leave it out, or run a backtest."
        )
    if settings.out_of_sample < settings.delay + 2:
        raise SettingsError(
            f"out_of_sample must be at least {settings.delay + 2} for an episode with "
            f"delay={settings.delay} to have a Sharpe ratio."
        )
    return grid, settings
