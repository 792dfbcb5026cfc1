"""Orders that fill at the signal's close, so that the broker and the ledger agree exactly."""

from typing import Any

import backtrader as bt
import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import BrokerError
from meanrev.strategies.account import Account
from meanrev.trading.ledger import Ledger

REFUSED = (bt.Order.Margin, bt.Order.Rejected, bt.Order.Canceled, bt.Order.Expired)
_MORE_ROOM = (
    "Positions grow with wealth, so more cash will not help: lower max_leverage or the margin, or "
    "use PerContractCommission, which needs none."
)


class NotExactError(BrokerError):
    """The broker has parted from the ledger, which market orders can cope with."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy} Or set execution='market'." if remedy else cause)
        self.cause = cause


class CloseOrders:
    def __init__(self, account: Account) -> None:
        self._account = account
        self.targets: Floats = np.zeros(len(account.feeds))
        self._held = account.contracts
        self._orders: list[Any] = []
        self._largest_sum = account.starting_cash

    def send(self, targets: Floats, prices: Floats, foresee: bool) -> None:
        """One net order for each asset whose target changed.

        With `foresee`, orders that the broker would refuse for want of cash are not sent at all.
        """
        account = self._account
        changed = np.flatnonzero(targets != self.targets).tolist()
        for order in account.journal.working():
            name = account.names[account.journal.columns[id(order.data)]]
            raise NotExactError(
                f"A subclass has an order of its own working on {name}.",
                "Leave the feeds that it trades out of universe=.",
            )
        limited = account.cash.limits()
        if limited:
            changed = account.cash.in_order(changed, account.contracts, targets, prices)
        if limited and foresee and not account.shared:
            # Within rounding of nothing, the broker is left to decide.
            left = account.cash.least_left(changed, targets, prices)
            if left < -1e-9 * self._largest_sum:
                raise NotExactError("The account lacks the cash for the position.", _MORE_ROOM)
        self.targets = targets
        for i in changed:
            # A historical order fills at its own price, whether or not cheat-on-close is set.
            order = account.strategy.order_target_size(
                account.feeds[i],
                float(targets[i]),
                exectype=bt.Order.Historical,
                price=float(prices[i]),
                histnotify=True,
                _checksubmit=False,
            )
            if order is not None:
                self._orders.append(order)

    def refused(self) -> list[Any]:
        return [order for order in self._orders if order.status in REFUSED]

    def confirm_fills(self) -> None:
        """Raise unless the broker now holds exactly what was ordered."""
        account, held = self._account, self._account.contracts
        for order in self.refused():
            raise NotExactError(
                f"The broker refused an order ({order.getstatusname()}) for "
                f"{order.created.size:+.6g} contracts of "
                f"{account.names[account.journal.columns[id(order.data)]]}, placed on "
                f"{bt.num2date(order.created.dt):%Y-%m-%d}, which would cost the basket a leg.",
                _MORE_ROOM,
            )
        # Sizes are sums of floats, so a position carries the rounding of the largest before it.
        allowed = 1e-9 * (np.abs(self.targets) + np.abs(self._held))
        surprises = (np.abs(held - self.targets) > allowed) & (held != self._held)
        if surprises.any():
            raise NotExactError(
                f"The position in {account.names[surprises.argmax()]} is not the one decided: "
                "something else traded it, or changed the order.",
                "Strategies share one position for each feed, so give each its own with universe=.",
            )
        self._orders, self._held = [], held

    def equity(self, ledger: Ledger | None) -> float:
        """The broker's value, checked against the ledger's; the ledger's, in a shared account."""
        account = self._account
        expected, gross = account.starting_cash, 0.0
        if ledger is not None:
            expected, gross = float(ledger.wealth[0]), float(ledger.value(abs(ledger.holdings))[0])
        if account.shared:
            return expected
        self._largest_sum = max(self._largest_sum, abs(expected), gross)
        if not abs(account.value - expected) <= 1e-9 * self._largest_sum:
            raise NotExactError(
                f"The broker's value is {account.value:.6f}, but the decided trades add up to "
                f"{expected:.6f}: cash was paid in or out, an order was changed, or the commission "
                "scheme values positions in its own way.",
                "Remove add_cash, or use PerContractCommission.",
            )
        return account.value
