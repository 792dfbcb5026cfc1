"""`run_study`."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from meanrev.errors import DataWarning
from meanrev.panels.panel import clean_panel, match_sectors
from meanrev.parallel.checkpoint import Checkpoints, run_resumably
from meanrev.results.verdict import levels_apart
from meanrev.settings.catalogue import BACKTEST_ONLY, GRID_NAMES, Settings, StudyGrid
from meanrev.settings.declaration import SEED, takes, workers_for
from meanrev.study.outcome import Outcome
from meanrev.study.plan import Plan
from meanrev.study.result import StudyResult
from meanrev.study.window import own_in_window, run_window
from meanrev.system.progress import Progress, reporting


@takes(StudyGrid, Settings, but=(*GRID_NAMES, *BACKTEST_ONLY))
def run_study(
    panel: pd.DataFrame,
    sectors: Mapping[str, str] | None = None,
    windows: int = StudyGrid.windows,
    pools: int = StudyGrid.pools,
    criteria: Iterable[str | Callable[[pd.DataFrame], Any]] | None = None,
    min_variances: Iterable[float] | None = None,
    sparsities: Iterable[float] | None = None,
    costs: Iterable[float] | None = None,
    jobs: int | None = None,
    *,
    commission: float | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> StudyResult:
    """Carry out section 5 of the paper on a panel. A list left at None is the paper's.

    `jobs` is the number of processes (every core by default), and `scheduler` the address of a Dask
    cluster to use instead. Finished windows are kept under `checkpoint`, and taken from there on
    the next call. `progress` is True for a bar, or a function of the windows done and their total.
    """
    jobs = workers_for(jobs)
    seed = SEED.check("seed", seed)
    panel = clean_panel(panel)
    bars = panel.dropna(how="all")
    grid = {"criteria": criteria, "min_variances": min_variances, "sparsities": sparsities}
    options = {"windows": windows, "pools": pools, **grid, **settings}
    plan = Plan.of(bars, match_sectors(bars.columns, sectors), costs, commission, options)

    saved = None if checkpoint is None else Checkpoints(checkpoint, plan.fingerprint(bars))
    markets = plan.markets(bars)
    first_window = markets[0].prices[: plan.settings.in_sample]
    if not plan.settings.rebase and (warning := levels_apart(first_window, plan.assets)):
        warnings.warn(warning, DataWarning, 2)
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
    study = StudyResult(outcome := Outcome(plan, panel, markets, done, seed))
    for warning in outcome.warnings():
        warnings.warn(warning, DataWarning, 2)
    _warn_of_nothing_fitted(study.baskets)
    return study


def _warn_of_nothing_fitted(baskets: pd.DataFrame) -> None:
    fitted = set(baskets["criterion"][baskets["status"] == "ok"])
    lost = baskets[~baskets["criterion"].isin(fitted)]
    if len(lost):
        which = f" of {', '.join(lost['criterion'].unique())}" if fitted else ""
        reason = lost["reason"].mode().iloc[0]
        warnings.warn(f"Every fit{which} failed. The commonest reason: {reason}", DataWarning, 3)
