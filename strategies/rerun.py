"""A cost curve by brute force, for strategies whose trades depend on the cost."""

import multiprocessing
import os
import pickle
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from typing import Any, NamedTuple

import backtrader as bt
import pandas as pd

from meanrev.analyzers.fills import FillRecorder
from meanrev.errors import MeanrevError, SettingsError
from meanrev.measures.curve import CostCurve, Measuring
from meanrev.measures.performance import account_sharpe, returns_of
from meanrev.parallel.workers import end_with_parent
from meanrev.results.fills import FillTape
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import COSTS, SEED, workers_for
from meanrev.trading.ledger import Statement

_build: Callable[[float], Any] | None = None  # each worker's copy


class _Run(NamedTuple):
    tape: FillTape
    listed: bool  # so its fees include spreads and hedging, which are paid at no commission too


def rerun_at_costs(
    build: Callable[[float], Any],
    costs: Iterable[float],
    *,
    jobs: int | None = None,
    seed: int = 0,
    periods_per_year: float | None = None,
) -> pd.DataFrame:
    """Run `build(cost)` at each cost, in parallel, and tabulate the broker's own values.

    It serves any strategy whose trades depend on the cost or on wealth, for which `SharpeVsCost`
    would hold the trades fixed. If even the lowest cost loses, or the strategy holds `contracts`,
    `build(0)` is run as well, to place the break-even cost.

    Args:
        build: Given a cost, it returns a new Cerebro with data, one strategy, and its commission
            set to that cost. Where processes are spawned, as on Windows and macOS, it must be a
            module-level function.
        costs: The costs, in whichever unit `build` reads them.
        jobs: The number of processes. None or -1 uses every core.
        seed: That of the bootstrap behind the intervals.
        periods_per_year: Bars in a year, to annualise by. By default it is found from the feeds.

    Returns:
        A table indexed by cost, with the columns of `SharpeVsCost.to_frame()`. Its `attrs` hold the
        `intercept`, `slope` and `break_even` cost.

    Raises:
        SettingsError: If an argument is not valid, or `build` cannot be sent to a worker, or does
            not give a Cerebro with one strategy and the same bars at every cost.
        MeanrevError: If a worker dies.

    Example:
        >>> import backtrader as bt
        >>> from meanrev.feeds import add_panel, simulate_panel
        >>> from meanrev.strategies import BasketStrategy, PerContractCommission, rerun_at_costs
        >>> def build(cost):
        ...     cerebro = bt.Cerebro(stdstats=False)
        ...     add_panel(cerebro, *simulate_panel(assets=6, days=200))
        ...     cerebro.broker.addcommissioninfo(PerContractCommission(commission=cost))
        ...     cerebro.addstrategy(BasketStrategy, in_sample=120)
        ...     return cerebro
        >>> curve = rerun_at_costs(build, [0, 0.001], jobs=1)
        >>> curve["sharpe"].is_monotonic_decreasing
        True
    """
    grid = sorted(COSTS.check("costs", costs))
    jobs = workers_for(jobs)
    seed = SEED.check("seed", seed)
    yearly = Settings(periods_per_year=periods_per_year).periods_per_year
    workers = min(jobs or os.cpu_count() or 1, len(grid))
    done = [_run(build, cost) for cost in grid] if workers == 1 else _spread(build, grid, workers)
    tapes = [run.tape for run in done]

    if len({len(tape.equity) for tape in tapes}) > 1:
        raise SettingsError("build gave runs of different lengths. Give each cost the same data.")
    earliest = min(tapes, key=lambda tape: tape.start)
    runs = Statement.side_by_side([tape.as_valued(earliest.start) for tape in tapes])
    # Short of a run at no cost, the interval's resamples get the cheapest run's fills for free.
    free = replace(tapes[0], start=earliest.start).repriced([0.0], "contract")
    if grid[0] == 0:
        free = runs.accounts(slice(1))
    elif len(grid) > 1 and (done[0].listed or account_sharpe(returns_of(runs), 1)[0] <= 0):
        unpaid = _run(build, 0.0).tape
        free = (
            unpaid.as_valued(earliest.start) if len(unpaid.value) == len(earliest.value) else free
        )
    how = Measuring(yearly or earliest.periods_per_year, "as build sets it", seed)
    return CostCurve.of_runs(grid, runs, free, how).to_frame(
        trades_held_fixed=False, simulated=earliest.simulated
    )


def _spread(build: Callable[[float], Any], costs: list[float], workers: int) -> list[_Run]:
    # Not joblib: it pickles a script's classes by value, which backtrader's metaclasses defeat.
    context = multiprocessing.get_context()
    if context.get_start_method() != "fork":
        try:
            pickle.dumps(build)
        except (pickle.PicklingError, AttributeError) as error:
            raise SettingsError(
                "build cannot be sent to a worker. Make it a module-level function, or set jobs=1."
            ) from error
    try:
        with ProcessPoolExecutor(workers, context, _keep, (build, os.getpid())) as pool:
            return list(pool.map(_run_kept, costs))
    except BrokenProcessPool as error:
        raise MeanrevError(
            "A worker died. Call rerun_at_costs under `if __name__ == '__main__':`, or set jobs=1."
        ) from error


def _keep(build: Callable[[float], Any], parent: int) -> None:
    global _build
    end_with_parent(parent)
    _build = build


def _run_kept(cost: float) -> _Run:
    assert _build is not None
    return _run(_build, cost)


def _run(build: Callable[[float], Any], cost: float) -> _Run:
    cerebro = build(cost)
    if not isinstance(cerebro, bt.Cerebro):
        raise SettingsError("build must return a Cerebro that has not been run.")
    cerebro.addanalyzer(FillRecorder, _name="meanrev_fills")
    strategies = cerebro.run()
    if len(strategies) != 1 or not isinstance(strategies[0], bt.Strategy):
        raise SettingsError("build must add data, and exactly one strategy with addstrategy.")
    record = getattr(strategies[0], "_record", None)
    return _Run(
        strategies[0].analyzers.meanrev_fills.tape(),
        bool(record and record.settings.contracts is not None),
    )
