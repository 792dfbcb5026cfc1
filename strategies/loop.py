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
from meanrev.panels.panel import describe_absurd, describe_impossible, name_some
from meanrev.results.record import RunRecord
from meanrev.results.verdict import issue_warnings
from meanrev.settings.catalogue import Settings
from meanrev.strategies import broker_prices
from meanrev.strategies.account import Account
from meanrev.strategies.bars import History
from meanrev.strategies.clock import BarClock, Closes, LiveClock, is_live
from meanrev.strategies.execution import Execution
from meanrev.trading.book import Book
from meanrev.trading.fees import CommissionSchedule
from meanrev.trading.ledger import borrow_charges
from meanrev.trading.market import Market
from meanrev.trading.rules import Signal
from meanrev.trading.signals import Signaller, bars_to_next_refit, falls_due, refit_bars
from meanrev.trading.sizing import Terms, lots_of
from meanrev.trading.trader import Trader


class TradingLoop:
    """Sees every bar at the broker's step, and decides on those that the strategy asks it to."""

    def __init__(
        self,
        strategy: Any,
        settings: Settings,
        feeds: Mapping[str, Any],
        sectors: Sequence[str | None],
        market: Market | None,
        commissions: CommissionSchedule | None,
    ) -> None:
        self._settings, self._names, listed = settings, list(feeds), list(feeds.values())
        ours = {id(feed) for feed in listed}
        others = [feed for feed in strategy.datas if id(feed) not in ours]
        live = settings.execution != "close" and any(map(is_live, listed))
        self._clock = (LiveClock if live else BarClock)(listed, self._names, others)
        self.account = Account(strategy, listed, self._names, commissions)
        universe = Universe(self._names, sectors, self.account.commissions.multiplier)
        check_universe(universe, settings)
        self._history = History(settings, universe, listed, market)
        self._lots = lots_of(settings.lot, self._names)
        self._execution = Execution(settings.execution, self.account, self._history, self._lots)
        self._refits: dict[int, Refit] = {}
        self._signals: list[Signal] = []
        self._decided: set[int] = set()
        self._undecided = self._wants_last = False
        self.trader: Trader | None = None
        broker_prices.intercept(strategy.broker, self._around_broker)

    def _around_broker(self, broker_step: Callable[[], None]) -> None:
        """Read the new bar, let the broker fill and mark to it, and check what the broker did."""
        bars = self._clock.poll()
        if self._clock.has_moved and not isinstance(self._clock, LiveClock):
            self._undecided = False  # that close can no longer be traded
        # A live bar may be known to be over only now. The broker's step belongs to a later one.
        over = len(bars) if self._clock.is_ahead else max(len(bars) - 1, 0)
        for closes in bars[:over]:
            self._open(closes)
            self._execution.record(self.trader)
        for closes in bars[over:]:
            self._open(closes)
        self._execution.step(broker_step, self._clock)
        if bars[over:]:
            self._execution.record(self.trader)
        self._undecided |= bool(bars)

    def _open(self, closes: Closes) -> None:
        self._observe_if_skipped()
        account, rate, before = self.account, self._settings.borrow_rate, self._history.last_prices
        bar = self._history.add(closes)
        if self.trader is None:
            return
        if account.simulated and (rate or bar.carry is not None):  # a real broker books its own
            exposure = account.holding_overnight() * account.commissions.multiplier
            earned = 0.0 if bar.carry is None else exposure * np.nan_to_num(bar.carry)
            account.charge(borrow_charges(exposure, before, rate, bar.days) - earned)
        self.trader.advance(bar)

    def decide(self, is_last: Callable[[], bool]) -> None:
        """Order the book's new position, once for each complete bar."""
        undecided, self._undecided = self._undecided, False
        warm = undecided and (self.trader is not None or self._refit_is_due())
        if warm and self._clock.may_trade() and self._execution.can_size():
            self._wants_last = is_last()
            if not self._wants_last:  # whose orders would never fill
                self._execution.send(self._targets())

    def _targets(self) -> Floats:
        """Refit if one is due or was missed, and find the contracts to hold after this close."""
        settings, account, history = self._settings, self.account, self._history
        bar = len(history) - 1
        if self.trader is None:
            account.read_terms()  # a subclass may have set the commission during the warm-up
            self._execution.check_terms()
            lots = None if self._lots is None else self._lots * account.commissions.multiplier
            fees, cash = account.commissions.as_charged(), account.starting_cash
            self.trader = Trader(Terms.of(settings, lots), cash, fees, history.bars[-1])
            self._signaller = Signaller(settings, history.last_prices)
        if self._refit_is_due():
            self._refits[bar] = refit(history.window(settings.in_sample), settings)
            bars_left = bars_to_next_refit(settings, history.sessions(0))
            self._signaller.follow(self._refits[bar].book, bars_left)
        self._observe(self.trader)
        self._decided.add(bar)
        return self._execution.decide(self.trader)

    def _refit_is_due(self) -> bool:
        last, history = next(reversed(self._refits), None), self._history
        return falls_due(self._settings, last, len(history) - 1, history.sessions)

    def _observe(self, trader: Trader) -> None:
        signal = self._signaller.read(self._history.bars[-1].prices, self._history.today)
        self._signals.append(signal)
        trader.observe(signal)

    def _observe_if_skipped(self) -> None:
        if self.trader is not None and len(self._history) - 1 not in self._decided:
            self._observe(self.trader)

    def close(self) -> RunRecord:
        """Hand the broker back, and gather the run."""
        broker_prices.release(self.account.broker)
        clock, settings, history = self._clock, self._settings, self._history
        self._check_data()
        targets = self._targets() if self._wants_last else self._execution.targets
        self._observe_if_skipped()
        signals = self._signals or self._flat_signals()
        market, first = history.market(), len(history) - len(signals)
        positions, broker = self._execution.finish()
        run = RunRecord(
            settings=settings,
            commissions=self.account.commissions,
            assets=self._names,
            market=market,
            refits=self._refits,
            signals=signals,
            skipped=frozenset(range(first, len(market) - 1)) - self._decided,
            equity=np.array(self._execution.equity),
            positions=positions,
            targets=targets,
            periods_per_year=settings.periods_per_year
            or periods_per_year(history.sessions(first), clock.timeframe, clock.compression),
            lot_error=self.trader.lot_error if self.trader else 0.0,
            broker=broker,
        )
        issue_warnings(run)
        return run

    def _check_data(self) -> None:
        impossible, last_prices = self._clock.impossible, self._history.last_prices
        if impossible.any():
            assets = [self._names[i] for i in np.flatnonzero(impossible)]
            warnings.warn(describe_impossible(impossible.sum(), assets), DataWarning, 2)
        if self._clock.absurd:
            warnings.warn(describe_absurd(self._clock.absurd), DataWarning, 2)
        require_enough(len(self._history), int((last_prices > 0).sum()), self._settings)
        refit_bars(self._settings, self._history.sessions(0))  # which raises if there are none
        if silent := [self._names[i] for i in np.flatnonzero(last_prices == 0)]:
            message = f"No close was ever read from {name_some(silent)}. Check the column names."
            warnings.warn(message, DataWarning, 2)

    def _flat_signals(self) -> list[Signal]:
        """For a subclass that never decided."""
        empty = Book.of(np.zeros((0, len(self._names))), [])
        flat = Signal(empty, np.zeros(0, dtype=bool), np.zeros(0))
        first = refit_bars(self._settings, self._history.sessions(0))[0]
        return [flat] * (len(self._history) - first)
