"""Listed options in a Cerebro: the ledger holds them, and the broker's cash follows the ledger.

A chain has thousands of contracts that come and go, and Cerebro's feeds are fixed at the start. So
no order is sent. The volatility feeds give the signals, and the broker keeps the account's value.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import BrokerError
from meanrev.panels.calendar import date_text
from meanrev.results.record import RunRecord
from meanrev.results.replay import retraded
from meanrev.strategies.bars import BarSource
from meanrev.strategies.simulated import SimulatedAccount
from meanrev.trading.ledger import Ledger
from meanrev.trading.trader import Trader


class ListedExecution:
    """Books the gain and the fees of the ledger's straddles and shares as cash, on each bar."""

    def __init__(self, account: SimulatedAccount, bars: BarSource) -> None:
        self._account, self._bars = account, bars
        self._ledger: Ledger | None = None
        self._booked = self._largest_sum = account.starting_cash

    @property
    def targets(self) -> Floats:
        ledger = self._ledger
        return np.zeros(len(self._account.feeds)) if ledger is None else ledger.holdings[0]

    def check_terms(self) -> None:
        if found := self._account.obstacle_to_close():
            raise BrokerError(" ".join(found))

    def step(self, broker_step: Callable[[], None]) -> None:
        account = self._account
        if self._ledger is not None:
            self.check_terms()  # no fill would show a change in them
            wealth = float(self._ledger.wealth[0])
            account.broker.cash += wealth - self._booked  # add_cash would count as a deposit
            self._booked = wealth
        account.step(broker_step, self._bars, deposits=False)
        if account.contracts.any():
            raise BrokerError(
                f"Something else traded {account.names[account.contracts.nonzero()[0][0]]}, whose "
                "vega is held in contracts. Give each strategy its own feeds with universe=."
            )

    def equity(self, trader: Trader | None) -> float:
        """The broker's value, checked against the ledger's; the ledger's, in a shared account."""
        account = self._account
        if account.shared:
            return self._booked
        self._largest_sum = max(self._largest_sum, abs(self._booked))
        if not abs(account.value - self._booked) <= 1e-9 * self._largest_sum:
            raise BrokerError(
                f"On {self._bars.today()} the broker's value is {account.value:.2f}, but the "
                f"contracts add up to {self._booked:.2f}. With contracts, cash cannot be paid in "
                "or out. Remove add_cash, and call setcash only before the run."
            )
        return account.value

    def decide(self, trader: Trader) -> Floats:
        self._ledger = trader.ledger
        trader.trade()
        return self.targets

    def send(self, targets: Floats) -> None:
        """The ledger has traded already, and its fees are booked with the next bar."""

    def finish(self) -> tuple[Floats, None]:
        """The broker's positions, which are none. `with_straddles` finds the ledger's."""
        return self._account.held_after_closes(), None


def with_straddles(run: RunRecord) -> RunRecord:
    """With the vega, straddles and shares that its signals held, if those give its equity."""
    again = retraded(run, run.settings.delay, run.market)
    largest = np.maximum.accumulate(np.abs(run.equity))
    if (wrong := ~(np.abs(again.equity - run.equity) <= 1e-6 * largest)).any():
        bar = int(wrong.argmax())
        raise BrokerError(
            f"On {date_text(run.market.dates[bar])} the run had {run.equity[bar]:.2f}, but its "
            f"contracts add up to {again.equity[bar]:.2f}. Report this as a fault in meanrev."
        )
    return replace(run, positions=again.positions, listed=again.listed)
