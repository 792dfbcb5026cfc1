"""Which kind of order a run sends, and the change from one to the other."""

import warnings
from collections.abc import Callable
from typing import Any

import backtrader as bt
import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import BrokerError, MeanrevWarning
from meanrev.results.fills import Fills
from meanrev.results.record import BrokerRecord
from meanrev.strategies.account import Account
from meanrev.strategies.bars import History
from meanrev.strategies.clock import BarClock, is_live
from meanrev.strategies.commission import obstacle_to_close
from meanrev.strategies.market_orders import MarketOrders
from meanrev.trading.ledger import Ledger
from meanrev.trading.sizing import in_lots
from meanrev.trading.trader import Trader

REFUSED = (bt.Order.Margin, bt.Order.Rejected, bt.Order.Canceled, bt.Order.Expired)
_MORE_ROOM = (
    "Positions grow with wealth, so more cash will not help: lower max_leverage or the margin, or "
    "use PerContractCommission, which needs none."
)
_LOST_SLIPPAGE = (
    "The slippage was not paid: market orders slip only with slip_open. Set slip_open=True on the "
    "broker, or in set_slippage_perc or set_slippage_fixed."
)
_TRADES_HISTORY = (
    "The broker is not backtrader's BackBroker, and no feed is live, so it is sent orders on every "
    "bar, past ones included."
)
_UNEXPLAINED = (
    "Equity is the broker's, and the difference counts as profit or loss. Look for cash changed by "
    "hand, orders sent past the strategy, or a scheme that values positions in its own way."
)


class NotExactError(BrokerError):
    """The broker has parted from the ledger, which market orders can cope with."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy} Or set execution='market'." if remedy else cause)
        self.cause = cause


class CloseOrders:
    def __init__(self, account: Account) -> None:
        self._account = account
        self.targets: Floats = np.zeros(len(account.feeds))
        self._held = account.contracts
        self._orders: list[Any] = []
        self._largest_sum = account.starting_cash

    def send(self, targets: Floats, prices: Floats, foresee: bool) -> None:
        """One net order for each asset whose target changed.

        With `foresee`, orders that the broker would refuse for want of cash are not sent at all.
        """
        account = self._account
        changed = np.flatnonzero(targets != self.targets).tolist()
        for order in account.blotter.working():
            name = account.names[account.blotter.columns[id(order.data)]]
            raise NotExactError(
                f"A subclass has an order of its own working on {name}.",
                "Leave the feeds that it trades out of universe=.",
            )
        limited = account.cash.limits()
        if limited:
            changed = account.cash.in_order(changed, account.contracts, targets, prices)
        if limited and foresee and not account.shared:
            # Within rounding of nothing, the broker is left to decide.
            left = account.cash.least_left(changed, targets, prices)
            if left < -1e-9 * self._largest_sum:
                raise NotExactError("The account lacks the cash for the position.", _MORE_ROOM)
        self.targets = targets
        for i in changed:
            # A historical order fills at its own price, whether or not cheat-on-close is set.
            order = account.strategy.order_target_size(
                account.feeds[i],
                float(targets[i]),
                exectype=bt.Order.Historical,
                price=float(prices[i]),
                histnotify=True,
                _checksubmit=False,
            )
            if order is not None:
                self._orders.append(order)

    def refused(self) -> list[Any]:
        return [order for order in self._orders if order.status in REFUSED]

    def confirm_fills(self) -> None:
        """Raise unless the broker now holds exactly what was ordered."""
        account, held = self._account, self._account.contracts
        for order in self.refused():
            raise NotExactError(
                f"The broker refused an order ({order.getstatusname()}) for "
                f"{order.created.size:+.6g} contracts of "
                f"{account.names[account.blotter.columns[id(order.data)]]}, placed on "
                f"{bt.num2date(order.created.dt):%Y-%m-%d}, which would cost the basket a leg.",
                _MORE_ROOM,
            )
        # Sizes are sums of floats, so a position carries the rounding of the largest before it.
        allowed = 1e-9 * (np.abs(self.targets) + np.abs(self._held))
        surprises = (np.abs(held - self.targets) > allowed) & (held != self._held)
        if surprises.any():
            raise NotExactError(
                f"The position in {account.names[surprises.argmax()]} is not the one decided: "
                "something else traded it, or changed the order.",
                "Strategies share one position for each feed, so give each its own with universe=.",
            )
        self._orders, self._held = [], held

    def equity(self, ledger: Ledger | None) -> float:
        """The broker's value, checked against the ledger's; the ledger's, in a shared account."""
        account = self._account
        expected, gross = account.starting_cash, 0.0
        if ledger is not None:
            expected, gross = float(ledger.wealth[0]), float(ledger.value(abs(ledger.holdings))[0])
        if account.shared:
            return expected
        self._largest_sum = max(self._largest_sum, abs(expected), gross)
        if not abs(account.value - expected) <= 1e-9 * self._largest_sum:
            raise NotExactError(
                f"The broker's value is {account.value:.6f}, but the decided trades add up to "
                f"{expected:.6f}: cash was paid in or out, an order was changed, or the commission "
                "scheme values positions in its own way.",
                "Remove add_cash, or use PerContractCommission.",
            )
        return account.value


