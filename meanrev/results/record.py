"""What a basket strategy leaves behind: enough to trade it again at any cost or delay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.books.window import Refit
from meanrev.errors import BrokerError
from meanrev.settings.catalogue import Settings
from meanrev.trading.fees import Fees, Tariff, price_scale
from meanrev.trading.ledger import Statement
from meanrev.trading.market import Market
from meanrev.trading.rule import Signal
from meanrev.trading.trader import Terms, Trader, replay


@dataclass(frozen=True, eq=False)
class BasketRun:
    """Equity and contracts held on every bar, the refits by bar, and the signals from the first.

    `skipped` holds the bars on which a subclass took no decision, and `targets` the contracts that
    the last close called for.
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

    def statement(self, fees: Fees, extra_delay: int = 0) -> Statement:
        """Trade the same signals again under each account's fees, from the first refit on.

        Signals depend on prices alone, so each account is what a separate run would have given.
        Without more delay, one more account pays the broker's fees, and must match the broker.
        """
        if extra_delay:
            return self._replay(fees, extra_delay, *self._in_use).ledger.statement()
        fees = Fees.stacked([fees, self.tariff.as_charged()])
        statement = self._replay(fees, 0, *self._in_use).ledger.statement()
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

    def trader_at_the_end(self) -> Trader:
        """The run's own account on the last bar, yet to decide."""
        return self._replay(self.tariff.as_charged(), 0, np.arange(len(self.assets)), self.signals)

    @cached_property
    def _in_use(self) -> tuple[Ints, Sequence[Signal]]:
        """The assets that any book holds, and the signals over those alone, which is quicker."""
        books = {signal.book for signal in self.signals}
        used = np.flatnonzero(np.any([book.held_assets() for book in books], axis=0))
        narrow = {book: book.of_assets(used) for book in books}
        return used, [signal._replace(book=narrow[signal.book]) for signal in self.signals]

    def _replay(
        self, fees: Fees, extra_delay: int, columns: Ints, signals: Sequence[Signal]
    ) -> Trader:
        first = self.first_refit
        return replay(
            replace(Terms.of(self.settings), delay=self.settings.delay + extra_delay),
            float(self.equity[first]),
            fees.of_assets(columns),
            self.market.between(first).of_assets(columns),
            signals,
            skipped={bar - first for bar in self.skipped},
        )
