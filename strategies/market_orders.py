"""Ordinary market orders, sized from what the broker really has. Only its public API is used."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.errors import BrokerError, MeanrevWarning
from meanrev.results.fills import Shortfall
from meanrev.strategies.account import Account
from meanrev.strategies.history import History
from meanrev.trading.lots import in_lots, towards_zero
from meanrev.trading.reach import within_reach
from meanrev.trading.trader import Trader

# Cash is left for the next open to be this many usual moves worse than the close.
_MOVES_OF_ROOM = 3.0
# Scaling the book by less than this, as for the fees, is no shortfall.
_MINOR = 0.25


class MarketOrders:
    """At most one order is ever working on an asset."""

    def __init__(self, account: Account, history: History, lots: Floats | None) -> None:
        self._account, self._history, self._lots = account, history, lots
        self.targets: Floats = account.contracts
        self.shortfalls: list[Shortfall] = []
        self._sent: dict[int, Any] = {}  # by column: each order that has yet to fill in full
        self._filled: dict[int, float] = {}  # and how much of it had by the last decision
        self._ruined = self._warned = False
        params = account.broker.p
        slips = account.simulated and (params.slip_perc or params.slip_fixed)
        # At the close, backtrader caps slippage by the next bar's range, which looks ahead.
        self._options = {"coc": False} if slips else {}
        self.fills_late = not getattr(params, "coc", False) or bool(slips)

    def take_over(self, refused: list[Any]) -> None:
        """Carry on from orders that were refused at the close."""
        self._sent = {self._account.journal.columns[id(order.data)]: order for order in refused}

    def check_positions(self) -> None:
        account = self._account
        if len(account.strategy.cerebro.runningstrats) > 1 and account.simulated:
            own = account.journal.traded
            if (
                foreign := ~np.isclose(account.contracts, own, 1e-9, 1e-9 * account.starting_cash)
            ).any():
                raise BrokerError(
                    f"Something else traded {account.names[int(foreign.argmax())]}, and strategies "
                    "share one position for each feed. Give each its own with universe=."
                )

    def decide(self, trader: Trader) -> Floats:
        """The contracts to hold: what the trader wants, scaled to what can be done."""
        account, ledger = self._account, trader.ledger
        multiplier, wealth = account.tariff.multiplier, account.wealth()
        self._ruined |= wealth <= 0 and account.simulated
        held = account.contracts * multiplier
        as_decided = np.allclose(held, ledger.holdings[0], rtol=1e-9, atol=0)
        trader.adopt(min(wealth, 0.0) if self._ruined else wealth, None if as_decided else held)
        if self.fills_late:
            ledger.bar = ledger.bar._replace(blackout=self._history.blackout_ahead())
        book, before = trader.book, trader.units[0]
        trader.trade()

        wanted = ledger.holdings[0] / multiplier
        low, high, unstarted = self._reach()
        if np.isfinite(low).any() or np.isfinite(high).any():
            units = trader.units[0]
            before = before if book is trader.book else np.zeros_like(units)
            hedged = (
                within_reach(
                    trader.book,
                    units,
                    before,
                    wanted * multiplier,
                    low * multiplier,
                    high * multiplier,
                )
                / multiplier
            )
            # The legs that hold their baskets back press on, and the others follow what they get.
            binding = (hedged >= high - 1e-9 * abs(hedged)) | (hedged <= low + 1e-9 * abs(hedged))
            wanted = np.where(binding | unstarted, wanted, hedged)
        return in_lots(wanted, self._lots)

    def send(self, targets: Floats) -> None:
        account, prices = self._account, self._history.last_prices
        held = account.contracts
        for i, order in list(self._sent.items()):
            gap = targets[i] - held[i]
            # Cancel what would end further from the target than doing nothing.
            if order.alive() and abs(gap - order.executed.remsize) > abs(gap):
                account.strategy.cancel(self._sent.pop(i))
        free = ~np.isnan(self._history.bars[-1].prices)
        free[[account.journal.columns[id(order.data)] for order in account.journal.working()]] = (
            False
        )

        def due(amounts: Floats) -> list[int]:
            columns = np.flatnonzero(free & (np.abs(amounts - held) > 1e-9 * np.abs(held))).tolist()
            return (
                account.cash.in_order(columns, held, amounts, prices)
                if account.simulated
                else columns
            )

        if account.simulated and account.cash.limits():
            targets = self._affordable(targets, free, due)
        self.targets = targets
        for i in due(targets):
            order = account.strategy.order_target_size(
                account.feeds[i], float(targets[i]), **self._options
            )
            if order is not None:
                self._sent[i] = order
                self._filled.pop(i, None)

    def _reach(self) -> tuple[Floats, Floats, Bools]:
        """How far each leg can be expected to get: one that lags, as far again as it last moved."""
        held = self._account.contracts
        low, high = np.full(len(held), -np.inf), np.full(len(held), np.inf)
        unstarted = np.zeros(len(held), dtype=bool)
        for i, order in list(self._sent.items()):
            done = order.executed.size
            if not order.alive():
                del self._sent[i]
                if order.status == order.Completed or abs(order.executed.remsize) <= 1e-9 * abs(
                    done
                ):
                    continue
            if i not in self._filled:
                reason = "unfilled" if order.alive() else order.getstatusname()
                self._record(i, order.created.size, done, reason)
            pace = done - self._filled.get(i, 0.0) if order.alive() else 0.0
            (high if order.isbuy() else low)[i] = held[i] + pace
            self._filled[i], unstarted[i] = done, order.alive() and not done
        return low, high, unstarted

    def _affordable(
        self, targets: Floats, free: Bools, due: Callable[[Floats], list[int]]
    ) -> Floats:
        """The largest share of the targets that leaves cash for the fees and for a worse price."""
        account, prices = self._account, self._history.last_prices
        params = account.broker.p
        worse = params.slip_fixed + params.slip_perc * prices
        if self.fills_late:
            worse = worse + _MOVES_OF_ROOM * self._history.usual_moves()

        def scaled(share: float) -> Floats:
            return np.where(free, in_lots(share * targets, self._lots, towards_zero), targets)

        def fits(amounts: Floats) -> bool:
            columns = due(amounts)
            paid = np.maximum(prices + np.sign(amounts - account.contracts) * worse, prices / 2)
            left = account.cash.least_left
            return min(left(columns, amounts, paid), left(columns, amounts, prices, True)) >= 0

        if fits(targets):
            return targets
        low, high = 0.0, 1.0
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if fits(scaled(middle)) else (low, middle)
        if low < 1 - _MINOR:
            largest = int(np.abs(targets * prices * free).argmax())
            self._record(largest, targets[largest], low * targets[largest], "scaled to the cash")
        return scaled(low)

    def _record(self, column: int, ordered: float, filled: float, reason: str) -> None:
        bar = len(self._history) - 1
        self.shortfalls.append(Shortfall(bar, column, float(ordered), float(filled), reason))
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"On {self._history.today()}, {self._account.names[column]} got {filled:+.6g} of "
                f"{ordered:+.6g} contracts ({reason}). A leg that falls short leaves its basket "
                "unhedged, until the basket is scaled to what could be done. The result's "
                "shortfalls list every case.",
                MeanrevWarning,
                2,
            )
