"""A run in progress: the clock, the refits, the trader and the account, kept in step."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from meanrev.arrays import Floats
from meanrev.books.refit import check_universe, refit, require_enough
from meanrev.books.window import Refit, Universe
from meanrev.errors import DataWarning
from meanrev.panels.calendar import periods_per_year
from meanrev.panels.panel import describe_impossible, name_some
from meanrev.results.doubts import warn_of_doubts
from meanrev.results.record import BasketRun
from meanrev.settings.catalogue import Settings
from meanrev.strategies.account import Account
from meanrev.strategies.clock import BarClock
from meanrev.strategies.history import History
from meanrev.trading.book import Book
from meanrev.trading.market import Market
from meanrev.trading.rule import Signal
from meanrev.trading.signals import Signaller
from meanrev.trading.trader import Terms, Trader


class Desk:
    """Sees every bar at the broker's step, and decides on those that the strategy asks it to."""

    def __init__(
        self,
        strategy: Any,
        settings: Settings,
        feeds: Mapping[str, Any],
        sectors: Sequence[str | None],
        known: Market | None,
    ) -> None:
        self._settings, self._names, listed = settings, list(feeds), list(feeds.values())
        ours = {id(feed) for feed in listed}
        others = [feed for feed in strategy.datas if id(feed) not in ours]
        self._clock = BarClock(listed, self._names, others)
        self._account = Account(strategy, listed, self._names)
        universe = Universe(self._names, sectors, self._account.tariff.multiplier)
        check_universe(universe, settings)
        self._history = History(settings, universe, listed, known)
        self._equity: list[float] = []
        self._positions: list[Floats] = []
        self._refits: dict[int, Refit] = {}
        self._signals: list[Signal] = []
        self._decided: set[int] = set()
        self._undecided = self._wants_last = False
        self.trader: Trader | None = None
        self._account.intercept(self._around_broker)

    def _around_broker(self, broker_step: Callable[[], None]) -> None:
        """Read the new bar, let the broker fill and mark to it, and check what the broker did."""
        closes = self._clock.poll()
        if self._clock.has_moved:
            self._undecided = False  # that close can no longer be traded
        if closes is not None:
            self._observe_if_skipped()
            bar = self._history.add(closes)
            if self.trader is not None:
                if self._settings.borrow_rate:
                    self._account.charge_borrow(self.trader.ledger.borrow(bar.days)[0])
                self.trader.advance(bar)
        self._account.allow_overdraft()
        with self._account.marked_at(self._history.last_prices):
            broker_step()
        self._account.confirm_fills()
        if closes is not None:
            self._record()

    def _record(self) -> None:
        wealth, gross = self._account.starting_cash, 0.0
        if self.trader is not None:
            ledger = self.trader.ledger
            wealth, gross = float(ledger.wealth[0]), float(ledger.value(abs(ledger.holdings))[0])
        self._equity.append(self._account.equity(wealth, gross))
        # Orders fill as the next bar opens, so this is what the bar before closed with.
        self._positions.append(self._account.contracts)
        self._undecided = True

    def decide(self, is_last: Callable[[], bool]) -> None:
        """Order the book's new position, once for each complete bar."""
        undecided, self._undecided = self._undecided, False
        if not undecided or len(self._history) < self._settings.in_sample:
            return
        self._wants_last = is_last()
        if not self._wants_last:  # whose orders would never fill
            self._account.order(self._targets(), self._history.last_prices)

    def _targets(self) -> Floats:
        """Refit if one is due or was missed, and find the contracts to hold after this close."""
        settings, account, history = self._settings, self._account, self._history
        bar, age = len(history) - 1, len(history) - settings.in_sample
        if self.trader is None:
            account.read_terms()  # a subclass may have set the commission during the warm-up
            fees, cash = account.tariff.as_charged(), account.starting_cash
            self.trader = Trader(Terms.of(settings), cash, fees, history.bars[-1])
            self._signaller = Signaller(settings, history.last_prices, late=age)
        if next(reversed(self._refits), -1) < bar - age % settings.out_of_sample:
            self._refits[bar] = refit(history.window(settings.in_sample), settings)
            self._signaller.follow(self._refits[bar].book)
        self._observe(self.trader)
        self.trader.trade()
        self._decided.add(bar)
        return np.asarray(self.trader.ledger.holdings[0] / account.tariff.multiplier)

    def _observe(self, trader: Trader) -> None:
        signal = self._signaller.read(self._history.bars[-1].prices, self._history.today)
        self._signals.append(signal)
        trader.observe(signal)

    def _observe_if_skipped(self) -> None:
        if self.trader is not None and len(self._history) - 1 not in self._decided:
            self._observe(self.trader)

    def close(self) -> BasketRun:
        """Hand the broker back, and gather the run."""
        self._account.release()
        clock, settings, history = self._clock, self._settings, self._history
        self._check_data()
        targets = self._targets() if self._wants_last else self._account.targets
        self._observe_if_skipped()
        signals = self._signals or self._flat_signals()
        market, first = history.market(), len(history) - len(signals)
        run = BasketRun(
            settings=settings,
            tariff=self._account.tariff,
            assets=self._names,
            market=market,
            refits=self._refits,
            signals=signals,
            skipped=frozenset(range(first, len(market) - 1)) - self._decided,
            equity=np.array(self._equity),
            positions=np.array([*self._positions[1:], self._account.contracts]),
            targets=targets,
            periods_per_year=settings.periods_per_year
            or periods_per_year(market.dates[first:], clock.timeframe, clock.compression),
        )
        warn_of_doubts(run)
        return run

    def _check_data(self) -> None:
        impossible, last_prices = self._clock.impossible, self._history.last_prices
        if impossible.any():
            assets = [self._names[i] for i in np.flatnonzero(impossible)]
            warnings.warn(describe_impossible(impossible.sum(), assets), DataWarning, 2)
        require_enough(len(self._history), int((last_prices > 0).sum()), self._settings)
        if silent := [self._names[i] for i in np.flatnonzero(last_prices == 0)]:
            message = f"No close was ever read from {name_some(silent)}. Check the column names."
            warnings.warn(message, DataWarning, 2)

    def _flat_signals(self) -> list[Signal]:
        """For a subclass that never decided."""
        empty = Book.of(np.zeros((0, len(self._names))), [])
        flat = Signal(empty, np.zeros(0, dtype=bool), np.zeros(0))
        return [flat] * (len(self._history) - self._settings.in_sample + 1)
