"""What an account pays, with one small type for each cost.

To add a cost, subclass `Cost` and list it in `COSTS`. The ledger then charges it in every account,
so it shows in the equity, the curve, the ladder and the attribution. A cost of trading takes its
rate from a friction, in `fees.others`: in a user's own Cerebro there are none, and the broker's
scheme charges for trades. A cost of holding may take it from `terms.settings`.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.panels.calendar import DAYS_A_YEAR
from meanrev.trading.fees import Fees
from meanrev.trading.terms import Terms


class Quote(NamedTuple):
    """Some instruments as they trade: an asset, a straddle or a share of a hedge.

    Each field is `(..., instruments)`, and is for one of each. They may be all that trade at one
    close, or all the fills of a run. Any leading axes are a study's episodes.

    Attributes:
        asset: The column of the asset that each stands for.
        value: What the exposure that it gives is worth.
        exposure: The units of the asset's series that it gives, if not one.
        options: The listed calls and puts in it.
        orders: How many orders with a commission it takes to trade.
        half_spread: In money, if it has one.
        hedge_fee: In money, if it is a hedge.
    """

    asset: Ints | slice
    value: Floats
    exposure: Floats | None = None
    options: Floats | None = None
    orders: Floats | None = None
    half_spread: Floats | None = None
    hedge_fee: Floats | None = None


class Cost:
    """A charge on trading or on holding, as `(..., accounts, instruments)` money, or None.

    Attributes:
        name: Its column in the attribution.
    """

    name: ClassVar[str]

    def __init__(self, fees: Fees, terms: Terms) -> None:
        self.fees, self.terms = fees, terms

    def is_set(self) -> bool:
        """Whether these fees and terms ask for it at all."""
        return True

    def per_unit(self, quote: Quote) -> Floats | None:
        """The charge for trading one of each instrument. A no-trade band widens with it."""
        return None

    def of_trade(self, size: Floats, quote: Quote) -> Floats | None:
        """The charge for buying or selling `size` of each, which has no sign."""
        rate = self.per_unit(quote)
        return None if rate is None else size * rate

    def of_holding(self, exposure: Floats, unit_values: Floats, days: float) -> Floats | None:
        """The charge on each asset for holding this exposure over so many calendar days."""
        return None


class Commission(Cost):
    """The broker's fee, which is at least `min_fee` on each order."""

    name = "commissions"

    def __init__(self, fees: Fees, terms: Terms) -> None:
        super().__init__(fees, terms)
        self._by_value, self._fixed = bool(fees.proportional.any()), bool(fees.fixed.any())

    def per_unit(self, quote: Quote) -> Floats:
        fees, asset = self.fees, quote.asset
        if fees.per_option and quote.options is not None:
            return fees.fixed[..., asset] * quote.options
        if self._by_value and not self._fixed:
            return fees.proportional[..., asset] * quote.value[..., None, :]
        rate = fees.fixed[..., asset]
        rate = rate if quote.exposure is None else rate * quote.exposure
        return (
            rate + fees.proportional[..., asset] * quote.value[..., None, :]
            if self._by_value
            else rate
        )

    def of_trade(self, size: Floats, quote: Quote) -> Floats:
        charged, least = size * self.per_unit(quote), self.fees.min_fee
        if not least:
            return charged
        return np.maximum(
            charged, (size > 0) * (least if quote.orders is None else least * quote.orders)
        )


class Spread(Cost):
    """Half of the ask less the bid."""

    name = "spreads"

    def per_unit(self, quote: Quote) -> Floats | None:
        return None if quote.half_spread is None else quote.half_spread[..., None, :]


class Hedging(Cost):
    """The fee on the shares that hedge a straddle."""

    name = "hedging"

    def per_unit(self, quote: Quote) -> Floats | None:
        return quote.hedge_fee


class Borrow(Cost):
    """Interest on the value of each short leg."""

    name = "interest"

    def is_set(self) -> bool:
        return bool(np.any(self.terms.borrow_rate))

    def of_holding(self, exposure: Floats, unit_values: Floats, days: float) -> Floats:
        shorted = np.maximum(-exposure, 0.0) * unit_values[..., None, :]
        return np.asarray(shorted * (self.terms.borrow_rate * days / DAYS_A_YEAR))


COSTS: list[type[Cost]] = [Commission, Spread, Hedging, Borrow]


class Costs:
    """Every cost of some accounts. Each method gives those that apply, by name."""

    def __init__(self, fees: Fees, terms: Terms) -> None:
        self._each = [cost for kind in COSTS if (cost := kind(fees, terms)).is_set()]
        self._of_holding = [x for x in self._each if type(x).of_holding is not Cost.of_holding]
        self.charge_for_holding = bool(self._of_holding)

    def per_unit(self, quote: Quote) -> Floats:
        """All of them together, for one of each instrument."""
        first, *others = (x for cost in self._each if (x := cost.per_unit(quote)) is not None)
        return sum(others, first)

    def of_trade(self, size: Floats, quote: Quote) -> dict[str, Floats]:
        paid = {}
        for cost in self._each:
            if (charged := cost.of_trade(size, quote)) is not None:
                paid[cost.name] = charged
        return paid

    def of_holding(self, exposure: Floats, unit_values: Floats, days: float) -> dict[str, Floats]:
        paid = {}
        for cost in self._of_holding:
            if (charged := cost.of_holding(exposure, unit_values, days)) is not None:
                paid[cost.name] = charged
        return paid
