"""What each fill was charged, read as it happens: schemes are replaced, and some keep a count."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import backtrader as bt
import numpy as np

from meanrev.analyzers.feed_info import name_of, position_feed
from meanrev.analyzers.schemes import (
    BrokerTerms,
    as_typed,
    charge,
    copied,
    has_plain_fees,
    meaning_of,
    with_commission,
    with_each_commission,
)
from meanrev.arrays import Floats
from meanrev.errors import BrokerError

# The values of `commission=` at which a user's scheme is asked for each fill's fee.
_LEVELS = (0.0, *(step * 10.0**power for power in range(-6, 3) for step in (1, 1.5, 2, 3, 5, 7)))
_CHANGED = " The commission was changed during the run, and each cost replaces it throughout."
_REMEMBERS = (
    " The fees of {} depend on earlier fills or on the date. Each fill is priced as the scheme "
    "stood then, by interpolation between the costs at which it was asked."
)


@dataclass(frozen=True, eq=False)
class Charge:
    """One fill, and the scheme that charged it."""

    scheme: Any
    original: Any  # a copy of what the broker had in this scheme's place when trading began
    commission: float  # the scheme's `commission=` at the time
    closed: float
    opened: float
    price: float
    levels: Sequence[float]  # of `commission=`; none for backtrader's own formula
    quotes: Floats  # the fee at each level


class FeeWatch:
    """Stands in for the broker's private `_execute`, since backtrader has no hook before a fill.

    One serves all of a run's strategies and analyzers.
    """

    def __init__(self, broker: Any) -> None:
        self._broker, self._run = broker, broker.cerebro.runningstrats
        self._levels: set[float] = set()
        self._ladders: dict[float, list[float]] = {}
        self._originals: dict[str | None, Any] = {}
        self._replaced = vars(broker).get("_execute")  # a user's own patch
        if isinstance(broker, bt.brokers.BackBroker):
            self._execute, broker._execute = broker._execute, self._watched

    @classmethod
    def of(cls, broker: Any) -> Self:
        watch: Self | None = vars(broker).get("_fee_watch")
        if watch is None or watch._run is not broker.cerebro.runningstrats:
            cls.release(broker)  # a run that raised never did
            watch = broker._fee_watch = cls(broker)
        return watch

    @staticmethod
    def release(broker: Any) -> None:
        if watch := vars(broker).pop("_fee_watch", None):
            vars(broker).pop("_execute", None)
            if watch._replaced is not None:
                broker._execute = watch._replaced

    def quote_at(self, costs: Iterable[float]) -> None:
        """Keep a `Charge` for each fill, with its fee at these costs among others."""
        self._levels |= {*_LEVELS, *costs}

    def original(self, name: str | None) -> Any:
        """An asset's scheme, or for None the default, as it was when trading began."""
        schemes = self._originals or self._broker.comminfo
        return schemes.get(name, schemes[None])

    def charge_of(self, order: Any, bit: Any) -> Charge | None:
        """None unless it was asked for. A live broker's fill is read only now."""
        if not self._levels:
            return None
        if not hasattr(bit, "meanrev_charge"):
            scheme = order.comminfo or self._broker.getcommissioninfo(order.data)
            bit.meanrev_charge = self._read(order, scheme, bit.closed, bit.opened, bit.price)
        found: Charge = bit.meanrev_charge
        return found

    def _watched(self, order: Any, ago: int | None = None, *args: Any, **kwargs: Any) -> Any:
        if ago is None:  # only a check of the cash
            return self._execute(order, ago, *args, **kwargs)
        feed = position_feed(order.data)
        credit, bits = self._broker.d_credit, order.executed.exbits
        accrued, count = credit.get(feed, 0.0), len(bits)
        execute = self._execute_quoting if self._levels else self._execute
        outcome = execute(order, ago, *args, **kwargs)
        if accrued and len(bits) > count:
            bits[-1].meanrev_interest = accrued - credit.get(feed, 0.0)
        return outcome

    def _execute_quoting(self, order: Any, *args: Any, **kwargs: Any) -> Any:
        """Read the scheme once the fill's size is known, and before the scheme hears of it."""
        scheme, charges = self._broker.getcommissioninfo(order.data), []
        feed = position_feed(order.data)

        def confirm(size: float, price: float) -> Any:
            del scheme.confirmexec
            *_, opened, closed = self._broker.positions[feed].pseudoupdate(size, price)
            charges.append(self._read(order, scheme, closed, opened, price))
            return scheme.confirmexec(size, price)

        scheme.confirmexec = confirm
        try:
            outcome = self._execute(order, *args, **kwargs)
        finally:
            vars(scheme).pop("confirmexec", None)
        if charges:
            order.executed.exbits[-1].meanrev_charge = charges[0]
        return outcome

    def _read(self, order: Any, scheme: Any, closed: float, opened: float, price: float) -> Charge:
        schemes, own = self._broker.comminfo, as_typed(scheme)
        if not self._originals:
            copies = {id(one): copied(one) for one in schemes.values()}
            self._originals = {name: copies[id(one)] for name, one in schemes.items()}
        name = None if scheme is schemes[None] else name_of(order.data)
        if name not in self._originals:
            self._originals[name] = copied(scheme)
        levels: list[float] = []
        if not has_plain_fees(scheme):
            if own not in self._ladders:
                self._ladders[own] = sorted({own, *self._levels})
            levels = self._ladders[own]
        quotes = _quotes(scheme, levels, closed, opened, price)
        return Charge(scheme, self._originals[name], own, closed, opened, price, levels, quotes)


