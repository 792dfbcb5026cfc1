"""The strategy's own positions and wealth at the broker, bar by bar."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.charges import Charge, FeeWatch, interest_in
from meanrev.analyzers.fills import CashFlows
from meanrev.arrays import Floats
from meanrev.errors import BrokerError
from meanrev.results.fills import Fills
from meanrev.strategies import broker_prices
from meanrev.strategies.bars import History
from meanrev.strategies.clock import BarClock
from meanrev.strategies.commission import as_paid, commissions_of, misvalued
from meanrev.strategies.simulated import BuyingPower
from meanrev.trading.fees import CommissionSchedule

_AT_ONCE = (bt.Order.Market, bt.Order.Historical, bt.Order.Close)
_SLIPPING = (bt.Order.Market, bt.Order.Stop, bt.Order.StopTrail)


class Blotter:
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


class Account:
    """Holds what the broker has, in contracts for each feed of the universe, and sends no orders.

    `known` is the commissions of `backtest`, whose schemes are given each order's rate as it fills.
    """

    def __init__(
        self,
        strategy: Any,
        feeds: Sequence[Any],
        names: Sequence[str],
        known: CommissionSchedule | None,
    ) -> None:
        self.strategy, self.broker = strategy, strategy.broker
        self.feeds, self.names, self._known = feeds, names, known
        self.simulated = isinstance(self.broker, bt.brokers.BackBroker)
        self.blotter, self.cash = Blotter(self.broker, feeds), BuyingPower(self.broker, feeds)
        self.read_terms()
        self.starting_cash = self.value = self.own_value = float(self.broker.getvalue())
        if self.simulated and not self.starting_cash > 0:
            raise BrokerError("The account has no cash. Give it some with broker.setcash.")
        if self.simulated and self.broker._fundhist:
            raise BrokerError(
                "With set_fund_history, the broker's value ignores the trades. Remove it."
            )
        self.contracts: Floats = np.zeros(len(feeds))
        self.shared = len(strategy.cerebro.runningstrats) > 1
        self.deposits: list[float] = []
        self.unexplained = ""  # where the broker's value first parted from the fills
        self._flows, self._paid_in = CashFlows(self.broker), 0.0
        self._marks: Floats = np.zeros(len(feeds))
        self._settled, self._interest, self._largest = 0, 0.0, self.starting_cash
        self._booked: Floats = np.zeros(len(feeds))

    @property
    def slips(self) -> bool:
        return self.simulated and bool(self.broker.p.slip_perc or self.broker.p.slip_fixed)

    def read_terms(self) -> None:
        self.commissions = self._known or commissions_of(self.broker, self.feeds)
        self.misvalued = misvalued(self.broker, self.feeds, self.names) if self.simulated else ""

    def restate_terms(self, fills: Fills) -> None:
        """At the end of a run, when it is known what a flat fee came to on each contract."""
        if not self._known:
            fees, contracts = (
                np.bincount(fills.asset, amounts, len(self.feeds)).astype(float)
                for amounts in (fills.fee, np.abs(fills.size))
            )
            self.commissions = as_paid(self.commissions, self.broker, self.feeds, fees, contracts)

    def holding_overnight(self) -> Floats:
        """The contracts held from the last close, with orders at that close taken as filled."""
        held = self.contracts.copy()
        for priced_on, booked, column, size, *_ in self.blotter.rows[self._settled :]:
            held[int(column)] -= size * (priced_on == booked)  # today's, on an early-stamped feed
        for order in filter(self.blotter.fills_at_close, self.blotter.working()):
            held[self.blotter.columns[id(order.data)]] += order.executed.remsize
        return held

    def charge(self, charges: Floats) -> None:
        """Take each leg's charge from cash, and book it to the leg's trade as interest."""
        for i in np.flatnonzero(charges).tolist():
            self.broker.cash -= float(charges[i])
            self.broker.d_credit[self.feeds[i]] += float(charges[i])

    def step(
        self, broker_step: Callable[[], None], history: History, clock: BarClock, by_market: bool
    ) -> None:
        """Let the broker fill and mark, and read what it did."""
        with ExitStack() as shown:
            if self.simulated:
                self._prepare(shown, history, clock)
            broker_step()
        self.value = float(self.broker.getvalue())
        # At the close, a shared account is followed by its ledger, which knows of no deposits.
        self._paid_in += self._flows.since_last() * (by_market or not self.shared)
        self.blotter.collect(len(self.deposits))
        self.contracts = self._read_positions()

    def _prepare(self, shown: ExitStack, history: History, clock: BarClock) -> None:
        blotter, orders = self.blotter, self.blotter.working()
        if self._known:
            self._rate(orders, history)
        self.cash.lend_for(orders)
        slipping = [order for order in blotter.alive() if order.exectype in _SLIPPING]
        waiting = {
            order.ref
            for order in slipping
            if order.exectype == order.Market
            and not blotter.fills_at_close(order)
            and not (
                clock.fresh[blotter.columns[id(order.data)]] and broker_prices.has_price(order.data)
            )
        }
        touched = [*self.broker.positions, *(order.data for order in orders)]
        repeating = {id(self.feeds[i]) for i in np.flatnonzero(clock.repeating).tolist()}
        shown.enter_context(
            broker_prices.marked_at(touched, blotter.columns, history.last_prices, repeating)
        )
        if slipping := [order for order in slipping if len(order.data)]:
            shown.enter_context(broker_prices.fair_fills(self.broker, slipping, waiting))

    def settle(self, prices: Floats) -> None:
        """End a bar: add what its fills, price changes and charges come to, to `own_value`."""
        multiplier = self.commissions.multiplier
        gain = self._paid_in + float((self._booked * multiplier) @ (prices - self._marks))
        for _, _, column, size, _, price, fee in self.blotter.rows[self._settled :]:
            gain += size * multiplier[int(column)] * (prices[int(column)] - price) - fee
        interest = float(self.interest().sum())
        self.own_value += gain - (interest - self._interest)
        self.deposits.append(self._paid_in)
        self._settled, self._interest, self._paid_in = len(self.blotter.rows), interest, 0.0
        self._booked, self._marks = self.contracts, prices

    def reconcile(self, today: Callable[[], str]) -> None:
        """Hold the broker's value against the fills, at the end of a bar with market orders."""
        if not self._trusts_value():
            return
        gross = float(np.abs(self.contracts * self.commissions.multiplier) @ self._marks)
        self._largest = max(self._largest, abs(self.value), gross)
        differs = abs(self.value - self.own_value) > 1e-6 * self._largest
        if differs and self.simulated and not self.unexplained:
            self.unexplained = (
                f"On {today()} the broker's value is {self.value:.2f}, but the strategy's fills "
                f"add up to {self.own_value:.2f}."
            )
        if differs or not self.simulated:
            self.own_value = self.value

    def wealth(self) -> float:
        """The broker's value, unless that is wrong or includes others' positions."""
        return self.value if self._trusts_value() else self.own_value

    def _trusts_value(self) -> bool:
        if not self.simulated:  # a live broker says 0 until it has heard from the account
            return 0 < self.value < math.inf
        return math.isfinite(self.value) and not (self.shared or self.misvalued)

    def opens(self, closes: Floats) -> Floats:
        """The opens of the bar with these closes. NaN where a feed has none, or has moved on."""
        opens = np.full(len(closes), np.nan)
        for i in np.flatnonzero(~np.isnan(closes)).tolist():
            lines = self.feeds[i].lines
            if lines.close[0] == closes[i] and lines.open[0] > 0:
                opens[i] = lines.open[0]
        return opens

    def interest(self) -> Floats:
        """All that each asset has been charged apart from commission."""
        total = self.blotter.interest.copy()
        for feed, accrued in self.broker.d_credit.items() if self.simulated else ():
            if accrued and (column := self.blotter.columns.get(id(feed))) is not None:
                total[column] += accrued
        return total

    def _rate(self, orders: Sequence[Any], history: History) -> None:
        """A scheme sees neither date nor whole order, as spreads and minimum fees need."""
        commissions = self.commissions
        if not orders or not (commissions.min_fee or history.bars[-1].spread is not None):
            return
        for order in orders:
            i, at_close = self.blotter.columns[id(order.data)], self.blotter.fills_at_close(order)
            bar = history.bars[-1 - at_close]
            price = order.created.price if at_close else history.last_prices[i]
            rate = commissions.per_contract[i] + commissions.per_price[i] * price
            rate = max(rate, commissions.min_fee / abs(order.created.size))
            scheme = self.broker.getcommissioninfo(order.data)
            rate += 0.0 if bar.spread is None else bar.spread[i]
            scheme.p.commission = rate / price if scheme.p.commtype == scheme.COMM_PERC else rate

    def _read_positions(self) -> Floats:
        if not self.simulated:
            return np.array(
                [self.broker.getposition(feed).size for feed in self.feeds], dtype=float
            )
        held = np.zeros(len(self.feeds))
        for feed, position in list(self.broker.positions.items()):
            if (column := self.blotter.columns.get(id(feed))) is None:
                # The broker's value includes this feed, and is NaN if its close is.
                self.shared |= bool(position.size) or math.isnan(feed.close[0])
            elif position.size:
                held[column] = position.size
            else:
                del self.broker.positions[feed]  # or the broker would value it on every bar
        return held
