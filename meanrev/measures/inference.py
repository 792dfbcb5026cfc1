"""How far to believe a Sharpe ratio: intervals, and its probabilistic and deflated forms."""

import math
from collections.abc import Iterator
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from meanrev.arrays import Floats, Ints
from meanrev.errors import DataError
from meanrev.measures.performance import is_ruined, sharpe_ratio, unless_ruined

RESAMPLES = 1000
_CHUNK = 100
_MOST_KEPT = 10_000  # bars, whose resamples take 20 MB
_NORMAL = NormalDist()


def stationary_blocks(
    bars: int, count: int, block: float, rng: np.random.Generator
) -> tuple[Ints, Ints, Ints]:
    """Politis and Romano's `count` resamples of a circular series, as blocks of geometric length.

    Returns each block's resample, its first bar and its length, in the order drawn.
    """
    restarts = rng.random((count, bars)) < 1 / block
    restarts[:, 0] = True
    places = np.flatnonzero(restarts)
    firsts = rng.integers(bars, size=len(places))
    return places // bars, firsts, np.diff(places, append=count * bars)


def times_drawn(bars: int, count: int, block: float, rng: np.random.Generator) -> Floats:
    """How often each of `count` stationary resamples holds each bar, as `(count, bars)`."""
    resamples, firsts, lengths = stationary_blocks(bars, count, block, rng)
    wraps = firsts + lengths >= bars
    ends = firsts + lengths - bars * wraps
    # A bar is in the blocks that have begun and not yet ended. One that wraps begins again at 0.
    rows = resamples * bars
    edges = np.concatenate([rows + ends, rows + firsts, rows[wraps]])
    signs = np.repeat([-1.0, 1.0], [len(rows), len(edges) - len(rows)])
    steps = np.bincount(edges, signs, count * bars).reshape(count, bars)
    return np.asarray(steps.cumsum(axis=1, out=steps), dtype=float)


