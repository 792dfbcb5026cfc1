"""Commissions: what each asset is charged, and the cost levels of a curve."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.declaration import Choice, Many, Number

# The paper's 0.03 to 0.17 cents on a 40-cent contract, where 40% volatility is written 0.40.
DEFAULT_COSTS = (0.0003, 0.0005, 0.0007, 0.0009, 0.0011, 0.0013, 0.0015, 0.0017)
DEFAULT_COMMISSION = 0.0009
DEFAULT_COSTS_BP = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0, 40.0)
BASIS_POINT = 1e-4

COST = Number(at_least=0)
COST_UNIT = Choice(("contract", "bp"))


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
        return tuple(sorted(Many(COST).check("costs", costs)))
    return DEFAULT_COSTS_BP if unit == "bp" else tuple(scaled(c, scale) for c in DEFAULT_COSTS)


def describe_unit(unit: str, scale: float | None) -> str:
    """What one unit of cost is, in words; with an example, given the scale of volatility data."""
    if unit == "bp":
        return "basis points of traded value"
    if scale is None:
        return "price units per contract"
    return f"price units per contract (40% volatility is {'40' if scale > 1 else '0.40'})"


@dataclass(frozen=True)
class Fees:
    """What trading one unit of price exposure costs, as `(accounts, assets)`."""

    fixed: Floats
    proportional: Floats

    def rates(self, prices: Floats) -> Floats:
        return self.fixed + self.proportional * prices[..., None, :]


@dataclass(frozen=True)
class Tariff:
    """Each asset's commission a contract, commission as a share of its price, and multiplier.

    `default` holds the two commissions of the broker's default scheme, if any asset pays them.
    """

    per_contract: Floats
    per_price: Floats
    multiplier: Floats
    default: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def uniform(cls, assets: int) -> Self:
        return cls(np.zeros(assets), np.zeros(assets), np.ones(assets))

    def as_charged(self) -> Fees:
        """One account that pays what the broker charges."""
        return Fees(
            (self.per_contract / self.multiplier)[None], (self.per_price / self.multiplier)[None]
        )

    def reference(self, unit: str = "contract") -> float:
        """The commission that a curve's cost stands for: the default one, or else the mean."""
        own = self._rates(unit)[0]
        mean = float(own[own > 0].mean()) if own.any() else 0.0
        return self.default[unit == "bp"] or mean

    def at(self, costs: Iterable[float], unit: str, columns: Ints | Any = slice(None)) -> Fees:
        """An account for each cost. An asset with its own commission keeps its ratio to it."""
        own, other = self._rates(unit)
        reference = self.reference(unit)
        ratios = np.ones_like(own)
        if reference:
            ratios = np.where((own == 0) & (other > 0), 1.0, own / reference)
        levels = np.outer(list(costs), ratios[columns])
        if unit == "bp":
            return Fees(np.zeros_like(levels), levels * BASIS_POINT)
        return Fees(levels / self.multiplier[columns], np.zeros_like(levels))

    def _rates(self, unit: str) -> tuple[Floats, Floats]:
        both = self.per_contract, self.per_price
        return both[::-1] if unit == "bp" else both
