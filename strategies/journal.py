"""The strategy's orders and their fills, whoever in it sent them."""

from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.arrays import Floats

_AT_ONCE = (bt.Order.Market, bt.Order.Historical, bt.Order.Close)


class Journal:
    """Reads fills from the orders themselves, so a subclass may override `notify_order` freely."""

    def __init__(self, broker: Any, feeds: Sequence[Any]) -> None:
        self._broker = broker
        # Feeds compare by their prices, so they are told apart by identity.
        self.columns = {id(feed): column for column, feed in enumerate(feeds)}
        self.rows: list[tuple[float, ...]] = []  # the fields of `Fills`
        self.interest: Floats = np.zeros(len(feeds))  # that has been booked with a fill
        self.traded: Floats = np.zeros(len(feeds))  # net contracts
        self._open: list[tuple[Any, int]] = []  # with the count of fills already read

    def track(self, order: Any) -> None:
        if order is not None and id(order.data) in self.columns:
            self._open.append((order, 0))

    def working(self) -> list[Any]:
        """Live orders that are meant to fill at once, unlike a resting stop or limit."""
        return [order for order, _ in self._open if order.alive() and order.exectype in _AT_ONCE]

    def collect(self, bar: int) -> None:
        """Book each new fill to this bar."""
        still_open = []
        for order, seen in self._open:
            alive, bits = order.alive(), list(order.executed.exbits)
            column, priced_on = self.columns[id(order.data)], bar - self.fills_at_close(order)
            for bit in bits[seen:]:
                closing = bit.closedcomm
                if bit.closed and isinstance(self._broker, bt.brokers.BackBroker):
                    # It adds a position's interest to the closing commission.
                    closing = order.comminfo.getcommission(bit.closed, bit.price)
                    self.interest[column] += bit.closedcomm - closing
                self.traded[column] += bit.size
                fee = closing + bit.openedcomm
                self.rows.append((priced_on, bar, column, bit.size, bit.closed, bit.price, fee))
            if alive:
                still_open.append((order, len(bits)))
        self._open = still_open

    def fills_at_close(self, order: Any) -> bool:
        """Whether it is priced at the close on which it was sent."""
        if order.exectype != bt.Order.Market:
            return bool(order.exectype == bt.Order.Historical)
        return bool(getattr(self._broker.p, "coc", False) and order.info.get("coc", True))
