"""Ordinary market orders, sized from what the broker really has. Only its public API is used."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.books.pools import fill_gaps
from meanrev.errors import MeanrevWarning
from meanrev.results.fills import BrokerFills, Shortfall
from meanrev.results.record import BrokerRecord
from meanrev.strategies.account import Account
from meanrev.strategies.bars import BarSource
from meanrev.strategies.live.guard import OrderGuard, log, share_within_cap
from meanrev.strategies.order_tracker import OrderTracker
from meanrev.strategies.simulated import BuyingPower
from meanrev.system.hearing import warn
from meanrev.trading.fees import in_lots, towards_zero
from meanrev.trading.legging import DUST, BasketScaler
from meanrev.trading.trader import Trader

# Cash is left for the next open to be this many usual moves worse than the close.
_MOVES_OF_ROOM = 3.0
_RECENT = 40  # the bars over which a usual move is measured
# Scaling the book by less than this, as for the fees, is no shortfall.
_MINOR = 0.25
_LOST_SLIPPAGE = (
    "The slippage was not paid: market orders slip only with slip_open. Set slip_open=True on the "
    "broker, or in set_slippage_perc or set_slippage_fixed."
)
_UNEXPLAINED = (
    "Equity is the broker's, and the difference counts as profit or loss. Look for cash changed by "
    "hand, orders sent past the strategy, or a scheme that values positions in its own way."
)


class MarketExecution:
    """At most one order is ever working on an asset.

    Where it takes over from fills at the close, it is told `why`, and which orders were `refused`.
    """

    def __init__(
        self,
        account: Account,
        bars: BarSource,
        lots: Floats | None,
        why: str = "",
        refused: Sequence[Any] = (),
    ) -> None:
        self._account, self._bars, self._lots, self._why = account, bars, lots, why
        self.targets: Floats = account.contracts
        self._shortfalls: list[Shortfall] = []
        self._orders, self._scaler = OrderTracker(account, self._record), BasketScaler()
        self._unquoted: set[int] = set()  # legs that should have closed, and have no price
        self._leaving = np.zeros(len(account.feeds), dtype=bool)  # a blackout is next
        self._ruined = self._warned = False
        self._caps: list[tuple[str, float, Floats]] = []  # each name, ceiling and measure
        # At the close, backtrader caps slippage by the next bar's range, which looks ahead.
        self._options: dict[str, Any] = {"coc": False} if account.slips else {}
        self.fills_late = not getattr(account.broker.p, "coc", False) or account.slips
        self.explained = False  # whether a warning has said why the broker's value is off
        self._opens: dict[int, Floats] = {}  # of each bar since it began
        for order in refused:
            self._orders.watch(order)

    def check_terms(self) -> None:
        """Any will do."""

    def step(self, broker_step: Callable[[], None]) -> None:
        self._account.step(broker_step, self._bars)
        self._account.check_positions()

    def equity(self, trader: Trader | None) -> float:
        account, bars = self._account, self._bars
        account.reconcile(bars)
        self._opens[len(bars) - 1] = account.opens(bars.bar.prices)
        return account.wealth()

    def decide(self, trader: Trader) -> Floats:
        """The contracts to hold: what the trader wants, scaled to what can be done."""
        account, ledger = self._account, trader.ledger
        multiplier, wealth = account.commissions.multiplier, account.stake()
        self._ruined |= account.is_ruined()
        caps = trader.limits.caps
        self._caps = [(x.name, float(np.max(x.ceiling)), x.measure(ledger)) for x in caps]
        held = account.contracts * multiplier
        as_decided = np.allclose(held, ledger.exposure[0], rtol=1e-9, atol=0)
        left = min(wealth, 0.0) if self._ruined else wealth
        trader.adopt(left, None if as_decided else held, own_orders=True)
        if self.fills_late:
            self._record_held_in_blackout()
            ledger.bar = ledger.bar._replace(blackout=self._bars.blackout_ahead())
        if self.fills_late and ledger.bar.blackout is not None:
            self._leaving = ledger.bar.blackout
        limits = self._orders.review(~np.isnan(ledger.bar.prices))
        self._scaler.remember(trader.book, trader.units[0], afresh=limits.calm)
        trader.lag = int(self.fills_late)
        trader.trade()
        marked = np.zeros(len(held), bool) if ledger.bar.blackout is None else ledger.bar.blackout

        wanted, stale = ledger.exposure[0] / multiplier, np.isnan(ledger.bar.prices)
        unquoted = stale & (wanted == 0) & (held != 0)
        self._record_unquoted(unquoted)
        if not self._ruined:
            lingering = np.where(unquoted, held, np.clip(0, limits.low, limits.high) * multiplier)
            units = trader.units[0]
            if (cut := _over_the_cap(trader, lingering * (wanted == 0))).any():
                wanted = wanted - trader.book.contracts(cut[None])[0] / multiplier
            wanted = self._scaler.targets(
                trader.book, units - cut, wanted, limits, multiplier, trader.book.touches(marked)
            )
        # An order for a rounding error could still cost a minimum fee.
        prices = ledger.holdings.prices
        dust = (np.abs(wanted) * multiplier * prices < DUST * wealth) & (prices > 0)
        # A marked leg goes even if it has no quote today, or hedges a basket that is stuck.
        barred = marked & (self._leaving | ~stale)
        return in_lots(np.where(dust | barred, 0.0, wanted), self._lots)

    def send(self, targets: Floats) -> None:
        account, prices = self._account, self._bars.last_prices
        held = account.contracts
        self._orders.cancel_unwanted(targets - held, exactly=self._leaving)
        quoted = ~np.isnan(self._bars.bar.prices)
        free = quoted | self._leaving  # the order is in time if the leg quotes on the marked bar
        for order in account.blotter.working():
            free[account.blotter.columns[id(order.data)]] = False

        def due(amounts: Floats) -> list[int]:
            columns = np.flatnonzero(free & (np.abs(amounts - held) > DUST * np.abs(held))).tolist()
            return account.in_order(columns, amounts, prices)

        if account.needs_cash():
            targets = self._affordable(targets, free, due)
        if account.guard is not None:
            targets = self._guarded(account.guard, targets, free)
        self.targets = targets
        for i in due(targets):
            # The broker checks the cash at the order's price, for which a close of NaN is no use.
            options = self._options | ({} if quoted[i] else {"price": float(prices[i])})
            order = account.order_target(i, float(targets[i]), **options)
            if order is not None:
                self._orders.watch(order)

    def finish(self) -> tuple[Floats, BrokerRecord | None]:
        account = self._account
        if not self._opens:  # it took over only on the last bar
            return account.held_after_closes(), None
        if account.slips and not account.broker.p.slip_open:
            warn(_LOST_SLIPPAGE, MeanrevWarning, 2)
        if account.unexplained and not self.explained:
            warn(f"{account.unexplained} {_UNEXPLAINED}", MeanrevWarning, 2)
        positions = np.array(account.held)
        opens = np.full(positions.shape, np.nan)
        opens[list(self._opens)] = list(self._opens.values())
        fills = BrokerFills.of(
            [row for row in account.blotter.rows if row[1] < len(positions)], opens
        )
        account.restate_terms(fills)
        early = fills.bar < fills.booked
        np.add.at(positions, (fills.bar[early], fills.asset[early]), fills.size[early])
        deposits, inferred = np.array(account.deposits), account.inferred_fills()
        if inferred is not None:
            inferred = [row for row in inferred if row < len(fills.size)]
        return positions, BrokerRecord(
            fills, self._shortfalls, deposits, account.interest(), self._why, inferred
        )

    def _guarded(self, guard: OrderGuard, targets: Floats, free: Bools) -> Floats:
        """Log a live decision, and scale its orders to the limits together, to stay hedged."""
        account, held, wealth = self._account, self._account.contracts, self._account.stake()
        aims = (f"{account.names[i]} {targets[i]:+.6g}" for i in np.flatnonzero(targets).tolist())
        today = self._bars.today()
        log.info("Decision on %s at wealth %.2f: %s", today, wealth, ", ".join(aims) or "flat")
        targets = np.where(account.whole, held + np.round(targets - held), targets)
        if not wealth > 0:  # a ruined paper account is only closed out
            return targets
        orders, committed = (targets - held) * free, held.copy()
        for order in account.blotter.working():
            column = account.blotter.columns[id(order.data)]
            committed[column] += account.blotter.progress(order)[1]
        weight = account.commissions.multiplier * self._bars.last_prices / wealth
        share, reason = guard.share_within_max_order(orders * weight), "held to max_order"
        # With no order working, the trader has already counted all that there is against the cap.
        for name, ceiling, measure in self._caps if (committed != held).any() else ():
            each = account.commissions.multiplier * measure / wealth
            within = share_within_cap(committed * each, orders * each, ceiling)
            share, reason = min((share, reason), (within, f"held to {name}"))
        if share == 1:
            return targets
        allowed = in_lots(share * orders, self._lots, towards_zero)
        allowed = np.where(account.whole, np.trunc(allowed), allowed)
        largest = int(np.abs(orders * weight).argmax())
        self._record(largest, orders[largest], allowed[largest], reason)
        return np.where(free, held + allowed, targets)

    def _affordable(
        self, targets: Floats, free: Bools, due: Callable[[Floats], list[int]]
    ) -> Floats:
        """The largest share of the targets that leaves cash for the fees and for a worse price."""
        account, prices = self._account, self._bars.last_prices
        params = account.broker.p
        worse = params.slip_fixed + params.slip_perc * prices
        if self.fills_late:
            worse = worse + _MOVES_OF_ROOM * _usual_moves(self._bars.prices(-_RECENT))

        def scaled(share: float) -> Floats:
            return np.where(free, in_lots(share * targets, self._lots, towards_zero), targets)

        def fits(amounts: Floats) -> bool:
            columns = due(amounts)
            paid = np.maximum(prices + np.sign(amounts - account.contracts) * worse, prices / 2)
            left = BuyingPower(account).least_left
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

    def _record_held_in_blackout(self) -> None:
        """As when an order was refused, or an unforeseen holiday brought the mark nearer."""
        if (marked := self._bars.bar.blackout) is not None:
            for i in np.flatnonzero(marked & (self._account.contracts != 0)).tolist():
                self._record(i, -self._account.contracts[i], 0.0, "held in a blackout")

    def _record_unquoted(self, legs: Bools) -> None:
        """No market order fills without a new bar, so such a leg stays, at its last price."""
        columns = set(np.flatnonzero(legs).tolist())
        for i in sorted(columns - self._unquoted):
            self._record(i, -self._account.contracts[i], 0.0, "no quotes")
        self._unquoted = columns

    def _record(self, column: int, ordered: float, filled: float, reason: str) -> None:
        bar = len(self._bars) - 1
        self._shortfalls.append(Shortfall(bar, column, float(ordered), float(filled), reason))
        if self._account.guard is not None:
            name = self._account.names[column]
            log.warning("Shortfall: %+.6g of %+.6g %s (%s)", filled, ordered, name, reason)
        if not self._warned:
            self._warned = True
            apart = "" if reason.startswith("held to") else ", and are unhedged until then"
            warn(
                f"On {self._bars.today()}, {self._account.names[column]} got {filled:+.6g} of "
                f"{ordered:+.6g} contracts ({reason}). Baskets are scaled to what can be done"
                f"{apart}. The result's shortfalls list every case.",
                MeanrevWarning,
                2,
            )


def _usual_moves(prices: Floats) -> Floats:
    """The standard deviation of each price's changes."""
    return np.asarray(np.nan_to_num(np.diff(fill_gaps(prices), axis=0)).std(axis=0))


def _over_the_cap(trader: Trader, lingering: Floats) -> Floats:
    """The units to give up, so that legs which should be gone and are not still fit every cap."""
    ledger, book, share = trader.ledger, trader.book, 0.0
    if not lingering.any():
        return np.zeros(book.count)
    movable = trader.units[0] * ~book.touches(np.isnan(ledger.bar.prices))
    for cap in trader.limits.caps:
        freed = cap.used_by(book.contracts(movable[None]), ledger).item()
        share = max(
            share, cap.excess(ledger.exposure + lingering, ledger).item() / (freed or np.inf)
        )
    return np.asarray(movable * min(share, 1.0))
