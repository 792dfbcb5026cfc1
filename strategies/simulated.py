"""What orders will do to the cash of backtrader's broker, which opens nothing on less than none."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from meanrev.arrays import Floats
from meanrev.strategies.commission import PerContractCommission


class BuyingPower:
    """Works out the broker's own sums ahead of it."""

    def __init__(self, broker: Any, feeds: Sequence[Any]) -> None:
        self._broker, self._feeds = broker, feeds

    def limits(self) -> bool:
        """Whether any feed's scheme needs cash to buy."""
        if set(map(type, self._broker.comminfo.values())) == {PerContractCommission}:
            return False
        in_use = map(self._broker.getcommissioninfo, self._feeds)
        return not all(isinstance(scheme, PerContractCommission) for scheme in in_use)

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

    def lend_for(self, orders: Sequence[Any]) -> None:
        """Under `PerContractCommission`, lend what the next step's fills could take from cash.

        Cash can be negative at positive equity, when one leg's loss is realised before another's
        gain, and on the bar whose fees ruin the account.
        """
        broker, outflow = self._broker, 0.0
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

    def _tied(self, scheme: Any, size: float, price: float) -> float:
        value = scheme.getvaluesize if self._broker.p.shortcash else scheme.getoperationcost
        return float(value(size, price))

    def _levered(self, scheme: Any, size: float, price: float) -> float:
        value = self._tied(scheme, size, price)
        return float(value / scheme.get_leverage()) if value > 0 else value
