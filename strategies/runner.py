"""`backtest`: a panel through a real Cerebro, or through the same sums on arrays."""

from collections.abc import Iterable, Mapping
from typing import Literal, Unpack

import pandas as pd

from meanrev.engine.arrays import run_on_arrays
from meanrev.engine.prepared import PanelSource, PreparedRun, SectorSource, with_own_panel
from meanrev.errors import SettingsError
from meanrev.results.backtest import BacktestResult
from meanrev.results.verdict import issue_warnings
from meanrev.settings.catalogue import Settings
from meanrev.settings.declaration import SEED, Choice, takes, workers_for
from meanrev.settings.frictions import Frictions
from meanrev.settings.keywords import BacktestKeywords
from meanrev.strategies.cerebro import run_in_cerebro
from meanrev.system.progress import Progress, reporting

_ENGINES = Choice(("cerebro", "arrays"))


@takes(Frictions, Settings)
def backtest(
    panel: PanelSource,
    sectors: SectorSource = None,
    commission: "float | Mapping[str, float] | pd.Series[float] | None" = None,
    costs: Iterable[float] | None = None,
    cash: float = 100_000,
    *,
    engine: Literal["cerebro", "arrays"] = "cerebro",
    jobs: int | None = 1,
    seed: int = 0,
    progress: Progress | bool | None = None,
    **settings: Unpack[BacktestKeywords],
) -> BacktestResult:
    """Refit and trade baskets through a panel, and find their Sharpe ratio at each cost.

    Args:
        panel: Prices or implied volatilities, dates by assets; or whatever `read_panel` reads.
            Given `Contracts`, it signals on their `panel(tenor)` and holds them.
        sectors: Each asset's sector, or whatever `read_sectors` reads. Pools stay within one.
        commission: The fee on each contract, in the panel's units, or in basis points with
            `unit="bp"`. A mapping gives assets their own, with "*" for the rest.
        costs: The commissions of the curve, in the same unit.
        cash: The starting wealth.
        engine: "cerebro" runs `BasketStrategy` on backtrader's broker. "arrays" gives the same
            result sooner, but takes no market orders.
        jobs: Processes for the refits, on arrays. None or -1 is every core.
        seed: Of the bootstrap behind every interval.
        progress: True for a bar, or a function of the bars done and their total.
        **settings: The other frictions and the settings, listed below.

    Returns:
        The run's equity, positions, cost curve and ladder. Its `summary()` has the verdict.

    Raises:
        SettingsError: If a setting is unknown or out of range.
        DataError: If the panel or a table cannot be read, or is too short to trade.

    Example:
        >>> import meanrev
        >>> panel, sectors = meanrev.feeds.simulate_panel(12, 300)
        >>> result = meanrev.backtest(panel, sectors, costs=[0, 0.001], engine="arrays")
        >>> result.curve.index.tolist()
        [0.0, 0.001]
    """
    account = {"commission": commission, "costs": costs, "cash": cash}
    frictions, others = Frictions.taken_from({**settings, **account})
    panel, others = with_own_panel(panel, others)
    chosen, seed = Settings.of(others), SEED.check("seed", seed)
    engine, jobs = _ENGINES.check("engine", engine), workers_for(jobs)
    if engine == "cerebro" and jobs != 1:
        raise SettingsError("A Cerebro runs on one core, so jobs needs engine='arrays'.")
    chosen.warn_if_live_only()
    prepared = PreparedRun.of(panel, sectors, chosen, frictions).for_rolling()
    prepared.check_contracts()
    with reporting(progress, chosen.label) as report:
        if engine == "arrays":
            issue_warnings(run := run_on_arrays(prepared, jobs, report))
        else:
            run = run_in_cerebro(prepared, report)
    return BacktestResult(
        run, prepared.panel, prepared.costs, prepared.unit, seed, prepared.spread_numbers()
    )
