"""The strategy's dealings with backtrader's broker, and the workarounds that they need."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import BrokerError
from meanrev.strategies.commission import PerContractCommission, tariff_of

_REFUSED = (bt.Order.Margin, bt.Order.Rejected, bt.Order.Canceled, bt.Order.Expired)


class Account:
    """The strategy's own positions at the broker, in contracts for each feed of its universe."""

    def __init__(self, strategy: Any, feeds: Sequence[Any], names: Sequence[str]) -> None:
        self._strategy, self._broker = strategy, strategy.broker
        self._feeds, self._names = feeds, names
        # Feeds compare by their prices, so they are told apart by identity.
        self._columns = {id(feed): column for column, feed in enumerate(feeds)}
        self.read_terms()
        self.starting_cash = float(self._broker.getvalue())
        if not self.starting_cash > 0:
            raise BrokerError("The account has no cash. Give it some with broker.setcash.")
        self.contracts: Floats = np.zeros(len(feeds))
        self.targets: Floats = np.zeros(len(feeds))
        self._orders: list[Any] = []
        self._shared = len(strategy.cerebro.runningstrats) > 1
        self._largest_sum = self.starting_cash

    def read_terms(self) -> None:
        self.tariff = tariff_of(self._broker, self._feeds, self._names)

    def intercept(self, around: Callable[[Callable[[], None]], None]) -> None:
        """Run each step of the broker through `around`, until `release`.

        Backtrader offers no hook between the feeds' move and the broker's reading of them.
        """
        step, positions = self._broker.next, self._broker.positions
        # A run that raised never released. The broker's next run starts with new positions.
        self._broker.next = lambda: around(step) if self._broker.positions is positions else step()

    def release(self) -> None:
        vars(self._broker).pop("next", None)

    def order(self, targets: Floats, prices: Floats) -> None:
        """Send one net order for each asset whose target changed, filled at this bar's close."""
        changed = np.flatnonzero(targets != self.targets).tolist()
        self.targets = targets
        # The broker checks cash order by order, so those that free it go first.
        for i in sorted(changed, key=lambda i: self._cash_needed(i, targets, prices)):
            # A historical order fills at its own price, whether or not cheat-on-close is set.
            order = self._strategy.order_target_size(
                self._feeds[i],
                float(targets[i]),
                exectype=bt.Order.Historical,
                price=float(prices[i]),
                histnotify=True,
                _checksubmit=False,
            )
            if order is not None:
                self._orders.append(order)

    def charge_borrow(self, charges: Floats) -> None:
        """Take each short leg's charge from cash, and book it to the leg's trade as interest."""
        for i in np.flatnonzero(charges).tolist():
            self._broker.cash -= float(charges[i])
            self._broker.d_credit[self._feeds[i]] += float(charges[i])

    def allow_overdraft(self) -> None:
        """Under `PerContractCommission`, lend what the next step's fills could take from cash.

        The broker opens nothing on negative cash. That happens at positive equity when one leg's
        loss is realised before another's gain, and on the bar whose fees ruin the account.
        """
        outflow = 0.0
        for order in self._orders:
            scheme = self._broker.getcommissioninfo(order.data)
            if not isinstance(scheme, PerContractCommission):
                return
            size, price = order.created.size, order.created.price
            held = self._broker.getposition(order.data)
            outflow += scheme.getcommission(size, price)
            if size * held.size < 0:
                paid = price if size > 0 else max(held.price - price, 0.0)
                outflow += scheme.getvaluesize(min(abs(size), abs(held.size)), paid)
        if self._orders and (cash := self._broker.getcash()) <= outflow * (1 + 1e-9):
            loan = 2 * (outflow - min(cash, 0.0))
            self._broker.add_cash(loan)
            self._broker.get_value([self._orders[0].data])  # books the loan, and nothing else
            self._broker.add_cash(-loan)  # booked after the fills, before the account is valued

    @contextmanager
    def marked_at(self, last_prices: Floats) -> Iterator[None]:
        """Show the broker the last good price of any feed whose close is NaN or not positive.

        One such close would make its equity wrong, or NaN for good. The feed is left as it was.
        """
        touched = [*self._broker.positions, *(order.data for order in self._orders)]
        bad = [
            (feed, feed.lines.close[0])
            for feed in touched
            if id(feed) in self._columns and not 0 < feed.lines.close[0] < math.inf
        ]
        for feed, _ in bad:
            feed.lines.close[0] = float(last_prices[self._columns[id(feed)]])
        try:
            yield
        finally:
            for feed, close in bad:
                feed.lines.close[0] = close

    def confirm_fills(self) -> None:
        """Raise unless the broker now holds exactly what was ordered."""
        for order in self._orders:
            if order.status in _REFUSED:
                raise BrokerError(self._describe_refusal(order))
        self._orders = []

        held = np.zeros(len(self._feeds))
        for feed, position in list(self._broker.positions.items()):
            if (column := self._columns.get(id(feed))) is None:
                # The broker's value includes this feed, and is NaN if its close is.
                self._shared |= bool(position.size) or math.isnan(feed.close[0])
            elif position.size:
                held[column] = position.size
            else:
                del self._broker.positions[feed]  # or the broker would value it on every bar
        # Sizes are sums of floats, so a position carries the rounding of the largest before it.
        allowed = 1e-9 * (np.abs(self.targets) + np.abs(self.contracts))
        surprises = (np.abs(held - self.targets) > allowed) & (held != self.contracts)
        if surprises.any():
            raise BrokerError(
                f"Something else traded {self._names[surprises.argmax()]}, and strategies share "
                "one position for each feed. Give BasketStrategy its own feeds with universe=."
            )
        self.contracts = held

    def equity(self, expected: float, gross: float) -> float:
        """The broker's value, checked against the ledger's; the ledger's, in a shared account."""
        if self._shared:
            return expected
        value = float(self._broker.getvalue())
        self._largest_sum = max(self._largest_sum, abs(expected), gross)
        if not abs(value - expected) <= 1e-9 * self._largest_sum:
            raise BrokerError(
                f"The broker's value is {value:.6f}, but the fills add up to {expected:.6f}. "
                "Cash was added or withdrawn, or the commission scheme values positions in its own "
                "way. Remove add_cash and set_fund_history, or use PerContractCommission."
            )
        return value

    def _cash_needed(self, column: int, targets: Floats, prices: Floats) -> float:
        target, price = targets[column], prices[column]
        scheme = self._broker.getcommissioninfo(self._feeds[column])
        value = scheme.getvaluesize if self._broker.p.shortcash else scheme.getoperationcost
        return float(value(target, price) - value(self.contracts[column], price))

    def _describe_refusal(self, order: Any) -> str:
        return (
            f"The broker refused an order ({order.getstatusname()}) for {order.created.size:+.6g} "
            f"contracts of {self._names[self._columns[id(order.data)]]}, placed on "
            f"{bt.num2date(order.created.dt):%Y-%m-%d}, which would cost the basket a leg. "
            "Positions grow with wealth, so more cash will not help: lower max_leverage or the "
            "margin, or use PerContractCommission, which needs none."
        )
