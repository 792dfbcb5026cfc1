"""The bar-by-bar decision, shared by the strategy, the cost curve and the study.

A trader is handed one bar and one signal at a time, so it cannot look ahead.
"""

from collections import deque
from collections.abc import Callable, Container, Sequence

import numpy as np

from meanrev.arrays import Bools, Floats, Ints
from meanrev.trading.book import Book
from meanrev.trading.fees import Fees
from meanrev.trading.ledger import Ledger
from meanrev.trading.market import Bar, Market
from meanrev.trading.rules import Signal
from meanrev.trading.sizing import (
    Access,
    Position,
    Terms,
    rounded_to_lots,
    size_by_basket,
    size_netted,
)

_ROUNDING = 1e-12


class Trader:
    """Trades signals in every account of a ledger, from the first refit's bar on."""

    def __init__(self, terms: Terms, cash: float, fees: Fees, first: Bar) -> None:
        self.terms = terms
        self.ledger = Ledger(cash, fees, terms.borrow_rate, first, terms.lots)
        self.book = Book.of(np.zeros((*first.prices.shape[:-1], 0, first.prices.shape[-1])), [])
        self.units: Floats = np.zeros((*self.ledger.wealth.shape, 0))
        self._stale = _untradable(first)
        self._stale_bars: Ints = self._stale.astype(int)
        self._signals: deque[Signal] = deque(maxlen=terms.delay + 1)
        # Legs of baskets that are gone, held until they quote again.
        self._stranded: Floats | None = None
        self._kept_any = False  # of the last book's baskets
        self._wanted, self._rounded = np.zeros((2, *self.ledger.wealth.shape))
        self.lag = 0  # bars from a decision to its fill, which a forecast must allow for

    def advance(self, bar: Bar) -> None:
        self.ledger.mark(bar)
        if (straddles := self.ledger.straddles) is not None:  # whose vega moves with no trade
            book = self.book
            self.units = (
                self.units * book.gross(straddles.drift) / book.gross(np.ones_like(bar.prices))
            )
        self._stale = _untradable(bar)
        self._stale_bars = (self._stale_bars + 1) * self._stale

    def observe(self, signal: Signal) -> None:
        """Take this bar's signal. Every bar has one, even if it is then left untraded."""
        self._signals.append(signal)

    def trade(self) -> None:
        """Decide at this bar's close, on the signal whose delay is up."""
        if len(self._signals) <= self.terms.delay:
            return
        ledger, signal = self.ledger, self._signals[0]
        dropped = self._take_up(signal) if signal.book is not self.book else np.False_
        terms = self.terms
        expired = self._stale_bars >= terms.max_stale
        if ledger.bar.straddles is not None:
            expired |= ledger.bar.straddles["new"]["expiry"] == 0
        access = Access(self._stale, expired, ledger.bar.blackout)
        if signal.risk is None:
            position = size_by_basket(signal, ledger, terms, access, self.units, self._stranded)
            if ledger.straddles is not None:
                position = position._replace(holdings=self._left_to_drift(position, dropped))
        else:
            position = size_netted(signal, ledger, terms, access, self.lag)
        self.units, holdings, self._stranded = position
        if self._kept_any:  # its weights may differ by rounding, and no fee is due on that
            same = np.abs(holdings - ledger.holdings) <= _ROUNDING * np.abs(holdings)
            holdings = np.where(same, ledger.holdings, holdings)
        if terms.lots is not None:
            holdings = rounded_to_lots(position.holdings, ledger, terms, self._stale)
            self._wanted += ledger.value(np.abs(position.holdings))
            self._rounded += ledger.value(np.abs(holdings - position.holdings))
        ledger.trade_to(holdings)

    def _take_up(self, signal: Signal) -> Bools:
        """Change to the signal's book, and return the legs of the held baskets that it drops.

        A band starts from what is held, so under one a basket that has not changed keeps its units.
        """
        old, held, ledger = self.book, self.units.copy(), self.ledger
        self.book = signal.book
        self.units = np.zeros((*ledger.wealth.shape, self.book.count))
        if self.terms.banded and signal.risk is None:
            banded = np.ravel(self.terms.band) > 0
            for was, now, size in self.book.baskets_shared_with(old):
                self.units[:, now], held[:, was] = (
                    held[:, was] * size * banded,
                    held[:, was] * ~banded,
                )
        self._kept_any = bool(self.units.any())
        if not self._kept_any:
            self._stranded = ledger.holdings
            return np.ones(ledger.holdings.shape, dtype=bool)
        self._stranded = ledger.holdings - self.book.contracts(self.units)
        return old.legs_of(held != 0)

    def _left_to_drift(self, position: Position, dropped: Bools | np.bool_) -> Floats:
        """The legs of baskets that do not move stay as they are, or a band would save nothing."""
        moved = self.book.legs_of(position.units != self.units) | dropped
        resting = self.book.legs_of(position.units != 0) & ~moved & (position.holdings != 0)
        return np.where(resting, self.ledger.holdings, position.holdings)

    @property
    def lot_error(self) -> float:
        """The largest share of an account's wanted positions that rounding to lots has changed."""
        return float((self._rounded / np.where(self._wanted > 0, self._wanted, np.inf)).max())

    def start_from(self, book: Book) -> None:
        """Before any trade, take whatever is adopted to be baskets of this book."""
        if not self.book.count:
            self.book, self.units = book, np.zeros((1, book.count))

    def adopt(self, wealth: float, holdings: Floats | None) -> None:
        """Carry on a lone account from a real one, whose holdings may not be what was decided."""
        ledger = self.ledger
        ledger.wealth = np.array([wealth])
        ledger.ruined = ledger.wealth <= 0
        if holdings is not None:
            ledger.adopt(holdings[None])
            self.units = self.book.nearest_units(holdings)[None]
            self._stranded = ledger.holdings - self.book.contracts(self.units)


def _untradable(bar: Bar) -> Bools:
    stale = np.isnan(bar.prices)
    return stale if bar.straddles is None else stale | ~bar.straddles["new"]["live"]


def replay(
    terms: Terms,
    cash: float,
    fees: Fees,
    market: Market,
    signals: Sequence[Signal],
    skipped: Container[int] = (),
    watch: Callable[[int, Trader], None] | None = None,
) -> Trader:
    """Trade through a market that starts on the first refit's bar, with a signal for each bar.

    Nothing is traded on the `skipped` bars, and the last is left undecided. `watch` is called
    after each close but the last.
    """
    bars = market.bars()
    trader = Trader(terms, cash, fees, next(bars))
    for number, (signal, following) in enumerate(zip(signals, bars, strict=False)):
        trader.observe(signal)
        if number not in skipped:
            trader.trade()
        trader.ledger.keep_up()
        if watch is not None:
            watch(number, trader)
        trader.advance(following)
    trader.observe(signals[-1])
    return trader
