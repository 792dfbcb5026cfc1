"""Which kind of order a run sends, and the change from one to the other."""

import warnings
from collections.abc import Callable

import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import MeanrevWarning
from meanrev.results.fills import Fills
from meanrev.results.record import BrokerRecord
from meanrev.strategies.account import Account
from meanrev.strategies.close_orders import CloseOrders, NotExactError
from meanrev.strategies.commission import obstacle_to_close
from meanrev.strategies.history import History
from meanrev.strategies.market_orders import MarketOrders
from meanrev.trading.lots import in_lots
from meanrev.trading.trader import Trader

_LOST_SLIPPAGE = (
    "Some slippage was not paid. Backtrader caps it by the bar's range, and some bars have none; "
    "and market orders slip only with slip_open. Set slip_out=True, slip_match=True and "
    "slip_open=True in set_slippage_perc or set_slippage_fixed."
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
        if mode == "market":
            self._market = MarketOrders(account, history, lots)
            if account.misvalued:
                message = f"{account.misvalued} meanrev's equity adds up the fills instead."
                warnings.warn(message, MeanrevWarning, 2)
        elif mode == "auto" and any(feed.islive() for feed in account.feeds):
            self._fall_back(NotExactError("The feeds are live."))
        self.check_terms()

    @property
    def is_market(self) -> bool:
        return self._market is not None

    @property
    def fills_late(self) -> bool:
        return self._market is not None and self._market.fills_late

    @property
    def targets(self) -> Floats:
        return (self._market or self._close).targets

    def check_terms(self) -> None:
        account = self._account
        if not self._market and (
            found := obstacle_to_close(account.broker, account.feeds, account.names)
        ):
            self._fall_back(NotExactError(*found))

    def step(self, broker_step: Callable[[], None]) -> None:
        self._account.step(broker_step, self._history, self.is_market)
        if not self._market:
            try:
                self._close.confirm_fills()
            except NotExactError as error:
                self._fall_back(error)
        if self._market:
            self._market.check_positions()

    def record(self, trader: Trader | None) -> None:
        """End a bar."""
        self._account.settle(self._history.last_prices)
        self._held.append(self._account.contracts)
        if not self._market:
            try:
                return self.equity.append(self._close.equity(trader.ledger if trader else None))
            except NotExactError as error:
                self._fall_back(error)
        return self.equity.append(self._account.wealth())

    def decide(self, trader: Trader) -> Floats:
        """The contracts to hold after this close."""
        if self._market:
            return self._market.decide(trader)
        trader.trade()
        return in_lots(trader.ledger.holdings[0] / self._account.tariff.multiplier, self._lots)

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
        if not self._market:
            # Orders fill as the next bar opens, so that is where a close's position shows.
            return np.array([*self._held[1:], account.contracts]), None
        params = account.broker.p
        slips = account.simulated and (params.slip_perc or params.slip_fixed)
        if account.slippage_lost or (slips and not params.slip_open):
            warnings.warn(_LOST_SLIPPAGE, MeanrevWarning, 2)
        positions = np.array(self._held)
        fills = Fills.of([row for row in account.journal.rows if row[1] < len(positions)])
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
