"""An account at a live broker, which is traded only while its reports agree with its orders."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from meanrev.analyzers.broker.deposits import deposit_in
from meanrev.analyzers.broker.reports import as_amount, price_of
from meanrev.arrays import Floats
from meanrev.panels.panel import name_some
from meanrev.strategies.account import Account
from meanrev.strategies.bars import BarSource
from meanrev.strategies.live.blotter import LATE_BARS, LiveBlotter, WatchedOrder
from meanrev.strategies.live.guard import OrderGuard
from meanrev.strategies.live.value import ValueWatch
from meanrev.trading.costs import Costs
from meanrev.trading.market import Bar

_LATE_TIME = pd.Timedelta(minutes=1)  # as well as LATE_BARS, which for ticks are no time at all
_STALLED_BARS = 5  # with no fill, after which a market order is cancelled
_LOTS = (1000, 100, 10, 1)  # that a broker may round to


class LiveAccount(Account):
    """An account at any broker but backtrader's own. Only the public API is used."""

    cancels_at_once = False
    blotter: LiveBlotter
    guard: OrderGuard

    def __init__(self, strategy: Any, feeds: Mapping[str, Any], guard: OrderGuard) -> None:
        super().__init__(strategy, feeds)
        self.blotter, self.guard = LiveBlotter(self.broker, self.feeds), guard
        self.blotter.watch_fees()
        self._watch = ValueWatch(guard)
        if not self._trusts_value():
            self.starting_cash = self.own_value = math.nan
        self.blotter.compare(self._read_positions(), self._marks)
        self._cash = self._cash_before = math.nan
        self._spent = 0.0  # on fills, since `_cash_before`
        self._is_read = self._has_sized = False  # on this bar, and ever
        self._doubts: dict[int | str, tuple[int, pd.Timestamp]] = {}  # when each began
        self._ours: set[int] = set()  # refs of the orders that no subclass sent
        self._cancelled: set[int] = set()  # those of them that stalled

    def order_target(self, column: int, contracts: float, **options: Any) -> Any:
        order = super().order_target(column, contracts, **options)
        if order is not None:
            self._ours.add(order.ref)
        return order

    def track(self, order: Any) -> None:
        super().track(order)
        column = None if order is None else self.blotter.columns.get(id(order.data))
        if column is not None and not (self.held or self._is_read):
            # Sent in `start`, it may have filled before the opening positions were read.
            self.blotter.held[column] -= order.executed.size

    def step(self, broker_step: Callable[[], None], bars: BarSource, deposits: bool = True) -> None:
        """Read the broker only on a new price or a fill: each question may be a web request."""
        broker_step()
        if bars.fresh.any() or self.blotter.has_news():
            self._read(bars.last_prices)

    def settle(self, prices: Floats) -> None:
        if not self._is_read:
            self._read(prices)
        self._spent += self.blotter.balance.spent(self.commissions.multiplier)
        super().settle(prices)
        self._is_read = False

    def accrue(self, bar: Bar, last_prices: Floats, costs: Costs) -> None:
        """Book nothing, since a real broker charges its own borrow and carry."""

    def reconcile(self, bars: BarSource) -> None:
        if self._has_value():
            if math.isnan(self.starting_cash):
                self.starting_cash = self.value
            flow = self._cash - self._cash_before + self._spent
            paid = self._book_deposit(bars)
            self.own_value = self._watch.review(
                self.value, self.own_value + paid, paid, flow - paid, self._has_sized, bars.today()
            )
        self._stop_if_in_doubt(bars)
        for entry in self.blotter.entries:
            if entry.order.status == entry.order.Rejected and (hint := self._lot_hint(entry)):
                self.guard.warn("lot", f"{self._the_order(entry, bars)} was rejected.{hint}")
            if np.isnan(bars.bar.prices[entry.column]) and self._idle_bars(entry) > 0:
                entry.changed += 1  # nothing fills in a halt
            elif self._idle_bars(entry) > 0 and bars.may_trade():
                self._chase(entry, bars)

    def can_size(self, bars: BarSource) -> bool:
        """Whether the broker has a value, and positions that agree with the orders.

        With no value, the account would seem ruined and be sold out.
        """
        if not self._has_value():
            self.guard.warn(
                "value",
                f"On {bars.today()} the broker's value is {self.value:g}. "
                "Nothing is traded while it is not positive. Check the account's connection.",
            )
            return False
        if self.blotter.disputed().any():
            self.guard.warn(
                "late", f"On {bars.today()} {self._dispute()}. Nothing is traded until they agree."
            )
            return False
        # A value that has fallen may be the true one. Before any trade, either may be.
        if self._watch.doubted < 0 or (self._watch.doubted and not self._has_sized):
            self.guard.warn(
                "doubt",
                f"On {bars.today()} the broker's value is {self.value:.2f}, where "
                f"{self.own_value:.2f} was expected. Nothing is traded until it comes back, or has "
                f"lasted {LATE_BARS} more bars.",
            )
            return False
        self._has_sized = True
        return True

    def stake(self) -> float:
        return self.own_value - self._watch.withheld

    def release(self) -> None:
        super().release()
        if self.blotter.disputed().any():
            self.guard.warn("end", f"At the end {self._dispute()}. Check the account.")
        if count := len(self.blotter.inferred):
            self.guard.warn(
                "inferred",
                f"The broker gave no details of {count} fills, so they are inferred from its "
                "positions, at the feed's price and the commission scheme's fee. The summary lists "
                "them as inferred_fills.",
            )

    def inferred_fills(self) -> list[int]:
        return sorted(self.blotter.inferred)

    def restate_equity(self, equity: Floats) -> Floats:
        """Until the broker gave a value, the account is taken to have had its first."""
        return np.where(np.isnan(equity), np.nan_to_num(self.starting_cash), equity)

    def is_ruined(self) -> bool:
        return False  # it may be paid into

    def check_positions(self) -> None:
        """Check nothing: a report may be late, so `reconcile` compares over several bars."""

    def in_order(self, columns: list[int], targets: Floats, prices: Floats) -> list[int]:
        """These columns with reductions first, since a broker may want the proceeds to buy."""
        growth = (np.abs(targets) - np.abs(self.contracts)) * prices
        return sorted(columns, key=lambda i: growth[i])

    def needs_cash(self) -> bool:
        return False

    def _step_broker(self, broker_step: Callable[[], None], bars: BarSource) -> None:
        broker_step()

    def _trusts_value(self) -> bool:
        return self._has_value() and not self._watch.doubted

    def _has_value(self) -> bool:
        return self.value > 0  # it says 0 until it has heard from the account

    def _read_positions(self) -> Floats:
        return np.array([as_amount(self.broker.getposition(feed).size) for feed in self.feeds])

    def _read(self, last_prices: Floats) -> None:
        self.value, self._cash = as_amount(self.broker.getvalue()), as_amount(self.broker.getcash())
        quotes = np.array([price_of(feed) for feed in self.feeds])
        self.blotter.collect(len(self.held))
        self.blotter.compare(self._read_positions(), np.where(quotes > 0, quotes, last_prices))
        self.contracts, self._is_read = self.blotter.held.copy(), True

    def _book_deposit(self, bars: BarSource) -> float:
        """Find the money that was paid in or out, and keep it from the returns."""
        jump, moved = self.value - self.own_value, self._cash - self._cash_before
        spent, self._spent, self._cash_before = self._spent, 0.0, self._cash
        if not self._has_sized:  # history's prices are not those of the broker's value
            return 0.0
        futures = not all(self.broker.getcommissioninfo(x).stocklike for x in self.feeds)
        paid = deposit_in(jump, moved, spent, self.own_value, futures)
        if paid:
            self.deposits[-1] += paid
            self.guard.warn(
                "deposit",
                f"On {bars.today()} the cash and the value moved by {paid:+.2f}, which no fill or "
                "price explains. It is taken as money paid in or out, and not as a return. The "
                "summary lists each case as inferred_deposits.",
            )
        return paid

    def _stop_if_in_doubt(self, bars: BarSource) -> None:
        doubts: list[int | str] = [*np.flatnonzero(self.blotter.disputed()).tolist()]
        doubts += ["value"] * (self._has_sized and not self._has_value())
        if not (doubts and bars.may_trade()):  # history after a reconnection takes no time
            self._doubts = {}
            return
        bar, now = len(bars), bars.dates(-1)[0]
        self._doubts = {doubt: self._doubts.get(doubt, (bar, now)) for doubt in doubts}
        for doubt, (first, then) in self._doubts.items():
            if bar - first >= LATE_BARS and now - then >= _LATE_TIME:
                self.guard.stop(self._reason(doubt == "value", bar - first + 1, bars))

    def _reason(self, of_value: bool, count: int, bars: BarSource) -> str:
        if of_value:
            seen, remedy = f"the broker's value is {self.value:g}", "Check the connection."
        else:
            seen = self._dispute()
            remedy = (
                "Look for trades made by hand or by another strategy, a split, or a broker library "
                "whose getposition does not follow its fills."
            )
            gaps = np.abs(self.blotter.reported - self.blotter.expected())[self.blotter.disputed()]
            remedy += " If the broker rounds an order's size, set lot=1." * bool(gaps.max() < 1)
        sizes = zip(self.names, self.blotter.expected(), strict=True)
        held = (f"{size:+.6g} {name}" for name, size in sizes if size)
        orders = (f"{x.created.size:+.6g} {self.name_of(x.data)}" for x in self.blotter.alive())
        return (
            f"On {bars.today()} {seen}. That has lasted {count} bars, so nothing more is sent. "
            f"By its orders the strategy holds {', '.join(held) or 'nothing'}. Open orders: "
            f"{', '.join(orders) or 'none'}. Nothing was closed or cancelled. {remedy} Check the "
            "account at the broker before you start again, since a new run trades from the "
            "positions that it is told."
        )

    def _dispute(self) -> str:
        blotter, expected = self.blotter, self.blotter.expected()
        return "the broker's positions are not what the orders add up to: " + name_some(
            f"{self.names[i]} is {blotter.reported[i]:+.6g} against {expected[i]:+.6g}"
            for i in np.flatnonzero(blotter.disputed()).tolist()
        )

    def _idle_bars(self, entry: WatchedOrder) -> int:
        """The bars for which an order that should fill at once has done nothing."""
        return (len(self.held) - 1 - entry.changed) * self.blotter.is_working(entry.order)

    def _chase(self, entry: WatchedOrder, bars: BarSource) -> None:
        order, name, ref = entry.order, self.names[entry.column], entry.order.ref
        idle, what = self._idle_bars(entry), self._the_order(entry, bars)
        rounded = entry.left < 1 and entry.filled == round(entry.filled)
        no_more = entry.filled or self.whole.any() or idle >= _STALLED_BARS
        if ref in self._ours and rounded and no_more:
            entry.written_off = self.whole[entry.column] = True
            self.strategy.cancel(order)
            self.guard.warn(
                "lot",
                f"{what} has filled but for a fraction, so it counts as done. Where a broker does "
                "that, later orders are for whole contracts. Set lot=1 to say so from the start.",
            )
        elif idle >= _STALLED_BARS and ref in self._ours and ref not in self._cancelled:
            self._cancelled.add(ref)
            self.strategy.cancel(order)
            self.guard.warn(
                "stalled",
                f"{what} has been idle for {idle} bars, and is cancelled.{self._lot_hint(entry)}",
            )
        elif idle % (2 * _STALLED_BARS) == 0:
            self.guard.warn(
                f"open {name}",
                f"{what} is still open after {idle} idle bars. Until it ends, {name} is not traded "
                "and its baskets are held back. Cancel it at the broker, or start again if the "
                f"broker does not have it.{self._lot_hint(entry)}",
            )

    def _the_order(self, entry: WatchedOrder, bars: BarSource) -> str:
        size, name = entry.order.created.size, self.names[entry.column]
        return f"On {bars.today()} the order for {size:+.6g} {name}"

    def _lot_hint(self, entry: WatchedOrder) -> str:
        """A sentence for an order that stopped where a broker with a lot would have stopped it."""
        if entry.filled:
            lots = [lot for lot in _LOTS if entry.left < lot and not entry.filled % lot]
        else:
            lots = [1] * bool(entry.left % 1)
        if not lots:
            return ""
        return f" The broker may fill only multiples of {lots[-1]}. If so, set lot={lots[-1]}."
