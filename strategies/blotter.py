"""The strategy's own orders, and a row for each of their fills."""

from collections.abc import Sequence
from typing import Any

import backtrader as bt

from meanrev.analyzers.broker.balance import Balance
from meanrev.analyzers.broker.orders import Fill, OrderReader
from meanrev.analyzers.charges import Charge, FeeWatch
from meanrev.arrays import Floats

_AT_ONCE = (bt.Order.Market, bt.Order.Historical, bt.Order.Close)


class Blotter:
    """Reads fills from the orders themselves, so a subclass may override `notify_order` freely."""

    def __init__(self, broker: Any, feeds: Sequence[Any]) -> None:
        self._broker = broker
        # Feeds compare by their prices, so they are told apart by identity.
        self.columns = {id(feed): column for column, feed in enumerate(feeds)}
        self.rows: list[tuple[float, ...]] = []  # the fields of `Fills`
        self.charges: list[Charge] = []  # for each row, if an analyzer has asked for them
        self._watch: FeeWatch | None = None
        self.balance = Balance(len(feeds))
        self._open: list[OrderReader] = []
        self._by_feed: dict[int, list[Any]] = {}
        self.postdated: set[int] = set()  # the refs of orders that may never fill

    @property
    def traded(self) -> Floats:
        """The net contracts that have filled in each feed."""
        return self.balance.filled

    def watch_fees(self) -> None:
        """Tell interest from commission, and keep `charges`. It costs a hook on every fill."""
        self._watch = self._watch or FeeWatch.of(self._broker)

    def stop(self) -> None:
        if self._watch:
            FeeWatch.release(self._broker)

    def track(self, order: Any) -> None:
        if order is None or id(order.data) not in self.columns:
            return
        self._open.append(OrderReader(order, self._watch))
        earlier = self._by_feed.get(id(order.data), ())
        self._by_feed[id(order.data)] = [*(one for one in earlier if one.alive()), order]

    def is_open(self, order: Any) -> bool:
        return bool(order.alive())

    def progress(self, order: Any) -> tuple[float, float]:
        """The signed contracts that an order has filled, and those that are left."""
        return order.executed.size, order.executed.remsize

    def alive(self, feed: Any = None) -> list[Any]:
        orders = (x.order for x in self._open) if feed is None else self._by_feed.get(id(feed), ())
        return [order for order in orders if order.alive()]

    def is_working(self, order: Any) -> bool:
        """Whether an order is open and meant to fill at once, unlike a resting stop or limit."""
        at_once = order.exectype in _AT_ONCE and order.ref not in self.postdated
        return bool(at_once and self.is_open(order) and order.active())

    def working(self, feed: Any = None) -> list[Any]:
        return list(filter(self.is_working, self.alive(feed)))

    def pending(self, feed: Any) -> float:
        """The contracts that working orders have yet to add to this feed's position."""
        return float(sum(order.executed.remsize for order in self.working(feed)))

    def collect(self, bar: int) -> None:
        """Book each new fill to this bar."""
        still_open = []
        for reader in self._open:
            if reader.order.alive():
                still_open.append(reader)
            for fill in reader.new_fills():
                self._add_fill(reader.order, fill, bar)
        self._open = still_open

    def _add_fill(self, order: Any, fill: Fill, bar: int) -> None:
        column, priced_on = self.columns[id(order.data)], max(bar - self.fills_at_close(order), 0)
        self.balance.add(column, fill)
        self.rows.append((priced_on, bar, column, fill.size, fill.closed, fill.price, fill.fee))
        if fill.charge:
            self.charges.append(fill.charge)

    def fills_at_close(self, order: Any) -> bool:
        """Whether an order is priced at the close on which it was sent."""
        if order.exectype != bt.Order.Market:
            return bool(order.exectype == bt.Order.Historical)
        return bool(getattr(self._broker.p, "coc", False) and order.info.get("coc", True))
