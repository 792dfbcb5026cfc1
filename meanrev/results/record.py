"""What a basket strategy leaves behind: enough to trade it again at any cost or delay."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.books.pools import fill_gaps
from meanrev.books.window import Refit
from meanrev.errors import BrokerError
from meanrev.panels.inspection import are_volatilities
from meanrev.panels.rolls import Rolls, find_rolls
from meanrev.results.fills import Fills, Shortfall
from meanrev.settings.catalogue import Settings
from meanrev.trading.fees import Fees, Tariff, price_scale
from meanrev.trading.ledger import Statement
from meanrev.trading.lots import lots_of
from meanrev.trading.market import Market
from meanrev.trading.rules import Signal
from meanrev.trading.signals import on_held_assets
from meanrev.trading.trader import Terms, Trader, replay


@dataclass(frozen=True, eq=False)
class BrokerRecord:
    """What only the broker knows of a run with market orders."""

    fills: Fills
    shortfalls: Sequence[Shortfall]
    deposits: Floats  # on each bar
    interest: Floats  # charged on each asset, borrow included
    why: str  # if they were not asked for


@dataclass(frozen=True, eq=False)
class BasketRun:
    """Equity and contracts held on every bar, the refits by bar, and the signals from the first.

    `skipped` holds the bars on which a subclass took no decision, and `targets` the contracts that
    the last close called for. `broker` is None if every fill was at its signal's close.
    """

    settings: Settings
    tariff: Tariff
    assets: Sequence[str]
    market: Market
    refits: Mapping[int, Refit]
    signals: Sequence[Signal]
    skipped: frozenset[int]
    equity: Floats
    positions: Floats
    targets: Floats
    periods_per_year: float
    lot_error: float
    broker: BrokerRecord | None = None

    @classmethod
    def traded(cls, cash: float, **decided: Any) -> "BasketRun":
        """The run that these signals give in the ledger alone, with no broker."""
        bars, assets = decided["market"].prices.shape
        blank: dict[str, Any] = {
            "equity": np.full(bars, cash),
            "positions": np.zeros((bars, assets)),
        }
        run = cls(**decided, **blank, skipped=frozenset(), targets=np.zeros(assets), lot_error=0.0)
        return run.retraded(run.settings.delay, run.market)

    def retraded(self, delay: int, market: Market) -> "BasketRun":
        """The run that the same signals give in the ledger, at this delay and in this market."""
        (used, signals), first = self._in_use, self.first_refit
        equity, positions = np.full(len(market), self.equity[first]), np.zeros(market.prices.shape)

        def note(bar: int, trader: Trader) -> None:
            equity[first + bar] = trader.ledger.wealth[0]
            positions[first + bar, used] = trader.ledger.holdings[0] / self.tariff.multiplier[used]

        trader = self._replay(self.tariff.as_charged(), delay, used, signals, note, market)
        note(len(signals) - 1, trader)
        trader.trade()
        targets = np.zeros(len(self.assets))
        targets[used] = trader.ledger.holdings[0] / self.tariff.multiplier[used]
        return replace(
            self,
            settings=replace(self.settings, delay=delay),
            market=market,
            equity=equity,
            positions=positions,
            targets=targets,
            lot_error=trader.lot_error,
            broker=None,
        )

    @property
    def execution(self) -> str:
        return "market" if self.broker else "close"

    @property
    def trades_less_at_cost(self) -> bool:
        """Whether a band widens along its curve. A broker's fills are the same at every cost."""
        return self.settings.band > 0 and not self.broker

    @property
    def fills_late(self) -> bool:
        """Whether any order filled after the close on which it was sent."""
        return bool(self.broker and (self.fills.bar == self.fills.booked).any())

    @cached_property
    def closes(self) -> Floats:
        """Each asset's last price on each bar."""
        return np.nan_to_num(fill_gaps(self.market.prices))

    @cached_property
    def fills(self) -> Fills:
        if self.broker:
            return self.broker.fills
        return Fills.at_closes(self.positions, self.closes, self.tariff, self.market)

    @cached_property
    def missing_carry(self) -> Ints:
        """For each asset, the bars on which it was held with no carry known."""
        return np.asarray(self.market.missing_carry(self.positions).sum(axis=0))

    @cached_property
    def lots(self) -> Floats | None:
        return lots_of(self.settings.lot, self.assets)

    @cached_property
    def is_volatility(self) -> bool:
        if self.settings.rebase or self.tariff.own_unit == "bp":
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
        return self.price_scale * float(np.median(self.tariff.multiplier))

    def replayed(
        self, fees: Fees, delay: int | None = None, market: Market | None = None
    ) -> Statement:
        """Trade the same signals again at their closes, under each account's fees.

        Signals depend on prices alone, so each account is what a separate run would have given.
        """
        return self._replay(fees, delay, *self._in_use, market=market).ledger.statement()

    def replayed_and_checked(self, fees: Fees) -> Statement:
        """That, beside one more account that pays the broker's fees and must match the broker."""
        statement = self.replayed(Fees.stacked([fees, self.tariff.as_charged()]))
        ours, brokers = statement.wealth[:, -1], self.equity[self.first_refit :]
        largest = np.maximum.accumulate(np.maximum(np.abs(ours), statement.gross[:, -1]))
        if (wrong := ~(np.abs(ours - brokers) <= 1e-6 * largest)).any():
            bar = int(wrong.argmax())
            raise BrokerError(
                f"At the broker's own commission the curve has {ours[bar]:.2f} on "
                f"{self.market.dates[self.first_refit + bar]}, and the run had {brokers[bar]:.2f}. "
                "So the curve is not this run's. Use meanrev.strategies.rerun_at_costs."
            )
        return statement.accounts(slice(-1))

    def trader_at_the_end(self, delay: int) -> Trader:
        """The run's account at this delay, on the last bar and yet to decide."""
        return self._replay(
            self.tariff.as_charged(), delay, np.arange(len(self.assets)), self.signals
        )

    @cached_property
    def _in_use(self) -> tuple[Ints, Sequence[Signal]]:
        return on_held_assets(self.signals)

    def _replay(
        self,
        fees: Fees,
        delay: int | None,
        columns: Ints,
        signals: Sequence[Signal],
        watch: Callable[[int, Trader], None] | None = None,
        market: Market | None = None,
    ) -> Trader:
        first = self.first_refit
        lots = None if self.lots is None else (self.lots * self.tariff.multiplier)[columns]
        terms = Terms.of(self.settings, lots)
        return replay(
            terms if delay is None else replace(terms, delay=delay),
            float(self.equity[first]),
            fees.of_assets(columns),
            (market or self.market).between(first).of_assets(columns),
            signals,
            skipped={bar - first for bar in self.skipped},
            watch=watch,
        )
