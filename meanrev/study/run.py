"""`run_study`."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Any

import pandas as pd

from meanrev.calendar import days_between
from meanrev.declaration import SEED, WORKERS
from meanrev.panel import clean_panel, match_sectors
from meanrev.settings import StudyGrid
from meanrev.study.checkpoint import Checkpoints
from meanrev.study.plan import Plan
from meanrev.study.result import StudyResult
from meanrev.study.window import WindowResult
from meanrev.study.workers import on_dask, on_processes


def run_study(
    panel: pd.DataFrame,
    sectors: Mapping[str, str] | None = None,
    windows: int = StudyGrid.windows,
    pools: int = StudyGrid.pools,
    criteria: Iterable[str] | None = None,
    min_variances: Iterable[float] | None = None,
    sparsities: Iterable[float] | None = None,
    costs: Iterable[float] | None = None,
    jobs: int | None = None,
    *,
    commission: float | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> StudyResult:
    """Carry out section 5 of the paper on a panel. A list left at None is the paper's.

    `jobs` is the number of processes (every core by default), and `scheduler` the address of a Dask
    cluster to use instead. Finished windows are kept under `checkpoint`, and taken from there on
    the next call. `progress` is called with the windows done and their total.
    """
    jobs = WORKERS.check("jobs", None if jobs == -1 else jobs)
    seed = SEED.check("seed", seed)
    panel = clean_panel(panel)
    bars = panel.dropna(how="all")
    grid = {"criteria": criteria, "min_variances": min_variances, "sparsities": sparsities}
    options = {"windows": windows, "pools": pools, **grid, **settings}
    plan = Plan.of(bars, match_sectors(bars.columns, sectors), costs, commission, options)

    saved = None if checkpoint is None else Checkpoints(checkpoint, plan.fingerprint(bars))
    done: dict[int, WindowResult] = {}
    tasks = {}
    prices, days = bars.to_numpy(), days_between(pd.DatetimeIndex(bars.index))
    for window, start in enumerate(plan.starts):
        if saved and (result := saved.load(window)):
            done[window] = result
        else:
            end = start + plan.length
            tasks[window] = plan, prices[start:end], days[start : end - 1]

    report = progress or (lambda done, total: None)
    report(len(done), len(plan.starts))
    if tasks:
        with closing(on_dask(tasks, scheduler) if scheduler else on_processes(tasks, jobs)) as work:
            for window, result in work:
                if saved:
                    saved.save(window, result)
                done[window] = result
                report(len(done), len(plan.starts))
    return StudyResult(plan, panel, [done[window] for window in sorted(done)], seed)
