"""The bar-by-bar decision, shared by the strategy, the cost curve and the study.

A trader is handed one bar at a time, so it cannot look ahead.
"""

from collections import deque
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.settings.catalogue import Settings
from meanrev.trading import rule
from meanrev.trading.fees import Fees
from meanrev.trading.ledger import Ledger
from meanrev.trading.rule import Book


class _Signal(NamedTuple):
    book: Book
    demand: Floats
    fresh: Bools  # whether every leg of each basket quoted


class Trader:
    """Trades books in every account of a ledger, from the first refit's bar on.

    `late` is the number of bars by which that refit missed its date.
    """

    def __init__(
        self, settings: Settings, cash: float, fees: Fees, prices: Floats, late: int = 0
    ) -> None:
        self.settings = settings
        self.ledger = Ledger(cash, fees, settings.borrow_rate, prices)
        self.book = self._newest = Book.of(np.zeros((*prices.shape[:-1], 0, prices.shape[-1])), [])
        self.units: Floats = np.zeros((*self.ledger.wealth.shape, 0))
        self.history: list[Floats] = []  # units after each trade, summed over the book
        self._quiet = np.isnan(prices).astype(int)
        self._age = late
        self._signals: deque[_Signal] = deque(maxlen=settings.delay + 1)
        self._observed = False
        # Legs of baskets that are gone, held until they quote again.
        self._stranded: Floats = np.zeros_like(self.ledger.holdings)

    def advance(self, prices: Floats, days: float) -> None:
        """Move to the next bar, `days` calendar days on. A gap is NaN.

        A bar left without a call of `trade` holds its positions. Its signal counts towards a delay.
        """
        if not self._observed:
            self._observe()
        self.history.append(self.units.sum(-1))
        self.ledger.mark(prices, days)
        self._quiet = np.where(np.isnan(prices), self._quiet + 1, 0)
        self._age += 1
        self._observed = False

    def trade(self, refitted: Book | None = None) -> None:
        """Decide at this bar's close. On a refit's bar, pass its book."""
        if refitted is not None:
            self._newest = refitted
        self._observe()
        if len(self._signals) > self.settings.delay:
            self._act(self._signals[0], self._quiet > 0)

    def _observe(self) -> None:
        book, cycle = self._newest, self.settings.out_of_sample
        demand = rule.demand(book, self.ledger.prices, cycle - self._age % cycle, self.settings)
        self._signals.append(_Signal(book, demand, ~_any_leg(book, self._quiet > 0)))
        self._observed = True

    def _act(self, signal: _Signal, stale: Bools) -> None:
        ledger, book = self.ledger, signal.book
        expired = self._quiet >= self.settings.max_stale
        if book is not self.book:
            self._stranded = ledger.holdings
            self.book = book
            self.units = np.zeros((*ledger.wealth.shape, book.weights.shape[-2]))

        # A basket that has lost a leg is no longer hedged, so all of it goes.
        closing = ledger.ruined[..., None] | _any_leg(book, expired)[..., None, :]
        if closing.any():
            self._stranded = self._stranded + (self.units * closing) @ book.weights
            self.units = np.where(closing, 0.0, self.units)
        waiting = (stale & ~expired)[..., None, :]
        self._stranded = np.where(waiting, self._stranded, 0.0)

        tradable = (signal.fresh & ~_any_leg(book, stale))[..., None, :] & ~closing
        self.units = np.where(tradable, self._target(signal), self.units)
        ledger.trade_to(
            np.where(waiting, ledger.holdings, self.units @ book.weights + self._stranded)
        )

    def _target(self, signal: _Signal) -> Floats:
        ledger, book, settings = self.ledger, signal.book, self.settings
        count = max(book.weights.shape[-2], 1)
        wealth = np.maximum(ledger.wealth, 0.0)[..., None]
        target = signal.demand[..., None, :] * (wealth / count)
        if settings.band:
            rates = ledger.fees.rates(ledger.prices)
            half_width = rule.band_half_width(book, rates, settings) * (wealth / count)
            target = np.clip(self.units, target - half_width, target + half_width)
        if settings.max_leverage is None:
            return target
        room = settings.max_leverage * wealth - ledger.value(np.abs(self._stranded))[..., None]
        return rule.within_cap(target, book, ledger.prices, np.maximum(room, 0.0) / count)


def _any_leg(book: Book, flagged: Bools) -> Bools:
    """Whether each basket has a leg among the flagged assets."""
    return np.asarray(((book.weights != 0) & flagged[..., None, :]).any(-1))


def replay(
    settings: Settings,
    cash: float,
    fees: Fees,
    prices: Floats,
    days: Floats,
    books: Mapping[int, Book],
    skipped: Container[int] = (),
    late: int = 0,
) -> Trader:
    """Trade through `(bars, ..., assets)` prices that start on the first refit's bar.

    `days` lie between one bar and the next, and `books` are keyed by the bar of their refit.
    Nothing is traded on the `skipped` bars, nor on the last.
    """
    trader = Trader(settings, cash, fees, prices[0], late)
    for bar in range(len(prices) - 1):
        if bar not in skipped:
            trader.trade(books.get(bar))
        trader.advance(prices[bar + 1], days[bar])
    return trader
