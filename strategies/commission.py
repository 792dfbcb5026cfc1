"""The per-contract commission scheme, and what a broker's schemes charge."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.schemes import is_flat, linear_rates, marginal_rates
from meanrev.arrays import Floats
from meanrev.errors import SettingsError
from meanrev.settings.declaration import COST, Number, refuse_unknown
from meanrev.trading.fees import DEFAULT_COMMISSION, CommissionSchedule

_USE_OURS = "or use meanrev.strategies.PerContractCommission"


class PerContractCommission(bt.CommInfoBase):  # type: ignore[misc]
    """A fee for each contract traded, in the data's price units. Buying needs no cash.

    The scheme is stock-like with unlimited leverage, so read the broker's `getvalue()` and not its
    `getcash()`. A futures-like one without margin would give the same equity, but value every
    position at zero, so that `order_target_percent` would buy its whole target again on each call.

    Args:
        commission: The fee on each contract bought or sold, by name. The default of 0.0009 suits
            volatility written as a fraction; on percent points the same fee is 0.09.
        mult: The contract multiplier: what one contract gains when the price rises by 1.

    Raises:
        SettingsError: If `commission` is negative, `mult` is not positive, a param is unknown or
            has no name, or `margin`, `automargin`, `leverage` or `stocklike` is changed.

    Example:
        >>> from meanrev.strategies import PerContractCommission
        >>> PerContractCommission(commission=0.002).getcommission(size=-500, price=0.4)
        1.0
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
        """Infinity, so that the broker sets no cash aside for a position."""
        return math.inf

    def getvaluesize(self, size: float, price: float) -> float:
        """The value of `size` contracts at `price`. Backtrader's own leaves out `mult`."""
        return float(size * price * self.p.mult)

    def getsize(self, price: float, cash: float) -> float:
        """Contracts worth `cash`, not rounded to a whole number."""
        return float(cash / (price * self.p.mult))


def commissions_of(broker: Any, feeds: Sequence[Any]) -> CommissionSchedule:
    """What the broker charges on each feed; for a scheme that is not one rate, the nearest."""
    schemes = [broker.getcommissioninfo(feed) for feed in feeds]
    terms = {
        key: (*(linear_rates(scheme) or marginal_rates(scheme)), scheme.p.mult)
        for key, scheme in {id(scheme): scheme for scheme in schemes}.items()
    }
    per_contract, per_price, multiplier = np.array([terms[id(one)] for one in schemes], float).T
    default = terms.get(id(broker.comminfo[None]))
    return CommissionSchedule(
        per_contract, per_price, multiplier, None if default is None else default[:2]
    )


def as_paid(
    commissions: CommissionSchedule,
    broker: Any,
    feeds: Sequence[Any],
    fees: Floats,
    contracts: Floats,
) -> CommissionSchedule:
    """Given each feed's totals. A flat fee has no rate but the mean that was paid."""
    schemes = [broker.getcommissioninfo(feed) for feed in feeds]
    for scheme in filter(is_flat, {id(one): one for one in schemes}.values()):
        own = np.array([one is scheme for one in schemes])
        rate = float(f"{fees[own].sum() / (contracts[own].sum() or math.inf):.3g}")
        commissions = replace(
            commissions,
            per_contract=np.where(own, rate, commissions.per_contract),
            per_price=np.where(own, 0.0, commissions.per_price),
            default=(rate, 0.0) if scheme is broker.comminfo[None] else commissions.default,
        )
    return commissions


def misvalued(broker: Any, feeds: Sequence[Any], names: Sequence[str]) -> str:
    """Why backtrader's own value of the account is wrong, or the empty string."""
    for name, scheme in distinct_schemes(broker, feeds, names):
        where = f"The commission scheme of {name}"
        if scheme.stocklike and not math.isclose(scheme.getvaluesize(1.0, 1.0), scheme.p.mult):
            return (
                f"{where} is stock-like with mult={scheme.p.mult:g}, and backtrader leaves mult "
                "out of such a position's value, as it does not with stocklike=False."
            )
        if not scheme.stocklike and (scheme.p.automargin or scheme.p.leverage != 1):
            return (
                f"{where} is futures-like with automargin or leverage, for which backtrader "
                "misstates the account's value."
            )
    return ""


def obstacle_to_close(
    broker: Any, feeds: Sequence[Any], names: Sequence[str]
) -> tuple[str, str] | None:
    """Why fills at the close would not be exact on this broker, and how to make them so."""
    if broker.p.slip_perc or broker.p.slip_fixed:
        return (
            "The broker has slippage, which on a fill at the close backtrader would cap by the "
            "next bar's range.",
            "Remove set_slippage_perc or set_slippage_fixed, and add it to the commission.",
        )
    if broker.p.filler is not None:
        return "The broker has a volume filler, so legs may half fill.", "Remove set_filler."
    if why := misvalued(broker, feeds, names):
        return (
            f"{why} meanrev's equity adds up the fills, so broker.getvalue() will differ from it.",
            f"Remove that setting, {_USE_OURS}.",
        )
    for name, scheme in distinct_schemes(broker, feeds, names):
        if scheme.p.interest:
            return (
                f"The commission scheme of {name} charges interest, late and on the entry price.",
                "Remove interest, and set the strategy's borrow_rate.",
            )
        if linear_rates(scheme) is None:
            return (
                f"The commission of {name} is not one rate on every purchase and sale, as with a "
                "flat or minimum fee or a tax on sales.",
                f"Set a per-contract or percentage commission, {_USE_OURS}.",
            )
    return None


def distinct_schemes(
    broker: Any, feeds: Sequence[Any], names: Sequence[str]
) -> list[tuple[str, Any]]:
    """Each scheme in use, with the first asset that pays it."""
    found: dict[int, tuple[str, Any]] = {}
    for name, scheme in zip(names, map(broker.getcommissioninfo, feeds), strict=True):
        found.setdefault(id(scheme), (name, scheme))
    return list(found.values())
