"""What a trader is shown: one bar at a time, with the carry, spreads and blackouts of its date."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.errors import DataError, SettingsError
from meanrev.options.contracts import Contracts
from meanrev.options.straddles import StraddleRoller, Straddles
from meanrev.panels.calendar import bars_after, days_between
from meanrev.panels.dated import DatedTable, by_asset, marks_of, milliseconds
from meanrev.settings.catalogue import Settings
from meanrev.system.hearing import withheld


class Bar(NamedTuple):
    """Prices with NaN for gaps, `days` calendar days after the last bar.

    `carry` and `spread` are for each unit of price exposure. With `straddles`, those are held in
    place of the series. `options` is then the listed contracts that make up a unit of vega, and
    `volatility` what that unit is worth, since the prices may be any signal.
    """

    prices: Floats
    days: float = 0.0
    carry: Floats | None = None
    spread: Floats | None = None
    blackout: Bools | None = None
    straddles: Straddles | None = None
    options: Floats | None = None
    volatility: Floats | None = None

    @property
    def unit_values(self) -> Floats:
        """What one unit of each holding is worth, which leverage is measured by."""
        return _unit_values(self)


@dataclass(frozen=True, eq=False)
class Market:
    """The fields of `Bar`, as `(bars, ..., assets)`."""

    dates: pd.DatetimeIndex
    prices: Floats
    carry: Floats | None = None
    spread: Floats | None = None
    blackout: Bools | None = None
    straddles: Straddles | None = None
    options: Floats | None = None
    volatility: Floats | None = None

    @property
    def unit_values(self) -> Floats:
        """Each bar's `Bar.unit_values`."""
        return _unit_values(self)

    def __len__(self) -> int:
        return len(self.prices)

    def bars(self) -> Iterator[Bar]:
        days, nothing = [0.0, *days_between(self.dates).tolist()], [None] * len(self)
        extras = (nothing if (x := getattr(self, name)) is None else x for name in Bar._fields[2:])
        return map(Bar, self.prices, days, *extras)

    def between(self, start: int, end: int | None = None) -> Self:
        return replace(
            self, **{name: x[start:end] for name, x in vars(self).items() if x is not None}
        )

    @property
    def charges_spreads(self) -> bool:
        """Whether a trade pays any. Straddles pay `spread` only where they have no bid and ask."""
        if self.straddles is None:
            return self.spread is not None
        quoted = self.straddles["new"]["call_spread"]
        given = self.spread is not None and self.spread[np.isnan(quoted)].any()
        return bool(given or (quoted > 0).any())

    def without_spreads(self) -> Self:
        straddles = self.straddles
        if straddles is not None and self.charges_spreads:
            straddles = straddles.copy()
            for side in ("old", "new"):
                straddles[side]["call_spread"] = straddles[side]["put_spread"] = 0.0
        return replace(self, spread=None, straddles=straddles)

    def missing_carry(self, positions: Floats) -> Bools:
        """The bars from the second on, and the assets, that were held with no carry known."""
        if self.carry is None or self.straddles is not None:
            return np.zeros(positions[1:].shape, dtype=bool)
        return np.asarray((positions[:-1] != 0) & np.isnan(self.carry[1:]))

    def share_without_carry(self, positions: Floats) -> float:
        """Those, as a share of all the bars on which a leg was held."""
        return float(self.missing_carry(positions).sum() / max((positions[:-1] != 0).sum(), 1))

    def of_assets(self, columns: Ints) -> Self:
        """These columns. A table of them gives a row of assets for each episode."""
        tables = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        taken: dict[str, Any] = {name: x.take(columns, axis=1) for name, x in tables.items()}
        return replace(self, **taken)


def _unit_values(bars: Bar | Market) -> Floats:
    return bars.prices if bars.straddles is None or bars.volatility is None else bars.volatility


