"""A run's inputs, checked and matched to each other, for a backtest, a study and a sweep alike."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats
from meanrev.books.refit import require_enough
from meanrev.books.window import Universe
from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.measures.performance import median_of_known
from meanrev.options.contracts import Contracts
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import match_sectors, name_some
from meanrev.panels.volume import volume_by_bar
from meanrev.settings.catalogue import Settings
from meanrev.settings.frictions import Frictions, reads_adjusted_closes
from meanrev.settings.parts import described
from meanrev.system.hearing import warn, withheld
from meanrev.trading.fees import CommissionSchedule, cost_grid, price_scale
from meanrev.trading.market import Market, SideTables, half_spreads

PanelSource = pd.DataFrame | Contracts | str | os.PathLike[str]
SectorSource = Mapping[str, str] | pd.DataFrame | str | os.PathLike[str] | None


def with_own_panel(
    source: PanelSource, options: Mapping[str, Any]
) -> tuple[PanelSource, dict[str, Any]]:
    """`Contracts` in a panel's place give the signals from their own volatility, and are held."""
    if not isinstance(source, Contracts):
        return source, dict(options)
    if options.get("contracts", source) is not source:
        raise SettingsError("Give contracts in place of the panel or beside one, and not both.")
    panel = source.panel(options.get("tenor", Settings.tenor))
    hedged = source.shares.reindex(columns=panel.columns).notna().any()
    if hedged.any() and not hedged.all():
        names = name_some(panel.columns[~hedged])
        left_out = f"Left out, with no share prices to hedge with: {names}."
        warn(left_out, DataWarning, 3)
        panel = panel.loc[:, hedged]
    return panel, {**options, "contracts": source}


def as_preset_reads(source: PanelSource, options: Mapping[str, Any]) -> PanelSource:
    """With a preset for shares, the panel of a source's adjusted closes. Otherwise the source."""
    if isinstance(source, Contracts) or not reads_adjusted_closes(options):
        return source
    from meanrev.feeds.data import as_panel  # as in `PreparedRun.of`

    return as_panel(source, closes=True)


def require_fractions(price_scale: float) -> None:
    if price_scale != 1:
        raise DataError(
            "Beside contracts, the panel must be volatility as fractions, such as 0.40. If it is "
            "in percent points, divide it by 100."
        )


@dataclass(frozen=True, eq=False)
class PreparedRun:
    """`bars` is the clean `panel` without the dates that have no price, and `market` its arrays."""

    settings: Settings
    frictions: Frictions
    panel: pd.DataFrame
    bars: pd.DataFrame
    universe: Universe
    market: Market
    commissions: CommissionSchedule
    costs: tuple[float, ...]
    price_scale: float
    unknown_spreads: Bools  # by bar and asset: quoted, with no spread where others have one

    @classmethod
    def of(
        cls, panel: PanelSource, sectors: SectorSource, settings: Settings, frictions: Frictions
    ) -> Self:
        # Not at the top, since every worker process imports this module and reads no files.
        from meanrev.feeds.data import as_panel, sectors_of

        panel = as_panel(panel.panel() if isinstance(panel, Contracts) else panel)
        bars, names, unit = panel.dropna(how="all"), list(panel.columns), frictions.unit
        scale = price_scale(bars.to_numpy()[: settings.in_sample])
        commissions = CommissionSchedule.of(
            frictions.commission, names, unit, scale, frictions.min_fee
        )
        commissions = replace(commissions, others=frictions.others())
        require_enough(np.inf, int(bars.notna().any().sum()), settings)
        market, unknown = SideTables(settings, names).market(bars), np.zeros(bars.shape, dtype=bool)
        if frictions.spread is not None:
            spreads = half_spreads(frictions.spread, bars)
            unknown = np.isnan(spreads) & ~np.isnan(market.prices)
            market = replace(market, spread=np.nan_to_num(spreads))
        universe = Universe(names, sectors_of(bars, sectors), commissions.multiplier)
        costs = cost_grid(frictions.costs, unit, scale)
        return cls(
            settings, frictions, panel, bars, universe, market, commissions, costs, scale, unknown
        )

    @property
    def cash(self) -> float:
        return self.frictions.cash

    @property
    def unit(self) -> str:
        return self.frictions.unit

    @cached_property
    def volume(self) -> Floats | None:
        """By bar and asset, if it was given."""
        if (given := self.settings.volume) is None:
            return None
        return volume_by_bar(given, self.market.dates, self.universe.names)

    def with_labels_of(self, sectors: SectorSource) -> Self:
        """With the sectors spelled as a mapping has them, unless that groups the assets otherwise.

        That spelling, such as 10.0 for 10, is part of the names of released checkpoints.
        """
        if not isinstance(sectors, Mapping | pd.Series):
            return self
        with withheld():  # given once already
            given, tidy = match_sectors(self.universe.names, sectors), self.universe.sectors
        if len(set(zip(given, tidy, strict=True))) > min(len(set(given)), len(set(tidy))):
            return self
        return replace(self, universe=replace(self.universe, sectors=given))

    def for_rolling(self) -> Self:
        """This run without the assets that never quote. Raises if it is too short to trade."""
        quoted = np.flatnonzero(self.bars.notna().any())
        require_enough(len(self.bars), len(quoted), self.settings)
        names = [str(self.universe.names[i]) for i in quoted.tolist()]
        sectors = [self.universe.sectors[i] for i in quoted.tolist()]
        commissions = self.commissions.of_assets(quoted)
        return replace(
            self,
            bars=self.bars.iloc[:, quoted],
            universe=Universe(names, sectors, commissions.multiplier),
            market=self.market.of_assets(quoted),
            commissions=commissions,
            unknown_spreads=self.unknown_spreads[:, quoted],
        )

    def check_contracts(self) -> None:
        """Raise unless the settings' contracts, or the lack of any, suit the panel and the unit."""
        if self.settings.contracts is not None:
            require_fractions(self.price_scale)
        elif self.unit == "option":
            raise SettingsError(
                "unit='option' counts listed contracts, so it needs contracts= (--contracts), in a "
                "backtest or a sweep."
            )

    def require_spreads(self, legs: Mapping[int, Bools]) -> None:
        """Raise if an asset that is a leg from some bar on then quotes with no spread known."""
        if not self.unknown_spreads.any():
            return
        traded = np.zeros(self.bars.shape, dtype=bool)
        traded[list(legs)] = list(legs.values())
        rows, columns = np.nonzero(self.unknown_spreads & np.logical_or.accumulate(traded))
        if len(rows):
            raise DataError(
                f"spread has nothing for {name_some(self.bars.columns[columns].unique())} by "
                f"{date_text(self.market.dates[rows[0]])}, and free trading would flatter the "
                'result. Fill those cells, or in a mapping give "*" for all other assets.'
            )

    def spread_numbers(self) -> dict[str, Any]:
        """For a summary: whether spreads are paid, and how large they are."""
        given = self.frictions.spread
        if self.market.spread is None:
            return {"spreads": False, "spread": 0.0}
        if isinstance(given, pd.DataFrame):
            known = self.market.spread[~self.unknown_spreads & ~np.isnan(self.market.prices)]
            given = f"median {median_of_known(known):.6g}, from {described(given)}"
        return {"spreads": True, "spread": given}
