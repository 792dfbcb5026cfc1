"""The strategy's orders and their fills, whoever in it sent them."""

from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.charges import Charge, FeeWatch, interest_in
from meanrev.arrays import Floats

_AT_ONCE = (bt.Order.Market, bt.Order.Historical, bt.Order.Close)


class Journal:
    """Reads fills from the orders themselves, so a subclass may override `notify_order` freely."""

    def __init__(self, broker: Any, feeds: Sequence[Any]) -> None:
        self._broker = broker
        # Feeds compare by their prices, so they are told apart by identity.
        self.columns = {id(feed): column for column, feed in enumerate(feeds)}
        self.rows: list[tuple[float, ...]] = []  # the fields of `Fills`
        self.charges: list[Charge] = []  # for each row, if an analyzer has asked for them
        self._watch = FeeWatch.of(broker)
        self.interest: Floats = np.zeros(len(feeds))  # that has been booked with a fill
        self.traded: Floats = np.zeros(len(feeds))  # net contracts
        self._open: list[tuple[Any, int]] = []  # with the count of fills already read
        self._by_feed: dict[int, list[Any]] = {}
        self._postdated: set[int] = set()

    def track(self, order: Any) -> None:
        if order is None or id(order.data) not in self.columns:
            return
        self._open.append((order, 0))
        earlier = self._by_feed.get(id(order.data), ())
        self._by_feed[id(order.data)] = [*(one for one in earlier if one.alive()), order]
        # Sent before a preloaded feed's first bar, it is stamped with the last, and may never fill.
        if not len(order.data) and isinstance(self._broker, bt.brokers.BackBroker):
            self._postdated.add(order.ref)

    def alive(self) -> list[Any]:
        return [order for order, _ in self._open if order.alive()]

    def working(self, feed: Any = None) -> list[Any]:
        """Live orders that are meant to fill at once, unlike a resting stop or limit."""
        orders = self.alive() if feed is None else self._by_feed.get(id(feed), ())
        at_once = (order for order in orders if order.alive() and order.exectype in _AT_ONCE)
        return [order for order in at_once if order.active() and order.ref not in self._postdated]

    def pending(self, feed: Any) -> float:
        """The contracts that working orders have yet to add to this feed's position."""
        return float(sum(order.executed.remsize for order in self.working(feed)))

    def collect(self, bar: int) -> None:
        """Book each new fill to this bar."""
        still_open = []
        for order, seen in self._open:
            alive, bits = order.alive(), list(order.executed.exbits)
            column = self.columns[id(order.data)]
            priced_on = max(bar - self.fills_at_close(order), 0)
            for bit in bits[seen:]:
                interest = interest_in(bit)
                self.interest[column] += interest
                self.traded[column] += bit.size
                fee = bit.closedcomm - interest + bit.openedcomm
                self.rows.append((priced_on, bar, column, bit.size, bit.closed, bit.price, fee))
                if charge := self._watch.charge_of(order, bit):
                    self.charges.append(charge)
            if alive:
                still_open.append((order, len(bits)))
        self._open = still_open

    def fills_at_close(self, order: Any) -> bool:
        """Whether it is priced at the close on which it was sent."""
        if order.exectype != bt.Order.Market:
            return bool(order.exectype == bt.Order.Historical)
        return bool(getattr(self._broker.p, "coc", False) and order.info.get("coc", True))
