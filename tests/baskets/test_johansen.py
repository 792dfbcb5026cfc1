"""Johansen's vector against statsmodels and a planted relation."""

import numpy as np
import pytest

from meanrev.baskets.johansen import johansen
from meanrev.errors import FitError

PLANTED = np.array([1.0, -0.6, 0.3])


def market(bars=400, seed=0):
    """Three random walks but for `PLANTED`, which is white noise."""
    rng = np.random.default_rng(seed)
    walks = 100 + rng.normal(size=(bars, 2)).cumsum(axis=0)
    return np.column_stack([rng.normal(0, 0.3, bars) - walks @ PLANTED[1:], walks])


def assert_parallel(found, expected, tolerance=1e-8):
    found, expected = found / np.linalg.norm(found), expected / np.linalg.norm(expected)
    np.testing.assert_allclose(found * np.sign(found @ expected), expected, atol=tolerance)


@pytest.mark.parametrize(("bars", "assets"), [(30, 2), (250, 3), (120, 8), (500, 12)])
@pytest.mark.filterwarnings("ignore:Casting complex values")  # statsmodels does, on NumPy 2.5
def test_it_is_statsmodels_first_vector(bars, assets):
    vecm = pytest.importorskip("statsmodels.tsa.vector_ar.vecm")
    prices = 50 + np.random.default_rng(bars).normal(size=(bars, assets)).cumsum(axis=0)
    expected = vecm.coint_johansen(prices, det_order=0, k_ar_diff=1).evec[:, 0]
    assert_parallel(johansen(prices), expected.real)


def test_it_finds_a_planted_vector():
    assert_parallel(johansen(market(2000)), PLANTED, 0.005)


@pytest.mark.parametrize("units", [100, 1e-6, np.array([100, 1, 1]), np.array([1e5, 1, 1e-4])])
def test_units_do_not_change_the_basket(units):
    assert_parallel(johansen(market() * units) * units, johansen(market()))


@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize("blend", [[0.5, 0.25, 0], [0, 1, 0], [0, 0, 0]])
def test_a_blend_a_copy_or_a_constant_adds_nothing(blend, unit):
    prices = market()
    weights = johansen(unit * np.column_stack([prices, prices @ blend + 0.1]))
    assert_parallel(weights[:3] + weights[3] * np.array(blend), johansen(prices))


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        (market(11), "needs 12 bars"),
        (np.full((50, 3), 0.1), "constant or copies"),
        (market()[:, :1] * [1, 2], "constant or copies"),
        (np.column_stack([market(), np.arange(400) / 7]), "straight line"),
        (np.column_stack([market()[1:], market()[:-1, 0]]), "delayed copy"),
        (np.vstack([market(), [np.nan, 1, 1]]), "no gaps"),
    ],
)
def test_degenerate_prices_are_refused(prices, cause):
    with pytest.raises(FitError, match=cause):
        johansen(prices)
