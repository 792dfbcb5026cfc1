import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from meanrev import DataError, deflated_sharpe, probabilistic_sharpe
from meanrev.calendar import periods_per_year
from meanrev.curve import CurveLine, break_evens
from meanrev.inference import bootstrap_sharpes, interval, stationary_indices
from meanrev.performance import drawdown, simple_returns
from meanrev.reversion import fit_ar
from meanrev.settings import Settings
from meanrev.trading.fees import Tariff
from meanrev.trading.rule import Book
from meanrev.trading.trader import replay


def formula(returns, benchmark):
    ratio = returns.mean() / returns.std(ddof=1)
    kurtosis = stats.kurtosis(returns, fisher=False)
    spread = np.sqrt(1 - stats.skew(returns) * ratio + (kurtosis - 1) / 4 * ratio**2)
    return stats.norm.cdf((ratio - benchmark) * np.sqrt(len(returns) - 1) / spread)


def test_ruin_is_minus_one_and_then_nothing():
    returns = simple_returns(np.array([100, 110, -5, 20, 30.0]))
    np.testing.assert_allclose(returns, [0.1, -1, 0, 0])
    np.testing.assert_allclose(drawdown(np.array([-0.1, 0.5, -0.5])), [0.1, 0, 0.5])


def test_probabilistic_sharpe_uses_raw_kurtosis():
    returns = np.random.default_rng(0).exponential(size=40) - 0.7
    assert probabilistic_sharpe(returns, 0.1) == pytest.approx(formula(returns, 0.1), abs=1e-12)
    # Two equally likely values: no skew and a kurtosis of 1, so the denominator is exactly 1.
    ratio = 1 / np.std([3, -1] * 5, ddof=1)
    assert probabilistic_sharpe([3, -1] * 5) == pytest.approx(stats.norm.cdf(ratio * 3))


def test_deflated_sharpe_follows_the_formula():
    table = pd.DataFrame(np.random.default_rng(0).standard_t(4, (300, 7)) + 0.05)
    luck = 0.4227843351 * stats.norm.ppf(1 - 1 / 7) + 0.5772156649 * stats.norm.ppf(
        1 - 1 / (7 * math.e)
    )
    benchmark = (table.mean() / table.std()).std() * luck
    np.testing.assert_allclose(
        deflated_sharpe(table), [formula(table[i], benchmark) for i in table]
    )
    with pytest.raises(DataError, match="2 settings"):
        deflated_sharpe(table[[0]])


def test_the_bootstrap_is_seeded_and_draws_geometric_blocks():
    drawn = stationary_indices(500, 400, 8.0, np.random.default_rng(0))
    assert np.mean(np.diff(drawn) % 500 != 1) == pytest.approx(1 / 8, abs=0.005)
    assert stats.chisquare(np.bincount(drawn[:, -1] // 50)).pvalue > 0.01
    returns = np.random.default_rng(1).normal(size=(900, 1))
    first = bootstrap_sharpes(returns, 1, seed=4)
    np.testing.assert_array_equal(first, bootstrap_sharpes(returns, 1, seed=4))
    assert first.std() == pytest.approx(1 / 30, rel=0.15)


def test_the_interval_covers_zero_on_random_walks():
    """The rule trades refitted pairs of independent walks, in which there is nothing to find."""
    runs, bars, rng = 300, 60 + 400, np.random.default_rng(0)
    prices = 100 + rng.normal(size=(bars, runs, 2)).cumsum(axis=0)
    books = {}
    for bar in range(0, 400, 20):
        window = prices[bar : bar + 60].swapaxes(0, 1)
        weights = np.array([np.linalg.eigh(np.cov(one.T))[1][:, 0] for one in window])
        fits = [fit_ar(one @ y) for one, y in zip(window, weights, strict=True)]
        books[bar] = Book.of(weights[:, None], fits)
    fees = Tariff.uniform(2).at([0], "contract")
    trader = replay(Settings(), 1.0, fees, prices[59:], np.ones(bars), books)
    returns = simple_returns(trader.ledger.statement().wealth[..., 0])
    low, high = interval(bootstrap_sharpes(returns, 252, seed=0))
    assert 0.91 <= np.mean((low < 0) & (high > 0)) <= 0.99


@pytest.mark.parametrize(
    ("sharpes", "cost", "extrapolated"),
    [
        ([1.0, 0.5, -1.5], 2.25, False),
        ([3.0, 2.0, 1.0], 4.0, True),
        ([-0.5, -1.5, -2.5], 0.5, True),
        ([-3.0, -4.0, -5.0], 0.0, True),
        ([1.0, 1.0, 1.0], np.inf, True),
    ],
)
def test_break_even(sharpes, cost, extrapolated):
    found, marked = break_evens(np.array([1.0, 2.0, 3.0]), np.array([sharpes]))
    assert (found[0], marked[0]) == (pytest.approx(cost), extrapolated)


def test_the_line_is_least_squares_over_the_defined_points():
    costs, sharpes = np.array([0.1, 0.2, 0.5, 0.9]), np.array([2.0, 1.4, 0.7, np.nan])
    line = CurveLine.of(costs, sharpes, sharpes[None])
    assert (line.slope, line.intercept) == pytest.approx(
        tuple(np.polyfit(costs[:3], sharpes[:3], 1))
    )
    assert np.isnan(CurveLine.of(costs[:1], sharpes[:1], sharpes[None, :1]).slope)


@pytest.mark.parametrize(
    ("frequency", "bars"), [("B", 252), ("W-FRI", 52), ("ME", 12), ("QE", 4), ("6h", 1008)]
)
def test_bars_in_a_year(frequency, bars):
    assert periods_per_year(pd.date_range("2020-01-01", periods=40, freq=frequency)) == bars
