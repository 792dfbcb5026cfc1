"""A record of orders and fills at a broker whose reports may be late, terse, lost or repeated."""

from collections.abc import Sequence
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.broker.orders import ROUNDING, Correction, Fill, LiveOrderReader
from meanrev.analyzers.charges import FeeWatch
from meanrev.analyzers.feed_info import name_of
from meanrev.arrays import Bools, Floats
from meanrev.strategies.blotter import Blotter
from meanrev.strategies.live.guard import log
from meanrev.trading.legging import DUST

LATE_BARS = 3  # by which a broker's report may trail the truth


class WatchedOrder(LiveOrderReader):
    """The reader of one of the strategy's orders, with its place in the blotter."""

    def __init__(
        self, order: Any, watch: FeeWatch | None, broker: Any, column: int, bar: int
    ) -> None:
        super().__init__(order, watch, broker)
        self.column = column
        self.changed = bar  # on which it was sent, last filled, or ended
        self.alive = True  # as the broker last said
        self.written_off = False  # what is left is under the broker's lot


class LiveBlotter(Blotter):
    """Holds the broker's positions against `held`, the opening positions plus the fills.

    A fill that the broker leaves out is inferred only once its positions show it.
    """

    def __init__(self, broker: Any, feeds: Sequence[Any]) -> None:
        super().__init__(broker, feeds)
        self.held: Floats = np.zeros(len(feeds))
        self.reported: Floats = np.zeros(len(feeds))
        self.entries: list[WatchedOrder] = []  # that may yet fill
        self.inferred: set[int] = set()  # rows whose price and fee the broker never gave
        self._by_ref: dict[int, WatchedOrder] = {}
        self._trails: list[list[float]] = [[] for _ in feeds]  # `held`, since the broker agreed
        self._bar = 0

    def track(self, order: Any) -> None:
        if order is not None and id(order.data) in self.columns:
            column = self.columns[id(order.data)]
            entry = WatchedOrder(order, self._watch, self._broker, column, self._bar)
            self._by_ref[order.ref] = entry
            self.entries.append(entry)

    def is_open(self, order: Any) -> bool:
        entry = self._by_ref[order.ref]
        return bool(order.alive() and entry.left and not entry.written_off)

    def progress(self, order: Any) -> tuple[float, float]:
        entry = self._by_ref[order.ref]
        return entry.side * entry.filled, entry.side * entry.left * (not entry.written_off)

    def alive(self, feed: Any = None) -> list[Any]:
        orders = (x.order for x in self.entries if feed is None or x.order.data is feed)
        return list(filter(self.is_open, orders))

    def pending(self, feed: Any) -> float:
        """The contracts that working orders and unshown fills will add to the broker's position."""
        if (column := self.columns.get(id(feed))) is None or not self._by_ref:
            return 0.0
        own = [x for x in self.entries if x.column == column]
        coming = sum(
            x.side * (x.left if self.is_working(x.order) else max(x.owed, self._unread(x)))
            for x in own
        )
        lag = float(self.held[column] - self._broker.getposition(feed).size)
        return coming + lag if abs(coming + lag) > self._tolerance(column) else 0.0

    def has_news(self) -> bool:
        """Whether any order has filled or ended since `collect`."""
        return any(x.has_new_bits() or x.order.alive() != x.alive for x in self.entries)

    def collect(self, bar: int) -> None:
        self._bar = bar
        for entry in self.entries:
            order, alive = entry.order, entry.order.alive()
            fills, corrections = entry.read(float(self.held[entry.column]))
            for correction in corrections:
                self._correct(correction)
            for fill in fills:
                self._book(entry, fill)
            if alive != entry.alive:
                entry.changed = bar
                status = order.getstatusname()
                log.info("%s: %+.6g %s", status, order.created.size, name_of(order.data))
            entry.alive = alive
        self.entries = [
            x for x in self.entries if x.alive or x.owed or bar - x.changed <= LATE_BARS
        ]

    def compare(self, reported: Floats, prices: Floats) -> None:
        """Take in the broker's positions, and infer at these prices the fills that they show."""
        self.reported = reported
        if not self._by_ref:  # until the first order, whatever is there was held at the start
            self.held = np.nan_to_num(reported)
        for column in np.flatnonzero(self.disputed()).tolist():
            self._infer(column, float(prices[column]))
        for column in np.flatnonzero(~self.disputed()).tolist():
            self.held[column], self._trails[column] = reported[column], []

    def expected(self) -> Floats:
        """The positions that the broker should report."""
        expected = self.held.copy()
        for entry in self.entries:
            expected[entry.column] += entry.side * entry.owed
        return expected

    def disputed(self) -> Bools:
        """The assets whose position at the broker is not what the orders add up to."""
        tolerance = ROUNDING + DUST * np.abs(self.held)
        disputed = ~(np.abs(self.reported - self.held) <= tolerance)
        for entry in self.entries:
            disputed[entry.column] |= entry.owed > ROUNDING
        return disputed

    def _tolerance(self, column: int) -> float:
        return ROUNDING + DUST * abs(float(self.held[column]))

    def _unread(self, entry: WatchedOrder) -> float:
        """What the order says has filled since `collect`."""
        return float(np.clip(abs(entry.order.executed.size) - entry.filled, 0, entry.left))

    def _correct(self, correction: Correction) -> None:
        """Put the broker's price and fee on the row of an inferred fill."""
        priced_on, bar, column, size, closed, price, fee = self.rows[correction.place]
        price, fee = price + correction.price_change, fee + correction.fee_change
        self.rows[correction.place] = (priced_on, bar, column, size, closed, price, fee)
        if bar == self._bar:  # an earlier bar ended on the broker's value, which had the truth
            self.balance.correct(int(column), correction)
        if correction.complete:
            self.inferred.discard(correction.place)

    def _infer(self, column: int, price: float) -> None:
        own = [x for x in self.entries if x.column == column]
        reported, tolerance = self.reported[column], self._tolerance(column)
        if abs(reported - self.expected()[column]) <= tolerance:
            for entry in [x for x in own if x.owed]:
                self._book_inferred(entry, entry.owed, price)
            return
        if any(abs(reported - past) <= tolerance for past in self._trails[column]):
            return  # an old position, which no new fill explains
        refused = (bt.Order.Rejected, bt.Order.Margin)
        gap = float(reported - self.held[column])
        able = [x for x in own if x.side * gap > 0 and x.left and x.order.status not in refused]
        if abs(gap) <= sum(x.left for x in able) + tolerance:
            gap = abs(gap)
            for entry in sorted(able, key=lambda x: (not x.owed, not self.is_working(x.order))):
                if (amount := min(gap, entry.left)) > tolerance:
                    self._book_inferred(entry, amount, price)
                    gap -= amount

    def _book_inferred(self, entry: WatchedOrder, amount: float, price: float) -> None:
        row = len(self.rows)
        self.inferred.add(row)
        self._book(entry, entry.infer(amount, float(self.held[entry.column]), price, row))

    def _book(self, entry: WatchedOrder, fill: Fill) -> None:
        column, how = entry.column, "Inferred fill" if fill.inferred else "Fill"
        self._add_fill(entry.order, fill, self._bar)
        self._trails[column].append(float(self.held[column]))
        self.held[column] += fill.size
        entry.changed = self._bar
        log.info("%s: %+.6g %s at %.6g", how, fill.size, name_of(entry.order.data), fill.price)
