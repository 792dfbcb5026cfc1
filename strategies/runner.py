"""`backtest`: a panel through a real Cerebro, or through the same sums on arrays."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from meanrev.engine.arrays import run_on_arrays
from meanrev.engine.prepared import PreparedRun
from meanrev.errors import SettingsError
from meanrev.feeds.data import as_panel, sectors_of
from meanrev.results.backtest import BacktestResult
from meanrev.results.verdict import issue_warnings
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import SEED, Choice, takes, workers_for
from meanrev.strategies.cerebro import run_in_cerebro
from meanrev.system.progress import Progress, reporting

_ENGINES = Choice(("cerebro", "arrays"))


@takes(Settings)
def backtest(
    panel: pd.DataFrame,
    sectors: Any = None,
    commission: float | Mapping[str, float] | None = None,
    costs: Iterable[float] | None = None,
    cash: float = 100_000,
    *,
    unit: str = "contract",
    min_fee: float = 0,
    spread: float | Mapping[str, float] | pd.DataFrame | None = None,
    engine: str = "cerebro",
    jobs: int | None = 1,
    seed: int = 0,
    progress: Progress | bool | None = None,
    **settings: Any,
) -> BacktestResult:
    """Run `BasketStrategy` on a panel, and find its Sharpe ratio at each of `costs`.

    `commission` is a fee for each contract, or a mapping from asset to fee in which "*" stands for
    all others. With `unit="bp"`, it and the costs are basis points of traded value. `min_fee` is
    the minimum commission of an order. `spread` is a half-spread a contract, paid on top of every
    cost: a number, a mapping or a panel.

    `engine="arrays"` gives the same result with no Cerebro, and refits on `jobs` processes.
    `seed` is the bootstrap's. `progress` is True for a bar, or a function of the bars done and
    their total.
    """
    chosen, seed = Settings.of(settings), SEED.check("seed", seed)
    engine, jobs = _ENGINES.check("engine", engine), workers_for(jobs)
    if engine == "cerebro" and jobs != 1:
        raise SettingsError("A Cerebro runs on one core, so jobs needs engine='arrays'.")
    prepared = PreparedRun.of(
        chosen,
        as_panel(panel),
        lambda bars: sectors_of(bars, sectors),
        commission=commission,
        costs=costs,
        cash=cash,
        unit=unit,
        min_fee=min_fee,
        spread=spread,
    )
    with reporting(progress, chosen.label) as report:
        if engine == "arrays":
            issue_warnings(run := run_on_arrays(prepared, jobs, report))
        else:
            run = run_in_cerebro(prepared, report)
    return BacktestResult(
        run, prepared.panel, prepared.costs, prepared.unit, seed, prepared.spread_numbers()
    )
