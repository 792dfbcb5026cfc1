"""The strategy's own positions and wealth at the broker, bar by bar."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.cash_flows import CashFlows
from meanrev.arrays import Floats
from meanrev.errors import BrokerError
from meanrev.strategies import stepping
from meanrev.strategies.cash import Cash
from meanrev.strategies.commission import misvalued, tariff_of
from meanrev.strategies.history import History
from meanrev.strategies.journal import Journal
from meanrev.trading.fees import Tariff


class Account:
    """Holds what the broker has, in contracts for each feed of the universe, and sends no orders.

    `known` is the tariff of `backtest`, whose schemes are given each order's rate as it fills.
    """

    def __init__(
        self, strategy: Any, feeds: Sequence[Any], names: Sequence[str], known: Tariff | None
    ) -> None:
        self.strategy, self.broker = strategy, strategy.broker
        self.feeds, self.names, self._known = feeds, names, known
        self.simulated = isinstance(self.broker, bt.brokers.BackBroker)
        self.journal, self.cash = Journal(self.broker, feeds), Cash(self.broker, feeds)
        self.read_terms()
        self.starting_cash = self.value = self.own_value = float(self.broker.getvalue())
        if self.simulated and not self.starting_cash > 0:
            raise BrokerError("The account has no cash. Give it some with broker.setcash.")
        self.contracts: Floats = np.zeros(len(feeds))
        self.shared = len(strategy.cerebro.runningstrats) > 1
        self.deposits: list[float] = []
        self.slippage_lost = False
        self._flows, self._paid_in = CashFlows(self.broker), 0.0
        self._marks: Floats = np.zeros(len(feeds))
        self._settled, self._interest = 0, 0.0
        self._booked: Floats = np.zeros(len(feeds))

    def read_terms(self) -> None:
        self.tariff = self._known or tariff_of(self.broker, self.feeds)
        self.misvalued = misvalued(self.broker, self.feeds, self.names) if self.simulated else ""

    def holding_overnight(self) -> Floats:
        """The contracts held from the last close, with orders at that close taken as filled."""
        held = self.contracts.copy()
        for order in filter(self.journal.fills_at_close, self.journal.working()):
            held[self.journal.columns[id(order.data)]] += order.executed.remsize
        return held

    def charge(self, charges: Floats) -> None:
        """Take each leg's charge from cash, and book it to the leg's trade as interest."""
        for i in np.flatnonzero(charges).tolist():
            self.broker.cash -= float(charges[i])
            self.broker.d_credit[self.feeds[i]] += float(charges[i])

    def step(self, broker_step: Callable[[], None], history: History, market_orders: bool) -> None:
        """Let the broker fill and mark, and read what it did."""
        if not self.simulated:
            broker_step()
        else:
            orders, journal = self.journal.working(), self.journal
            if self._known:
                self._rate(orders, history)
            self.cash.lend_for(orders)
            with ExitStack() as shown:
                if market_orders:
                    at_open = [order for order in orders if not journal.fills_at_close(order)]
                    self.slippage_lost |= shown.enter_context(
                        stepping.fair_fills(self.broker, at_open)
                    )
                touched = [*self.broker.positions, *(order.data for order in orders)]
                shown.enter_context(
                    stepping.marked_at(touched, journal.columns, history.last_prices)
                )
                broker_step()
        self.value = float(self.broker.getvalue())
        self._paid_in += self._flows.since_last()
        self.journal.collect(len(self.deposits))
        self.contracts = self._read_positions()

    def settle(self, prices: Floats) -> None:
        """End a bar: add what its fills, price changes and charges come to, to `own_value`."""
        multiplier = self.tariff.multiplier
        gain = self._paid_in + float((self._booked * multiplier) @ (prices - self._marks))
        for _, _, column, size, _, price, fee in self.journal.rows[self._settled :]:
            gain += size * multiplier[int(column)] * (prices[int(column)] - price) - fee
        interest = float(self.interest().sum())
        self.own_value += gain - (interest - self._interest)
        self.deposits.append(self._paid_in)
        self._settled, self._interest, self._paid_in = len(self.journal.rows), interest, 0.0
        self._booked, self._marks = self.contracts, prices

    def wealth(self) -> float:
        """The broker's value, unless that is wrong or includes others' positions."""
        trusted = math.isfinite(self.value) and not (
            self.simulated and (self.shared or self.misvalued)
        )
        return self.value if trusted else self.own_value

    def interest(self) -> Floats:
        """All that each asset has been charged apart from commission."""
        total = self.journal.interest.copy()
        for feed, accrued in self.broker.d_credit.items() if self.simulated else ():
            if accrued and (column := self.journal.columns.get(id(feed))) is not None:
                total[column] += accrued
        return total

    def _rate(self, orders: Sequence[Any], history: History) -> None:
        """A scheme sees neither the date nor the whole order, which spreads and least fees need."""
        tariff = self.tariff
        if not orders or not (tariff.least or history.bars[-1].spread is not None):
            return
        for order in orders:
            i, at_close = self.journal.columns[id(order.data)], self.journal.fills_at_close(order)
            bar = history.bars[-1 - at_close]
            price = order.created.price if at_close else history.last_prices[i]
            rate = tariff.per_contract[i] + tariff.per_price[i] * price
            rate = max(rate, tariff.least / abs(order.created.size))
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
            if (column := self.journal.columns.get(id(feed))) is None:
                # The broker's value includes this feed, and is NaN if its close is.
                self.shared |= bool(position.size) or math.isnan(feed.close[0])
            elif position.size:
                held[column] = position.size
            else:
                del self.broker.positions[feed]  # or the broker would value it on every bar
        return held
