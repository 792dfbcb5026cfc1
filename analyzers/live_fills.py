"""Any strategy's own account at a live broker, which has a past and reports it loosely."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from meanrev.analyzers.broker.deposits import LEAST_DEPOSIT, deposit_in
from meanrev.analyzers.broker.orders import Correction, LiveOrderReader
from meanrev.analyzers.broker.reports import as_amount, price_of
from meanrev.analyzers.feed_info import position_feed, status_of
from meanrev.analyzers.fills import FillRecorder
from meanrev.arrays import Floats
from meanrev.panels.calendar import date_text
from meanrev.results.fills import FillTape
from meanrev.trading.legging import DUST

_INFERRED = (
    " The broker gave no size or price for {} of {} fills. Those are inferred: the whole order, at "
    "the feed's price when the notice came."
)
_NO_VALUE = (
    "The broker never gave a positive value for the account, so there are no returns to measure. "
    "Check the account's connection."
)


class LiveFillRecorder(FillRecorder):
    """Values a strategy from its own fills at a live broker, whose notices it takes at their word.

    The account opens on the first live bar on which it has a value, or with the first order. It
    asks the broker for no value, but reads those that backtrader hands it with each bar.
    """

    def _open(self) -> None:
        self._capital = self._value = self._opening = 0.0
        self._readers: dict[int, LiveOrderReader] = {}  # by the order's ref
        self._opened_on: int | None = None  # the call
        self._is_live = self._has_futures = False
        self._ordered: set[int] = set()  # the feeds, by identity
        self._unread: list[Any] = []  # feeds whose holding at the start is yet to be priced
        self._cash = math.nan  # the broker's
        self._last_readings: Floats = np.full(3, np.nan)
        self._paid_on: set[int] = set()  # the calls that had a deposit
        self._fills = self._inferred = 0

    def notify_order(self, order: Any) -> None:
        if order.ref not in self._readers:
            reader = LiveOrderReader(order, self._watch, self.strategy.broker)
            self._readers[order.ref] = reader
        reader, feed = self._readers[order.ref], position_feed(order.data)
        reader.order = order
        self._ordered.add(id(feed))
        held, last_price = 0.0, order.created.pclose
        if (column := self._columns.get(id(feed))) is not None:
            held, last_price = float(self._balance.held[column]), float(self._prices[column])
        price = price_of(order.data) or last_price
        fills, corrections = reader.read(held, price)
        for correction in corrections:
            self._correct(self._columns[id(feed)], correction)
        # Some brokers' positions never move, so a notice alone is evidence enough.
        if reader.unreported:
            held += sum(fill.size for fill in fills)
            fills.append(reader.infer(reader.unreported, held, price, len(self._rows)))
        for fill in fills:
            self._book(feed, fill, reader.scheme)
            stamp = order.data.datetime[0] if len(order.data) else 0.0
            self._note(order.data, stamp, fill, reader.scheme)
            self._fills += 1
            self._inferred += fill.inferred

    def _column_for(self, feed: Any, price: float, scheme: Any) -> int:
        self._has_futures |= not scheme.stocklike
        return super()._column_for(feed, price, scheme)

    def _correct(self, column: int, correction: Correction) -> None:
        """Put the broker's price and fee on an inferred fill, from the call that booked it."""
        totals, readings, wealth = self._totals(), self._readings(), self._wealth()
        self._balance.correct(column, correction)
        self._inferred -= correction.complete
        if correction.place in self._paid_on:  # the error in the price was taken for a deposit
            self._pay_in(wealth - self._wealth())
        elif self._opened_on is not None and correction.place <= self._opened_on:
            self._capital += wealth - self._wealth()  # the opening value had the true price in it
        if earlier := self._rows[correction.place :]:
            change = np.nan_to_num(self._totals() - totals)
            for row in earlier:
                row += change
            self._last_readings += np.nan_to_num(self._readings() - readings)

    def notify_cashvalue(self, cash: object, value: object) -> None:
        self._value = as_amount(value) if as_amount(value) > 0 else math.nan
        if math.isnan(self._value):
            return
        self._cash = as_amount(cash)
        opens = self._opened_on is None or not (self._is_live or self._ordered)
        if opens:
            self._opened_on = len(self._rows)
            self._is_live = "DELAYED" not in map(status_of, self.datas)
            self._unread = list(self.datas) if self._is_alone() else []
        self._read_holdings()
        self._mark()
        if opens:
            self._capital += self._value - self._wealth()
            self._opening = self._value
        elif self._is_alone():
            jump, moved, spent = (self._readings() - self._last_readings).tolist()
            if paid := deposit_in(jump, moved, spent, self._wealth(), self._has_futures):
                self._pay_in(paid)
                self._paid_on.add(len(self._rows))
        self._last_readings = self._readings()

    def _read_holdings(self) -> None:
        """Take on what was held before the run, at its first price and for no fee."""
        broker, unread = self.strategy.broker, self._unread
        self._unread = [feed for feed in unread if not price_of(feed)]
        for feed in unread:
            if (price := price_of(feed)) and id(feed) not in self._ordered:
                scheme = broker.getcommissioninfo(feed)
                column = self._column_for(feed, price, scheme)
                self._multipliers[column] = scheme.p.mult  # it may have been set during history
                self._balance.hold(column, broker.getposition(feed).size, price)
                self._last_readings = np.full(3, np.nan)

    def _mark(self) -> None:
        for column, feed in enumerate(self._feeds):
            self._prices[column] = price_of(feed) or self._prices[column]

    def _wealth(self) -> float:
        return self._capital + self._balance.profit(self._prices, self._multipliers, 0.0)

    def _readings(self) -> Floats:
        """The unexplained value, the cash and the cost of the fills, for `deposit_in`."""
        spent = self._balance.spent(self._multipliers)
        return np.array([self._value - self._wealth(), self._cash, spent])

    def _adjustment(self) -> float:
        return 0.0

    def tape(self) -> FillTape:
        """The record so far. Bars before the account opened are warm-up, at its opening value."""
        tape, last_calls = super().tape(), self._bars()[2]
        opened_on = len(self._rows) if self._opened_on is None else self._opened_on
        row = min(int(last_calls.searchsorted(opened_on)) + 1, len(last_calls))
        # The bar on which it opened may have had later calls, and a fill among them.
        start = row - bool(tape.contracts[row] and self._opened_on is not None)
        before = np.arange(len(tape.equity)) < row
        return replace(
            tape,
            equity=np.where(before, self._opening + tape.commission.cumsum(), tape.equity),
            value=np.where(before, self._opening, tape.value),
            start=max(tape.start, start),
        )

    @property
    def note(self) -> str:
        return _INFERRED.format(self._inferred, self._fills) if self._inferred else ""

    def doubts(self, tape: FillTape) -> list[str]:
        if self._opened_on is None:
            return [_NO_VALUE]
        doubts = [self.note.strip()] if self._inferred else []
        if (deposits := np.flatnonzero(np.abs(tape.deposits) > DUST * self._opening)).size:
            doubts.append(
                "The broker's cash and value changed with no fill to explain it, first on "
                f"{date_text(tape.dates[deposits[0] - 1])} and by {tape.deposits.sum():+.2f} in "
                "all. That is taken as money paid in or out, and is no gain or loss."
            )
        own = tape.equity - tape.commission.cumsum()
        # A broker has its own marks, so it never agrees to the cent.
        differs = np.abs(own - tape.value) > LEAST_DEPOSIT * (np.abs(own) + tape.gross)
        if differs.any() and self._is_alone():
            row = int(differs.argmax())
            doubts.append(
                f"On {date_text(tape.dates[row - 1])} the broker's value is {tape.value[row]:.2f}, "
                f"but the holdings and fills add up to {own[row]:.2f}, which the cost curve "
                "uses. Look for positions that have no feed, orders from outside this run, or a "
                "broker whose value leaves out its positions."
            )
        return doubts
