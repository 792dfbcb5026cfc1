"""A real account's order ticket from a run's last refits, where no earlier one can change it.

A rule is made anew for each book, and the account's wealth and holdings replace the backtest's.
What is left of the past is each asset's last price, how long it has been stale, and its straddle.
Those come from the market alone, so the earlier bars are passed through with nothing held.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from meanrev.books.refit import check_universe
from meanrev.books.window import Refit
from meanrev.engine.arrays import refits_of, untraded_run
from meanrev.engine.prepared import PreparedRun
from meanrev.orders.statement import Holding
from meanrev.orders.ticket import ticket
from meanrev.panels.panel import is_simulated
from meanrev.results.alerts import Facts, advice_on, distinct, faults_in, issue, warnings_of
from meanrev.results.record import RunRecord
from meanrev.results.replay import retraded
from meanrev.results.verdict import tradability_of
from meanrev.settings.parts import OwnFunction
from meanrev.system.progress import Progress
from meanrev.trading.limits import Limits
from meanrev.trading.rules import Signal
from meanrev.trading.signals import refit_bars
from meanrev.trading.terms import Terms


def ticket_from_last_refits(
    prepared: PreparedRun,
    wealth: float,
    holdings: Mapping[str, float] | Sequence[Holding],
    jobs: int | None,
    progress: Progress,
    force: bool = False,
) -> dict[str, Any] | None:
    """The whole run's ticket for this account, or None if only the whole run can give it."""
    if not (bars := _deciding_refits(prepared)):
        return None
    refits = refits_of(prepared, jobs, progress, bars)
    if not any(one.book.count for one in refits.values()):
        return None  # it is an error if the earlier ones failed too
    run = _flat_until(prepared, refits, wealth)
    tradable = tradability_of(run, prepared.unit, run.settings.carry).tradable
    now = ticket(run, tradable, wealth, holdings, force)
    if now.get("account_too_small"):
        return None  # the ticket then says what wealth the whole backtest needed
    check_universe(prepared.universe, prepared.settings)
    issue(warned := warnings_of(facts := Facts.of_orders(run)), stacklevel=2)
    faults = faults_in(prepared.panel, [row["asset"] for row in now["positions"]], [run.settings])
    unknown = {"account_for_whole_contracts": np.nan} if "orders" in now else {}
    own = {"wealth_is_the_backtests": False, "simulated": is_simulated(prepared.panel)}
    return (
        now
        | unknown
        | own
        | {"alerts": distinct([*now["alerts"], *warned, *advice_on(facts), *faults])}
    )


def _deciding_refits(prepared: PreparedRun) -> tuple[int, ...]:
    """From that of the book which the last close traded. None are enough in some runs."""
    settings = prepared.settings
    terms = Terms.of(settings, assets=prepared.universe.names)
    # A user's function may remember earlier calls, and market orders leave fills to the broker.
    own = any(isinstance(part, OwnFunction) for part in (settings.criterion, settings.rule))
    remembers = own or settings.holds_trades or Limits(terms).have_memory
    if remembers or settings.execution == "market":
        return ()
    bars = refit_bars(settings, prepared.market.dates)
    last_traded = len(prepared.market) - 1 - max(settings.delay, 1)
    earlier = int(np.searchsorted(bars, last_traded, side="right")) - 1
    return bars[earlier:] if earlier > 0 else ()


def _flat_until(prepared: PreparedRun, refits: dict[int, Refit], wealth: float) -> RunRecord:
    """The run of an account that sits out every bar before the first of these refits."""
    run = untraded_run(prepared, refits)
    idle = range(refit_bars(run.settings, run.market.dates)[0], min(refits))
    signals = [Signal.flat(len(run.assets))] * len(idle)
    late = replace(
        run,
        equity=np.full(len(run.market), wealth),
        signals=[*signals, *run.signals],
        skipped=frozenset(idle),
    )
    return retraded(late, run.settings.delay, run.market)
