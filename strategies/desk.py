"""A run in progress: the clock, the refits, the trader and the account, kept in step."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.books.refit import Refit, refit
from meanrev.errors import DataWarning, MeanrevWarning
from meanrev.panels.calendar import dates_of, periods_per_year
from meanrev.panels.panel import describe_impossible, name_some
from meanrev.results.record import BasketRun, require_enough
from meanrev.settings.catalogue import Settings
from meanrev.strategies.account import Account
from meanrev.strategies.clock import Bar, BarClock
from meanrev.trading.fees import DEFAULT_COMMISSION, scaled
from meanrev.trading.trader import Trader


class Desk:
    """Keeps its own copy of past bars, so no feed's buffer is read but at its current close."""

    def __init__(
        self,
        strategy: Any,
        settings: Settings,
        universe: Mapping[str, Any],
        sectors: Sequence[str | None],
    ) -> None:
        self._settings, self._sectors = settings, sectors
        self._names, feeds = list(universe), list(universe.values())
        ours = {id(feed) for feed in feeds}
        others = [feed for feed in strategy.datas if id(feed) not in ours]
        self._clock = BarClock(feeds, self._names, others)
        self._account = Account(strategy, feeds, self._names)
        self._bars: list[Bar] = []
        self._last_prices: Floats = np.zeros(len(feeds))
        self._equity: list[float] = []
        self._positions: list[Floats] = []
        self._refits: dict[int, Refit] = {}
        self._decided: set[int] = set()
        self._undecided = False
        self.trader: Trader | None = None
        self._account.intercept(self._around_broker)

    def _around_broker(self, broker_step: Callable[[], None]) -> None:
        """Read the new bar, let the broker fill and mark to it, and check what the broker did."""
        bar = self._clock.poll()
        if self._clock.has_moved:
            self._undecided = False  # that close can no longer be traded
        if bar is not None:
            if self.trader is not None:
                days = int(bar.stamp) - int(self._bars[-1].stamp)
                if self._settings.borrow_rate:
                    self._account.charge_borrow(self.trader.ledger.borrow(days)[0])
                self.trader.advance(bar.prices, days)
            self._bars.append(bar)
            self._last_prices = np.where(np.isnan(bar.prices), self._last_prices, bar.prices)
        self._account.allow_overdraft()
        with self._account.marked_at(self._last_prices):
            broker_step()
        self._account.confirm_fills()
        if bar is not None:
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
        """Refit if one is due or was missed, and order the book's new position. Once a bar."""
        undecided, self._undecided = self._undecided, False
        settings, account = self._settings, self._account
        bar, age = len(self._bars) - 1, len(self._bars) - settings.in_sample
        if not undecided or age < 0 or is_last():
            return
        if self.trader is None:
            account.read_terms()  # a subclass may have set the commission during the warm-up
            fees, prices = account.tariff.as_charged(), self._bars[-1].prices
            self.trader = Trader(settings, account.starting_cash, fees, prices, late=age)
        book = None
        if next(reversed(self._refits), -1) < bar - age % settings.out_of_sample:
            window = np.array([one.prices for one in self._bars[-settings.in_sample :]])
            self._refits[bar] = chosen = refit(window, self._sectors, settings)
            book = chosen.book
        self.trader.trade(book)
        self._decided.add(bar)
        account.order(self.trader.ledger.holdings[0] / account.tariff.multiplier, self._last_prices)

    def close(self) -> BasketRun:
        """Hand the broker back, and gather the run."""
        self._account.release()
        clock, settings = self._clock, self._settings
        if clock.impossible.any():
            assets = [self._names[i] for i in np.flatnonzero(clock.impossible)]
            warnings.warn(describe_impossible(clock.impossible.sum(), assets), DataWarning, 2)
        require_enough(len(self._bars), int((self._last_prices > 0).sum()), settings)
        if silent := [self._names[i] for i in np.flatnonzero(self._last_prices == 0)]:
            message = f"No close was ever read from {name_some(silent)}. Check the column names."
            warnings.warn(message, DataWarning, 2)

        dates = dates_of(np.array([bar.stamp for bar in self._bars]))
        positions = np.array([*self._positions[1:], self._account.contracts])
        prices = np.array([bar.prices for bar in self._bars])
        # Without preloading, the last bar is known only now. Its orders never filled.
        refits = {bar: one for bar, one in self._refits.items() if bar < len(dates) - 1}
        first = min(refits, default=settings.in_sample - 1)
        run = BasketRun(
            settings=settings,
            tariff=self._account.tariff,
            prices=pd.DataFrame(prices, dates, self._names, copy=False),
            equity=pd.Series(self._equity, dates, name="equity"),
            positions=pd.DataFrame(positions, dates, self._names, copy=False),
            refits=refits,
            skipped=frozenset(range(first, len(dates) - 1)) - self._decided,
            periods_per_year=settings.periods_per_year
            or periods_per_year(dates[first:], clock.timeframe, clock.compression),
        )
        # The scheme is made before any price is seen, so it cannot rescale its own default.
        scale = run.price_scale
        if scale > 1 and run.tariff.reference() == DEFAULT_COMMISSION:
            message = (
                f"The commission of {DEFAULT_COMMISSION} suits 40% written as 0.40, and these "
                f"prices look like percent points, where it is {scaled(DEFAULT_COMMISSION, scale)}."
            )
            warnings.warn(message, MeanrevWarning, 2)
        if refits and not any(len(one.book.weights) for one in refits.values()):
            message = f"Every refit failed, so nothing was traded. {refits[first].slots[0].reason}"
            warnings.warn(message, DataWarning, 2)
        return run
