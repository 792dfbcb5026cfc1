"""Money paid in or out of an account, which is no gain or loss."""

import math
from typing import Any

import backtrader as bt

# Less than this share of the account is not told from fees, interest and dividends.
LEAST_DEPOSIT = 0.005


class CashFlows:
    """Tells deposits and withdrawals from gains, at backtrader's own broker."""

    def __init__(self, broker: Any) -> None:
        self._broker = broker
        self._shares, self._share_value = broker.fundshares, broker.fundvalue
        self._set_to, self._cash = _set_to(broker), broker.getcash()

    def since_last(self) -> float:
        """Money paid in since the last call. Call it after each step of the broker."""
        broker, paid = self._broker, 0.0
        # add_cash buys shares of the fund at their last value, in fund mode or not.
        if abs(broker.fundshares - self._shares) > 1e-9 * abs(self._shares):
            paid = (broker.fundshares - self._shares) * self._share_value
        if _set_to(broker) != self._set_to:
            paid += _set_to(broker) - self._cash
        self._shares, self._set_to = broker.fundshares, _set_to(broker)
        self._cash = broker.getcash()
        if math.isfinite(broker.fundvalue):
            self._share_value = broker.fundvalue
        return float(paid)

    def adjustment(self) -> float:
        """A change to the broker's cash since its step, such as a dividend booked by hand."""
        if _set_to(self._broker) != self._set_to or self._broker.fundshares != self._shares:
            return 0.0
        change, self._cash = self._broker.getcash() - self._cash, self._broker.getcash()
        return float(change) if math.isfinite(change) else 0.0


def _set_to(broker: Any) -> float:
    """What `set_cash` last gave. A live broker has no such thing."""
    return float(broker.startingcash) if isinstance(broker, bt.brokers.BackBroker) else 0.0


def deposit_in(jump: float, moved: float, spent: float, wealth: float, futures: bool) -> float:
    """The money paid in at a live broker since it was last read, or 0.

    A deposit moves the value and the cash alike. A late notice of a fill moves only the cash, and
    a mark that differs from the feed's only the value.

    Args:
        jump: The change in the broker's value that fills and prices do not explain.
        moved: The change in the broker's cash.
        spent: What the fills in that time cost, with their fees.
        wealth: The account's value, as the fills and prices have it.
        futures: Whether it trades futures, whose fills do not cost their value in cash.
    """

    def is_deposit(cash: float) -> bool:
        return abs(jump - cash) <= 0.5 * abs(cash) and abs(cash) > LEAST_DEPOSIT * abs(wealth)

    if is_deposit(moved + spent):
        return moved + spent
    return jump if futures and is_deposit(moved) else 0.0
