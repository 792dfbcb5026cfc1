"""What a run would hold after the next close, which is the first that can be traded."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats
from meanrev.options.straddles import StraddleRoller, Straddles
from meanrev.panels.calendar import bars_after
from meanrev.results.record import RunRecord
from meanrev.results.replay import trader_at_the_end
from meanrev.system.hearing import withheld
from meanrev.trading.fees import in_lots
from meanrev.trading.holdings import holdings_for
from meanrev.trading.market import SideTables
from meanrev.trading.trader import Trader


class NextClose:
    """The close after a run's last, at which only the date has changed."""

    def __init__(self, run: RunRecord) -> None:
        assert run.market.straddles is not None
        self._latest = run.market.straddles[-1]
        self._last = run.market.dates[-1].normalize()
        self.date = pd.Timestamp(bars_after(run.market.dates.to_numpy(), 1)[0]).normalize()
        with withheld():  # the run gave them
            self._roller = StraddleRoller(run.settings, run.assets)

    def _from(self, held: Straddles) -> Straddles:
        return self._roller.unchanged(held, self._latest["share"], self._last, self.date)

    @cached_property
    def of_backtest(self) -> Straddles:
        """Each asset's `CLOSE`, from the straddles that the run ended with."""
        return self._from(self._latest["new"])


class NextPosition(NamedTuple):
    """The contracts to hold, the trader that chose them, and the bar of the signal it followed."""

    targets: Floats
    trader: Trader
    signal_bar: int
    blackout: Bools | None


def next_position(
    run: RunRecord, wealth: float | None = None, held: Floats | None = None
) -> NextPosition:
    """What the backtest would hold after one more close, were prices to stay where they are.

    The last close has gone, so the delay is at least a bar. `wealth` and `held` are a real
    account's, to use in place of the run's.
    """
    if run.market.straddles is not None:
        return next_in_straddles(run, NextClose(run), wealth)
    multiplier, own, by_market = run.commissions.multiplier, float(run.equity[-1]), run.fills_late
    delay = run.settings.delay if by_market else max(run.settings.delay, 1)
    trader, wealth = trader_at_the_end(run, delay), own if wealth is None else wealth
    ledger = trader.ledger
    worth, contracts = float(ledger.wealth[0]), ledger.exposure[0] / multiplier
    if by_market:
        worth, contracts = own, run.positions[-1]
    if by_market or not np.isclose(wealth, worth, rtol=1e-9, atol=0):
        share = wealth / worth if worth > 0 else 0.0
        trader.adopt(wealth, in_lots(contracts * share, run.lots) * multiplier)
    if not by_market:  # the last close's own trade, which is where the next one starts from
        trader.trade()
        trader.observe(run.signals[-1])  # a stand-in for the next bar's, which is still to wait

    blackout = _next_blackout(run)
    ledger.bar, trader.lag = ledger.bar._replace(blackout=blackout), int(by_market)
    targets = decided_from(run, trader, wealth, held)
    return NextPosition(targets, trader, len(run.market) - delay - by_market, blackout)


def decided_from(run: RunRecord, trader: Trader, wealth: float, held: Floats | None) -> Floats:
    """The contracts that the trader's signal calls for, from those `held` or else from its own."""
    multiplier, ledger = run.commissions.multiplier, trader.ledger
    if held is not None:
        trader.adopt(wealth, held * multiplier)
    trader.trade()
    targets = in_lots(ledger.exposure[0] / multiplier, run.lots)
    if held is None:
        return targets
    return np.where(ledger.exposure[0] == held * multiplier, held, targets)  # in lots or not


def _next_blackout(run: RunRecord) -> Bools | None:
    with withheld():  # the run gave them
        return SideTables(run.settings, run.assets).blackout_after(run.market.dates)


def next_in_straddles(
    run: RunRecord,
    following: NextClose,
    wealth: float | None,
    close: Straddles | None = None,
    held: Floats | None = None,
) -> NextPosition:
    """`next_position` in vega. A real account gives its own next `close`, and the vega `held`.

    The ledger really moves a close on, since vega decays and rolls fall due.
    """
    delay, blackout = max(run.settings.delay, 1), _next_blackout(run)
    trader = trader_at_the_end(run, delay)
    ledger, wealth = trader.ledger, float(run.equity[-1]) if wealth is None else wealth
    worth = float(ledger.wealth[0])
    trader.trade()
    bar, own = (
        ledger.bar._replace(blackout=blackout, straddles=x, options=x["options"])
        for x in (following.of_backtest if close is None else close, following.of_backtest)
    )
    trader.advance(bar)
    ledger.least_rates = ledger.costs.per_unit(holdings_for(own, 1, None).quote())
    trader.observe(run.signals[-1])  # a stand-in for the next bar's, which is still to wait
    if held is None:
        share = wealth / worth if worth > 0 else 0.0
        trader.adopt(wealth, None)
        ledger.holdings.adopt(ledger.exposure * share)
        trader.units = trader.units * share
    else:
        trader.adopt(wealth, held)
    trader.trade()
    ledger.keep_up()
    return NextPosition(ledger.exposure[0], trader, len(run.market) - delay, blackout)
