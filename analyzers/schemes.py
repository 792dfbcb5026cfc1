"""A broker's commission schemes: what they charge, and what they would at another `commission=`.

Only a scheme's private `_commtype` and `_getcommission` say how it reads that param.
"""

import copy
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import BrokerError, SettingsError
from meanrev.trading.fees import BASIS_POINT, DEFAULT_COSTS_BP, Fees, cost_grid, scaled

_TRIAL_ORDERS = ((1e-3, 0.01), (-1.0, 0.4), (250.0, 40.0), (-1e9, 3.0))
_SIZES = (100.0, 1e4, 1e6)
# Default costs as multiples of the run's own commission, where no usual range is known.
_MULTIPLES = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0)


def linear_rates(scheme: Any) -> tuple[float, float] | None:
    """The fee a contract and the fee as a share of price, or None if that is not all there is."""
    try:
        per_contract = scheme.getcommission(1.0, 0.0)
    except (ZeroDivisionError, ValueError):  # it takes a ratio to, or a log of, the order's value
        per_contract = 2 * scheme.getcommission(1.0, 1.0) - scheme.getcommission(1.0, 2.0)
    per_price = scheme.getcommission(1.0, 1.0) - per_contract
    for size, price in _TRIAL_ORDERS:
        expected = abs(size) * (per_contract + per_price * price)
        if not math.isclose(scheme.getcommission(size, price), expected, rel_tol=1e-9):
            return None
    return per_contract, per_price


def marginal_rates(scheme: Any) -> tuple[float, float]:
    """The nearest thing to `linear_rates` for any scheme: a large round trip's mean rate."""
    rate = sum(scheme.getcommission(size, 100.0) for size in (1e6, -1e6)) / 2e6
    return (0.0, scaled(rate, 0.01)) if charges_by_value(scheme) else (scaled(rate, 1), 0.0)


def charges_by_value(scheme: Any) -> bool:
    """Whether a large order's fee rises with its price, as a percentage does."""
    return any(
        scheme.getcommission(size, 200.0) > 1.5 * scheme.getcommission(size, 100.0)
        for size in (1e6, -1e6)
    )


def is_flat(scheme: Any) -> bool:
    """Whether a large order pays a fee that no longer grows with it, as under a cap."""
    large, larger = (scheme.getcommission(size, 100.0) for size in (1e6, 2e6))
    return bool(0 < larger < 1.01 * large)


def has_plain_fees(scheme: Any) -> bool:
    """Whether its fee is backtrader's own formula."""
    return type(scheme)._getcommission is bt.CommInfoBase._getcommission and (
        type(scheme).getcommission is bt.CommInfoBase.getcommission
    )


def charge(scheme: Any, sizes: Floats, prices: Floats) -> Floats:
    """The fee of each fill."""
    if has_plain_fees(scheme):
        return np.asarray(scheme.getcommission(sizes, prices))
    return np.array(list(map(scheme.getcommission, sizes.tolist(), prices.tolist())), dtype=float)


def unit_for(contracts: object, unit: str) -> str:
    """The unit of a `BasketStrategy`'s costs. With `contracts`, the fee is for each option."""
    if contracts is None and unit == "option":
        raise SettingsError(
            "unit='option' counts listed contracts, so BasketStrategy needs contracts=. "
            "Without them, use unit='contract'."
        )
    if contracts is not None and unit == "bp":
        raise SettingsError(
            "With contracts, the broker's commission is money for each listed call or put, and "
            "not basis points. Leave out unit."
        )
    return "option" if contracts is not None and unit in ("contract", "broker") else unit


