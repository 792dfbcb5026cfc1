"""Listed options in a Cerebro: the ledger holds them, and the broker's cash follows the ledger.

A chain has thousands of contracts that come and go, and Cerebro's feeds are fixed at the start. So
no order is sent. The volatility feeds give the signals, and the broker keeps the account's value.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.feed_info import is_live
from meanrev.analyzers.schemes import charges_by_value, has_plain_fees
from meanrev.arrays import Floats
from meanrev.errors import BrokerError, MeanrevWarning
from meanrev.strategies.bars import BarSource
from meanrev.strategies.commission import commissions_of, distinct_schemes
from meanrev.strategies.simulated import SimulatedAccount, UserAccount
from meanrev.system.hearing import warn
from meanrev.trading.fees import DEFAULT_COMMISSION
from meanrev.trading.ledger import Ledger
from meanrev.trading.trader import Trader

_FIXED_FEE = "Give the money for each call or put, as in PerContractCommission(commission=0.65)."


class ListedAccount(UserAccount):
    """In a user's own Cerebro. A scheme's fixed fee is money for each listed call or put."""

    def __init__(self, strategy: Any, feeds: Mapping[str, Any]) -> None:
        simulated = isinstance(strategy.broker, bt.brokers.BackBroker)
        if not simulated or any(map(is_live, feeds.values())):
            cause = "the feeds are live" if simulated else "the broker is not its BackBroker"
            raise BrokerError(
                f"With contracts, backtrader can only run a backtest, and {cause}. "
                "For the orders to place, run meanrev signal --contracts."
            )
        super().__init__(strategy, feeds)

    def read_terms(self) -> None:
        """A contract's multiplier is the chain's, so the scheme's `mult` does not apply."""
        charged = commissions_of(self.broker, self.feeds)
        self.commissions = replace(charged, multiplier=np.ones(len(self.feeds)), per_option=True)
        # A subclass may yet set the commission in the warm-up, after which this is read again.
        if len(self.strategy) and (charged.per_contract == DEFAULT_COMMISSION).any():
            warn(
                f"A commission of {DEFAULT_COMMISSION} is the default for a unit of volatility, "
                f"and leaves listed options all but free to trade. {_FIXED_FEE}",
                MeanrevWarning,
                2,
            )

    def obstacle_to_close(self) -> tuple[str, str] | None:
        """Whatever the broker would do to an order, since it is sent none."""
        if self.slips:
            return (
                "The broker has slippage, and contracts pay their quoted spread in its place.",
                "Remove set_slippage_perc or set_slippage_fixed, and set spread_share.",
            )
        if self.broker.p.filler is not None:
            return "The broker has a volume filler, and contracts fill whole.", "Remove set_filler."
        for name, scheme in distinct_schemes(self.broker, self.feeds, self.names):
            where = f"With contracts, the commission scheme of {name}"
            if not has_plain_fees(scheme):
                return (
                    f"{where} cannot have a formula of its own. {_FIXED_FEE}",
                    "For a minimum fee, use meanrev.backtest with min_fee.",
                )
            if charges_by_value(scheme):
                return f"{where} cannot charge a percentage.", _FIXED_FEE
            if scheme.p.interest:
                return f"{where} cannot charge interest: nothing is borrowed.", "Remove interest."
        fees = commissions_of(self.broker, self.feeds).per_contract
        if (fees != self.commissions.per_contract).any():
            return (
                "With contracts, the commission cannot change once trading has begun.",
                "Set it before the first refit. SharpeVsCost gives the result at other fees.",
            )
        return None

    def require_tradable(self, feed: Any) -> None:
        if (column := self.blotter.columns.get(id(feed))) is not None:
            raise BrokerError(
                f"A subclass cannot trade or close {self.names[column]}: its vega is held in "
                "contracts, which are no position at the broker. To go flat, use blackout or a "
                "rule of your own. To trade that feed yourself, leave it out of universe=."
            )


class ListedExecution:
    """Books the gain and the fees of the ledger's straddles and shares as cash, on each bar."""

    def __init__(self, account: SimulatedAccount, bars: BarSource) -> None:
        self._account, self._bars = account, bars
        self._ledger: Ledger | None = None
        self._booked = self._largest_sum = account.starting_cash

    @property
    def targets(self) -> Floats:
        ledger = self._ledger
        return np.zeros(len(self._account.feeds)) if ledger is None else ledger.exposure[0]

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
        """The broker's positions, which are none. The run's journal has the ledger's."""
        return self._account.held_after_closes(), None
