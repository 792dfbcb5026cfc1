"""A broker's commission schemes: what they charge, and what they would at another `commission=`."""

import copy
import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import BrokerError
from meanrev.results.fills import Fills
from meanrev.trading.fees import BASIS_POINT, DEFAULT_COSTS_BP, Fees, cost_grid, scaled

_TRIAL_ORDERS = ((1e-3, 0.01), (-1.0, 0.4), (250.0, 40.0), (-1e9, 3.0))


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


def charge(scheme: Any, sizes: Floats, prices: Floats) -> Floats:
    """The fee of each fill."""
    if type(scheme)._getcommission is bt.CommInfoBase._getcommission and (
        type(scheme).getcommission is bt.CommInfoBase.getcommission
    ):
        return np.asarray(scheme.getcommission(sizes, prices))
    return np.array(list(map(scheme.getcommission, sizes.tolist(), prices.tolist())), dtype=float)


class BrokerTerms:
    """Costs in the terms of the broker's own `commission=`, for the schemes that are in use.

    A cost stands for the default scheme's commission, or for the mean if the default is not in use.
    Other schemes keep their ratio to it; beside a default of zero, they stay as they are.
    """

    def __init__(self, broker: Any, schemes: Sequence[Any]) -> None:
        self._schemes = list({id(scheme): scheme for scheme in schemes}.values())
        default = broker.comminfo[None]
        if any(scheme is default for scheme in self._schemes) or not self._schemes:
            self._lead, self.commission = default, _as_typed(default)
        else:
            self._lead = self._schemes[0]
            self.commission = float(np.mean([_as_typed(scheme) for scheme in self._schemes]))
        low, high = (_with_commission(self._lead, x) for x in (0.01, 0.5))
        if all(low.getcommission(*one) == high.getcommission(*one) for one in _TRIAL_ORDERS):
            raise BrokerError(
                f"unit='broker' varies commission=, and the fees of {type(self._lead).__name__} do "
                "not follow that param. Use unit='contract' or 'bp', or rerun_at_costs."
            )
        self._by_value = charges_by_value(low) and low._commtype == low.COMM_PERC

    @property
    def words(self) -> str:
        if not self._by_value:
            return "the broker's commission= (a fee per contract)"
        part = "percent" if _in_percent(self._lead) else "a fraction"
        return f"the broker's commission= ({part} of price)"

    def default_costs(self, cost_scale: float) -> tuple[float, ...]:
        if not self._by_value:
            return cost_grid(None, "contract", cost_scale)
        one = BASIS_POINT * (100 if _in_percent(self._lead) else 1)
        return tuple(scaled(cost, one) for cost in DEFAULT_COSTS_BP)

    def at(self, scheme: Any, cost: float) -> Any:
        """A copy of the scheme as it would be at this cost."""
        own = _as_typed(scheme)
        if self.commission:
            return _with_commission(scheme, cost * (own / self.commission))
        return _with_commission(scheme, own or cost)

    def fees(self, schemes: Sequence[Any], costs: Sequence[float]) -> Fees:
        """An account for each cost, given each asset's scheme."""
        rates = {
            id(scheme): [linear_rates(self.at(scheme, cost)) for cost in costs]
            for scheme in self._schemes
        }
        if any(None in each for each in rates.values()):
            raise BrokerError(
                "At some of these costs the commission is not in proportion to the size traded. "
                "Use meanrev.strategies.rerun_at_costs."
            )
        table = np.array([np.array(rates[id(scheme)]) / scheme.p.mult for scheme in schemes])
        return Fees(table[..., 0].T, table[..., 1].T)

    def charges(
        self, schemes: Sequence[Any], fills: Fills, costs: Sequence[float]
    ) -> Iterator[Floats]:
        """For each cost, what each fill would have been charged, given each asset's scheme."""
        owners = np.array([id(scheme) for scheme in schemes])[fills.asset]
        for cost in costs:
            fees = np.zeros(len(owners))
            # Backtrader charges the closing and the opening part of a fill apart.
            for scheme, part in product(self._schemes, (fills.closed, fills.size - fills.closed)):
                own = (owners == id(scheme)) & (part != 0)
                fees[own] += charge(self.at(scheme, cost), part[own], fills.price[own])
            yield fees


def _in_percent(scheme: Any) -> bool:
    """Backtrader has divided such a scheme's `commission` by 100, in place."""
    return bool(scheme._commtype == scheme.COMM_PERC and not scheme.p.percabs)


def _as_typed(scheme: Any) -> float:
    return scaled(scheme.p.commission, 100 if _in_percent(scheme) else 1)


def _with_commission(scheme: Any, commission: float) -> Any:
    other = copy.copy(scheme)
    other.p = other.params = copy.copy(scheme.p)
    other.p.commission = commission / 100 if _in_percent(scheme) else commission
    return other
