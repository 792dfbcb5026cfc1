"""The terms on which each asset trades: its commission at each cost of a curve, and its lot."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.panels.dated import by_asset
from meanrev.settings.declaration import COSTS

# The paper's 0.03 to 0.17 cents on a 40-cent contract, where 40% volatility is written 0.40.
DEFAULT_COSTS = (0.0003, 0.0005, 0.0007, 0.0009, 0.0011, 0.0013, 0.0015, 0.0017)
DEFAULT_COMMISSION = 0.0009
# In the other units, where no scale of price comes into it: the commission, and the costs.
_DEFAULTS_BY_UNIT = {
    "bp": (10.0, (5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0, 40.0)),
    "option": (0.65, (0.0, 0.25, 0.5, 0.65, 1.0, 1.25, 1.5, 2.0)),
}
DEFAULT_COSTS_BP = _DEFAULTS_BY_UNIT["bp"][1]
BASIS_POINT = 1e-4


def price_scale(first_window: Floats) -> float:
    """100 if prices look like percent points or dollars, and 1 if they look like fractions."""
    quoted = first_window[np.isfinite(first_window)]
    return 100.0 if len(quoted) and np.median(quoted) > 3 else 1.0


def scaled(default: float, scale: float) -> float:
    """A default cost in the data's units, as one would type it: 0.07, not 0.07000000000000001."""
    return float(f"{default * scale:.12g}")


def cost_grid(costs: Iterable[float] | None, unit: str, scale: float) -> tuple[float, ...]:
    """The user's costs, checked, ascending and never rescaled; or else the default grid."""
    if costs is not None:
        return tuple(sorted(COSTS.check("costs", costs)))
    if unit in _DEFAULTS_BY_UNIT:
        return _DEFAULTS_BY_UNIT[unit][1]
    return tuple(scaled(c, scale) for c in DEFAULT_COSTS)


def describe_unit(unit: str, scale: float | None) -> str:
    """What one unit of cost is, in words; with an example, given the scale of volatility data."""
    if unit == "bp":
        return "basis points of traded value"
    if unit == "option":
        return "money per listed contract"
    if scale is None:
        return "price units per contract"
    return f"price units per contract (40% volatility is {'40' if scale > 1 else '0.40'})"


@dataclass(frozen=True)
class Fees:
    """What trading one unit of price exposure costs, as `(accounts, assets)`.

    `min_fee` is the minimum commission of an order. With `per_option`, `fixed` is for each listed
    contract, and so is a different rate for each unit on every bar. `others` has any other
    frictions that were given, by name.
    """

    fixed: Floats
    proportional: Floats
    min_fee: float = 0.0
    per_option: bool = False
    others: Mapping[str, Any] = field(default_factory=dict)

    def of_assets(self, columns: Ints) -> "Fees":
        """These columns. A table of them gives each episode, on a leading axis, its own."""
        fixed, proportional = (
            x[:, columns].swapaxes(0, -2) for x in (self.fixed, self.proportional)
        )
        return replace(self, fixed=fixed, proportional=proportional)

    def each_account(self) -> list["Fees"]:
        return [
            replace(self, fixed=fixed[None], proportional=proportional[None])
            for fixed, proportional in zip(self.fixed, self.proportional, strict=True)
        ]

    @staticmethod
    def stacked(parts: Sequence["Fees"]) -> "Fees":
        """The accounts of each part, in turn."""
        return replace(
            parts[0],
            fixed=np.concatenate([part.fixed for part in parts]),
            proportional=np.concatenate([part.proportional for part in parts]),
        )


