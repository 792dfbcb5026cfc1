"""A record of orders and fills at a broker whose reports may be late, terse, lost or repeated."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.broker.reports import as_amount, is_price
from meanrev.analyzers.feed_info import name_of
from meanrev.arrays import Bools, Floats
from meanrev.strategies.blotter import Blotter
from meanrev.strategies.live.guard import log
from meanrev.trading.legging import DUST

LATE_BARS = 3  # by which a broker's report may trail the truth
_ROUNDING = 1e-6  # in contracts: brokers keep only so many decimals


@dataclass
class Entry:
    """What is known of one order. Amounts are contracts, without a sign."""

    order: Any
    column: int
    changed: int  # the bar on which it was sent, last filled, or ended
    filled: float = 0.0
    detailed: float = 0.0  # the part of that for which the broker gave a price
    bits: int = 0  # of the order's, already read
    alive: bool = True  # as the broker last said
    written_off: bool = False  # what is left is under the broker's lot
    unconfirmed: dict[int, float] = field(default_factory=dict)  # inferred amounts, by row

    @property
    def side(self) -> int:
        return 1 if self.order.isbuy() else -1

    @property
    def left(self) -> float:
        size = abs(float(self.order.created.size))
        return size - self.filled if size - self.filled > DUST * size else 0.0

    @property
    def owed(self) -> float:
        """What an order that is Completed, with no details, has yet to show in the position."""
        terse = self.order.status == bt.Order.Completed and not self.detailed
        return self.left if terse and not (self.filled and self.left < 1) else 0.0


class LiveBlotter(Blotter):
    """`held` is the opening position plus the fills. The broker's own figure is held against it."""

    def __init__(self, broker: Any, feeds: Sequence[Any]) -> None:
        super().__init__(broker, feeds)
        self.held: Floats = np.zeros(len(feeds))
        self.reported: Floats = np.zeros(len(feeds))
        self.entries: list[Entry] = []  # that may yet fill
        self.inferred: set[int] = set()  # rows whose price and fee the broker never gave
        self._by_ref: dict[int, Entry] = {}
        self._trails: list[list[float]] = [[] for _ in feeds]  # `held`, since the broker agreed
        self._guesses: dict[int, tuple[float, float]] = {}  # each inferred row's price and fee
        self._bar = 0

    def track(self, order: Any) -> None:
        if order is not None and id(order.data) in self.columns:
            entry = Entry(order, self.columns[id(order.data)], self._bar)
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
        """With the fills that the broker's position has yet to show."""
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
        return any(
            len(x.order.executed.exbits) > x.bits or x.order.alive() != x.alive
            for x in self.entries
        )

    def collect(self, bar: int) -> None:
        self._bar = bar
        for entry in self.entries:
            order = entry.order
            alive, bits = order.alive(), list(order.executed.exbits)
            for bit in bits[entry.bits :]:
                self._read_bit(entry, bit)
            if alive != entry.alive:
                entry.changed = bar
                status = order.getstatusname()
                log.info("%s: %+.6g %s", status, order.created.size, name_of(order.data))
            entry.alive, entry.bits = alive, len(bits)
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
        tolerance = _ROUNDING + DUST * np.abs(self.held)
        disputed = ~(np.abs(self.reported - self.held) <= tolerance)
        for entry in self.entries:
            disputed[entry.column] |= entry.owed > _ROUNDING
        return disputed

    def _tolerance(self, column: int) -> float:
        return _ROUNDING + DUST * abs(float(self.held[column]))

    def _unread(self, entry: Entry) -> float:
        """What the order says has filled since `collect`."""
        return float(np.clip(abs(entry.order.executed.size) - entry.filled, 0, entry.left))

    def _read_bit(self, entry: Entry, bit: Any) -> None:
        # A notice that comes twice must not fill more than was ordered.
        amount = min(abs(bit.size), abs(entry.order.created.size) * (1 + DUST) - entry.detailed)
        if not (amount > 2 * DUST * abs(entry.order.created.size) and is_price(bit.price)):
            return
        entry.detailed += amount
        rate = float(np.nan_to_num(as_amount(bit.comm))) / abs(bit.size)
        for row, guessed in list(entry.unconfirmed.items()):
            part = min(amount, guessed)
            self._correct(row, part, bit.price, rate)
            entry.unconfirmed[row], amount = guessed - part, amount - part
            if guessed - part <= _ROUNDING:
                del entry.unconfirmed[row]
                self.inferred.discard(row)
        if amount > _ROUNDING:  # made anew, since some brokers give a sale without its sign
            self._book(entry, self._bit(entry, amount, bit.price, rate * amount))

    def _correct(self, row: int, amount: float, price: float, rate: float) -> None:
        """Put the broker's price and fee on this much of an inferred fill."""
        *place, size, closed, guess, fee = self.rows[row]
        first_price, first_fee = self._guesses[row]
        share = amount / abs(size)
        price, fee = guess + share * (price - first_price), fee + amount * rate - share * first_fee
        self.rows[row] = (*place, size, closed, price, fee)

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

    def _book_inferred(self, entry: Entry, amount: float, price: float) -> None:
        scheme = self._broker.getcommissioninfo(entry.order.data)
        fee, row = float(scheme.getcommission(entry.side * amount, price)), len(self.rows)
        entry.unconfirmed[row], self._guesses[row] = amount, (price, fee)
        self.inferred.add(row)
        self._book(entry, self._bit(entry, amount, price, fee))

    def _bit(self, entry: Entry, amount: float, price: float, fee: float) -> Any:
        closed = entry.side * float(np.clip(-entry.side * self.held[entry.column], 0, amount))
        size = entry.side * amount
        return bt.order.OrderExecutionBit(
            size=size, price=price, closed=closed, opened=size - closed, openedcomm=fee
        )

    def _book(self, entry: Entry, bit: Any) -> None:
        column, how = entry.column, "Inferred fill" if len(self.rows) in self.inferred else "Fill"
        self._add_fill(entry.order, bit, self._bar)
        self._trails[column].append(float(self.held[column]))
        self.held[column] += bit.size
        entry.filled, entry.changed = entry.filled + abs(bit.size), self._bar
        log.info("%s: %+.6g %s at %.6g", how, bit.size, name_of(entry.order.data), bit.price)
