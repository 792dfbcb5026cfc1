"""The accounting identity, for many accounts at once.

`W[t+1] = W[t] - c |h[t] - h[t-1]| - borrow[t] + h[t] . (p[t+1] - p[t])`
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meanrev.arrays import Floats
from meanrev.panels.calendar import DAYS_A_YEAR
from meanrev.trading.fees import Fees


@dataclass(frozen=True)
class Statement:
    """Accounts bar by bar, as `(bars, ..., accounts)`. Trades on a bar are paid for on the next."""

    wealth: Floats
    fees: Floats
    traded: Floats  # value bought plus value sold
    gross: Floats  # gross contract value after trading
    deposits: Floats  # paid in since the bar before; a withdrawal is negative

    def accounts(self, chosen: slice) -> "Statement":
        return Statement(*(column[..., chosen] for column in vars(self).values()))

    @staticmethod
    def side_by_side(statements: Sequence["Statement"]) -> "Statement":
        columns = zip(*(vars(one).values() for one in statements), strict=True)
        return Statement(*(np.concatenate(column, axis=-1) for column in columns))


class Ledger:
    """Wealth and holdings, with an account for each row of `fees` and any leading episode axes."""

    def __init__(self, cash: float, fees: Fees, borrow_rate: float, prices: Floats) -> None:
        *episodes, assets = prices.shape
        self.fees = fees
        self.borrow_rate = borrow_rate
        self.prices = np.nan_to_num(prices)
        self.wealth: Floats = np.full((*episodes, len(fees.fixed)), cash, dtype=float)
        self.holdings: Floats = np.zeros((*self.wealth.shape, assets))
        self.ruined = np.zeros(self.wealth.shape, dtype=bool)
        self.fees_due: Floats = np.zeros_like(self.wealth)
        self._rows = [self._blank_row()]

    def value(self, amounts: Floats) -> Floats:
        """`(..., accounts, assets)` amounts at the last prices."""
        return (amounts @ self.prices[..., None])[..., 0]

    def borrow(self, days: float) -> Floats:
        """The charge on each short leg for so many calendar days, at its last price."""
        short_value = np.maximum(-self.holdings, 0.0) * self.prices[..., None, :]
        return np.asarray(short_value * (self.borrow_rate * days / DAYS_A_YEAR))

    def trade_to(self, holdings: Floats) -> None:
        """Trade at the last prices. Once a bar."""
        amounts = np.abs(holdings - self.holdings)
        self.fees_due = (amounts * self.fees.rates(self.prices)).sum(-1)
        self.holdings = holdings
        self._rows[-1][1:] = self.fees_due, self.value(amounts), self.value(np.abs(holdings))

    def mark(self, prices: Floats, days: float) -> None:
        """Move to the next bar. An asset whose price is NaN keeps its last one."""
        prices = np.where(np.isnan(prices), self.prices, prices)
        gain = (self.holdings @ (prices - self.prices)[..., None])[..., 0]
        if self.borrow_rate:
            gain = gain - self.borrow(days).sum(-1)
        self.wealth = self.wealth - self.fees_due + gain
        self.ruined = self.ruined | (self.wealth <= 0)
        self.prices, self.fees_due = prices, np.zeros_like(self.wealth)
        self._rows.append(self._blank_row())

    def statement(self) -> Statement:
        """Every bar so far."""
        wealth, fees, traded, gross = np.array(self._rows).swapaxes(0, 1)
        return Statement(wealth, fees, traded, gross, np.broadcast_to(0.0, wealth.shape))

    def _blank_row(self) -> list[Floats]:
        return [self.wealth, self.fees_due, self.fees_due, self.value(np.abs(self.holdings))]
