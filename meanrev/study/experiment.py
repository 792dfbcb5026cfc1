"""`run_study`."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd

from meanrev.books.refit import check_universe
from meanrev.engine.prepared import PanelSource, PreparedRun, SectorSource
from meanrev.errors import DataWarning
from meanrev.parallel.checkpoint import Checkpoints, run_resumably
from meanrev.results.alerts import issue
from meanrev.settings.catalogue import BACKTEST_ONLY, GRID_NAMES, Settings, StudyGrid
from meanrev.settings.declaration import SEED, takes, workers_for
from meanrev.settings.frictions import NOT_IN_A_STUDY, Frictions
from meanrev.settings.keywords import StudyKeywords
from meanrev.study.outcome import Outcome
from meanrev.study.plan import Plan, split_options
from meanrev.study.result import StudyResult
from meanrev.study.window import legs_of, own_in_window, run_window
from meanrev.system.hearing import hearing
from meanrev.system.progress import Progress, reporting


@takes(StudyGrid, Frictions, Settings, but=(*GRID_NAMES, *BACKTEST_ONLY, *NOT_IN_A_STUDY))
def run_study(
    panel: PanelSource,
    sectors: SectorSource = None,
    windows: int = StudyGrid.windows,
    pools: int = StudyGrid.pools,
    criteria: Iterable[str | Callable[[pd.DataFrame], Any]] | None = None,
    min_variances: Iterable[float] | None = None,
    sparsities: Iterable[float] | None = None,
    costs: Iterable[float] | None = None,
    jobs: int | None = None,
    *,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: Progress | bool | None = None,
    **settings: Unpack[StudyKeywords],
) -> StudyResult:
    """Carry out section 5 of the paper: trade each window's best pools, under each estimator.

    An episode is a return on each unit of wealth, so `cash`, `min_fee` and `lot` do not apply.

    Args:
        panel: As in `backtest`.
        sectors: As in `backtest`.
        windows: How many evenly spaced windows to take.
        pools: How many of each window's best pools to trade.
        criteria: The estimators to compare. This list and the next two are the paper's if None.
        min_variances: The variance floors to compare.
        sparsities: The sparsities to compare.
        costs: The commissions at which each episode is traded, as in `backtest`.
        jobs: Processes to use. By default, every core.
        scheduler: The address of a Dask cluster to use in place of local processes.
        checkpoint: A folder in which finished windows are kept, and from which a call resumes.
        seed: Of the bootstrap behind every interval.
        progress: True for a bar, or a function of the windows done and their total.
            By default, a long run has a bar in a notebook and none elsewhere. False is silent.
        **settings: The frictions and the other settings, listed below.

    Returns:
        Every basket and episode, and each setting's curve of Sharpe against cost.

    Raises:
        SettingsError: If a setting is unknown, out of range or of no use in a study.
        DataError: If the panel or a table cannot be read, or is too short for the windows.

    Example:
        >>> import meanrev
        >>> panel, _ = meanrev.feeds.simulate_panel(12, 300)
        >>> study = meanrev.run_study(panel, windows=2, pools=1, criteria=["pca"], jobs=1)
        >>> study.baskets["window"].tolist()
        [0, 1]
    """
    jobs, seed = workers_for(jobs), SEED.check("seed", seed)
    lists = {"criteria": criteria, "min_variances": min_variances, "sparsities": sparsities}
    options = {"windows": windows, "pools": pools, "costs": costs, **lists, **settings}
    grid, chosen, frictions = split_options(options)
    with hearing() as heard:
        prepared = PreparedRun.of(panel, sectors, chosen, frictions).with_labels_of(sectors)
        check_universe(prepared.universe, chosen)
    prepared.check_contracts()
    plan = Plan.of(prepared, grid)

    saved = None if checkpoint is None else Checkpoints(checkpoint, plan.fingerprint(prepared))
    markets = plan.markets(prepared.market)
    light = replace(plan, settings=plan.settings.without_tables())
    tasks = {window: (light, market) for window, market in enumerate(markets)}
    with reporting(progress, "windows") as report:
        done = run_resumably(
            run_window,
            tasks,
            saved,
            jobs=jobs,
            scheduler=scheduler,
            progress=report,
            own=own_in_window,
        )
    refits = (start + chosen.in_sample - 1 for start in plan.starts)
    prepared.require_spreads({bar: legs_of(plan, x) for bar, x in zip(refits, done, strict=True)})
    study = StudyResult(outcome := Outcome(plan, prepared, markets, done, seed, heard))
    issue(dict.fromkeys(outcome.warnings, DataWarning), stacklevel=2)
    return study
