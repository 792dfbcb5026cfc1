"""The strategy's own positions and wealth at a broker, bar by bar."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from meanrev.analyzers.broker.reports import as_amount
from meanrev.arrays import Bools, Floats
from meanrev.results.fills import BrokerFills
from meanrev.strategies.bars import BarSource
from meanrev.strategies.blotter import Blotter
from meanrev.strategies.commission import as_paid, commissions_of
from meanrev.strategies.live.guard import OrderGuard
from meanrev.trading.costs import Costs
from meanrev.trading.market import Bar


class Account(ABC):
    """What the broker has, in contracts for each feed of the universe. It decides nothing.

    Each kind of broker has a subclass: `LiveAccount`, or a `SimulatedAccount`.
    """

    cancels_at_once: bool  # so that an order may be replaced on the same bar
    guard: OrderGuard | None = None  # of live and paper trading

    def __init__(self, strategy: Any, feeds: Mapping[str, Any]) -> None:
        self.strategy, self.broker = strategy, strategy.broker
        self.names, self.feeds = list(feeds), list(feeds.values())
        self.blotter = Blotter(self.broker, self.feeds)
        self.misvalued = ""  # why the broker's value is wrong
        self.unexplained = ""  # where the broker's value first parted from the fills
        self.read_terms()
        self.starting_cash = self.value = self.own_value = as_amount(self.broker.getvalue())
        self.contracts: Floats = np.zeros(len(feeds))
        self.whole: Bools = np.zeros(len(feeds), dtype=bool)  # where the broker fills no fraction
        self.held: list[Floats] = []  # `contracts` at the end of each bar
        self.deposits: list[float] = []
        self._marks: Floats = np.zeros(len(feeds))
        self._settled, self._paid_in = 0, 0.0  # the blotter's rows so far, and deposits since

    def intercept(self, around: Callable[[Callable[[], None]], None]) -> None:
        """Run each step of the broker through `around`, until `release`.

        Backtrader offers no hook between the feeds' move and the broker's reading of them.
        """
        broker = self.broker
        step, run = broker.next, broker.cerebro.runningstrats

        def stepped() -> None:
            # A run that raised never released. The broker's next run has new strategies.
            around(step) if broker.cerebro.runningstrats is run else step()

        broker.next = stepped

    def release(self) -> None:
        vars(self.broker).pop("next", None)
        self.blotter.stop()

    def read_terms(self) -> None:
        self.commissions = commissions_of(self.broker, self.feeds)

    def restate_terms(self, fills: BrokerFills) -> None:
        """Give a flat fee the rate that it came to on each contract, once the run has ended."""
        fees, contracts = (
            np.bincount(fills.asset, amounts, len(self.feeds)).astype(float)
            for amounts in (fills.fee, np.abs(fills.size))
        )
        self.commissions = as_paid(self.commissions, self.broker, self.feeds, fees, contracts)

    def restate_equity(self, equity: Floats) -> Floats:
        """The equity of each bar, with what was learnt of the start only later in the run."""
        return equity

    def inferred_fills(self) -> list[int] | None:
        """The rows of the blotter that the broker gave no details of. None if it always does."""
        return None

    def name_of(self, feed: Any) -> str:
        return self.names[self.blotter.columns[id(feed)]]

    def last_price(self, feed: Any) -> float:
        """The close that orders are sized at. 0 before the first, or outside the universe."""
        column = self.blotter.columns.get(id(feed))
        return 0.0 if column is None else float(self._marks[column])

    def order_target(self, column: int, contracts: float, **options: Any) -> Any:
        """Order a feed's position to these contracts. It returns the order, or None if none."""
        return self.strategy.order_target_size(self.feeds[column], contracts, **options)

    def require_tradable(self, feed: Any) -> None:  # noqa: B027
        """Raise if the strategy may have no orders of its own on this feed."""

    def track(self, order: Any) -> None:
        """Take note of an order, whoever in the strategy sent it."""
        self.blotter.track(order)

    def step(self, broker_step: Callable[[], None], bars: BarSource, deposits: bool = True) -> None:
        """Let the broker fill and mark, and read what it did. Without `deposits`, none counts."""
        self._step_broker(broker_step, bars)
        self.value = float(self.broker.getvalue())
        self._paid_in += self._new_deposits() * deposits
        self.blotter.collect(len(self.held))
        self.contracts = self._read_positions()

    def settle(self, prices: Floats) -> None:
        """End a bar: add what its fills, price changes and charges come to, to `own_value`."""
        balance, interest = self.blotter.balance, float(self.interest().sum())
        profit = balance.profit(prices, self.commissions.multiplier, interest)
        self.own_value += self._paid_in + profit
        balance.restart(self.contracts, prices, interest)
        self.deposits.append(self._paid_in)
        self.held.append(self.contracts)
        self._settled, self._paid_in = len(self.blotter.rows), 0.0
        self._marks = prices

    def held_after_closes(self) -> Floats:
        """The contracts held after each close, whose orders are booked as the next bar opens."""
        return np.array([*self.held[1:], self.contracts])

    def wealth(self) -> float:
        """The broker's value, unless that is wrong or includes others' positions."""
        return self.value if self._trusts_value() else self.own_value

    def stake(self) -> float:
        """The wealth on which orders are sized."""
        return self.wealth()

    def opens(self, closes: Floats) -> Floats:
        """The opens of the bar with these closes. NaN where a feed has none, or has moved on."""
        opens = np.full(len(closes), np.nan)
        for i in np.flatnonzero(~np.isnan(closes)).tolist():
            lines = self.feeds[i].lines
            if lines.close[0] == closes[i] and lines.open[0] > 0:
                opens[i] = lines.open[0]
        return opens

    def interest(self) -> Floats:
        """All that each asset has been charged apart from commission."""
        return self.blotter.balance.interest.copy()

    @property
    def slips(self) -> bool:
        """Whether the broker is set to add slippage to a fill."""
        return False

    def _new_deposits(self) -> float:
        """Money paid in during the last step, where that can be told from a gain."""
        return 0.0

    @abstractmethod
    def accrue(self, bar: Bar, last_prices: Floats, costs: Costs) -> None:
        """Book the borrow and carry of the night before this bar."""

    @abstractmethod
    def can_size(self, bars: BarSource) -> bool:
        """Whether there is a wealth from which to size orders."""

    @abstractmethod
    def is_ruined(self) -> bool: ...

    @abstractmethod
    def reconcile(self, bars: BarSource) -> None:
        """Hold the broker's value against the fills, at the end of a bar with market orders."""

    @abstractmethod
    def check_positions(self) -> None:
        """Raise if another strategy has traded in the universe."""

    @abstractmethod
    def in_order(self, columns: list[int], targets: Floats, prices: Floats) -> list[int]:
        """These columns, in the order in which to send their orders."""

    @abstractmethod
    def needs_cash(self) -> bool:
        """Whether `BuyingPower` can tell which orders the broker would refuse."""

    @abstractmethod
    def _step_broker(self, broker_step: Callable[[], None], bars: BarSource) -> None: ...

    @abstractmethod
    def _trusts_value(self) -> bool: ...

    @abstractmethod
    def _read_positions(self) -> Floats: ...
