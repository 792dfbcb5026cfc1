"""The bar-by-bar decision, shared by the strategy, the cost curve and the study.

A trader is handed one bar and one signal at a time, so it cannot look ahead.
"""

from collections import deque
from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Bools, Floats, Ints, any_true
from meanrev.trading.book import Book
from meanrev.trading.entries import Entries
from meanrev.trading.fees import Fees
from meanrev.trading.ledger import Keeps, Ledger
from meanrev.trading.limits import Limits
from meanrev.trading.market import Bar, Market
from meanrev.trading.rules import Signal
from meanrev.trading.sizing import Access, Position, rounded_to_lots, size_by_basket, size_netted
from meanrev.trading.terms import Terms

_ROUNDING = 1e-12


class Decision(NamedTuple):
    """The baskets that the first account held after a close, from which round trips are read.

    Attributes:
        bar: Counted from the first refit.
        numbers: Those of the trades that the units belong to, if the rule numbers its trades.
    """

    bar: int
    signal: Signal
    access: Access
    units: Floats
    numbers: Ints | None


class Trader:
    """Trades signals in every account of a ledger, from the first refit's bar on.

    Attributes:
        signal: The last that was traded.
        decisions: Kept beside a journal, for a book that is sized basket by basket.
    """

    def __init__(
        self, terms: Terms, cash: float, fees: Fees, first: Bar, keeps: Keeps = "statement"
    ) -> None:
        self.terms, self.limits = terms, Limits(terms)
        self.ledger = Ledger(terms, cash, fees, first, keeps)
        self.book = Book.of(np.zeros((*first.prices.shape[:-1], 0, first.prices.shape[-1])), [])
        self.units: Floats = np.zeros((*self.ledger.wealth.shape, 0))
        self._stale_bars: Ints | None = None  # for how many each has been, while any is stale
        self._count_stale()
        none = np.zeros(first.prices.shape, dtype=bool)
        self._all_quoted = Access(none, none, None, False)
        self._signals: deque[Signal] = deque(maxlen=terms.delay + 1)
        # Legs of baskets that are gone, held until they quote again.
        self._stranded: Floats | None = None
        self._kept_any = False  # of the last book's baskets
        self._wanted, self._rounded = np.zeros((2, *self.ledger.wealth.shape))
        self.lag = 0  # bars from a decision to its fill, which a forecast must allow for
        self.signal: Signal | None = None
        self.decisions: list[Decision] = []
        self._bar = 0
        self._entries = Entries(self.ledger, self.limits) if terms.settings.holds_trades else None
        self._adopted = False  # holdings that the next signal's trades have yet to be found in

    def advance(self, bar: Bar) -> None:
        self.ledger.mark(bar)
        self._bar += 1
        if (drift := self.ledger.holdings.drift) is not None:
            self.units = self.units * self.book.gross(drift) / self.book.gross(np.ones_like(drift))
        self._count_stale()

    def _count_stale(self) -> None:
        stale, before = self.ledger.holdings.stale, self._stale_bars
        if any_true(stale):
            self._stale_bars = stale * (1 if before is None else before + 1)
        else:
            self._stale_bars = None

    def _access(self) -> Access:
        holdings, blackout = self.ledger.holdings, self.ledger.bar.blackout
        if self._stale_bars is None:
            return (
                self._all_quoted
                if blackout is None
                else self._all_quoted._replace(blackout=blackout)
            )
        expired = self._stale_bars >= self.terms.settings.max_stale
        expired = expired if holdings.lapsed is None else expired | holdings.lapsed
        return Access(holdings.stale, expired, blackout, True)

    def observe(self, signal: Signal) -> None:
        """Take this bar's signal. Every bar has one, even if it is then left untraded."""
        self._signals.append(signal)

    def trade(self) -> None:
        """Decide at this bar's close, on the signal whose delay is up."""
        if len(self._signals) <= self.terms.delay:
            return
        ledger, signal = self.ledger, self._signals[0]
        dropped = self._take_up(signal) if signal.book is not self.book else np.False_
        holdings, limits, access = ledger.holdings, self.limits, self._access()
        self.signal, entries = signal, self._entries
        if entries:
            if self._adopted:
                self.units, self._adopted, dropped = entries.recognise(signal), False, np.False_
                self._stranded = ledger.exposure - self.book.contracts(self.units)
            position = entries.size(signal, access, self.units, self._stranded)
        elif signal.risk is None:
            position = size_by_basket(signal, ledger, limits, access, self.units, self._stranded)
        else:
            position = size_netted(signal, ledger, limits, access, self.lag)
        if holdings.drift is not None and signal.risk is None:
            position = position._replace(exposure=self._left_to_drift(position, dropped))
        self.units, exposure, self._stranded = position
        if self._kept_any:  # its weights may differ by rounding, and no fee is due on that
            same = np.abs(exposure - ledger.exposure) <= _ROUNDING * np.abs(exposure)
            exposure = np.where(same, ledger.exposure, exposure)
        if self.terms.lots is not None:
            exposure = rounded_to_lots(position.exposure, ledger, limits)
            self._wanted += ledger.value(np.abs(position.exposure))
            self._rounded += ledger.value(np.abs(exposure - position.exposure))
        if entries and holdings.drift is None:
            exposure = entries.steadied(signal, position, exposure)
        ledger.trade_to(exposure)
        if ledger.writer and signal.risk is None:
            numbers = entries.numbers if entries else None
            self.decisions.append(
                Decision(self._bar, signal, access, self.units[0].copy(), numbers)
            )

    def _take_up(self, signal: Signal) -> Bools:
        """Change to the signal's book, and return the legs of the held baskets that it drops.

        An open trade keeps its units. A band starts from what is held, so under one any basket that
        has not changed does too.
        """
        old, held, ledger = self.book, self.units.copy(), self.ledger
        self.book = signal.book
        self.units = np.zeros((*ledger.wealth.shape, self.book.count))
        keeping, shared = np.ravel(self.terms.band) > 0, []
        if self._entries and signal.trades:
            keeping, shared = np.ones_like(keeping), self._entries.carry_over(signal.trades)
        elif (
            keeping.any() and signal.risk is None and held.ndim == 2
        ):  # episodes have one book each
            shared = self.book.baskets_shared_with(old)
        for was, now, size in shared:
            self.units[:, now] = held[:, was] * size * keeping
            held[:, was] *= ~keeping
        self._kept_any = bool(self.units.any())
        if not self._kept_any:
            self._stranded = ledger.exposure
            return np.ones(ledger.exposure.shape, dtype=bool)
        self._stranded = ledger.exposure - self.book.contracts(self.units)
        return old.legs_of(held != 0)

    def _left_to_drift(self, position: Position, dropped: Bools | np.bool_) -> Floats:
        """The legs of baskets that do not move stay as they are, or a band would save nothing."""
        moved = self.book.legs_of(position.units != self.units) | dropped
        resting = self.book.legs_of(position.units != 0) & ~moved & (position.exposure != 0)
        return np.where(resting, self.ledger.exposure, position.exposure)

    def places(self) -> Ints:
        """The row of the basket that is in each of the book's places."""
        trades = self.signal and self.signal.trades
        return trades.places if trades else np.arange(self.book.count)

    @property
    def lot_errors(self) -> Floats:
        """For each account, the share of its wanted positions that rounding to lots has changed."""
        return np.asarray(self._rounded / np.where(self._wanted > 0, self._wanted, np.inf))

    def start_from(self, book: Book) -> None:
        """Before any trade, take whatever is adopted to be baskets of this book."""
        if not self.book.count and not self._entries:
            self.book, self.units = book, np.zeros((1, book.count))

    def adopt(self, wealth: float, exposure: Floats | None, own_orders: bool = False) -> None:
        """Carry on a lone account from a real one, whose holdings may not be what was decided.

        If they came of this trader's `own_orders`, an open trade keeps the size that it was given.
        """
        ledger = self.ledger
        ledger.ruined = None
        ledger.set_wealth(np.array([wealth]))
        if exposure is not None:
            ledger.holdings.adopt(exposure[None])
            if self._entries:
                self._adopted |= not own_orders or self.signal is None
            else:
                self.units = self.book.nearest_units(exposure)[None]
            self._stranded = ledger.exposure - self.book.contracts(self.units)


def replay(
    terms: Terms,
    cash: float,
    fees: Fees,
    market: Market,
    signals: Sequence[Signal],
    skipped: Container[int] = (),
    watch: Callable[[int, Trader], None] | None = None,
    keeps: Keeps = "statement",
) -> Trader:
    """Trade through a market that starts on the first refit's bar, with a signal for each bar.

    Nothing is traded on the `skipped` bars, and the last is left undecided. `watch` is called
    after each close but the last.
    """
    bars = market.bars()
    trader = Trader(terms, cash, fees, next(bars), keeps)
    for number, (signal, following) in enumerate(zip(signals, bars, strict=False)):
        trader.observe(signal)
        if number not in skipped:
            trader.trade()
        if watch is not None:
            trader.ledger.keep_up()
            watch(number, trader)
        trader.advance(following)
    trader.observe(signals[-1])
    return trader