@dataclass(frozen=True)
class CommissionSchedule:
    """Each asset's commission a contract, commission as a share of its price, and multiplier.

    `default` holds the two commissions of the broker's default scheme, if any asset pays them.
    """

    per_contract: Floats
    per_price: Floats
    multiplier: Floats
    default: tuple[float, float] | None = None
    min_fee: float = 0.0  # commission of an order
    per_option: bool = False  # whether `per_contract` is for each listed call or put
    others: Mapping[str, Any] = field(default_factory=dict)  # as in `Fees`

    @classmethod
    def of(
        cls, commission: Any, assets: Sequence[str], unit: str, scale: float, min_fee: float
    ) -> Self:
        """From a fee, or a mapping from asset to fee in which "*" stands for all the others."""
        usual = _DEFAULTS_BY_UNIT.get(unit, [scaled(DEFAULT_COMMISSION, scale)])[0]
        given = usual if commission is None else commission
        given = given if isinstance(given, dict) else {"*": given}
        own = by_asset(given | {"*": np.nan}, assets, "commission", np.nan)
        default = given.get("*", usual)
        fees, none = np.where(np.isnan(own), default, own), np.zeros(len(assets))
        rates, pair = (fees, none), (default, 0.0)
        if unit == "bp":
            rates, pair = (none, fees * BASIS_POINT), (0.0, default * BASIS_POINT)
        shared = pair if np.isnan(own).any() else None
        return cls(*rates, np.ones(len(assets)), shared, min_fee, unit == "option")

    def of_assets(self, columns: Ints) -> Self:
        tables = ("per_contract", "per_price", "multiplier")
        return replace(self, **{name: getattr(self, name)[columns] for name in tables})

    def as_charged(self) -> Fees:
        """One account that pays what the broker charges."""
        return Fees(
            (self.per_contract / self.multiplier)[None],
            (self.per_price / self.multiplier)[None],
            self.min_fee,
            self.per_option,
            self.others,
        )

    def reference(self, unit: str = "contract") -> float:
        """The commission that a curve's cost stands for: the default one, or else the mean."""
        if self.default == (0.0, 0.0):
            return 0.0
        own = self._rates(unit)[0]
        mean = float(own[own > 0].mean()) if own.any() else 0.0
        return (self.default[unit == "bp"] if self.default else 0.0) or mean

    @property
    def own_unit(self) -> str:
        if self.per_option:
            return "option"
        return "bp" if self.per_price.any() and not self.per_contract.any() else "contract"

    def commission(self, unit: str) -> float:
        """The reference as a cost in this unit."""
        if unit != "bp":
            return self.reference()
        return scaled(self.reference(unit), 1 / BASIS_POINT / float(np.median(self.multiplier)))

    def own_commissions(self, assets: Sequence[str], unit: str) -> dict[str, float]:
        """The commissions that differ from the reference, by asset, as costs in this unit."""
        if unit == "bp":
            fees = [scaled(x, 1 / BASIS_POINT) for x in (self.per_price / self.multiplier).tolist()]
        else:
            fees = [float(fee) for fee in self.per_contract]
        reference = self.commission(unit)
        return {name: fee for name, fee in zip(assets, fees, strict=True) if fee != reference}

    def at(self, costs: Iterable[float], unit: str) -> Fees:
        """An account for each cost. An asset with its own commission keeps its ratio to it.

        Beside a default of zero there is no ratio, and such an asset keeps its commission.
        """
        own, other = self._rates(unit)
        kept = (own + other > 0) & (self.default == (0.0, 0.0))
        ratios = np.where(kept, 0.0, 1.0)
        if reference := self.reference(unit):
            ratios = np.where((own == 0) & (other > 0), 1.0, own / reference)
        levels, charged = np.outer(list(costs), ratios), self.as_charged()
        return Fees(
            charged.fixed * kept + levels * (unit != "bp") / self.multiplier,
            charged.proportional * kept + levels * (unit == "bp") * BASIS_POINT,
            self.min_fee,
            unit == "option",
            self.others,
        )

    def _rates(self, unit: str) -> tuple[Floats, Floats]:
        both = self.per_contract, self.per_price
        return both[::-1] if unit == "bp" else both


def lots_of(lot: Any, assets: Sequence[str]) -> Floats | None:
    """Each asset's lot in contracts, with 0 for one that may be held in any amount."""
    if lot is None:
        return None
    given = lot if isinstance(lot, dict) else {"*": lot}
    return by_asset({name: x or 0.0 for name, x in given.items()}, assets, "lot", 0.0)


def in_lots(amounts: Floats, lots: Floats | None, rounding: Any = np.rint) -> Floats:
    if lots is None:
        return amounts
    return np.where(
        lots > 0, rounding(amounts / np.where(lots > 0, lots, 1.0)) * lots + 0.0, amounts
    )


def towards_zero(lots: Floats) -> Floats:
    return np.asarray(np.trunc(lots * (1 + 1e-12)))  # or 2.9999999999999996 lots would be 2
