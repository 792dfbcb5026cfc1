"""How decisions become positions: the protocol, fills at the close, and the choice of a mode."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import backtrader as bt
import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import BrokerError, MeanrevWarning
from meanrev.results.record import BrokerRecord
from meanrev.settings.catalogue import Settings
from meanrev.strategies.account import Account
from meanrev.strategies.bars import BarSource
from meanrev.strategies.listed import ListedExecution
from meanrev.strategies.market_orders import MarketExecution
from meanrev.strategies.simulated import BuyingPower, SimulatedAccount
from meanrev.system.hearing import warn
from meanrev.trading.fees import in_lots
from meanrev.trading.trader import Trader

_REFUSED = (bt.Order.Margin, bt.Order.Rejected, bt.Order.Canceled, bt.Order.Expired)
_MORE_ROOM = (
    "Positions grow with wealth, so more cash will not help: lower max_leverage or the margin, or "
    "use PerContractCommission, which needs none."
)
_TRADES_HISTORY = (
    "The broker is not backtrader's BackBroker, and no feed is live, so it is sent orders on every "
    "bar, past ones included."
)


class Execution(Protocol):
    """A way to hold what the trader decides. A bar calls `step`, `equity`, `decide` and `send`."""

    @property
    def targets(self) -> Floats:
        """The contracts last sent for."""

    def check_terms(self) -> None:
        """Look at the broker's terms, at the start and again before the first decision."""

    def step(self, broker_step: Callable[[], None]) -> None:
        """Take the account through the broker's step. A bar may have several."""

    def equity(self, trader: Trader | None) -> float:
        """Wealth at this close, before its orders. There is no trader during the warm-up."""

    def decide(self, trader: Trader) -> Floats:
        """Have the trader trade, and return the contracts to hold after this close."""

    def send(self, targets: Floats) -> None:
        """Act on that decision. The last bar's is not sent."""

    def finish(self) -> tuple[Floats, BrokerRecord | None]:
        """The contracts held after each close, and the broker's record if it had its own way."""


def execution_for(
    settings: Settings, account: Account, bars: BarSource, lots: Floats | None
) -> Execution:
    """The type for the settings `execution` and `contracts`, on this broker and these bars."""
    mode, simulated = settings.execution, account if isinstance(account, SimulatedAccount) else None
    if settings.contracts is not None:
        assert simulated is not None
        return ListedExecution(simulated, bars)
    if mode == "market":
        if account.misvalued:
            message = f"{account.misvalued} meanrev's equity adds up the fills instead."
            warn(message, MeanrevWarning, 2)
        if not (bars.is_live or simulated):
            warn(_TRADES_HISTORY, MeanrevWarning, 2)
        return MarketExecution(account, bars, lots)
    if mode == "close":
        if simulated is None:
            raise NotExactError(
                "The broker is not backtrader's BackBroker.", "Use that for a backtest."
            )
        return CloseExecution(simulated, bars, lots, foresees=False)
    if simulated is None or bars.is_live:
        cause = "The feeds are live." if bars.is_live else _TRADES_HISTORY
        return _fall_back(cause, account, bars, lots)
    return AutoExecution(simulated, bars, lots)


