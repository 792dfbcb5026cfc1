import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from meanrev import DataError, deflated_sharpe, probabilistic_sharpe
from meanrev.baskets.reversion import fit_ar
from meanrev.measures.curve import CurveLine, break_evens
from meanrev.measures.inference import bootstrap_sharpes, interval, stationary_blocks, times_drawn
from meanrev.measures.performance import drawdown, simple_returns
from meanrev.panels.calendar import periods_per_year
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Book
from meanrev.trading.fees import CommissionSchedule
from tests.markets import traded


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


def bars_drawn(bars, count, block):
    """Each resample's bars, written out."""
    _, firsts, lengths = stationary_blocks(bars, count, block, np.random.default_rng(0))
    blocks = map(np.arange, firsts, firsts + lengths)
    return np.concatenate(list(blocks)).reshape(count, bars) % bars


@pytest.mark.parametrize(("bars", "block"), [(3, 1.4), (7, 50.0), (500, 8.0)])
def test_each_bar_is_counted_as_often_as_it_is_drawn(bars, block):
    counted = [np.bincount(one, minlength=bars) for one in bars_drawn(bars, 200, block)]
    np.testing.assert_array_equal(times_drawn(bars, 200, block, np.random.default_rng(0)), counted)


def test_the_bootstrap_is_seeded_and_draws_geometric_blocks():
    drawn = bars_drawn(500, 400, 8.0)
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
    fees = CommissionSchedule.of(0, ["A", "B"], "contract", 1, 0).at([0], "contract")
    statement, _ = traded(Settings(), fees, prices[59:], books)
    returns = simple_returns(statement.wealth[..., 0])
    low, high = interval(bootstrap_sharpes(returns, 252, seed=0))
    assert 0.91 <= np.mean((low < 0) & (high > 0)) <= 0.99


@pytest.mark.parametrize(
    ("free", "sharpes", "cost", "estimated"),
    [
        (2.0, [1.0, 0.5, -1.5], 2.25, False),
        (4.0, [3.0, 2.0, 1.0], 4.0, True),
        (0.5, [-0.5, -1.5, -2.5], 0.5, True),
        (1.0, [-3.0, -3.1, -3.2], 0.25, True),
        (-2.0, [-3.0, -4.0, -5.0], 0.0, False),
        (1.0, [1.0, 1.0, 1.0], np.inf, True),
    ],
)
def test_break_even(free, sharpes, cost, estimated):
    found, marked = break_evens(np.array([1.0, 2.0, 3.0]), np.array([sharpes]), np.array([free]))
    assert (found[0], marked[0]) == (pytest.approx(cost), estimated)


def test_the_line_is_least_squares_over_the_defined_points():
    costs, sharpes = np.array([0.1, 0.2, 0.5, 0.9]), np.array([[2.0, 1.4, 0.7, np.nan]] * 2)
    line = CurveLine.of(costs, sharpes, np.full(2, 3.0))
    assert (line.slope, line.intercept) == pytest.approx(
        tuple(np.polyfit(costs[:3], sharpes[0, :3], 1))
    )
    assert np.isnan(CurveLine.of(costs[:1], sharpes[:, :1], np.full(2, 3.0)).slope)


@pytest.mark.parametrize(
    ("frequency", "bars"), [("B", 252), ("W-FRI", 52), ("ME", 12), ("QE", 4), ("6h", 1460)]
)
def test_bars_in_a_year(frequency, bars):
    assert periods_per_year(pd.date_range("2020-01-01", periods=40, freq=frequency)) == bars


HOURS = pd.date_range("2020-01-01", periods=24 * 140, freq="h")
DAYS = pd.date_range("2020-01-01", periods=700)
WEEK_HOUR = HOURS.day_of_week * 24 + HOURS.hour


@pytest.mark.parametrize(
    ("dates", "bars"),
    [
        (DAYS, 365),
        (DAYS[DAYS.day_of_week != 5], 365 * 6 / 7),
        (DAYS[DAYS.day_of_week < 4], 365 * 4 / 7),
        (DAYS[~DAYS.day_of_week.isin([4, 5])], 252),
        (DAYS[(DAYS.day_of_week < 5) | (DAYS.day == 1)].delete([30, 77, 200]), 252),
        (DAYS[DAYS.day_of_week < 5].delete(slice(50, 400)), 252),
        (HOURS, 8760),
        (HOURS[(WEEK_HOUR < 118) | (WEEK_HOUR >= 166)], 120 * 365 / 7),
        (HOURS[(HOURS.day_of_week < 5) & HOURS.hour.isin(range(10, 17))][3:], 252 * 7),
    ],
    ids=["7 days", "6", "4", "Sun-Thu", "holidays", "a hole", "24x7", "currencies", "shares"],
)
def test_a_year_is_counted_unless_the_market_opens_five_days_a_week(dates, bars):
    assert periods_per_year(dates) == pytest.approx(bars)
