"""What a sweep will compute: which combinations can run, and what work they share."""

import hashlib
import json
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from meanrev.books.refit import check_universe, require_enough
from meanrev.engine.prepared import PanelSource, PreparedRun, SectorSource
from meanrev.errors import DataError, SettingsError
from meanrev.measures.selection import Decisions
from meanrev.panels.calendar import periods_per_year
from meanrev.panels.panel import hash_panel
from meanrev.panels.rolls import Rolls, find_rolls
from meanrev.settings.catalogue import THRESHOLDS, UNUSED_BY, Settings
from meanrev.settings.frictions import Frictions
from meanrev.settings.parts import described
from meanrev.sweep.grid import Grid, identity
from meanrev.system.hearing import warn, withheld
from meanrev.trading.fees import lots_of
from meanrev.trading.market import Market, SideTables
from meanrev.trading.signals import refit_bars

MOST_ROWS = 100_000
MOST_RETURNS = 50_000_000  # rows times bars: 400 MB, of which a few copies are made
SWEEP_FORMAT = 1  # of the saved tasks. Raise it if their arrays or their numbering change.

# Where each setting first matters, from last to first. Any that is not here is taken to change the
# baskets, so a new setting can cost time but cannot give a wrong number.
BY_ACCOUNT = ("kelly", "band", "max_leverage", "borrow_rate")
_AFTER_TRADING = (*BY_ACCOUNT, "periods_per_year", "execution", "preset", "tradable")
_OF_MARKET = ("contracts", "tenor", "spread_share", "hedge_cost")
_OF_TRADERS = ("delay", "max_stale", "max_margin", "lot", "blackout", "carry")
_AFTER_SIGNALS = (*_AFTER_TRADING, *_OF_TRADERS, *_OF_MARKET)
_OF_RULES = ("rule", "risk_aversion", *THRESHOLDS)
_AFTER_BASKETS = (*_AFTER_SIGNALS, *_OF_RULES, "out_of_sample", "refit_every")
# All that format 1 first had. Any later one is left out of a fingerprint while at its default.
_FIRST_SETTINGS = frozenset(
    (
        *("criterion", "method", "min_variance", "sparsity", "size", "l1_penalty", "lags"),
        *("lag_penalty", "solver", "pool_size", "pools_per_sector", "in_sample", "out_of_sample"),
        *("rule", "kelly", "max_leverage", "delay", "baskets", "band", "risk_aversion"),
        *("borrow_rate", "max_stale", "periods_per_year", "weights", "blackout", "carry"),
        *("rebase", "lot", "execution", "book", "preset"),
    )
)


def baskets_key(settings: Settings) -> Hashable:
    """Equal for settings that give the same baskets in any one window."""
    return _key(settings, _AFTER_BASKETS)


def signals_key(settings: Settings) -> Hashable:
    """Equal for settings that give the same signals. A rule that holds trades ends stale ones."""
    return _key(settings, _AFTER_SIGNALS), settings.holds_trades and settings.max_stale


def trading_key(settings: Settings) -> Hashable:
    """Equal for settings that can be accounts of one trader."""
    return _key(settings, _AFTER_TRADING), settings.max_leverage is None


def _key(settings: Settings, later: Iterable[str]) -> Hashable:
    return tuple(map(identity, _before(settings, later).values()))


def _before(settings: Settings, later: Iterable[str]) -> dict[str, Any]:
    ignored = {*later, *UNUSED_BY[settings.book]}
    return {name: x for name, x in settings.as_given().items() if name not in ignored}


def grouped(
    settings: Mapping[int, Settings], key: Callable[[Settings], Hashable]
) -> list[list[int]]:
    """The numbers of those with equal keys, in order."""
    groups: dict[Hashable, list[int]] = {}
    for number, one in settings.items():
        groups.setdefault(key(one), []).append(number)
    return list(groups.values())


