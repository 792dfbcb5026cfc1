"""An account at backtrader's own broker, whose sums can be foreseen and checked."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.analyzers.broker.deposits import CashFlows
from meanrev.arrays import Floats
from meanrev.errors import BrokerError
from meanrev.strategies.account import Account
from meanrev.strategies.bars import BarSource
from meanrev.strategies.broker_prices import fair_fills, has_price, marked_at
from meanrev.strategies.commission import PerContractCommission, misvalued, obstacle_to_close
from meanrev.trading.costs import Costs
from meanrev.trading.legging import DUST
from meanrev.trading.market import Bar

_SLIPPING = (bt.Order.Market, bt.Order.Stop, bt.Order.StopTrail)


class SimulatedAccount(Account):
    """At a `BackBroker`, which a user has set up (`UserAccount`) or `backtest` has."""

    cancels_at_once = True

    def __init__(self, strategy: Any, feeds: Mapping[str, Any]) -> None:
        super().__init__(strategy, feeds)
        self.shared = len(strategy.cerebro.runningstrats) > 1  # its value has others' positions
        self._largest = self.starting_cash

    @abstractmethod
    def obstacle_to_close(self) -> tuple[str, str] | None:
        """Why fills at the close would not be exact, and how to make them so."""

    @abstractmethod
    def _before_fills(self, orders: Sequence[Any], bars: BarSource, undo: ExitStack) -> None:
        """Ready the broker for a step with these orders working. `undo` closes after the step."""

    @property
    def slips(self) -> bool:
        return bool(self.broker.p.slip_perc or self.broker.p.slip_fixed)

    def track(self, order: Any) -> None:
        super().track(order)
        # Sent before a preloaded feed's first bar, it is stamped with the last, and may never fill.
        if order is not None and not len(order.data):
            self.blotter.postdated.add(order.ref)

    def accrue(self, bar: Bar, last_prices: Floats, costs: Costs) -> None:
        """Take each leg's charge from cash, and book it to the leg's trade as interest."""
        if not (costs.charge_for_holding or bar.carry is not None):
            return
        self.blotter.watch_fees()
        exposure = self._held_overnight() * self.commissions.multiplier
        earned = 0 * exposure if bar.carry is None else exposure * np.nan_to_num(bar.carry)
        charged = costs.of_holding(exposure[None], last_prices, bar.days)
        charges = sum((one[0] for one in charged.values()), -earned)
        for i in np.flatnonzero(charges).tolist():
            self.broker.cash -= float(charges[i])
            self.broker.d_credit[self.feeds[i]] += float(charges[i])

    def interest(self) -> Floats:
        total = super().interest()
        for feed, accrued in self.broker.d_credit.items():
            if accrued and (column := self.blotter.columns.get(id(feed))) is not None:
                total[column] += accrued
        return total

    def can_size(self, bars: BarSource) -> bool:
        return True

    def is_ruined(self) -> bool:
        return self.wealth() <= 0

    def reconcile(self, bars: BarSource) -> None:
        if not self._trusts_value():
            return
        gross = float(np.abs(self.contracts * self.commissions.multiplier) @ self._marks)
        self._largest = max(self._largest, abs(self.value), gross)
        if abs(self.value - self.own_value) > 1e-6 * self._largest:
            self.unexplained = self.unexplained or (
                f"On {bars.today()} the broker's value is {self.value:.2f}, but the strategy's "
                f"fills add up to {self.own_value:.2f}."
            )
            self.own_value = self.value

    def check_positions(self) -> None:
        if len(self.strategy.cerebro.runningstrats) == 1:
            return
        own = np.isclose(self.contracts, self.blotter.traded, DUST, DUST * self.starting_cash)
        if not own.all():
            raise BrokerError(
                f"Something else traded {self.names[int(own.argmin())]}, and strategies "
                "share one position for each feed. Give each its own with universe=."
            )

    def in_order(self, columns: list[int], targets: Floats, prices: Floats) -> list[int]:
        return BuyingPower(self).in_order(columns, self.contracts, targets, prices)

    def needs_cash(self) -> bool:
        if set(map(type, self.broker.comminfo.values())) == {PerContractCommission}:
            return False
        in_use = map(self.broker.getcommissioninfo, self.feeds)
        return not all(isinstance(scheme, PerContractCommission) for scheme in in_use)

    def _step_broker(self, broker_step: Callable[[], None], bars: BarSource) -> None:
        blotter, orders = self.blotter, self.blotter.working()
        slipping = [order for order in blotter.alive() if order.exectype in _SLIPPING]
        waiting = {
            order.ref
            for order in slipping
            if order.exectype == order.Market
            and not blotter.fills_at_close(order)
            and not (bars.fresh[blotter.columns[id(order.data)]] and has_price(order.data))
        }
        with ExitStack() as undo:
            self._before_fills(orders, bars, undo)
            if slipping := [order for order in slipping if len(order.data)]:
                undo.enter_context(fair_fills(self.broker, slipping, waiting))
            broker_step()

    def _lend_for(self, orders: Sequence[Any]) -> None:
        """Under `PerContractCommission`, lend what the next step's fills could take from cash.

        Cash can be negative at positive equity, when one leg's loss is realised before another's
        gain, and on the bar whose fees ruin the account.
        """
        broker, outflow = self.broker, 0.0
        for order in orders:
            scheme = broker.getcommissioninfo(order.data)
            if not isinstance(scheme, PerContractCommission):
                return
            size, held = order.executed.remsize, broker.getposition(order.data)
            prices = [order.created.price]
            if order.exectype == order.Market:  # anywhere from nothing to the day's high and more
                prices = [0.0, 2 * np.fmax(order.created.price, order.data.open[0])]
            outflow += scheme.getcommission(size, prices[-1])
            if size * held.size < 0:
                paid = prices[-1] if size > 0 else max(held.price - prices[0], 0.0)
                outflow += scheme.getvaluesize(min(abs(size), abs(held.size)), paid)
        if orders and (cash := broker.getcash()) <= outflow * (1 + 1e-9):
            loan = 2 * (outflow - min(cash, 0.0))
            broker.add_cash(loan)
            broker.get_value([orders[0].data])  # books the loan, and nothing else
            broker.add_cash(-loan)  # booked after the fills, before the account is valued

    def _held_overnight(self) -> Floats:
        """The contracts held from the last close, with orders at that close taken as filled."""
        held = self.contracts.copy()
        for priced_on, booked, column, size, *_ in self.blotter.rows[self._settled :]:
            held[int(column)] -= size * (priced_on == booked)  # today's, on an early-stamped feed
        for order in filter(self.blotter.fills_at_close, self.blotter.working()):
            held[self.blotter.columns[id(order.data)]] += order.executed.remsize
        return held

    def _trusts_value(self) -> bool:
        return math.isfinite(self.value) and not (self.shared or self.misvalued)

    def _read_positions(self) -> Floats:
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


class UserAccount(SimulatedAccount):
    """In a user's own Cerebro, where the schemes, the feeds and the cash may be anything."""

    def __init__(self, strategy: Any, feeds: Mapping[str, Any]) -> None:
        super().__init__(strategy, feeds)
        if not self.starting_cash > 0:
            raise BrokerError("The account has no cash. Give it some with broker.setcash.")
        if self.broker._fundhist:  # private: set_fund_history has no getter
            raise BrokerError(
                "With set_fund_history, the broker's value ignores the trades. Remove it."
            )
        self.blotter.watch_fees()  # any scheme may charge interest
        self._flows = CashFlows(self.broker)

    def read_terms(self) -> None:
        super().read_terms()
        self.misvalued = misvalued(self.broker, self.feeds, self.names)

    def obstacle_to_close(self) -> tuple[str, str] | None:
        return obstacle_to_close(self.broker, self.feeds, self.names)

    def _before_fills(self, orders: Sequence[Any], bars: BarSource, undo: ExitStack) -> None:
        self._lend_for(orders)
        touched = [*self.broker.positions, *(order.data for order in orders)]
        repeating = {id(self.feeds[i]) for i in np.flatnonzero(bars.repeating).tolist()}
        undo.enter_context(marked_at(touched, self.blotter.columns, bars.last_prices, repeating))

    def _new_deposits(self) -> float:
        return self._flows.since_last()