class SideTables:
    """Those that the settings hold."""

    def __init__(
        self,
        settings: Settings,
        assets: Sequence[str],
        utc: bool = False,
        multiplier: Floats | float = 1.0,
    ) -> None:
        blackout, carry, self._multiplier = settings.blackout, settings.carry, multiplier
        self._settings, self._assets = settings, assets
        self._marks = None if blackout is None else marks_of(blackout, assets, utc)
        self._earned = None if carry is None else DatedTable.of(carry, assets, "carry", utc)

    def __bool__(self) -> bool:
        return self._marks is not None or self._earned is not None

    def market(self, bars: pd.DataFrame) -> Market:
        dates = pd.DatetimeIndex(bars.index)
        times = milliseconds(dates)
        extras = self.at(times, times[:-1], np.append(times[1:], likely_next(times)))
        if listed := self.listed(dates):
            self._require_tenor(listed["straddles"])
        return Market(dates, np.ascontiguousarray(bars.to_numpy()), **extras, **listed)

    def _require_tenor(self, straddles: Straddles) -> None:
        if straddles["new"]["live"].any():
            return
        if (tenor := self._settings.tenor) > (longest := longest_listed(self._settings.contracts)):
            raise SettingsError(
                f"No straddle can be held at tenor={tenor:g}, since the contracts list nothing "
                f"past {longest} days. Lower tenor, or give a chain with later expiries."
            )

    def listed(self, dates: pd.DatetimeIndex) -> dict[str, Any]:
        """The fields of `Market` that `contracts` gives. A call goes on from the last one."""
        if self._settings.contracts is None:
            return {}
        straddles = np.array([self._roller.advance(date) for date in dates])
        known = self._volatility.latest(milliseconds(dates))
        return {
            "straddles": straddles,
            "options": straddles["options"].copy(),
            "volatility": np.where(np.isnan(known), straddles["new"]["iv"], known),
        }

    @cached_property
    def _volatility(self) -> "_Standing":
        """The contracts' own, at the tenor that is held."""
        panel = self._settings.contracts.panel(self._settings.tenor)
        with withheld():  # the roller's again
            return _Standing(DatedTable.of(panel, self._assets, "contracts", utc=False))

    @cached_property
    def _roller(self) -> StraddleRoller:
        return StraddleRoller(self._settings, self._assets)

    def at(self, times: Ints, previous: Ints, following: Ints) -> dict[str, Any]:
        """The fields of `Market` for bars at these times. `previous` lacks a run's first bar's."""
        extras = {
            "blackout": self._blackout(times, following),
            "carry": self._carry(times, previous),
        }
        return {name: x for name, x in extras.items() if x is not None}

    def blackout_after(self, dates: pd.DatetimeIndex) -> Bools | None:
        """The marks of the bar that is expected after these."""
        times = milliseconds(pd.DatetimeIndex(bars_after(dates.to_numpy(), 2)))
        marks = self._blackout(times[:1], times[1:])
        return None if marks is None else np.asarray(marks[0])

    def _carry(self, times: Ints, previous: Ints) -> Floats | None:
        """All that is dated after the bar before and up to this one, so a weekend's is not lost."""
        if (table := self._earned) is None:
            return None
        previous = np.concatenate([times[: len(times) - len(previous)] - table.step, previous])
        earned = table.sums(table.rows_up_to(previous), table.rows_up_to(times))
        earned[previous // table.step == times // table.step] = 0.0  # a day's is booked once
        return np.asarray(earned / self._multiplier)

    def _blackout(self, times: Ints, following: Ints) -> Bools | None:
        """Which assets are marked from each time up to the bar that follows it.

        So a mark on a day without a bar falls to the bar before, whose position would span it.
        """
        if (marks := self._marks) is None:
            return None
        starts = marks.rows_up_to(times - marks.step)
        ends = np.maximum(marks.rows_up_to(following - marks.step), marks.rows_up_to(times))
        return marks.sums(starts, ends) > 0


class _Standing:
    """A table in which each value stands until the next."""

    def __init__(self, table: DatedTable) -> None:
        before = np.full(table.values.shape[1], np.nan)
        self._table = table
        self._values = pd.DataFrame(np.vstack([before, table.values])).ffill().to_numpy()

    def latest(self, times: Ints) -> Floats:
        """A row for each time, with NaN for an asset that has had no value yet."""
        return np.asarray(self._values[self._table.rows_up_to(times)])


def longest_listed(contracts: Contracts) -> int:
    """The most days to expiry that any live quote has."""
    return int((contracts.expiries["expiry"] - contracts.expiries["date"]).dt.days.max())


def half_spreads(spread: Any, bars: pd.DataFrame) -> Floats:
    """Each asset's half-spread on each bar, from a number, a mapping or a panel.

    A panel's value stands until its next. Where none is known, it is NaN.
    """
    assets = list(bars.columns)
    if isinstance(spread, pd.DataFrame):
        table = DatedTable.of(spread, assets, "spread", utc=False)
        if (table.values < 0).any():
            raise DataError("spread has a negative value. Give half of ask less bid, or 0.")
        values = _Standing(table).latest(milliseconds(pd.DatetimeIndex(bars.index)))
    else:
        given = spread if isinstance(spread, dict) else {"*": spread}
        values = np.tile(by_asset(given, assets, "spread", np.nan), (len(bars), 1))
    return np.asarray(values)


def likely_next(times: Ints) -> int:
    """When the bar after these is due, in milliseconds."""
    return int(
        bars_after(times.astype("datetime64[ms]"), 1).astype("datetime64[ms]").astype(int)[0]
    )