class NotExactError(BrokerError):
    """The broker has parted from the ledger, which market orders can cope with."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy} Or set execution='market'." if remedy else cause)
        self.cause = cause


class CloseExecution:
    """Orders that fill at the signal's close. It raises unless the broker and the ledger agree.

    If it `foresees`, orders that the broker would refuse for want of cash are not sent at all.
    """

    def __init__(
        self, account: SimulatedAccount, bars: BarSource, lots: Floats | None, foresees: bool
    ) -> None:
        self._account, self._bars, self._lots, self._foresees = account, bars, lots, foresees
        self.targets: Floats = np.zeros(len(account.feeds))
        self._held = account.contracts
        self._orders: list[Any] = []
        self._largest_sum = account.starting_cash

    def check_terms(self) -> None:
        if found := self._account.obstacle_to_close():
            raise NotExactError(*found)

    def step(self, broker_step: Callable[[], None]) -> None:
        # A shared account is followed by its ledger, which knows of no deposits.
        self._account.step(broker_step, self._bars, deposits=not self._account.shared)
        self._confirm_fills()

    def equity(self, trader: Trader | None) -> float:
        """The broker's value, checked against the ledger's; the ledger's, in a shared account."""
        account = self._account
        expected, gross = account.starting_cash, 0.0
        if trader is not None:
            ledger = trader.ledger
            expected, gross = float(ledger.wealth[0]), float(ledger.value(abs(ledger.exposure))[0])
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

    def decide(self, trader: Trader) -> Floats:
        trader.trade()
        return in_lots(trader.ledger.exposure[0] / self._account.commissions.multiplier, self._lots)

    def send(self, targets: Floats) -> None:
        """One net order for each asset whose target changed."""
        account, prices = self._account, self._bars.last_prices
        changed = np.flatnonzero(targets != self.targets).tolist()
        for order in account.blotter.working():
            name = account.names[account.blotter.columns[id(order.data)]]
            raise NotExactError(
                f"A subclass has an order of its own working on {name}.",
                "Leave the feeds that it trades out of universe=.",
            )
        limited = account.needs_cash()
        if limited:
            changed = account.in_order(changed, targets, prices)
        if limited and self._foresees and not account.shared:
            # Within rounding of nothing, the broker is left to decide.
            left = BuyingPower(account).least_left(changed, targets, prices)
            if left < -1e-9 * self._largest_sum:
                raise NotExactError("The account lacks the cash for the position.", _MORE_ROOM)
        self.targets = targets
        for i in changed:
            # A historical order fills at its own price, whether or not cheat-on-close is set.
            order = account.order_target(
                i,
                float(targets[i]),
                exectype=bt.Order.Historical,
                price=float(prices[i]),
                histnotify=True,
                _checksubmit=False,  # private: that check would refuse even closing orders
            )
            if order is not None:
                self._orders.append(order)

    def finish(self) -> tuple[Floats, None]:
        return self._account.held_after_closes(), None

    def refused(self) -> list[Any]:
        return [order for order in self._orders if order.status in _REFUSED]

    def _confirm_fills(self) -> None:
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


class AutoExecution:
    """Fills at the close while they are exact, and market orders from the moment they are not."""

    def __init__(self, account: SimulatedAccount, bars: BarSource, lots: Floats | None) -> None:
        self._account, self._bars, self._lots = account, bars, lots
        self._at_close = CloseExecution(account, bars, lots, foresees=True)
        self._current: Execution = self._at_close

    @property
    def targets(self) -> Floats:
        return self._current.targets

    def check_terms(self) -> None:
        try:
            self._current.check_terms()
        except NotExactError as error:
            self._switch(error)

    def step(self, broker_step: Callable[[], None]) -> None:
        try:
            self._current.step(broker_step)
        except NotExactError as error:  # found once the broker had stepped
            self._switch(error)

    def equity(self, trader: Trader | None) -> float:
        try:
            return self._current.equity(trader)
        except NotExactError as error:
            market = self._switch(error)
            equity = market.equity(trader)
            market.explained = bool(self._account.unexplained)  # by the warning just given
            return equity

    def decide(self, trader: Trader) -> Floats:
        return self._current.decide(trader)

    def send(self, targets: Floats) -> None:
        try:
            self._current.send(targets)
        except NotExactError as error:
            self._switch(error).send(targets)

    def finish(self) -> tuple[Floats, BrokerRecord | None]:
        return self._current.finish()

    def _switch(self, error: NotExactError) -> MarketExecution:
        refused = self._at_close.refused()
        market = _fall_back(error.cause, self._account, self._bars, self._lots, refused)
        self._current = market
        return market


def _fall_back(
    cause: str, account: Account, bars: BarSource, lots: Floats | None, refused: Sequence[Any] = ()
) -> MarketExecution:
    """Market orders that were not asked for, with a warning that says why."""
    account.check_positions()
    why = f"{cause} That was on {bars.today()}." if len(bars) else cause
    market = MarketExecution(account, bars, lots, why, refused)
    later = "which fill later: at the next open, not at the signal's close"
    warn(
        f"{why} So BasketStrategy sends market orders, "
        f"{later if market.fills_late else 'which cheat-on-close fills at the close'}. "
        "Set execution='market' to choose this.",
        MeanrevWarning,
        2,
    )
    return market
