"""The one reader of an order's fills, at backtrader's own broker and at a live one."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import backtrader as bt

from meanrev.analyzers.broker.reports import as_amount, is_price
from meanrev.analyzers.charges import Charge, FeeWatch, interest_in
from meanrev.trading.legging import DUST

ROUNDING = 1e-6  # in contracts: brokers keep only so many decimals


class Fill(NamedTuple):
    """One execution of an order. Sizes are contracts, and negative for a sale."""

    size: float
    closed: float  # the part of `size` that reduced a position
    price: float
    fee: float
    interest: float  # that backtrader charged with the fee
    charge: Charge | None  # only if an analyzer has asked for charges
    inferred: bool  # the broker gave no price for it


class Correction(NamedTuple):
    """What a broker's late details add to the price and the fee of an inferred fill."""

    place: int  # as it was given to `infer`
    size: float  # of the whole fill
    price_change: float
    fee_change: float
    complete: bool  # no part of the fill is inferred any longer


class OrderReader:
    """Gives each of an order's fills once, at a broker whose execution bits are exact.

    Bits are counted, and not notices, since one fill may be notified as Partial and as Completed.
    """

    def __init__(self, order: Any, watch: FeeWatch | None) -> None:
        self.order, self._watch = order, watch
        self._bits_read = 0

    def has_new_bits(self) -> bool:
        return len(self.order.executed.exbits) > self._bits_read

    def new_fills(self) -> list[Fill]:
        """The order's fills since the last call."""
        return [self._fill_of(bit) for bit in self._new_bits()]

    def notified_fills(self) -> list[Fill]:
        """Where `order` is a notice, its own fills. It shares its bits with later notices."""
        return [self._fill_of(bit) for bit in self.order.executed.iterpending()]

    def _new_bits(self) -> list[Any]:
        bits = list(self.order.executed.exbits)[self._bits_read :]
        self._bits_read += len(bits)
        return bits

    def _fill_of(self, bit: Any, inferred: bool = False) -> Fill:
        interest = interest_in(bit)
        charge = self._watch.charge_of(self.order, bit) if self._watch else None
        fee = bit.closedcomm - interest + bit.openedcomm
        return Fill(bit.size, bit.closed, bit.price, fee, interest, charge, inferred)


@dataclass
class _Guess:
    """An inferred fill, of which `unconfirmed` contracts still await the broker's details."""

    place: int
    fill: Fill
    unconfirmed: float


class LiveOrderReader(OrderReader):
    """Reads an order whose reports may be late, terse, repeated, or without a sign.

    No order fills for more than its size. What the broker leaves out is for the caller to `infer`,
    and details that come afterwards are given as corrections. `order` is the order itself, or is
    set to each of its notices in turn. Amounts are contracts, without a sign, and `held` is the
    signed position before the fills.
    """

    def __init__(self, order: Any, watch: FeeWatch | None, broker: Any) -> None:
        super().__init__(order, watch)
        self._broker = broker
        self.filled = 0.0
        self._detailed = 0.0  # the part of `filled` that came from execution bits
        self._guesses: list[_Guess] = []

    @property
    def side(self) -> int:
        return 1 if self.order.isbuy() else -1

    @property
    def scheme(self) -> Any:
        return self.order.comminfo or self._broker.getcommissioninfo(self.order.data)

    @property
    def left(self) -> float:
        """The amount that has yet to fill."""
        left = self._size - self.filled
        return left if left > DUST * self._size else 0.0

    @property
    def unreported(self) -> float:
        """The amount left of an order that the broker calls Completed."""
        rounded_away = self.filled and self.left < 1
        return self.left if self.order.status == bt.Order.Completed and not rounded_away else 0.0

    @property
    def owed(self) -> float:
        """The amount that must have filled, since the order is Completed with no details at all.

        Beside some details, an `unreported` amount may be one that never filled.
        """
        return 0.0 if self._detailed else self.unreported

    @property
    def _size(self) -> float:
        return abs(float(self.order.created.size))

    def read(self, held: float, price: float | None = None) -> tuple[list[Fill], list[Correction]]:
        """The fills and the corrections in the execution bits since the last call.

        A bit with no price is inferred at `price`, or is passed over if that is None.
        """
        fills: list[Fill] = []
        corrections: list[Correction] = []
        for bit in self._new_bits():
            amount, room = abs(bit.size), self._size - self._detailed
            if amount > room + DUST * self._size:  # a fill that was notified twice
                amount = room
            if not amount > 2 * DUST * self._size:
                continue
            if is_price(bit.price):
                rate = self._fee_rate(bit)
                self._detailed += amount
                amount = self._confirm(amount, bit.price, rate, corrections)
                fill = self._book(amount, held, bit.price, rate * amount) if amount else None
            elif price is not None and (amount := min(amount, self.left)):
                self._detailed += amount
                fill = self._book(amount, held, price)
            else:
                fill = None
            if fill is not None:
                fills.append(fill)
                held += fill.size
        return fills, corrections

    def infer(self, amount: float, held: float, price: float, place: int) -> Fill:
        """A fill that was never reported, at the scheme's fee. Its corrections carry `place`."""
        fill = self._book(amount, held, price)
        self._guesses.append(_Guess(place, fill, amount))
        return fill

    def _fee_rate(self, bit: Any) -> float:
        """The bit's fee for each contract. The scheme's stands in for one that is no number."""
        fee = as_amount(bit.comm)
        if math.isnan(fee):
            fee = self.scheme.getcommission(self.side * abs(bit.size), bit.price)
        return float(fee / abs(bit.size))

    def _confirm(self, amount: float, price: float, rate: float, found: list[Correction]) -> float:
        """Add to `found` what these details correct, and return the amount that is a new fill."""
        while self._guesses and amount:
            guess = self._guesses[0]
            fill, part = guess.fill, min(amount, guess.unconfirmed)
            guess.unconfirmed -= part
            amount = amount - part if amount - part > ROUNDING else 0.0
            if complete := guess.unconfirmed <= ROUNDING:
                del self._guesses[0]
            share = part / abs(fill.size)
            changes = share * (price - fill.price), part * rate - share * fill.fee
            found.append(Correction(guess.place, fill.size, *changes, complete))
        return amount

    def _book(self, amount: float, held: float, price: float, fee: float | None = None) -> Fill:
        """Count a fill. One with no `fee` is inferred.

        Its bit is made anew, since a live broker's may have no sign, and no part marked as closed.
        """
        size, closed = self.side * amount, self.side * min(max(-self.side * held, 0.0), amount)
        paid = float(self.scheme.getcommission(size, price)) if fee is None else fee
        bit = bt.order.OrderExecutionBit(
            size=size, price=price, closed=closed, opened=size - closed, openedcomm=paid
        )
        self.filled += amount
        return self._fill_of(bit, inferred=fee is None)
