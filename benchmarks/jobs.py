"""The jobs and their baselines. Each times its own work, and returns an answer to compare."""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor

from benchmarks.measure import Stopwatch
from meanrev import find_pools, fit_basket, run_study, run_sweep
from meanrev.baskets.criteria import Moments
from meanrev.baskets.supports import deflate, leg_count
from meanrev.books.pools import fill_gaps
from meanrev.engine.prepared import with_own_panel
from meanrev.feeds import (
    read_contracts,
    read_panel,
    read_sectors,
    simulate_contracts,
    simulate_panel,
    simulate_shares,
)
from meanrev.strategies import backtest

Market = Callable[[], tuple[pd.DataFrame, dict[str, str]]]

ASSETS, BARS = 178, 2000
SWEEP = {
    "min_variance": [0.1, 0.2, 0.3, 0.4],
    "band": [0, 0.5, 1],
    "kelly": [0.01, 0.02],
    "delay": [0, 1],
}


def real_folder() -> Path | None:
    folder = Path(os.environ.get("MEANREV_DATA", "")) / "data"
    return folder if (folder / "stocks_2018_2025.csv").is_file() else None


def market() -> tuple[pd.DataFrame, dict[str, str]]:
    if folder := real_folder():
        return read_panel(folder / "stocks_2018_2025.csv"), read_sectors(folder / "sectors.csv")
    return simulate_panel(ASSETS, BARS)


def _end_workers() -> None:
    """Their peak memory is known once they end, and until then this process cannot."""
    get_reusable_executor(reuse=True).shutdown()


def many_shares() -> tuple[pd.DataFrame, dict[str, str]]:
    return simulate_shares(assets=500, days=2500, planted=20)


def idle_cerebro(watch: Stopwatch, data: Market = market) -> Any:
    panel, _ = data()
    lines = ("open", "high", "low", "close")
    frames = [pd.DataFrame(dict.fromkeys(lines, panel[name].dropna())) for name in panel]
    with watch:
        cerebro = bt.Cerebro(stdstats=False)
        for frame in frames:
            cerebro.adddata(bt.feeds.PandasData(dataname=frame))
        (strategy,) = cerebro.run()
    return [len(strategy), *(feed.close[0] for feed in strategy.datas)]


def whole_backtest(watch: Stopwatch, settings: dict[str, Any], data: Market = market) -> Any:
    """The bars and last closes that it saw, and its final equity."""
    panel, sectors = data()
    with watch:
        result = backtest(panel, None if "preset" in settings else sectors, **settings)
    return [len(result.equity), *result._run.closes[-1]], result.equity.iloc[-1]


def robust_on_contracts(watch: Stopwatch, held: bool) -> Any:
    """On the contracts' own panel, `held` in straddles or as a series. The baskets must agree."""
    if (folder := real_folder()) and (folder / "expiries_2018_2025.csv.gz").is_file():
        shares = read_panel(folder / "underlying_2018_2025.csv")
        contracts = read_contracts(folder / "expiries_2018_2025.csv.gz", shares)
    else:
        contracts = simulate_contracts(ASSETS, BARS)
    panel = with_own_panel(contracts, {})[0]
    with watch:
        result = backtest(
            panel, preset="robust", engine="arrays", contracts=contracts if held else None
        )
    return result.refits["weights"].tolist()


def sweep(watch: Stopwatch, sample: int) -> Any:
    """Some of its combinations, each with its Sharpe ratio at every cost."""
    panel, sectors = market()
    with watch:
        table = run_sweep(panel, sectors, grid=SWEEP, jobs=1).table
    groups = list(table.groupby(list(SWEEP), sort=False)["sharpe"])
    chosen = np.random.default_rng(0).choice(len(groups), sample, replace=False)
    return [(dict(zip(SWEEP, groups[i][0], strict=True)), groups[i][1].tolist()) for i in chosen]


def backtests(watch: Stopwatch, each: list[dict[str, Any]]) -> Any:
    panel, sectors = market()
    with watch:
        return [backtest(panel, sectors, **one).curve["sharpe"].tolist() for one in each]


def one_run(watch: Stopwatch, costs: list[float]) -> Any:
    panel, sectors = market()
    with watch:
        return backtest(panel, sectors, costs=costs).curve["total_return"].tolist()


