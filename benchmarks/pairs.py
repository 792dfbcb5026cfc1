"""A cost curve of ten given pairs, here and in vectorbt, which the `bench` extra installs.

Both sides refit the same AR(1) models, hold the same sizes and pay the same fees. Ours also finds
the curve's intervals and the break-even cost, and checks the data, which vectorbt is not asked for.
Each side runs once before it is timed, so that vectorbt's compiling is left out.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from benchmarks.measure import Stopwatch
from meanrev import backtest

PAIRS, BARS = 10, 2000
IN_SAMPLE, OUT_OF_SAMPLE, KELLY, MAX_LEVERAGE = 217, 38, 0.02, 1.0
MEASURES = ["total_return", "sharpe", "max_drawdown"]
TOLERANCE = 1e-9  # of each total return


def market() -> pd.DataFrame:
    """Each B is a random walk, and its A strays from it by an AR(1)."""
    rng = np.random.default_rng(0)
    b = 50 * np.exp(rng.normal(0, 0.012, (BARS, PAIRS)).cumsum(axis=0))
    a = b * np.exp(lfilter([1], [1, -0.9], rng.normal(0, 0.004, (BARS, PAIRS)), axis=0))
    names = [f"{leg}{i}" for leg in "AB" for i in range(PAIRS)]
    return pd.DataFrame(np.hstack([a, b]), pd.bdate_range("2015", periods=BARS), names)


def with_meanrev(prices: pd.DataFrame, costs: Sequence[float]) -> np.ndarray:
    """The `MEASURES` at each cost in basis points."""
    result = backtest(
        prices,
        weights=[{f"A{i}": 1, f"B{i}": -1} for i in range(PAIRS)],
        unit="bp",
        commission=1,
        costs=costs,
        engine="arrays",
        in_sample=IN_SAMPLE,
        out_of_sample=OUT_OF_SAMPLE,
        kelly=KELLY,
        max_leverage=MAX_LEVERAGE,
        periods_per_year=252,
    )
    return result.curve[MEASURES].to_numpy()


def shares_of_wealth(prices: np.ndarray) -> np.ndarray:
    """Each leg's target from the first refit on, by Jurek and Yang's rule, for all bars at once."""
    a, b = np.hsplit(prices, 2)
    windows = sliding_window_view(a - b, IN_SAMPLE, axis=0)[::OUT_OF_SAMPLE]
    mean = windows.mean(axis=-1)
    before, after = windows[..., :-1] - mean[..., None], windows[..., 1:] - mean[..., None]
    slope = (before * after).sum(axis=-1) / (before**2).sum(axis=-1)
    noise = ((after - slope[..., None] * before) ** 2).sum(axis=-1) / (IN_SAMPLE - 2)

    a, b = a[IN_SAMPLE - 1 :], b[IN_SAMPLE - 1 :]
    refit = np.arange(len(a)) // OUT_OF_SAMPLE
    units = KELLY * ((1 - slope) / noise)[refit] * (mean[refit] - (a - b))
    units = units.clip(-MAX_LEVERAGE / (a + b), MAX_LEVERAGE / (a + b)) / PAIRS
    units[-1] = np.nan  # no order on the last bar, as in our backtest
    return np.hstack([units * a, -units * b])


def with_vectorbt(prices: pd.DataFrame, costs: Sequence[float]) -> np.ndarray:
    """The same in one simulation, with a group of columns that share their cash for each cost."""
    import vectorbt as vbt

    keys = pd.Index(costs, name="cost")
    portfolio = vbt.Portfolio.from_orders(
        prices.iloc[IN_SAMPLE - 1 :].vbt.tile(len(costs), keys=keys),
        size=np.tile(shares_of_wealth(prices.to_numpy()), len(costs)),
        size_type="targetpercent",
        fees=np.repeat(costs, prices.shape[1])[None] / 10_000,
        init_cash=100_000,
        group_by="cost",
        cash_sharing=True,
        freq="1D",
    )
    returns = portfolio.returns().vbt.returns(freq="1D", year_freq="252D")
    return np.column_stack([returns.total(), returns.sharpe_ratio(), returns.max_drawdown().abs()])


def curve(watch: Stopwatch, costs: Sequence[float], baseline: bool) -> Any:
    """The total return at each cost.

    The other measures are timed but not compared. vectorbt books a fee on the bar of its trade and
    we on the next, so the two paths of wealth end together but differ on the way.
    """
    prices, job = market(), with_vectorbt if baseline else with_meanrev
    job(prices, costs)
    with watch:
        return job(prices, costs)[:, 0]