class BuyingPower:
    """What orders will do to the cash of a `BackBroker`, which opens nothing on less than none."""

    def __init__(self, account: Account) -> None:
        self._broker, self._feeds = account.broker, account.feeds

    def in_order(
        self, columns: Iterable[int], held: Floats, targets: Floats, prices: Floats
    ) -> list[int]:
        """The broker checks cash order by order, so those that free it go first."""

        def needed(i: int) -> float:
            scheme = self._broker.getcommissioninfo(self._feeds[i])
            return self._tied(scheme, targets[i], prices[i]) - self._tied(
                scheme, held[i], prices[i]
            )

        return sorted(columns, key=needed)

    def least_left(
        self, columns: Iterable[int], targets: Floats, prices: Floats, as_submitted: bool = False
    ) -> float:
        """The least cash after any of these orders that opens a position, or infinity.

        The check on submitting an order takes every position to have been opened at today's price,
        and refuses closing orders too.
        """
        cash, least = self._broker.getcash(), np.inf
        for i in columns:
            feed, price = self._feeds[i], float(prices[i])
            scheme, position = self._broker.getcommissioninfo(feed), self._broker.getposition(feed)
            _, _, opened, closed = position.pseudoupdate(float(targets[i]) - position.size, price)
            entry = price if as_submitted else position.price
            if position.size and not scheme.stocklike:  # a fill settles the move since the close
                cash -= abs(scheme.cashadjust(position.size, position.adjbase, price))
            if closed:
                cash += self._levered(scheme, -closed, entry) - scheme.getcommission(closed, price)
                cash += scheme.profitandloss(-closed, entry, price) * scheme.stocklike
            if opened:
                cash -= self._levered(scheme, opened, price) + scheme.getcommission(opened, price)
            if opened or (as_submitted and self._broker.p.checksubmit):
                least = min(least, cash)
        return float(least)

    def _tied(self, scheme: Any, size: float, price: float) -> float:
        value = scheme.getvaluesize if self._broker.p.shortcash else scheme.getoperationcost
        return float(value(size, price))

    def _levered(self, scheme: Any, size: float, price: float) -> float:
        value = self._tied(scheme, size, price)
        return float(value / scheme.get_leverage()) if value > 0 else value
