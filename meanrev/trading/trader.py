"""The bar-by-bar decision, shared by the strategy, the cost curve and the study.

A trader is handed one bar and one signal at a time, so it cannot look ahead.
"""

from collections import deque
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from meanrev.arrays import Bools, Floats, Ints
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Book
from meanrev.trading.fees import Fees
from meanrev.trading.ledger import Ledger
from meanrev.trading.lots import in_lots, towards_zero
from meanrev.trading.market import Bar, Market
from meanrev.trading.rules import Signal


@dataclass(frozen=True, eq=False)
class Terms:
    """How signals are traded. A column of `(accounts, 1)` gives each account its own number."""

    kelly: Floats | float
    band: Floats | float
    max_leverage: Floats | float | None
    borrow_rate: Floats | float
    delay: int
    max_stale: int
    lots: Floats | None = None  # of each asset, in price exposure

    @classmethod
    def of(cls, settings: Settings, lots: Floats | None = None) -> Self:
        return cls(
            settings.kelly,
            settings.band,
            settings.max_leverage,
            settings.borrow_rate,
            settings.delay,
            settings.max_stale,
            lots,
        )


class Trader:
    """Trades signals in every account of a ledger, from the first refit's bar on."""

    def __init__(self, terms: Terms, cash: float, fees: Fees, first: Bar) -> None:
        self.terms = terms
        self.ledger = Ledger(cash, fees, terms.borrow_rate, first)
        self.book = Book.of(np.zeros((*first.prices.shape[:-1], 0, first.prices.shape[-1])), [])
        self.units: Floats = np.zeros((*self.ledger.wealth.shape, 0))
        self._stale = np.isnan(first.prices)
        self._stale_bars: Ints = self._stale.astype(int)
        self._signals: deque[Signal] = deque(maxlen=terms.delay + 1)
        self._banded = bool(np.any(terms.band))
        # Legs of baskets that are gone, held until they quote again.
        self._stranded: Floats | None = None
        self._wanted, self._rounded = np.zeros((2, *self.ledger.wealth.shape))
        self.lag = 0  # bars from a decision to its fill, which a forecast must allow for

    def advance(self, bar: Bar) -> None:
        self.ledger.mark(bar)
        self._stale = np.isnan(bar.prices)
        self._stale_bars = (self._stale_bars + 1) * self._stale

    def observe(self, signal: Signal) -> None:
        """Take this bar's signal. Every bar has one, even if it is then left untraded."""
        self._signals.append(signal)

    def trade(self) -> None:
        """Decide at this bar's close, on the signal whose delay is up."""
        if len(self._signals) <= self.terms.delay:
            return
        ledger, signal = self.ledger, self._signals[0]
        if signal.book is not self.book:
            self._stranded = ledger.holdings
            self.book = signal.book
            self.units = np.zeros((*ledger.wealth.shape, self.book.count))
        holdings = self._by_basket(signal) if signal.risk is None else self._netted(signal)
        ledger.trade_to(holdings if self.terms.lots is None else self._in_lots(holdings))

    @property
    def lot_error(self) -> float:
        """The largest share of an account's wanted positions that rounding to lots has changed."""
        return float((self._rounded / np.where(self._wanted > 0, self._wanted, np.inf)).max())

    def adopt(self, wealth: float, holdings: Floats | None) -> None:
        """Carry on a lone account from a real one, whose holdings may not be what was decided."""
        ledger = self.ledger
        ledger.wealth = np.array([wealth])
        ledger.ruined = ledger.wealth <= 0
        if holdings is not None:
            ledger.holdings = holdings[None]
            self.units = self.book.nearest_units(holdings)[None]
            self._stranded = ledger.holdings - self.book.contracts(self.units)

    def _in_lots(self, wanted: Floats) -> Floats:
        """The nearest lots; or those nearer zero, where the nearest would pass the cap."""
        ledger, terms = self.ledger, self.terms
        holdings = in_lots(wanted, terms.lots)
        if terms.max_leverage is not None:
            over = (
                ledger.value(np.abs(holdings))[..., None]
                > terms.max_leverage * ledger.wealth[..., None]
            )
            holdings = np.where(over, in_lots(wanted, terms.lots, towards_zero), holdings)
        holdings = np.where(self._stale & (wanted != 0), ledger.holdings, holdings)
        self._wanted += ledger.value(np.abs(wanted))
        self._rounded += ledger.value(np.abs(holdings - wanted))
        return holdings

    def _by_basket(self, signal: Signal) -> Floats:
        """Each basket moves as a whole, or not at all while one of its legs is quiet."""
        ledger, book, stale = self.ledger, self.book, self._stale
        tradable = signal.fresh & ~book.touches(stale)
        plain = self._stranded is None and ledger.bar.blackout is None and book.anchors is None
        if plain and tradable.all() and not ledger.ruined.any():
            self.units = self._target(signal, 0.0)
            return book.contracts(self.units)

        barred, waiting = self._barred_and_waiting()
        # A basket that has lost a leg is no longer hedged, so all of it goes.
        closing = ledger.ruined[..., None] | book.touches(barred)[..., None, :]
        stranded: Floats = book.contracts(self.units * closing)
        stranded = np.where(
            waiting, stranded if self._stranded is None else stranded + self._stranded, 0.0
        )
        self._stranded = stranded if stranded.any() else None
        target = self._target(signal, ledger.value(np.abs(stranded))[..., None])
        self.units = np.where(closing, 0.0, np.where(tradable[..., None, :], target, self.units))
        return np.where(
            waiting, ledger.holdings, book.contracts(self.units) * ~barred[..., None, :] + 0.0
        )

    def _netted(self, signal: Signal) -> Floats:
        """`kelly W / K B' P mu`, banded by asset. A stale asset is held, and the rest trade on."""
        ledger, book, terms, risk = self.ledger, self.book, self.terms, signal.risk
        assert risk is not None
        barred, waiting = self._barred_and_waiting()
        aim = risk.aim(book, signal.demand, terms.delay + self.lag, barred)
        wealth = (ledger.wealth * ~ledger.ruined)[..., None]
        stake = wealth * (terms.kelly / max(book.count, 1))
        self.units, holdings = stake * aim.units, stake * aim.holdings
        if self._banded:
            half_width = (terms.band * stake) * ledger.rates() * aim.curvature
            holdings = _clipped(ledger.holdings, holdings - half_width, holdings + half_width)
        holdings += 0.0  # no negative zeros
        np.copyto(holdings, ledger.holdings, where=waiting)
        if terms.max_leverage is None:
            return holdings
        excess = ledger.value(np.abs(holdings))[..., None] - terms.max_leverage * wealth
        if (excess <= 0).all():
            return holdings
        free = ledger.value(np.abs(holdings) * ~waiting)[..., None]
        share = 1 - np.minimum(np.maximum(excess, 0.0), free) / np.maximum(free, 1e-200)
        self.units = self.units * share
        return np.where(waiting, holdings, holdings * share)

    def _barred_and_waiting(self) -> tuple[Bools, Bools]:
        """The assets that may not be held, and those that cannot be traded yet."""
        expired, blackout = self._stale_bars >= self.terms.max_stale, self.ledger.bar.blackout
        barred = expired if blackout is None else expired | blackout
        return barred, (self._stale & ~expired)[..., None, :]

    def _target(self, signal: Signal, stranded_value: Floats | float) -> Floats:
        ledger, book, terms = self.ledger, self.book, self.terms
        count = max(book.count, 1)
        wealth = np.maximum(ledger.wealth, 0.0)[..., None]
        stake = wealth * (terms.kelly / count)
        target: Floats = signal.demand[..., None, :] * (
            stake if signal.takes_kelly else wealth / count
        )
        if self._banded:
            half_width = band_half_width(book, ledger.rates()) * (terms.band * stake)
            target = _clipped(self.units, target - half_width, target + half_width)
        if terms.max_leverage is None:
            return target
        room = np.maximum(terms.max_leverage * wealth - stranded_value, 0.0)
        return within_cap(target, book, ledger.prices, room / count)


def band_half_width(book: Book, fee_rates: Floats) -> Floats:
    """`c * sum|w| / s^2` for each unit of `band * kelly * W`, as `(..., accounts, baskets)`."""
    return book.fee(fee_rates) / book.noise_variance[..., None, :]


def within_cap(units: Floats, book: Book, prices: Floats, allowance: Floats) -> Floats:
    """Scale each basket down until its gross contract value is at most `allowance`."""
    most = allowance / np.maximum(book.gross(prices), 1e-200)[..., None, :]
    return _clipped(units, -most, most)


def _clipped(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes five times as long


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
        if watch is not None:
            watch(number, trader)
        trader.advance(following)
    trader.observe(signals[-1])
    return trader
