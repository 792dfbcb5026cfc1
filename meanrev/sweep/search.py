"""`run_sweep`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from meanrev.errors import DataWarning
from meanrev.panels.panel import clean_panel
from meanrev.parallel.checkpoint import Checkpoints, run_resumably
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import SEED, Number, takes, workers_for
from meanrev.sweep.about import about, warnings_of
from meanrev.sweep.fitting import Fitting, fit_window
from meanrev.sweep.grid import Grid
from meanrev.sweep.own import own_in_batch, own_in_window
from meanrev.sweep.plan import Plan
from meanrev.sweep.result import SweepResult
from meanrev.sweep.tables import tables_of
from meanrev.sweep.trading import Accounts, batches_of, of_group, trade_batch
from meanrev.sweep.walk import Row
from meanrev.system.progress import Progress, reporting


@takes(Settings)
def run_sweep(
    panel: pd.DataFrame,
    sectors: Mapping[str, str] | None = None,
    *,
    grid: Mapping[str, Iterable[Any]],
    costs: Iterable[float] | None = None,
    jobs: int | None = None,
    commission: float | Mapping[str, float] | None = None,
    cash: float = 100_000,
    unit: str = "contract",
    min_fee: float = 0,
    spread: float | Mapping[str, float] | pd.DataFrame | None = None,
    choose_after: int = 126,
    choose_every: int = 21,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> SweepResult:
    """Backtest every combination of the `grid`'s values at each cost, and choose among them.

    `grid` maps settings to lists, for at most 10,000 combinations. `cash`, `unit`, `min_fee` and
    `spread` are as in `backtest`. `commission` joins the costs, as the one to lead with; given by
    asset, it sets each asset's ratio to every cost.

    The walk-forward record first chooses on `choose_after` bars of returns, and then again every
    `choose_every`. `jobs`, `scheduler`, `checkpoint`, `seed` and `progress` are as in `run_study`.
    """
    jobs = workers_for(jobs)
    seed = SEED.check("seed", seed)
    walk = (
        Number(at_least=2, at_most=1e9, whole=True).check("choose_after", choose_after),
        Number(at_least=1, at_most=1e9, whole=True).check("choose_every", choose_every),
    )
    account = {
        "commission": commission,
        "costs": costs,
        "cash": cash,
        "unit": unit,
        "min_fee": min_fee,
        "spread": spread,
    }
    plan = Plan.of(Grid.of(grid, settings), clean_panel(panel), sectors, account, walk)

    with reporting(progress, "tasks") as report:
        plan, rows, failures = _run(plan, checkpoint, jobs, scheduler, report)
    tables = tables_of(plan, rows, failures, seed)
    warned = warnings_of(plan, rows, tables)
    for warning in warned:
        warnings.warn(warning, DataWarning, 2)
    return SweepResult(tables, about(plan, tables, warned, seed), list(plan.grid))


def _run(
    plan: Plan,
    checkpoint: str | os.PathLike[str] | None,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
) -> tuple[Plan, dict[int, Row], dict[int, list[str]]]:
    """Fit, then trade. Gives the plan that is left, and each combination's arrays and failures."""
    prepared, fitting = plan.prepared, Fitting.of(plan)
    fits = trades = None
    if checkpoint is not None:
        of_fits, of_trades = plan.fingerprints()
        trades = Checkpoints(checkpoint, of_trades, "batch")
        fits = Checkpoints(checkpoint, of_fits, "window", later=trades)
    run = partial(run_resumably, jobs=jobs, scheduler=scheduler)
    total = len(fitting.tasks) + len(batches_of(plan))
    fitted = run(
        fit_window,
        fitting.tasks,
        fits,
        progress=lambda done, _: progress(done, total),
        own=own_in_window,
    )

    plan = plan.without(fitting.refusals(fitted))
    batches = batches_of(plan)
    accounts = Accounts(
        prepared.cash, prepared.commissions.at(plan.costs, prepared.unit), plan.decisions
    )
    tasks = {
        i: (
            groups,
            fitting.books(groups[0].numbers[0], fitted, len(prepared.universe.names)),
            accounts,
        )
        for i, groups in enumerate(batches)
    }
    for _, books, _ in tasks.values():
        prepared.require_spreads(books)
    traded = run(
        trade_batch,
        tasks,
        trades,
        progress=lambda done, _: progress(total - len(tasks) + done, total),
        own=own_in_batch,
    )
    rows: dict[int, Row] = {}
    for groups, arrays in zip(batches, traded, strict=True):
        for place, group in enumerate(groups):
            own = of_group(arrays, place)
            rows |= {number: Row(own, i) for i, number in enumerate(group.numbers)}
    return plan, rows, {number: fitting.failures(number, fitted) for number in plan.valid}
