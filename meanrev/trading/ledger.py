"""The accounting identity, for many accounts at once.

`W[t+1] = W[t] - c |h[t] - h[t-1]| - borrow[t] + h[t] . (p[t+1] - p[t] + carry[t+1])`

With listed options, `h` is vega, and its fees and gains are those of the straddles that hold it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meanrev.arrays import Floats
from meanrev.panels.calendar import DAYS_A_YEAR
from meanrev.trading.book import over_assets
from meanrev.trading.fees import Fees
from meanrev.trading.listed import HeldStraddles, leg_spreads
from meanrev.trading.market import Bar


@dataclass(frozen=True)
class Statement:
    """Accounts bar by bar, as `(bars, ..., accounts)`. Trades on a bar are paid for on the next."""

    wealth: Floats
    fees: Floats
    spreads: Floats  # the part of the fees that went on spreads
    traded: Floats  # value bought plus value sold
    gross: Floats  # gross contract value after trading
    net: Floats  # long value less short value
    deposits: Floats  # paid in since the bar before; a withdrawal is negative

    def accounts(self, chosen: slice) -> "Statement":
        return Statement(*(column[..., chosen] for column in vars(self).values()))

    @staticmethod
    def side_by_side(statements: Sequence["Statement"]) -> "Statement":
        columns = zip(*(vars(one).values() for one in statements), strict=True)
        return Statement(*(np.concatenate(column, axis=-1) for column in columns))


class Ledger:
    """Wealth and holdings, with an account for each row of `fees` and any leading episode axes."""

    def __init__(
        self,
        cash: float,
        fees: Fees,
        borrow_rate: Floats | float,
        first: Bar,
        lots: Floats | None = None,
    ) -> None:
        *episodes, assets = first.prices.shape
        self.fees, self.borrow_rate = fees, borrow_rate
        self.bar, self.prices = first, np.nan_to_num(first.prices)
        self.unit_values: Floats = np.nan_to_num(first.unit_values)
        self.wealth: Floats = np.full((*episodes, fees.fixed.shape[-2]), cash, dtype=float)
        self.holdings: Floats = np.zeros((*self.wealth.shape, assets))
        self.ruined = np.zeros(self.wealth.shape, dtype=bool)
        self.fees_due = self._spreads = self._traded = self._nothing = np.zeros_like(self.wealth)
        self._borrows = bool(np.any(borrow_rate))
        self._by_value = bool(fees.proportional.any())
        self._rows: list[tuple[Floats, ...]] = []
        self._lots, self._has_traded, self.straddles = lots, False, None
        if first.straddles is not None:
            self.straddles = HeldStraddles(self.holdings.shape, lots, first.straddles)

    def value(self, amounts: Floats) -> Floats:
        """`(..., accounts, assets)` amounts at what each unit was last worth."""
        return over_assets(amounts, self.unit_values)

    def lot_sizes(self) -> Floats | None:
        """In the units of the holdings."""
        if self._lots is None or self.bar.straddles is None:
            return self._lots
        return np.asarray(self._lots * self.bar.straddles["new"]["vega"])

    def commissions(self) -> Floats:
        """The commission on each unit traded now."""
        if self.fees.per_option and self.bar.options is not None:
            return self.fees.fixed * self.bar.options
        return self.fees.rates(self.unit_values) if self._by_value else self.fees.fixed

    def rates(self) -> Floats:
        """That, and the half-spread."""
        spread = self.bar.spread
        if self.bar.straddles is not None:
            straddle = self.bar.straddles["new"]
            vega = np.where(straddle["vega"] > 0, straddle["vega"], np.inf)
            spread = np.add(*leg_spreads(straddle, spread)) / vega
        return self.commissions() if spread is None else self.commissions() + spread[..., None, :]

    def trade_to(self, holdings: Floats) -> None:
        """Trade at the last prices. Once a bar."""
        self._has_traded = True
        if self.straddles is not None:
            rates = self.fees.fixed if self.fees.per_option else self.commissions()
            traded = self.straddles.trade_to(holdings, rates, self.fees, self.bar.spread)
            self._spreads = traded.spreads.sum(-1)
            self.fees_due = (traded.commissions + traded.hedging).sum(-1) + self._spreads
            self.holdings, self._traded = self.straddles.vega, self.value(traded.vega)
            return
        amounts = np.abs(holdings - self.holdings)
        charged = amounts * self.commissions()
        if self.fees.min_fee:
            charged = np.maximum(charged, self.fees.min_fee * (amounts > 0))
        self.fees_due = charged.sum(-1)
        if self.bar.spread is not None:
            self._spreads = over_assets(amounts, self.bar.spread)
            self.fees_due += self._spreads
        self.holdings, self._traded = holdings, self.value(amounts)

    def keep_up(self) -> None:
        """On a bar with no decision, straddles must still be rolled and hedged."""
        if self.straddles is not None and not self._has_traded:
            self.trade_to(self.holdings)

    def adopt(self, holdings: Floats) -> None:
        """Take these as held, at no cost."""
        if self.straddles is not None:
            self.straddles.adopt(holdings)
        self.holdings = holdings if self.straddles is None else self.straddles.vega

    def mark(self, bar: Bar) -> None:
        """Move to the next bar. An asset whose price is NaN keeps its last one."""
        self.keep_up()
        self._rows.append(self._row())
        prices = np.where(np.isnan(bar.prices), self.prices, bar.prices)
        if self.straddles is not None and bar.straddles is not None:
            gain = self.straddles.mark(bar.straddles)
            self.holdings, self.unit_values = self.straddles.vega, bar.unit_values
        else:
            gain, self.unit_values = self._gain_on_series(bar, prices), prices
        self.wealth = self.wealth - self.fees_due + gain
        self.ruined = self.ruined | (self.wealth <= 0)
        self.bar, self.prices, self._has_traded = bar, prices, False
        self.fees_due = self._spreads = self._traded = self._nothing

    def _gain_on_series(self, bar: Bar, prices: Floats) -> Floats:
        earned = prices - self.prices
        if bar.carry is not None:
            earned += np.nan_to_num(bar.carry)
        gain = over_assets(self.holdings, earned)
        if not self._borrows:
            return gain
        charges = borrow_charges(
            self.holdings, self.prices[..., None, :], self.borrow_rate, bar.days
        )
        return np.asarray(gain - charges.sum(-1))

    def statement(self) -> Statement:
        """Every bar so far."""
        wealth, fees, spreads, traded, gross, net = np.array([*self._rows, self._row()]).swapaxes(
            0, 1
        )
        deposits = np.broadcast_to(0.0, wealth.shape)
        return Statement(wealth, fees, spreads, traded, gross, net, deposits)

    def _row(self) -> tuple[Floats, ...]:
        gross, net = self.value(np.abs(self.holdings)), self.value(self.holdings)
        return self.wealth, self.fees_due, self._spreads, self._traded, gross, net


def borrow_charges(holdings: Floats, prices: Floats, rate: Floats | float, days: float) -> Floats:
    """The charge on each short leg for so many calendar days."""
    return np.asarray(np.maximum(-holdings, 0.0) * prices * (rate * days / DAYS_A_YEAR))
