"""The accounting identity, for many accounts at once and for any way of holding.

`W[t+1] = W[t] - costs of trading at t - costs of holding until t+1 + gains`
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Literal

import numpy as np

from meanrev.arrays import Bools, Floats, any_true
from meanrev.trading.book import over_assets
from meanrev.trading.costs import Costs
from meanrev.trading.fees import Fees
from meanrev.trading.holdings import holdings_for
from meanrev.trading.journal import JournalWriter
from meanrev.trading.market import Bar
from meanrev.trading.terms import Terms

# How much a ledger writes down. Each takes longer than the one before, and includes it.
Keeps = Literal["wealth", "statement", "journal"]


@dataclass(frozen=True)
class Statement:
    """Accounts bar by bar, as `(bars, ..., accounts)`. Trades on a bar are paid for on the next."""

    wealth: Floats
    fees: Floats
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
    """Wealth and holdings, with an account for each row of `fees` and any leading episode axes.

    Attributes:
        ruined: Whether each account has ever had no wealth, or None while none has.
        fees_due: What this close's trades cost, which is paid on the way to the next.
        least_rates: A floor on `rates`, so that a real account's band is as wide as the run's.
        writer: Keeps the first account's journal, if that was asked for.
    """

    def __init__(
        self, terms: Terms, cash: float, fees: Fees, first: Bar, keeps: Keeps = "statement"
    ) -> None:
        self.terms, self.costs, self.bar = terms, Costs(fees, terms), first
        self.holdings = holdings_for(first, fees.fixed.shape[-2], terms.lots)
        self.wealth: Floats = np.full(self.exposure.shape[:-1], cash, dtype=float)
        self.ruined: Bools | None = None
        self.least_rates: Floats | None = None
        self.fees_due = self._traded = self._nothing = np.zeros_like(self.wealth)
        self.writer = JournalWriter(self.holdings.positions()) if keeps == "journal" else None
        self._wealths, self._rows = list[Floats](), list[tuple[Floats, ...]]()
        self._in_detail, self._has_traded = keeps != "wealth", False

    @property
    def exposure(self) -> Floats:
        """`(..., accounts, assets)`, in units of each asset's series."""
        return self.holdings.exposure

    def value(self, amounts: Floats) -> Floats:
        """`(..., accounts, assets)` amounts of exposure, at what each unit was last worth."""
        return over_assets(amounts, self.holdings.unit_values)

    def wealth_left(self) -> Floats:
        """`(..., accounts, 1)`, and 0 for an account that has been ruined."""
        return (self.wealth if self.ruined is None else self.wealth * ~self.ruined)[..., None]

    def rates(self) -> Floats:
        """What it costs to trade one unit of each asset's exposure now."""
        rates = self.costs.per_unit(self.holdings.quote())
        return rates if self.least_rates is None else np.maximum(rates, self.least_rates)

    def trade_to(self, exposure: Floats) -> None:
        """Trade at the last prices. Once a bar."""
        orders = self.holdings.plan(exposure)
        size, self._has_traded = np.abs(orders.quantity), True
        paid = self.costs.of_trade(size, orders.quote)
        self.fees_due = reduce(np.add, paid.values()) @ _ones(size.shape[-1])
        if self._in_detail:
            self._traded = over_assets(size, orders.quote.value)
        self.holdings.fill(orders)
        if self.writer:
            self.writer.note_orders(orders, paid)

    def keep_up(self) -> None:
        """On a bar with no decision, holdings that drift must still be rolled and hedged."""
        if not self._has_traded and self.holdings.drift is not None:
            self.trade_to(self.exposure)

    def mark(self, bar: Bar) -> None:
        """Move to the next bar."""
        self.keep_up()
        self._wealths.append(self.wealth)
        if self._in_detail:
            self._rows.append(self._row())
        holdings, wealth, writer = self.holdings, self.wealth - self.fees_due, self.writer
        left_with = holdings.positions() if writer else {}
        charges = {}
        if self.costs.charge_for_holding:
            charges = self.costs.of_holding(holdings.exposure, holdings.unit_values, bar.days)
        gains = holdings.mark(bar)
        for _, held, each in gains:
            wealth += over_assets(held, each)
        for charged in charges.values():
            wealth -= charged.sum(-1)
        if writer:
            writer.note_bar(left_with, gains, charges, holdings.positions())
        self.set_wealth(wealth)
        self.bar, self._has_traded = bar, False
        self.fees_due = self._traded = self._nothing

    def set_wealth(self, wealth: Floats) -> None:
        self.wealth, lost = wealth, wealth <= 0
        if any_true(lost):
            self.ruined = lost if self.ruined is None else self.ruined | lost

    def wealths(self) -> Floats:
        """`(bars, ..., accounts)`, for every bar so far."""
        return np.array([*self._wealths, self.wealth])

    def statement(self) -> Statement:
        """Every bar so far."""
        assert self._in_detail
        fees, traded, gross, net = np.array([*self._rows, self._row()]).swapaxes(0, 1)
        return Statement(self.wealths(), fees, traded, gross, net, np.broadcast_to(0.0, net.shape))

    def _row(self) -> tuple[Floats, ...]:
        exposure, values = self.holdings.exposure, self.holdings.unit_values
        gross, net = over_assets(np.abs(exposure), values), over_assets(exposure, values)
        return self.fees_due, self._traded, gross, net


@cache
def _ones(count: int) -> Floats:
    """A product with these sums a short row in a third of the time of `sum`."""
    return np.ones(count)
