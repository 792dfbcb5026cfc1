"""What a study will compute: its windows, its estimators and its costs."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from meanrev.books.window import Universe
from meanrev.engine.prepared import PreparedRun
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
    refuse_capacity,
)
from meanrev.settings.frictions import NOT_IN_A_STUDY, Frictions
from meanrev.settings.parts import described
from meanrev.trading.fees import (
    CommissionSchedule,
)
from meanrev.trading.market import Market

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
    commissions: CommissionSchedule
    unit: str
    universe: Universe
    starts: tuple[int, ...]
    periods_per_year: float
    price_scale: float

    @classmethod
    def of(cls, prepared: PreparedRun, grid: StudyGrid) -> Self:
        """Raises if the panel is too short for the grid, or the grid too large."""
        settings, bars = prepared.settings, len(prepared.bars)
        length = settings.in_sample + settings.out_of_sample
        if bars < (needed := length + grid.windows - 1):
            raise DataError(
                f"{grid.windows} windows of {length} bars need at least {needed} bars, and there "
                f"are {bars}. Give more data, or lower windows, in_sample or out_of_sample."
            )
        starts = np.linspace(0, bars - length, grid.windows).round().astype(int)
        plan = cls(
            settings=settings,
            grid=grid,
            costs=prepared.costs,
            commissions=prepared.commissions,
            unit=prepared.unit,
            universe=prepared.universe,
            starts=tuple(starts.tolist()),
            periods_per_year=settings.periods_per_year or periods_per_year(prepared.market.dates),
            price_scale=prepared.price_scale,
        )
        _refuse_too_large(plan)
        return plan

    @property
    def commission(self) -> float:
        return self.commissions.commission(self.unit)

    @property
    def assets(self) -> Sequence[str]:
        return self.universe.names

    def markets(self, whole: Market) -> list[Market]:
        """Each window's bars."""
        return [whole.between(start, start + self.length) for start in self.starts]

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

    def fingerprint(self, prepared: PreparedRun) -> str:
        """A name for this study's saved work.

        Defaults are left out, so that a later release with more settings still finds it.
        """
        chosen = described((self.settings.changed(), self.grid.as_given()), exactly=True)
        parts = [hash_panel(prepared.bars), self.universe.sectors, *chosen]
        paid = prepared.frictions.changed()
        paid.pop("costs", None)  # which the accounts have, as they have a lone commission
        if not isinstance(paid.get("commission", {}), dict):
            del paid["commission"]
        parts += [described(paid)] * bool(paid)
        text = json.dumps([*parts, self.accounts], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def _refuse_too_large(plan: Plan) -> None:
    """Lists that are each within their limit can still multiply past any machine's memory."""
    settings = plan.settings
    pools = min(plan.grid.pools, settings.pools_per_sector * len(set(plan.universe.sectors)))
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


def split_options(keywords: Mapping[str, Any]) -> tuple[StudyGrid, Settings, Frictions]:
    """A study's keyword arguments, checked."""
    frictions, options = Frictions.taken_from(keywords)
    refuse_capacity(options, "a study")
    if unused := [name for name in frictions.changed() if name in NOT_IN_A_STUDY]:
        raise SettingsError(
            f"A study's episodes are returns on each unit of wealth, with no account size, so "
            f"{unused[0]} does not apply. Leave it out, or run a backtest."
        )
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
    if settings.holds_trades:
        raise SettingsError(
            "A study's episodes each end after one window, and the trades of rule='zscore' outlast "
            "it. Leave it out, or run a backtest or a sweep."
        )
    if settings.mean_window:
        raise SettingsError(
            "A study compares the paper's estimators, whose baskets revert to their in-sample "
            "mean. Leave out mean_window, or run a sweep with it and a grid of criteria."
        )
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
    return grid, settings, frictions
