"""A run in progress: the bars, the refits, the trader and the account, kept in step."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from meanrev.arrays import Floats
from meanrev.books.pools import fill_gaps
from meanrev.books.refit import check_universe, refit, require_enough
from meanrev.books.window import Refit, Universe, Window
from meanrev.errors import DataWarning, MeanrevWarning
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some
from meanrev.results.alerts import issue_warnings
from meanrev.results.record import RunRecord
from meanrev.results.replay import retraded
from meanrev.settings.catalogue import Settings
from meanrev.strategies.account import Account
from meanrev.strategies.bars import BarSource, FeedBars
from meanrev.strategies.execution import execution_for
from meanrev.strategies.live.idle import IdleWatch
from meanrev.system.hearing import warn
from meanrev.trading.fees import lots_of
from meanrev.trading.rules import Signal
from meanrev.trading.signals import (
    Signaller,
    bars_to_next_refit,
    falls_due,
    past_refits,
    refit_bars,
)
from meanrev.trading.terms import Terms
from meanrev.trading.trader import Trader


class TradingLoop:
    """Sees every bar at the broker's step, and decides on those that the strategy asks it to."""

    def __init__(
        self, settings: Settings, universe: Universe, bars: BarSource, account: Account
    ) -> None:
        check_universe(universe, settings)
        self._settings, self._universe, self._bars, self.account = settings, universe, bars, account
        self._lots = lots_of(settings.lot, universe.names)
        self._execution = execution_for(settings, account, bars, self._lots)
        self._execution.check_terms()
        self._equity: list[float] = []
        self._refits: dict[int, Refit] = {}
        self._signals: list[Signal] = []
        self._decided: set[int] = set()
        self._undecided = self._wants_last = False
        self.trader: Trader | None = None
        self._live = bars if isinstance(bars, FeedBars) and bars.is_live else None
        self._idle = None if self._live is None else IdleWatch(settings, self._live)
        # So that every live run holds the same baskets, whenever it was started or cut off.
        self._keeps_calendar = bars.is_live and bool(settings.refit_every or settings.holds_trades)
        account.intercept(self._around_broker)

    def _around_broker(self, broker_step: Callable[[], None]) -> None:
        """Read the new bar, let the broker fill and mark to it, and check what the broker did."""
        new = self._bars.poll()
        for _ in range(new.past):
            self._open_bar()
            self._end_bar()
        if new.current:
            self._open_bar()
        self._execution.step(broker_step)
        if new.current:
            self._end_bar()
        self._undecided = bool(new.past or new.current) or (self._undecided and not new.too_late)

    def _open_bar(self) -> None:
        self._observe_if_skipped()
        before, bar = self._bars.last_prices, self._bars.advance()
        if self.trader is not None:
            self.account.accrue(bar, before, self.trader.ledger.costs)
            self.trader.advance(bar)

    def _end_bar(self) -> None:
        self.account.settle(self._bars.last_prices)
        self._equity.append(self._execution.equity(self.trader))

    def decide(self) -> None:
        """Order the book's new position, once for each complete bar."""
        undecided, self._undecided = self._undecided, False
        warm = undecided and (self.trader is not None or self._refit_is_due())
        if self._idle and undecided and not warm and self._bars.may_trade():
            self._idle.before_first_refit()
        if warm and self._bars.may_trade() and self.account.can_size(self._bars):
            self._wants_last = self._bars.is_last()
            if not self._wants_last:  # whose orders would never fill
                self._execution.send(self._targets())

    def _targets(self) -> Floats:
        """Refit if one is due or was missed, and find the contracts to hold after this close."""
        settings, account, bars = self._settings, self.account, self._bars
        bar = len(bars) - 1
        if self.trader is None:
            account.read_terms()  # a subclass may have set the commission during the warm-up
            self._execution.check_terms()
            lots = None if self._lots is None else self._lots * account.commissions.multiplier
            fees, cash = account.commissions.as_charged(), account.starting_cash
            terms = Terms.of(settings, lots, self._universe.names)
            self.trader = Trader(terms, cash, fees, bars.bar, keeps="journal")
            self._signaller = Signaller(settings, fill_gaps(bars.prices(0)))
            if self._keeps_calendar:
                self._catch_up(self.trader)
        if self._refit_is_due():
            self._refit(bar)
        newest = next(reversed(self._refits.values()))
        if self._idle:
            self._idle.with_book(newest)
        if bars.is_live and settings.weights and settings.band and not self._decided:
            self.trader.start_from(newest.book)  # an earlier run held these same baskets
        self._observe(self.trader)
        self._decided.add(bar)
        targets = self._execution.decide(self.trader)
        if bars.is_live and len(self._decided) == 1:
            self._name_strangers(self.trader)
        return targets

    def _name_strangers(self, trader: Trader) -> None:
        """Warn of holdings at the start that are in no trade of a rule which holds its trades."""
        if trader.signal is None or trader.signal.trades is None:
            return
        known = trader.book.in_use(trader.signal.trades.latest > 0)
        if strangers := np.flatnonzero((self.account.contracts != 0) & ~known).tolist():
            message = (
                "These holdings are in no trade that the rule has open, so they are closed: "
                f"{name_some(self._universe.names[i] for i in strangers)}. To carry on an earlier "
                "run's trades, give its settings, and history from the same first date."
            )
            warn(message, MeanrevWarning, 2)

    def _refit(self, bar: int) -> None:
        """Fit on the window that ends on this bar, and follow its book."""
        settings, bars, size = self._settings, self._bars, self._settings.in_sample
        start = bar + 1 - size
        prices, dates = bars.prices(start)[:size], bars.dates(start)[:size]
        window = Window(prices, dates, self._universe, settings.rebase, settings.mean_window)
        self._refits[bar] = refit(window, settings)
        bars_left = bars_to_next_refit(settings, bars.sessions(0)[: bar + 1])
        self._signaller.follow(self._refits[bar].book, bars_left)

    def _catch_up(self, trader: Trader) -> None:
        """Bring the rule and the delay's queue to where a run that never stopped has them."""
        settings, bars = self._settings, self._bars
        now, prices, dates = len(bars) - 1, bars.prices(0), bars.dates(0)
        refits = past_refits(settings, bars.sessions(0))
        # A band may keep a basket through a refit, so it needs the book that was last traded.
        traded = now - settings.delay - (settings.band > 0)
        first = max((bar for bar in refits if bar <= traded), default=refits[0])
        first = refits[0] if settings.holds_trades else first  # a trade may be open since any
        self._signaller, books = Signaller(settings, fill_gaps(prices[: first + 1])), []
        for bar in range(first, now):
            if bar in refits:
                self._refit(bar)
            signal = self._signaller.read(prices[bar], partial(date_text, dates[bar]))
            trader.observe(signal)
            books.append(signal.book)
        if len(books) > settings.delay:  # what is held is then that book's, and a band may keep it
            trader.start_from(books[-1 - settings.delay])

    def _refit_is_due(self) -> bool:
        last, bars = next(reversed(self._refits), None), self._bars
        return falls_due(self._settings, last, len(bars) - 1, bars.sessions)

    def _observe(self, trader: Trader) -> None:
        signal = self._signaller.read(self._bars.bar.prices, self._bars.today)
        self._signals.append(signal)
        trader.observe(signal)

    def _observe_if_skipped(self) -> None:
        if self.trader is not None and len(self._bars) - 1 not in self._decided:
            if self._keeps_calendar and self._refit_is_due():
                self._refit(len(self._bars) - 1)
            self._observe(self.trader)

    def moving_means(self) -> Floats:
        """Each asset's on this bar, once there is a trader. They are 0 without `mean_window`."""
        moving, bars = self._signaller.moving_mean, self._bars
        if moving is None:
            return np.zeros(len(self._universe.names))
        return (moving if len(bars) - 1 in self._decided else moving.after(bars.last_prices)).value

    def close(self) -> RunRecord:
        """Hand the broker back, and gather the run."""
        for _ in range(self._live.finish() if self._live is not None else 0):
            self._open_bar()
            self._end_bar()
        self.account.release()
        settings, bars = self._settings, self._bars
        self._check_data()
        targets = self._targets() if self._wants_last else self._execution.targets
        self._observe_if_skipped()
        signals = self._signals or self._flat_signals()
        market, first = bars.market(), len(bars) - len(signals)
        positions, broker = self._execution.finish()
        run = RunRecord(
            settings=settings,
            commissions=self.account.commissions,
            assets=self._universe.names,
            sectors=self._universe.sectors,
            market=market,
            volume=bars.volume(),
            refits=self._refits,
            signals=signals,
            skipped=frozenset(range(first, len(market) - 1)) - self._decided,
            equity=self.account.restate_equity(np.array(self._equity)),
            positions=positions,
            targets=targets,
            periods_per_year=settings.periods_per_year or bars.periods_per_year(first),
            lot_error=float(self.trader.lot_errors[0]) if self.trader else 0.0,
            broker=broker,
            decisions=self.trader.decisions if self.trader else (),
        )
        issue_warnings(run := self._with_journal(run))
        return run

    def _with_journal(self, run: RunRecord) -> RunRecord:
        """The broker's if it had its own way, and otherwise the ledger's, which it agreed with."""
        if run.broker:
            journal = run.broker.journal(run.positions, run.market, run.commissions.multiplier)
        elif self.trader and self.trader.ledger.writer:
            assets = len(run.assets)
            journal = self.trader.ledger.writer.journal(run.first_refit, np.arange(assets), assets)
        else:  # it never decided
            journal = retraded(run, run.settings.delay, run.market).journal
        if run.settings.contracts is not None:  # whose vega is no position at the broker
            run = replace(run, positions=journal.positions["exposure"])
        return replace(run, journal=journal)

    def _check_data(self) -> None:
        self._bars.warn_of_bad_closes()
        names, last_prices = self._universe.names, self._bars.last_prices
        require_enough(len(self._bars), int((last_prices > 0).sum()), self._settings)
        refit_bars(self._settings, self._bars.sessions(0))  # which raises if there are none
        if silent := [names[i] for i in np.flatnonzero(last_prices == 0).tolist()]:
            message = f"No close was ever read from {name_some(silent)}. Check the column names."
            warn(message, DataWarning, 2)

    def _flat_signals(self) -> list[Signal]:
        """For a subclass that never decided."""
        first = refit_bars(self._settings, self._bars.sessions(0))[0]
        return [Signal.flat(len(self._universe.names))] * (len(self._bars) - first)
