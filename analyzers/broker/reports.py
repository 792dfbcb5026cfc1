"""What a live broker's reports mean: which numbers are real, and which fills are new."""

import math
from collections import Counter, defaultdict
from numbers import Real
from typing import Any, NamedTuple

import backtrader as bt
import numpy as np

from meanrev.panels.panel import is_absurd

_ROUNDING = 1e-9


def as_amount(reported: object) -> float:
    """A broker's value or cash, or NaN for whatever it gives until the account has loaded."""
    amount = float(reported) if isinstance(reported, Real) else math.nan
    return amount if math.isfinite(amount) else math.nan


def is_price(price: object) -> bool:
    amount = as_amount(price)
    return amount > 0 and not is_absurd(np.array(amount))


class ReadFill(NamedTuple):
    bit: Any  # backtrader's `OrderExecutionBit`
    inferred: bool  # the broker gave no size or no price


class FillReader:
    """Gives each of an order's fills once, however often and in whatever order it is notified."""

    def __init__(self, broker: Any) -> None:
        self._broker = broker
        self._bits: Counter[int] = Counter()  # those read, by the order's ref
        self._filled: defaultdict[int, float] = defaultdict(float)

    def scheme_of(self, order: Any) -> Any:
        return order.comminfo or self._broker.getcommissioninfo(order.data)

    def new_fills(self, order: Any, held: float, price: float) -> list[ReadFill]:
        """`held` is the position before them, and `price` stands in for one that is missing."""
        ref, whole, found = order.ref, abs(order.created.size), []
        bits = list(order.executed.exbits)[self._bits[ref] :]
        self._bits[ref] += len(bits)
        for bit in [*bits, None] if order.status == order.Completed else bits:
            left = whole - self._filled[ref]
            # Beside reported fills, less than a share is what the broker rounded away.
            if bit is None and self._filled[ref] and left < 1:
                continue
            # Some brokers repeat a fill, or give the size of a sale without its sign.
            amount = left if bit is None else min(abs(bit.size), left)
            if amount > _ROUNDING * whole:
                size = amount if order.isbuy() else -amount
                found.append(self._fill(order, bit, size, held, price))
                self._filled[ref] += amount
                held += size
        return found

    def _fill(self, order: Any, bit: Any, size: float, held: float, price: float) -> ReadFill:
        reported = bit is not None and is_price(bit.price)
        price = bit.price if reported else price
        *_, opened, closed = bt.Position(held, price).update(size, price)
        fee = as_amount(bit.comm) if reported else math.nan
        if math.isnan(fee):
            charge = self.scheme_of(order).getcommission
            fee = sum(charge(part, price) for part in (closed, opened) if part)
        fill = bt.order.OrderExecutionBit(
            size=size,
            price=price,
            closed=closed,
            closedcomm=fee * closed / size,
            opened=opened,
            openedcomm=fee * opened / size,
        )
        return ReadFill(fill, not reported)
