"""Any strategy's own account at a live broker, which has a past and reports it loosely."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from meanrev.analyzers.broker.deposits import LEAST_DEPOSIT, deposit_in
from meanrev.analyzers.broker.reports import FillReader, as_amount, is_price
from meanrev.analyzers.feed_info import position_feed, status_of
from meanrev.analyzers.fills import FillRecorder, Holding
from meanrev.panels.calendar import date_text
from meanrev.results.fills import FillTape

_INFERRED = (
    " The broker gave no size or price for {} of {} fills. Those are inferred: the whole order, at "
    "the feed's price when the notice came."
)
_NO_VALUE = (
    "The broker never gave a positive value for the account, so there are no returns to measure. "
    "Check the account's connection."
)


class LiveFillRecorder(FillRecorder):
    """The account opens on the first live bar on which it has a value, or with the first order.

    It asks the broker for no value, but reads those that backtrader hands it with each bar.
    """

    def _open(self) -> None:
        self._cash = self._value = self._opening = 0.0
        self._reader = FillReader(self.strategy.broker)
        self._opened_on: int | None = None  # the call
        self._is_live = False
        self._ordered: set[int] = set()  # the feeds, by identity
        self._unread: list[Any] = []  # feeds whose holding at the start is yet to be priced
        self._unexplained = math.nan, math.nan  # of the value and of the cash, so far
        self._fills = self._inferred = 0

    def notify_order(self, order: Any) -> None:
        feed, scheme = position_feed(order.data), self._reader.scheme_of(order)
        self._ordered.add(id(feed))
        holding = self._holdings.get(id(feed), Holding(feed, scheme.p.mult, order.created.pclose))
        price = _price_of(order.data) or holding.price
        for bit, inferred in self._reader.new_fills(order, holding.size, price):
            self._book(order, bit, scheme)
            self._fills += 1
            self._inferred += inferred

    def notify_cashvalue(self, cash: object, value: object) -> None:
        self._value = as_amount(value) if as_amount(value) > 0 else math.nan
        if math.isnan(self._value):
            return
        opens = self._opened_on is None or not (self._is_live or self._ordered)
        if opens:
            self._opened_on = len(self._rows)
            self._is_live = "DELAYED" not in map(status_of, self.datas)
            self._unread = list(self.datas) if self._is_alone() else []
        self._read_holdings()
        if opens:
            self._cash += self._value - self._wealth()
            self._opening = self._value
        elif self._is_alone():
            changes = np.subtract(self._differences(cash), self._unexplained).tolist()
            self._pay_in(deposit_in(changes[0], changes[1], self._wealth()))
        self._unexplained = self._differences(cash)

    def _read_holdings(self) -> None:
        """What was held before the run is bought at its first price, for no fee."""
        broker, unread = self.strategy.broker, self._unread
        self._unread = [feed for feed in unread if not _price_of(feed)]
        for feed in unread:
            if (price := _price_of(feed)) and id(feed) not in self._ordered:
                size, multiplier = (
                    broker.getposition(feed).size,
                    broker.getcommissioninfo(feed).p.mult,
                )
                self._holdings[id(feed)] = Holding(feed, multiplier, price, size)
                self._cash -= size * price * multiplier
                self._unexplained = math.nan, math.nan

    def _mark(self, holding: Holding) -> float:
        return _price_of(holding.feed) or holding.price

    def _wealth(self) -> float:
        held = sum(x.size * self._mark(x) * x.multiplier for x in self._holdings.values())
        return float(self._cash - self._booked[1] + held)

    def _differences(self, cash: object) -> tuple[float, float]:
        return self._value - self._wealth(), as_amount(cash) - (self._cash - self._booked[1])

    def _adjustment(self) -> float:
        return 0.0

    def tape(self) -> FillTape:
        """The bars before the account opened are warm-up, at its opening value."""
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
        if (deposits := np.flatnonzero(tape.deposits)).size:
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


def _price_of(feed: Any) -> float:
    """Its latest close, or 0 if that is no price."""
    return float(feed.close[0]) if len(feed) and is_price(feed.close[0]) else 0.0