def interest_in(bit: Any) -> float:
    """The interest that backtrader added to this fill's closing commission."""
    return getattr(bit, "meanrev_interest", 0.0)


def _quotes(
    scheme: Any, levels: Sequence[float], closed: float, opened: float, price: float
) -> Floats:
    """Backtrader charges the closing and the opening part of a fill apart."""
    parts = [part for part in (closed, opened) if part]
    return np.array(
        [
            sum(other.getcommission(part, price) for part in parts)
            for other in with_each_commission(scheme, levels)
        ]
    )


class Repricing:
    """What the schemes themselves would have charged for a run's fills, at other costs."""

    def __init__(self, terms: BrokerTerms, charges: Sequence[Charge]) -> None:
        places: dict[tuple[int, int, float], list[int]] = {}
        for i, one in enumerate(charges):
            places.setdefault((id(one.scheme), id(one.original), one.commission), []).append(i)
        self._terms, self._count = terms, len(charges)
        self._groups = [(rows, _Group([charges[i] for i in rows])) for rows in places.values()]

    @property
    def note(self) -> str:
        """What a reader of the curve should know, to follow another sentence."""
        groups = [group for _, group in self._groups]
        changed = any(one.first.commission != as_typed(one.first.original) for one in groups)
        names = sorted({type(one.first.scheme).__name__ for one in groups if one.remembers})
        return _CHANGED * changed + _REMEMBERS.format(" and ".join(names)) * bool(names)

    def fees(self, cost: float) -> Floats:
        """The fee of each fill."""
        fees = np.zeros(self._count)
        for rows, group in self._groups:
            first = group.first
            fees[rows] = group.fees(self._terms.level(first.original, cost, first.commission))
        return fees


class _Group:
    """The fills that one scheme charged at one commission."""

    def __init__(self, charges: Sequence[Charge]) -> None:
        self.first = first = charges[0]
        if meaning_of(first.scheme) != meaning_of(first.original):
            raise BrokerError(
                "unit='broker' varies commission=, whose meaning changed during the run, as from a "
                "percentage to a fixed fee. Use unit='contract' or 'bp', or rerun_at_costs."
            )
        rows = [(one.closed, one.opened, one.price) for one in charges]
        self._closed, self._opened, self._prices = np.array(rows, dtype=float).T
        self._quotes = np.array([one.quotes for one in charges]).T
        # Unless the scheme still gives every fee that it quoted, it cannot be asked again now.
        self.remembers = not all(
            np.allclose(self._asked_now(level), quoted, rtol=1e-12, atol=0)
            for level, quoted in zip(first.levels, self._quotes, strict=True)
        )

    def fees(self, commission: float) -> Floats:
        if not self.remembers:
            return self._asked_now(commission)
        levels = self.first.levels
        above = int(np.clip(np.searchsorted(levels, commission), 1, len(levels) - 1))
        share = (commission - levels[above - 1]) / (levels[above] - levels[above - 1])
        return np.asarray((1 - share) * self._quotes[above - 1] + share * self._quotes[above])

    def _asked_now(self, commission: float) -> Floats:
        scheme, fees = with_commission(self.first.scheme, commission), np.zeros(len(self._prices))
        for part in (self._closed, self._opened):
            fees[part != 0] += charge(scheme, part[part != 0], self._prices[part != 0])
        return fees
