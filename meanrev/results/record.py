"""What a basket strategy leaves behind: enough to trade it again at any cost or delay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.baskets.moving import moving_means
from meanrev.books.pools import fill_gaps
from meanrev.books.window import Refit, Universe
from meanrev.panels.inspection import are_volatilities
from meanrev.panels.rolls import Rolls, find_rolls
from meanrev.results.fills import BrokerFills, Shortfall
from meanrev.settings.catalogue import Settings
from meanrev.trading.costs import Borrow, Commission, Quote
from meanrev.trading.fees import CommissionSchedule, lots_of, price_scale
from meanrev.trading.journal import Fills, Journal
from meanrev.trading.market import Market
from meanrev.trading.rules import Signal
from meanrev.trading.signals import on_held_assets
from meanrev.trading.terms import Terms
from meanrev.trading.trader import Decision


@dataclass(frozen=True, eq=False)
class BrokerRecord:
    """What only the broker knows of a run with market orders."""

    fills: BrokerFills
    shortfalls: Sequence[Shortfall]
    deposits: Floats  # on each bar
    interest: Floats  # charged on each asset, borrow included
    why: str  # if they were not asked for
    inferred: Sequence[int] | None = None  # at a live broker, the fills that it gave no details of

    def journal(self, positions: Floats, market: Market, multiplier: Floats) -> Journal:
        """Its fills and cash flows. It gives only a total of interest, which is on the last bar."""
        own, closes = self.fills, np.nan_to_num(fill_gaps(market.prices))
        at, quantity = (own.bar, own.asset), own.size * multiplier[own.asset]
        spread = None if market.spread is None else market.spread[at]
        quote, paid = Quote(own.asset, own.price, half_spread=spread), {Commission.name: own.fee}
        exposure, (gain, carry, interest) = positions * multiplier, np.zeros((3, *closes.shape))
        gain[1:] = exposure[:-1] * np.diff(closes, axis=0)
        # A fill at an open, or with slippage, gains or loses up to its close.
        np.add.at(gain, (own.booked, own.asset), quantity * (closes[at] - own.price))
        if market.carry is not None and self.interest.any():  # it is booked as interest, or never
            carry[1:] = exposure[:-1] * np.nan_to_num(market.carry[1:])
        interest[-1] = self.interest + carry.sum(axis=0)
        return Journal(
            Fills(own.bar, own.booked, np.zeros_like(own.bar), quantity, quote, paid),
            {"gain": gain, "carry": carry},
            {Borrow.name: interest},
            {"exposure": exposure},
        )


@dataclass(frozen=True, eq=False)
class RunRecord:
    """Equity and contracts held on every bar, the refits by bar, and the signals from the first.

    `skipped` holds the bars on which a subclass took no decision, and `targets` the contracts that
    the last close called for. `broker` is None if every fill was at its signal's close.
    With contracts, positions are vega. The `journal` and the `decisions` are empty until the
    signals have been traded.
    """

    settings: Settings
    commissions: CommissionSchedule
    assets: Sequence[str]
    market: Market
    refits: Mapping[int, Refit]
    signals: Sequence[Signal]
    equity: Floats
    positions: Floats
    targets: Floats
    periods_per_year: float
    skipped: frozenset[int] = frozenset()
    lot_error: float = 0.0
    broker: BrokerRecord | None = None
    journal: Journal = field(default_factory=Journal.empty)
    decisions: Sequence[Decision] = ()
    sectors: Sequence[str | None] = ()
    volume: Floats | None = None  # by bar and asset, in contracts

    @property
    def universe(self) -> Universe:
        return Universe(self.assets, self.sectors, self.commissions.multiplier)

    @property
    def execution(self) -> str:
        return "market" if self.broker else "close"

    @property
    def trades_less_at_cost(self) -> bool:
        """Whether a band widens along its curve. A broker's fills are the same at every cost."""
        return self.settings.has_band and not self.broker

    @property
    def fills_late(self) -> bool:
        """Whether any order filled after the close on which it was sent."""
        return bool(self.broker and (self.broker.fills.bar == self.broker.fills.booked).any())

    @cached_property
    def closes(self) -> Floats:
        """Each asset's last price on each bar. With contracts, that is their own volatility."""
        return np.nan_to_num(fill_gaps(self.market.unit_values))

    @cached_property
    def moving_means(self) -> Floats:
        """Each asset's on each bar, which a rule's series is net of; 0 without `mean_window`."""
        prices, bars = self.market.prices, self.settings.mean_window
        if bars is None:
            return np.broadcast_to(0.0, prices.shape)
        return moving_means(np.nan_to_num(fill_gaps(prices)), bars)

    @cached_property
    def missing_carry(self) -> Ints:
        """For each asset, the bars on which it was held with no carry known."""
        return np.asarray(self.market.missing_carry(self.positions).sum(axis=0))

    @property
    def pays_borrow(self) -> bool:
        """Whether there is a borrow rate, and one above 0 on every asset that was ever short."""
        rates = Terms.of(self.settings, assets=self.assets).borrow_rate
        unpaid = (self.positions < 0).any(axis=0) & (rates == 0)
        return bool(np.any(rates) and not unpaid.any())

    @cached_property
    def lots(self) -> Floats | None:
        return lots_of(self.settings.lot, self.assets)

    @cached_property
    def is_volatility(self) -> bool:
        if self.settings.contracts is not None:
            return True
        if self.settings.rebase or self.commissions.own_unit == "bp":
            return False
        return are_volatilities(self.assets, self.market.prices)

    @cached_property
    def rolls(self) -> Rolls | None:
        return find_rolls(self.market.prices, self.market.dates)

    @property
    def first_refit(self) -> int:
        return len(self.market) - len(self.signals)

    @property
    def prices(self) -> pd.DataFrame:
        return pd.DataFrame(self.market.prices, self.market.dates, list(self.assets), copy=False)

    @cached_property
    def price_scale(self) -> float:
        return price_scale(self.market.prices[: self.settings.in_sample])

    @property
    def cost_scale(self) -> float:
        """By how much to multiply the default costs of a contract."""
        return self.price_scale * float(np.median(self.commissions.multiplier))

    @cached_property
    def signals_on_held_assets(self) -> tuple[Ints, Sequence[Signal]]:
        return on_held_assets(self.signals)
