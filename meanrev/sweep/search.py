"""`run_sweep`."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Unpack

from meanrev.engine.prepared import PanelSource, SectorSource, as_preset_reads, with_own_panel
from meanrev.errors import DataWarning, SettingsError
from meanrev.options.contracts import Contracts
from meanrev.parallel.checkpoint import Checkpoints, run_resumably
from meanrev.results.alerts import advice_on, issue, warnings_of
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import SEED, Number, takes, workers_for
from meanrev.settings.frictions import Frictions, asks_for_shares
from meanrev.settings.keywords import SweepKeywords
from meanrev.sweep.about import about, facts_of
from meanrev.sweep.fitting import Fitting, fit_window
from meanrev.sweep.grid import Grid
from meanrev.sweep.judging import Books
from meanrev.sweep.own import own_in_batch, own_in_window
from meanrev.sweep.plan import Plan
from meanrev.sweep.result import SweepResult
from meanrev.sweep.tables import tables_of
from meanrev.sweep.trading import Accounts, batches_of, of_group, trade_batch
from meanrev.sweep.walk import Row
from meanrev.system.hearing import hearing
from meanrev.system.progress import Progress, reporting


@takes(Frictions, Settings)
def run_sweep(
    panel: PanelSource,
    sectors: SectorSource = None,
    *,
    grid: Mapping[str, Iterable[Any]],
    costs: Iterable[float] | None = None,
    jobs: int | None = None,
    choose_after: int = 126,
    choose_every: int = 21,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: Progress | bool | None = None,
    **settings: Unpack[SweepKeywords],
) -> SweepResult:
    """Backtest every combination of some settings at each cost, and choose without hindsight.

    Args:
        panel: As in `backtest`.
        sectors: As in `backtest`.
        grid: The values to try of each setting, for at most 10,000 combinations.
        costs: The commissions at which each is traded. A `commission` joins them as the one to lead
            with. Given by asset, it sets each asset's ratio to every cost.
        jobs: Processes to use. By default, every core.
        choose_after: Bars of returns on which the walk-forward record makes its first choice.
        choose_every: Bars between its later choices.
        scheduler: The address of a Dask cluster to use in place of local processes.
        checkpoint: A folder in which finished work is kept, and from which the next call resumes.
        seed: Of the bootstrap behind every interval.
        progress: True for a bar, or a function of the tasks done and their total.
            By default, a long run has a bar in a notebook and none elsewhere. False is silent.
        **settings: The frictions and the settings that stay fixed, listed below.

    Returns:
        A row for each combination and cost, the walk-forward record, and measures of overfitting.

    Raises:
        SettingsError: If a name is unknown, the grid is too large, or no combination can run. A
            wrong swept value only marks its own rows as invalid.
        DataError: If the panel or a table cannot be read, or is too short to trade.

    Example:
        >>> import meanrev
        >>> panel, _ = meanrev.feeds.simulate_panel(12, 400)
        >>> sweep = meanrev.run_sweep(panel, grid={"band": [0, 1]}, costs=[0.001], jobs=1)
        >>> sweep.table["band"].tolist()
        [0.0, 1.0]
    """
    jobs = workers_for(jobs)
    seed = SEED.check("seed", seed)
    walk = (
        Number(at_least=2, at_most=1e9, whole=True).check("choose_after", choose_after),
        Number(at_least=1, at_most=1e9, whole=True).check("choose_every", choose_every),
    )
    options = {**settings, "costs": costs}
    fixed = Frictions.taken_from(options)[1]
    if isinstance(panel, Contracts) and isinstance(grid, Mapping) and "tenor" in grid:
        raise SettingsError("The signals follow one tenor. Run a sweep for each of its values.")
    with hearing() as heard:
        panel, fixed = with_own_panel(panel, fixed)
        swept = Grid.of(grid, fixed)
        asked = {**fixed, "grid": swept.values}
        frictions = Frictions.taken_from(options, asks_for_shares(asked))[0]
        plan = Plan.of(swept, as_preset_reads(panel, asked), sectors, frictions, walk)
    with reporting(progress, "tasks") as report:
        plan, rows, failures, books = _run(plan, checkpoint, jobs, scheduler, report)
    tables = tables_of(plan, rows, failures, seed)
    warned = list(warnings_of(facts := facts_of(plan, rows, tables, books)))
    issue(dict.fromkeys(warned, DataWarning), stacklevel=2)
    heard = [*advice_on(facts), *heard]
    return SweepResult(tables, about(plan, tables, books, warned, heard, seed), list(plan.grid))


def _run(
    plan: Plan,
    checkpoint: str | os.PathLike[str] | None,
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
) -> tuple[Plan, dict[int, Row], dict[int, list[str]], Books]:
    """Fit, then trade. Gives the plan that is left, and what each combination came to."""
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
    books = partial(fitting.books, done=fitted, assets=len(prepared.universe.names))
    tasks = {i: (groups, books(groups[0].numbers[0]), accounts) for i, groups in enumerate(batches)}
    for _, own_books, _ in tasks.values():
        prepared.require_spreads({bar: book.held_assets() for bar, book in own_books.items()})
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
    return plan, rows, {number: fitting.failures(number, fitted) for number in plan.valid}, books