@dataclass(frozen=True, eq=False)
class Plan:
    """Combinations go by their number in the grid. Each is either `valid` or `refused`.

    `commission` is the one of the `costs` that a report leads with.
    """

    grid: Grid
    prepared: PreparedRun
    valid: dict[int, Settings]
    refused: dict[int, str]
    markets: dict[int, Market]
    costs: tuple[float, ...]
    commission: float
    choose_after: int
    choose_every: int

    @classmethod
    def of(
        cls,
        grid: Grid,
        panel: PanelSource,
        sectors: SectorSource,
        frictions: Frictions,
        walk: tuple[int, int],
    ) -> Self:
        """Raises if no combination can run."""
        sifting = _Sifting(dict(enumerate(grid)))
        sifting.apply(Settings.of)
        earliest = min(sifting.left.values(), key=lambda one: one.in_sample)
        shared_settings = replace(earliest.without_tables(), delay=0)
        prepared = PreparedRun.of(panel, sectors, shared_settings, frictions)
        prepared = prepared.with_labels_of(sectors).for_rolling()
        sifting.apply(lambda settings: _checked(settings, prepared))
        valid, shared = dict(sifting.left), dict[Hashable, Market]()
        sifting.apply(lambda settings: _market(settings, prepared, shared))
        valid = {number: valid[number] for number in sifting.left}

        fee, costs = prepared.commissions.commission(prepared.unit), prepared.costs
        if frictions.commission is not None:
            costs = tuple(sorted({*costs, fee}))
        _refuse_too_large(len(grid) * len(costs), len(prepared.market))
        nearest = min(costs, key=lambda cost: abs(cost - fee))
        return cls(grid, prepared, valid, sifting.refused, sifting.left, costs, nearest, *walk)

    def without(self, refused: Mapping[int, str]) -> Self:
        """The plan once these too are known to be invalid."""
        valid = {number: one for number, one in self.valid.items() if number not in refused}
        if not valid:
            raise SettingsError(next(iter(refused.values())))
        return replace(self, valid=valid, refused={**self.refused, **refused})

    @cached_property
    def refit_bars(self) -> dict[int, tuple[int, ...]]:
        """Each combination's. It trades from the first."""
        found: dict[int, tuple[int, ...]] = {}
        for group in grouped(self.valid, lambda x: (x.in_sample, x.out_of_sample, x.refit_every)):
            found |= dict.fromkeys(
                group, refit_bars(self.valid[group[0]], self.prepared.market.dates)
            )
        return found

    @cached_property
    def rolls(self) -> Rolls | None:
        return find_rolls(self.prepared.market.prices, self.prepared.market.dates)

    @cached_property
    def decisions(self) -> Decisions:
        """Counted from the first bar that all combinations trade, so more data moves none."""
        start = max(bars[0] for bars in self.refit_bars.values())
        lag = max(one.delay for one in self.valid.values())  # a choice is as late as any trade
        first, end = start + self.choose_after + lag, len(self.prepared.market) - 1
        return Decisions(start, lag, np.arange(first, end, self.choose_every))

    @cached_property
    def periods_per_year(self) -> float:
        """By which combinations are compared, whatever their own."""
        given = {one.periods_per_year for one in self.valid.values()}
        agreed: float | None = given.pop() if len(given) == 1 else None
        return agreed or periods_per_year(self.prepared.market.dates[self.decisions.start :])

    def fingerprints(self) -> tuple[str, str]:
        """Names for the saved refits and the saved trades. New costs keep the first."""
        prepared, known, defaults = self.prepared, dict[Hashable, Any](), Settings.defaults()

        def exactly(settings: Mapping[str, Any]) -> dict[str, Any]:
            for value in settings.values():  # a digest is slow, and most values recur
                if identity(value) not in known:
                    known[identity(value)] = described(value, exactly=True)
            return {
                name: known[identity(value)]
                for name, value in settings.items()
                if name in _FIRST_SETTINGS or (name != "tradable" and value != defaults[name])
            }

        fitting = [
            (
                exactly(_before(self.valid[group[0]], _AFTER_BASKETS)),
                sorted(
                    {self.valid[x].refit_every or self.valid[x].out_of_sample for x in group},
                    key=lambda every: (isinstance(every, str), every),
                ),
            )
            for group in grouped(self.valid, baskets_key)
        ]
        fitted = _digest(
            [SWEEP_FORMAT, hash_panel(prepared.bars), prepared.universe.sectors, fitting]
        )
        fees = prepared.commissions.at(self.costs, prepared.unit)
        paid = [
            x.tobytes()
            for x in (fees.fixed, fees.proportional, prepared.market.spread)
            if x is not None
        ]
        trading = [(number, exactly(one.as_given())) for number, one in self.valid.items()]
        paid += [b"option"] * fees.per_option
        if fees.others:
            paid.append(
                json.dumps(described(dict(fees.others), exactly=True), sort_keys=True).encode()
            )
        account = hashlib.sha256(b"".join(paid)).hexdigest(), fees.min_fee, prepared.cash
        walk = self.choose_after, self.choose_every
        return fitted, _digest([fitted, trading, self.costs, account, walk])


class _Sifting:
    """The combinations that have passed each step so far, and why the others did not."""

    def __init__(self, everything: dict[int, Any]) -> None:
        self.left = everything
        self.refused: dict[int, str] = {}

    def apply(self, step: Callable[[Any], Any]) -> None:
        """Take each through this step, and give each of their warnings once."""
        passed, errors = {}, []
        with withheld() as caught:
            for number, one in self.left.items():
                try:
                    passed[number] = step(one)
                except (SettingsError, DataError) as error:
                    errors.append(error)
                    self.refused[number] = str(error)
        if not passed:
            raise errors[0]
        self.left = passed
        for message, category in dict.fromkeys((str(x.message), x.category) for x in caught):
            warn(message, category, 4)


def _checked(settings: Settings, prepared: PreparedRun) -> Settings:
    if settings.execution == "market":
        raise SettingsError(
            "execution='market' needs backtrader's broker, and a sweep has none. "
            "Use delay=1, which fills at the next close."
        )
    require_enough(*prepared.bars.shape, settings)
    check_universe(prepared.universe, settings)
    replace(prepared, settings=settings).check_contracts()
    if settings.refit_every:
        refit_bars(settings, prepared.market.dates)  # which raises if there are none
    return settings


def _market(settings: Settings, prepared: PreparedRun, shared: dict[Hashable, Market]) -> Market:
    lots_of(settings.lot, prepared.universe.names)  # which raises for an asset that is not there
    key = tuple(identity(getattr(settings, name)) for name in ("blackout", "carry", *_OF_MARKET))
    if key not in shared:
        tables = SideTables(settings, prepared.universe.names).market(prepared.bars)
        shared[key] = replace(tables, prices=prepared.market.prices, spread=prepared.market.spread)
    return shared[key]


def _refuse_too_large(rows: int, bars: int) -> None:
    if rows > (most := min(MOST_ROWS, MOST_RETURNS // bars)):
        raise SettingsError(
            f"This sweep has {rows:,} pairs of a combination and a cost, and on {bars:,} bars the "
            f"limit is {most:,}. Give fewer values or costs."
        )


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
