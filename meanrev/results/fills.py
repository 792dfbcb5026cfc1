"""A run's trades, one by one."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.trading.fees import CommissionSchedule, Fees
from meanrev.trading.market import Market


class Shortfall(NamedTuple):
    """An order that the broker refused, or had not filled by the next decision."""

    bar: int
    asset: int
    ordered: float
    filled: float
    reason: str


@dataclass(frozen=True, eq=False)
class Fills:
    """A fill at a bar's close is booked on the next bar; one at an open, on its own.

    Sizes are contracts, of which `closed` reduced a position. `fee` includes any spread. `opens` is
    by bar and asset, with NaN where a feed gave none.
    """

    bar: Ints
    booked: Ints
    asset: Ints
    size: Floats
    closed: Floats
    price: Floats
    fee: Floats
    opens: Floats | None = None

    @classmethod
    def of(cls, rows: list[tuple[float, ...]], opens: Floats) -> Self:
        bar, booked, asset, size, closed, price, fee = np.array(rows, dtype=float).reshape(-1, 7).T
        places = bar.astype(int), booked.astype(int), asset.astype(int)
        return cls(*places, size, closed, price, fee, opens)

    @classmethod
    def at_closes(
        cls, positions: Floats, closes: Floats, commissions: CommissionSchedule, market: Market
    ) -> Self:
        """The trades that take each bar's positions to the next's."""
        before = np.concatenate([np.zeros_like(positions[:1]), positions[:-1]])
        bar, asset = np.nonzero(positions != before)
        held = before[bar, asset]
        size = positions[bar, asset] - held
        closed = np.where(size * held < 0, np.sign(size) * np.minimum(abs(size), abs(held)), 0.0)
        parts = bar, bar + 1, asset, size, closed, closes[bar, asset]
        return cls(
            *parts, cls(*parts, size).fees_of(commissions.as_charged(), 0, commissions, market)
        )

    def fees_of(
        self, fees: Fees, account: int, commissions: CommissionSchedule, market: Market
    ) -> Floats:
        """What one account's fees, and the market's spreads, come to on each fill."""
        exposure = np.abs(self.size) * commissions.multiplier[self.asset]
        rates = (
            fees.fixed[account, self.asset] + fees.proportional[account, self.asset] * self.price
        )
        spread = 0.0 if market.spread is None else market.spread[self.bar, self.asset]
        return np.asarray(np.maximum(exposure * rates, fees.min_fee) + exposure * spread)

    def missed_a_bar_later(self, closes: Floats, multiplier: Floats) -> Floats:
        """The gain that each bar would lose, had every fill come at the same time of the next."""
        bars, asset, exposure = len(closes), self.asset, self.size * multiplier[self.asset]
        opens = closes if self.opens is None else np.where(np.isnan(self.opens), closes, self.opens)
        now, later = (
            np.where(self.bar == self.booked, opens[bar, asset], closes[bar, asset])
            for bar in (self.bar, np.minimum(self.bar + 1, bars - 1))
        )
        close = closes[self.bar, asset]
        that_bar = np.bincount(self.bar, exposure * (close - now), bars)
        overnight = np.bincount(self.bar + 1, exposure * (later - close), bars + 1)[:bars]
        return (that_bar + overnight).astype(float)

    def by_bar(self, amounts: Floats, bars: int) -> Floats:
        """Totals for the bars on which they were booked."""
        return np.bincount(self.booked, amounts, bars + 1)[:bars].astype(float)