class Execution:
    """Fills at the close while they are exact. Under "auto", market orders once they are not."""

    def __init__(self, mode: str, account: Account, history: History, lots: Floats | None) -> None:
        self._mode, self._account, self._history, self._lots = mode, account, history, lots
        self._close = CloseOrders(account)
        self._market: MarketOrders | None = None
        self._why = ""
        self.equity: list[float] = []
        self._held: list[Floats] = []  # as the broker has it on each bar
        self._opens: dict[int, Floats] = {}  # of each bar with market orders
        self._unvalued = self._explained = False
        live = any(map(is_live, account.feeds))
        if mode == "market":
            self._market = MarketOrders(account, history, lots)
            if account.misvalued:
                message = f"{account.misvalued} meanrev's equity adds up the fills instead."
                warnings.warn(message, MeanrevWarning, 2)
            if not (live or account.simulated):
                warnings.warn(_TRADES_HISTORY, MeanrevWarning, 2)
        elif mode == "auto" and (live or not account.simulated):
            self._fall_back(NotExactError("The feeds are live." if live else _TRADES_HISTORY))
        self.check_terms()

    @property
    def targets(self) -> Floats:
        return (self._market or self._close).targets

    def check_terms(self) -> None:
        account = self._account
        if not self._market and (
            found := obstacle_to_close(account.broker, account.feeds, account.names)
        ):
            self._fall_back(NotExactError(*found))

    def can_size(self) -> bool:
        """A live broker that has yet to give a value would seem ruined, and be sold out."""
        if self._account.simulated or self._account.value > 0:
            return True
        if not self._unvalued:
            self._unvalued = True
            warnings.warn(
                f"On {self._history.today()} the broker's value is {self._account.value:g}. "
                "Nothing is traded while it is not positive. Check the account's connection.",
                MeanrevWarning,
                2,
            )
        return False

    def step(self, broker_step: Callable[[], None], clock: BarClock) -> None:
        self._account.step(broker_step, self._history, clock, self._market is not None)
        if not self._market:
            try:
                self._close.confirm_fills()
            except NotExactError as error:
                self._fall_back(error)
        if self._market:
            self._market.check_positions()

    def record(self, trader: Trader | None) -> None:
        """End a bar."""
        account, history = self._account, self._history
        account.settle(history.last_prices)
        self._held.append(account.contracts)
        if not self._market:
            try:
                return self.equity.append(self._close.equity(trader.ledger if trader else None))
            except NotExactError as error:
                self._fall_back(error)
                account.reconcile(history.today)
                self._explained = bool(account.unexplained)  # by the warning just given
        account.reconcile(history.today)
        self._opens[len(self.equity)] = account.opens(history.bars[-1].prices)
        return self.equity.append(account.wealth())

    def decide(self, trader: Trader) -> Floats:
        """The contracts to hold after this close."""
        if self._market:
            return self._market.decide(trader)
        trader.trade()
        return in_lots(trader.ledger.holdings[0] / self._account.commissions.multiplier, self._lots)

    def send(self, targets: Floats) -> None:
        if not self._market:
            try:
                self._close.send(targets, self._history.last_prices, foresee=self._mode == "auto")
            except NotExactError as error:
                self._fall_back(error)
        if self._market:
            self._market.send(targets)

    def finish(self) -> tuple[Floats, BrokerRecord | None]:
        """The contracts held after each close, and the broker's record if it had its own way."""
        account = self._account
        if not self._market or not self._opens:  # which it did not, if asked only on the last bar
            # Orders fill as the next bar opens, so that is where a close's position shows.
            return np.array([*self._held[1:], account.contracts]), None
        if account.slips and not account.broker.p.slip_open:
            warnings.warn(_LOST_SLIPPAGE, MeanrevWarning, 2)
        if account.unexplained and not self._explained:
            warnings.warn(f"{account.unexplained} {_UNEXPLAINED}", MeanrevWarning, 2)
        positions = np.array(self._held)
        opens = np.full(positions.shape, np.nan)
        opens[list(self._opens)] = list(self._opens.values())
        fills = Fills.of([row for row in account.blotter.rows if row[1] < len(positions)], opens)
        account.restate_terms(fills)
        early = fills.bar < fills.booked
        np.add.at(positions, (fills.bar[early], fills.asset[early]), fills.size[early])
        deposits, shortfalls = np.array(account.deposits), self._market.shortfalls
        return positions, BrokerRecord(fills, shortfalls, deposits, account.interest(), self._why)

    def _fall_back(self, error: NotExactError) -> None:
        if self._mode != "auto":
            raise error
        self._market = MarketOrders(self._account, self._history, self._lots)
        self._market.take_over(self._close.refused())
        self._market.check_positions()
        today = self._history.today() if len(self._history) else ""
        self._why = f"{error.cause} That was on {today}." if today else error.cause
        later = "which fill later: at the next open, not at the signal's close"
        warnings.warn(
            f"{self._why} So BasketStrategy sends market orders, "
            f"{later if self._market.fills_late else 'which cheat-on-close fills at the close'}. "
            "Set execution='market' to choose this.",
            MeanrevWarning,
            2,
        )
