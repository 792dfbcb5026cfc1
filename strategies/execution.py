"""Which kind of order a run sends, and the change from one to the other."""

import warnings
from collections.abc import Callable

import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import MeanrevWarning
from meanrev.results.fills import Fills
from meanrev.results.record import BrokerRecord
from meanrev.strategies.account import Account
from meanrev.strategies.clock import BarClock
from meanrev.strategies.close_orders import CloseOrders, NotExactError
from meanrev.strategies.commission import obstacle_to_close
from meanrev.strategies.history import History
from meanrev.strategies.live_clock import is_live
from meanrev.strategies.market_orders import MarketOrders
from meanrev.trading.sizing import in_lots
from meanrev.trading.trader import Trader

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
        fills = Fills.of([row for row in account.journal.rows if row[1] < len(positions)], opens)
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
