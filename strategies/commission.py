"""The per-contract commission scheme, and what a broker's schemes charge."""

import math
from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.schemes import linear_rates
from meanrev.errors import BrokerError, SettingsError
from meanrev.settings.declaration import COST, Number, refuse_unknown
from meanrev.trading.fees import DEFAULT_COMMISSION, Tariff

_USE_OURS = "or use meanrev.strategies.PerContractCommission"


class PerContractCommission(bt.CommInfoBase):  # type: ignore[misc]
    """A fee for each contract traded, in the data's price units. Buying needs no cash.

    `mult` is the contract multiplier. The scheme is stock-like with unlimited leverage. A
    futures-like one without margin would give the same equity, but value every position at zero,
    so that `order_target_percent` would buy its whole target again on each call.
    """

    params = (
        ("commission", DEFAULT_COMMISSION),
        ("stocklike", True),
        ("commtype", bt.CommInfoBase.COMM_FIXED),
    )

    def __init__(self, *positional: Any, **unknown: Any) -> None:
        if positional:
            raise SettingsError("Give the fee by name: PerContractCommission(commission=...).")
        refuse_unknown(unknown, self.p._getkeys())
        COST.check("commission", self.p.commission)
        Number(above=0).check("mult", self.p.mult)
        if self.p.margin or self.p.automargin or self.p.leverage != 1 or not self.p.stocklike:
            raise SettingsError(
                "PerContractCommission takes no margin, automargin, leverage or stocklike. "
                "Set those on backtrader's own scheme, with broker.setcommission."
            )
        super().__init__()

    def get_leverage(self) -> float:
        return math.inf

    def getvaluesize(self, size: float, price: float) -> float:
        return float(size * price * self.p.mult)  # backtrader's own leaves out mult

    def getsize(self, price: float, cash: float) -> float:
        """Contracts worth `cash`, not rounded to a whole number."""
        return float(cash / (price * self.p.mult))


def tariff_of(broker: Any, feeds: Sequence[Any], names: Sequence[str]) -> Tariff:
    """What the broker charges on each feed. Raises if backtrader would misreport equity."""
    _check_broker(broker)
    schemes = [broker.getcommissioninfo(feed) for feed in feeds]
    terms: dict[int, tuple[float, float, float]] = {}
    for scheme, name in zip(schemes, names, strict=True):
        if id(scheme) not in terms:
            _check_scheme(scheme, name)
            terms[id(scheme)] = (*_linear_rates(scheme, name), scheme.p.mult)
    per_contract, per_price, multiplier = np.array([terms[id(one)] for one in schemes], float).T
    default = terms.get(id(broker.comminfo[None]))
    return Tariff(per_contract, per_price, multiplier, None if default is None else default[:2])


def _check_broker(broker: Any) -> None:
    if not isinstance(broker, bt.brokers.BackBroker):
        raise BrokerError("BasketStrategy is for backtests. Use backtrader's default BackBroker.")
    if broker.p.slip_perc or broker.p.slip_fixed:
        raise BrokerError(
            "Backtrader caps slippage on a fill at the close by the next bar's range, which looks "
            "ahead. Remove set_slippage_perc or set_slippage_fixed (slip_perc, slip_fixed), and "
            "add the slippage to the commission."
        )
    if broker.p.filler is not None:
        raise BrokerError("A volume filler would leave legs half filled. Remove set_filler.")


def _check_scheme(scheme: Any, name: str) -> None:
    where = f"The commission scheme of {name}"
    if scheme.p.interest:
        raise BrokerError(
            f"{where} sets interest, which backtrader charges late and on the entry price. "
            "Remove interest, and set the strategy's borrow_rate."
        )
    if scheme.stocklike and not math.isclose(scheme.getvaluesize(1.0, 1.0), scheme.p.mult):
        raise BrokerError(
            f"{where} is stock-like with mult={scheme.p.mult:g}, and backtrader leaves mult out of "
            f"such a position's value. Set stocklike=False with a commtype, {_USE_OURS}."
        )
    if not scheme.stocklike and (scheme.p.automargin or scheme.p.leverage != 1):
        raise BrokerError(
            f"{where} is futures-like with automargin or leverage, for which backtrader misstates "
            f"equity. Remove those two settings, {_USE_OURS}."
        )


def _linear_rates(scheme: Any, name: str) -> tuple[float, float]:
    if (rates := linear_rates(scheme)) is None:
        raise BrokerError(
            f"The commission of {name} is not one rate on every purchase and sale, as with a flat "
            "or minimum fee or a tax on sales, so no exact curve exists. Set a per-contract or "
            f"percentage commission, {_USE_OURS}."
        )
    return rates
