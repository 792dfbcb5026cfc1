"""What became of each market order, and so how far each leg can be expected to get by next bar."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from meanrev.arrays import Bools
from meanrev.strategies.account import Account
from meanrev.trading.legging import DUST, FillLimits

# The other legs wait for one that always fills late, if that is by no more bars than this.
_MOST_PATIENCE = 3


@dataclass
class _Sent:
    order: Any
    filled: float = 0.0  # by the last decision
    step: float = 0.0  # since the one before
    waited: int = 0  # decisions
    cancelled: bool = False


@dataclass
class _Refusal:
    """Of one leg's purchases, or of its sales."""

    count: int  # in a row
    stuck: bool  # the position could not even be reduced
    filled: float
    new: bool = True


class OrderTracker:
    """`report` is given the column, size, filled size and reason of each order that falls short."""

    def __init__(self, account: Account, report: Callable[[int, float, float, str], None]) -> None:
        self._account, self._report = account, report
        self._sent: dict[int, _Sent] = {}
        self._refusals: dict[tuple[int, int], _Refusal] = {}  # by column and side
        self._pace = np.full(len(account.feeds), np.inf)  # the most that fills in a bar
        self._patience = np.zeros(len(account.feeds), dtype=int)
        self._seen: set[int] = set()  # the orders that were working at the last decision

    def watch(self, order: Any) -> None:
        self._sent[self._account.blotter.columns[id(order.data)]] = _Sent(order)

    def review(self, quoted: Bools) -> FillLimits:
        """Once for each decision."""
        for column in list(self._sent):
            self._read(column)
        held, working = self._account.contracts, self._account.blotter.working()
        limits = FillLimits(held, self._pace)
        for (column, side), refusal in self._refusals.items():
            _limit_refused(limits, column, side, refusal)
        for order in working:
            self._limit_working(limits, order, quoted)
        self._seen = {order.ref for order in working}
        return limits

    def cancel_unwanted(self, gaps: Any, exactly: Bools) -> None:
        """Cancel each order that is about to pass its target, or would end further from it.

        Where a target must be met `exactly`, cancel any order that would end elsewhere.
        """
        blotter = self._account.blotter
        for column, sent in self._sent.items():
            gap, (_, left) = gaps[column], blotter.progress(sent.order)
            passes = (sent.step - gap) * np.sign(left) > DUST * abs(left)
            misses = abs(gap - left) > abs(gap) * (DUST if exactly[column] else 1)
            if blotter.is_open(sent.order) and (passes or misses) and not sent.cancelled:
                sent.cancelled = True
                self._account.strategy.cancel(sent.order)

    def _read(self, column: int) -> None:
        sent = self._sent[column]
        order, blotter = sent.order, self._account.blotter
        (done, left), is_open = blotter.progress(order), blotter.is_open(order)
        moved, at_once = abs(done - sent.filled), not sent.filled
        complete = order.status == order.Completed or abs(left) <= DUST * abs(done)
        if not complete and not sent.waited:
            reason = "unfilled" if is_open else order.getstatusname()
            self._report(column, order.created.size, done, reason)
        if is_open and not complete:
            self._pace[column] = moved or self._pace[column]
            sent.filled, sent.step = done, np.sign(left) * min(moved, abs(left))
            sent.waited += 1
            return

        del self._sent[column]
        if is_open:  # for a rounding error, which could still cost a minimum fee
            self._account.strategy.cancel(order)
        if moved > self._pace[column] * (1 + DUST):
            self._pace[column] = np.inf
        side, held = (1 if order.isbuy() else -1), self._account.contracts[column]
        before = self._refusals.get((column, side))
        if complete:
            self._patience[column] = sent.waited * (at_once and sent.waited <= _MOST_PATIENCE)
            if before and (before.stuck or side * held > 0):
                del self._refusals[column, side]
        elif not sent.cancelled:
            stuck = side * held < 0 and bool(done or abs(left) <= abs(held) * (1 + DUST))
            self._refusals[column, side] = _Refusal(before.count + 1 if before else 1, stuck, done)

    def _limit_working(self, limits: FillLimits, order: Any, quoted: Bools) -> None:
        column = self._account.blotter.columns[id(order.data)]
        sent, held = self._sent.get(column), limits.held[column]
        _, left = self._account.blotter.progress(order)
        limits.calm = False
        if sent is None or sent.order is not order:  # a subclass's, which is given one bar
            limits.pin(column, held + left * (order.ref not in self._seen))
        elif sent.cancelled:
            limits.pin(column, held)
        elif not sent.filled and quoted[column] and sent.waited <= self._patience[column]:
            limits.pin(column, held + left)
        else:
            side = 1 if order.isbuy() else -1
            limits.limit(column, side, held + sent.step)
            # A leg that has stalled may not turn round either, nor one that must await a cancel.
            if not (sent.step and self._account.cancels_at_once):
                limits.limit(column, -side, held)
            limits.leading[column] = True
            limits.idle[column] = not (sent.filled and quoted[column])


def _limit_refused(limits: FillLimits, column: int, side: int, refusal: _Refusal) -> None:
    """After one refusal the basket is scaled for a bar, and then tried again as a whole.

    After two the leg is tried alone, so that the others are not bought and sold on every bar.
    """
    again, held = refusal.count > 1, limits.held[column]
    limits.calm &= not refusal.new
    if not (again or refusal.new):
        return
    refusal.new = False
    if side * held < 0 and not refusal.stuck:  # it may yet close, as under a ban on short sales
        limits.limit(column, side, 0.0)
        return
    limits.limit(column, side, held + refusal.filled * again)
    limits.leading[column] = again
    if side * held < 0:
        limits.limit(column, side, 0.0)
        limits.closing[column] = True