def _resamples(bars: int, seed: int) -> Iterator[Floats]:
    rng = np.random.default_rng(seed)
    return (times_drawn(bars, _CHUNK, bars ** (1 / 3), rng) for _ in range(RESAMPLES // _CHUNK))


@lru_cache(maxsize=1)
def _kept_resamples(bars: int, seed: int) -> list[Any]:
    """Each rung and each test of a run draws the same ones."""
    return [counts.astype(np.uint16) for counts in _resamples(bars, seed)]


def bootstrap_sharpes(returns: Floats, periods_per_year: float, seed: int) -> Floats:
    """`(RESAMPLES, columns)` Sharpe ratios. Columns share resamples, so each row is a curve."""
    bars = len(returns)
    if bars < 3:
        return np.full((RESAMPLES, returns.shape[1]), np.nan)
    powers = np.concatenate([returns, returns**2], axis=1)
    drawn = _kept_resamples(bars, seed) if bars <= _MOST_KEPT else _resamples(bars, seed)
    averages = [counts.astype(float) @ powers / bars for counts in drawn]
    mean, square = np.split(np.concatenate(averages), 2, axis=1)
    variance = (square - mean**2) * bars / (bars - 1)
    # A resample of flat bars alone earned nothing; dropping it would narrow the interval.
    ratios = mean / np.sqrt(np.where(variance > 0, variance, np.inf)) * np.sqrt(periods_per_year)
    return np.where(returns.std(axis=0) > 0, ratios, np.nan)


def resample_accounts(returns: Floats, periods_per_year: float, seed: int) -> Floats:
    """`bootstrap_sharpes`, in which no resample of a ruined account pays."""
    return unless_ruined(bootstrap_sharpes(returns, periods_per_year, seed), returns)


def interval(resampled: Floats) -> Floats:
    """The central 95% along the first axis, as order statistics so that infinities can stand."""
    return np.array(
        [
            np.quantile(resampled, 0.025, axis=0, method="lower"),
            np.quantile(resampled, 0.975, axis=0, method="higher"),
        ]
    )


def probabilistic_sharpe(returns: ArrayLike, benchmark: float = 0.0) -> float:
    """The probability that the true Sharpe ratio is above a benchmark.

    This is Bailey and Lopez de Prado's formula, which allows for skewness and kurtosis but takes
    the returns to be independent. Its kurtosis is the raw one: 3 for normal returns.

    Args:
        returns: One series of returns, a bar each, as fractions.
        benchmark: A Sharpe ratio for one bar. Divide a yearly ratio by the square root of the
            number of bars in a year.

    Returns:
        A probability from 0 to 1, or NaN if the returns do not vary.

    Raises:
        DataError: If `returns` is not one series of finite numbers.

    Example:
        >>> from meanrev import probabilistic_sharpe
        >>> round(probabilistic_sharpe([0.011, -0.009] * 200), 2)  # 0.1 a bar, over 400 bars
        0.98
    """
    values = np.asarray(returns, dtype=float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise DataError("returns must be one series of finite numbers. Drop any NaN first.")
    ratio = float(sharpe_ratio(values, 1))
    if math.isnan(ratio):
        return math.nan
    standard = (values - values.mean()) / values.std()
    squares = standard * standard  # higher powers are slow
    skewness, kurtosis = np.mean(squares * standard), np.mean(squares * squares)
    variance = (1 - skewness * ratio + (kurtosis - 1) / 4 * ratio**2) / (len(values) - 1)
    return _NORMAL.cdf((ratio - benchmark) / math.sqrt(variance)) if variance > 0 else math.nan


def deflated_sharpe(returns: pd.DataFrame) -> "pd.Series[float]":
    """For each setting that was tried, the probability that it beats the luckiest of so many tries.

    This is `probabilistic_sharpe` against the best Sharpe ratio expected of that many worthless
    settings, given how much these differ.

    Args:
        returns: Returns as fractions, with a row for each bar and a column for every setting that
            was compared, including the losers. A column's NaNs are left out.

    Returns:
        A probability from 0 to 1 for each column, or NaN for one that does not vary.

    Raises:
        DataError: If there are fewer than two columns, or a return is infinite.

    Example:
        >>> import numpy as np, pandas as pd
        >>> from meanrev import deflated_sharpe, probabilistic_sharpe
        >>> noise = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (500, 100)))
        >>> chances = deflated_sharpe(noise)
        >>> luckiest = chances.idxmax()
        >>> probabilistic_sharpe(noise[luckiest]) > 0.95 > float(chances[luckiest])
        True
    """
    table = pd.DataFrame(returns)
    trials = table.shape[1]
    if trials < 2:
        raise DataError("deflated_sharpe needs the returns of at least 2 settings, a column each.")
    columns = [table.iloc[:, i].dropna().to_numpy(dtype=float) for i in range(trials)]
    # A setting that never traded was still a try, and earned nothing.
    ratios = np.nan_to_num([sharpe_ratio(column, 1) for column in columns])
    luckiest = (1 - np.euler_gamma) * _NORMAL.inv_cdf(1 - 1 / trials)
    luckiest += np.euler_gamma * _NORMAL.inv_cdf(1 - 1 / (trials * math.e))
    benchmark = float(np.std(ratios, ddof=1) * luckiest)
    chances = [probabilistic_sharpe(column, benchmark) for column in columns]
    return pd.Series(chances, index=table.columns, name="deflated_sharpe")


def chances_of_paying(returns: Floats) -> Floats:
    """Each account's probabilistic Sharpe ratio; zero if it was ruined."""
    return np.where(is_ruined(returns), 0.0, [probabilistic_sharpe(one) for one in returns.T])


def chances_of_being_best(returns: pd.DataFrame) -> Floats:
    """Each account's deflated Sharpe ratio; zero if it was ruined, and NaN if it has no rival."""
    if returns.shape[1] < 2:
        return np.full(returns.shape[1], np.nan)
    return np.where(is_ruined(returns.to_numpy()), 0.0, deflated_sharpe(returns))
