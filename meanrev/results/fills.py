"""A broker's fills, one by one and bar by bar, and its equity had they paid another commission."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.trading.fees import BASIS_POINT
from meanrev.trading.ledger import Statement


class Shortfall(NamedTuple):
    """An order that the broker refused, or had not filled by the next decision."""

    bar: int
    asset: int
    ordered: float
    filled: float
    reason: str


@dataclass(frozen=True, eq=False)
class BrokerFills:
    """Fills as a broker reported them.

    One at a bar's close is booked on the next bar, and one at an open on its own. Sizes are
    contracts, of which `closed` reduced a position. `fee` includes any spread. `opens` is by
    bar and asset, with NaN where a feed gave none.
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


@dataclass(frozen=True, eq=False)
class FillTape:
    """What was booked on each bar. Row 0 is the account before the first bar, which may fill.

    `equity` is what the fills add up to before any commission, and `value` the broker's own figure.
    """

    dates: pd.DatetimeIndex  # of the rows from 1
    equity: Floats
    value: Floats
    deposits: Floats
    commission: Floats
    contracts: Floats
    traded: Floats
    gross: Floats
    net: Floats
    start: int  # the last row of the warm-up
    periods_per_year: float
    cost_scale: float
    simulated: bool

    def as_valued(self, start: int) -> Statement:
        """One account: the broker's own, but for any bar that it could not value."""
        from_fills = self.equity - self.commission.cumsum()
        wealth = np.where(np.isfinite(self.value), self.value, from_fills)
        return self._statement(wealth[:, None], self.commission[:, None], start)

    def repriced(self, costs: Sequence[float], unit: str) -> Statement:
        """An account for each cost, all with the same fills."""
        volume = self.traded * BASIS_POINT if unit == "bp" else self.contracts
        return self.paying(np.outer(volume, costs))

    def paying(self, fees: Floats) -> Statement:
        """An account for each column of `(rows, accounts)` fees."""
        return self._statement(self.equity[:, None] - fees.cumsum(axis=0), fees, self.start)

    def disagreement(self) -> str:
        """Where the fills first fail to explain the broker's value, or the empty string."""
        own = self.equity - self.commission.cumsum()
        differs = np.abs(own - self.value) > 1e-6 * (np.abs(own) + self.gross)
        if not differs.any():
            return ""
        row = int(differs.argmax())
        return (
            f"On {self.dates[row - 1]} the broker's value is {self.value[row]:.2f}, but the fills "
            f"add up to {own[row]:.2f}, which is what the cost curve uses. The broker's final "
            f"value is {self.value[-1]:.2f}, against {own[-1]:.2f}. Look for a commission scheme "
            "that values positions in its own way. rerun_at_costs reports the broker's values."
        )

    def _statement(self, wealth: Floats, fees: Floats, start: int) -> Statement:
        # The broker books a fill on the bar after its order; a statement shows it with the order.
        fees, traded = (
            np.concatenate([np.broadcast_to(booked, fees.shape)[1:], np.zeros_like(fees[:1])])
            for booked in (fees, self.traded[:, None])
        )
        gross, net, deposits = (
            np.broadcast_to(column[:, None], wealth.shape)
            for column in (self.gross, self.net, self.deposits)
        )
        return Statement(*(x[start:] for x in (wealth, fees, traded, gross, net, deposits)))