class BrokerTerms:
    """Costs in the terms of the broker's own `commission=`, for the schemes that are in use.

    A cost stands for the default scheme's commission, or for the mean if the default is not in use.
    Other schemes keep their ratio to it; beside a default of zero, they stay as they are.
    """

    def __init__(self, default: Any, schemes: Sequence[Any]) -> None:
        self._schemes = list({id(scheme): scheme for scheme in schemes}.values())
        if any(scheme is default for scheme in self._schemes) or not self._schemes:
            self._lead, self.commission = default, as_typed(default)
        else:
            self._lead = self._schemes[0]
            self.commission = float(np.mean([as_typed(scheme) for scheme in self._schemes]))
        low, high = (with_commission(self._lead, x) for x in (0.01, 0.5))
        if all(low.getcommission(*one) == high.getcommission(*one) for one in _TRIAL_ORDERS):
            raise BrokerError(
                f"unit='broker' varies commission=, and the fees of {type(self._lead).__name__} do "
                "not follow that param. Use unit='contract' or 'bp', or rerun_at_costs."
            )
        self._by_value = charges_by_value(low) and low._commtype == low.COMM_PERC
        # What one more unit of commission adds to the fee of an order of each size.
        self._slopes = np.array(
            [(high.getcommission(x, 100.0) - low.getcommission(x, 100.0)) / 0.49 for x in _SIZES]
        )
        self._per_order = bool(np.isclose(self._slopes[-2:], 1).all())
        # A minimum fee may hide the rate of a small order, and a cap that of a large one.
        self._per_contract = bool(np.isclose(self._slopes, _SIZES).any())

    @property
    def words(self) -> str:
        if self._by_value:
            meaning = f"{'percent' if _in_percent(self._lead) else 'a fraction'} of price"
        elif self._per_contract or self._per_order:
            meaning = f"a fee per {'order' if self._per_order else 'contract'}"
        else:
            meaning = f"as {type(self._lead).__name__} reads it"
        return f"the broker's commission= ({meaning})"

    def default_costs(self, cost_scale: float) -> tuple[float, ...]:
        if self._by_value:
            one = BASIS_POINT * (100 if _in_percent(self._lead) else 1)
            return tuple(scaled(cost, one) for cost in DEFAULT_COSTS_BP)
        if self._per_contract or not (self.commission or self._slopes[0] > 0):
            return cost_grid(None, "contract", cost_scale)
        # With no commission to go by, the middle cost charges 5 for 100 shares at 100.
        return tuple(scaled(x, self.commission or 5 / self._slopes[0]) for x in _MULTIPLES)

    def level(self, scheme: Any, cost: float, kept: float) -> float:
        """The scheme's `commission=` at this cost; or `kept`, if it stays as it is."""
        own = as_typed(scheme)
        if self.commission:
            return cost * (own / self.commission)
        return kept if own else cost

    def fees(self, schemes: Sequence[Any], costs: Sequence[float]) -> Fees:
        """An account for each cost, given each asset's scheme."""
        rates = {
            id(one): [
                linear_rates(with_commission(one, self.level(one, cost, as_typed(one))))
                for cost in costs
            ]
            for one in self._schemes
        }
        if any(None in each for each in rates.values()):
            raise BrokerError(
                "At some of these costs the commission is not in proportion to the size traded. "
                "Use meanrev.strategies.rerun_at_costs."
            )
        table = np.array([np.array(rates[id(scheme)]) / scheme.p.mult for scheme in schemes])
        return Fees(table[..., 0].T, table[..., 1].T)


def meaning_of(scheme: Any) -> tuple[int, bool]:
    """Two schemes that differ in this read the same `commission=` as different fees."""
    return scheme._commtype, _in_percent(scheme)


def as_typed(scheme: Any) -> float:
    """Its `commission=`, as the user gave it."""
    return scaled(scheme.p.commission, 100 if _in_percent(scheme) else 1)


def copied(scheme: Any) -> Any:
    other = copy.copy(scheme)
    other.p = other.params = copy.copy(scheme.p)
    return other


def with_commission(scheme: Any, commission: float) -> Any:
    return next(with_each_commission(scheme, [commission]))


def with_each_commission(scheme: Any, commissions: Iterable[float]) -> Iterator[Any]:
    """One copy of the scheme, given each `commission=` in turn."""
    other, whole = copied(scheme), 100 if _in_percent(scheme) else 1
    for commission in commissions:
        other.p.commission = commission / whole
        yield other


def _in_percent(scheme: Any) -> bool:
    """Backtrader has divided such a scheme's `commission` by 100, in place."""
    return bool(scheme._commtype == scheme.COMM_PERC and not scheme.p.percabs)