def separate_runs(watch: Stopwatch, costs: list[float]) -> Any:
    panel, sectors = market()
    with watch:
        results = [backtest(panel, sectors, commission=cost, costs=[cost]) for cost in costs]
    return [result.equity.iloc[-1] / result.equity.iloc[0] - 1 for result in results]


def scaled_backtest(
    watch: Stopwatch, assets: int, bars: int, with_sectors: bool, settings: dict[str, Any]
) -> Any:
    """Always simulated: no real panel is ten times the size."""
    panel, sectors = simulate_panel(assets, bars)
    with watch:
        result = backtest(panel, sectors if with_sectors else None, **settings)
    by_broker = result.equity.iloc[-1] / result.equity.iloc[0]
    return by_broker / (1 + result.curve["total_return"][result.commission])


def _new_problem(prices: np.ndarray, criterion: str, floor: float) -> Callable[[], np.ndarray]:
    """The paper's SDP as one would first write it. The function builds and solves it."""
    import cvxpy as cp

    moments = Moments.of(prices, 3)

    def solve() -> np.ndarray:
        y = cp.Variable(moments.covariance.shape, PSD=True)
        traces = [cp.trace(lagged @ y) for lagged in moments.lagged]
        if criterion == "predictability":
            cost = cp.trace(moments.predictor @ y)
        elif criterion == "portmanteau":
            cost = sum(map(cp.square, traces))
        else:
            cost = traces[0] + sum(map(cp.square, traces[1:]))
        limits = [cp.trace(y) == 1, cp.trace(moments.covariance @ y) >= floor]
        cp.Problem(cp.Minimize(cost + 0.01 * cp.sum(cp.abs(y))), limits).solve(solver="CLARABEL")
        return y.value

    return solve


def fits(watch: Stopwatch, baseline: bool) -> Any:
    panel, sectors = market()
    pools = []
    for start in range(0, BARS - 217, 30):
        window = panel.iloc[start : start + 217]
        best = next(pool for pool in find_pools(window, sectors) if len(pool) == 12)
        pools.append(fill_gaps(window[list(best)].to_numpy()))
    if not baseline:
        with watch:
            return [fit_basket(prices, method="paper").weights.to_numpy() for prices in pools]
    solvers = [_new_problem(prices, "crossing", 0.3) for prices in pools]
    solvers[0]()  # cvxpy's first call loads more of it
    with watch:
        matrices = [solve() for solve in solvers]
    return [deflate(matrix, 3) for matrix in matrices]


def study(watch: Stopwatch, method: str, jobs: int, sample: int = 300) -> Any:
    """The full study, and a sample of its SDP baskets for the baseline to solve again."""
    panel, sectors = market()
    with watch:
        result = run_study(panel, sectors, method=method, jobs=jobs)
    if jobs > 1:
        _end_workers()
    solved = result.baskets.dropna(subset=["min_variance", "objective"])
    rows = solved.sample(sample, random_state=0).to_dict("records")
    return {"count": len(solved), "sample": rows, "sharpe": result.curves["sharpe"].to_numpy()}


def sampled_sdps(watch: Stopwatch, rows: list[dict[str, Any]]) -> Any:
    panel, _ = market()
    solvers = []
    for row in rows:
        prices = fill_gaps(panel.loc[: row["date"], list(row["assets"])].to_numpy()[-217:])
        solvers.append(_new_problem(prices, row["criterion"], row["min_variance"]))
    solvers[0]()
    with watch:
        matrices = [solve() for solve in solvers]
    return [
        deflate(matrix, leg_count(len(matrix), row["sparsity"], None))
        for matrix, row in zip(matrices, rows, strict=True)
    ]


def command(watch: Stopwatch, words: list[str]) -> Any:
    """The exit status, and the peak memory as `ru_maxrss`."""
    with watch:
        status = subprocess.run([sys.executable, *words], capture_output=True).returncode
    # A child starts with its parent's peak, so a small parent has to launch it.
    launcher = (
        "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], capture_output=True); "
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = subprocess.check_output([sys.executable, "-c", launcher, sys.executable, *words])
    return status, int(peak)
