import dataclasses
import itertools
import subprocess
import sys

import clarabel
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize

from meanrev import DataError, FitError, MeanrevError, SettingsError, fit_basket, run_study
from meanrev.baskets import relaxation
from meanrev.baskets.criteria import Moments, autocovariances, objective_of
from meanrev.baskets.resolve import minimise_linear
from meanrev.baskets.supports import (
    all_supports,
    deflate,
    leading_support,
    leg_count,
    truncated_power,
)
from meanrev.settings.catalogue import CRITERIA, SDP_CRITERIA
from meanrev.strategies import backtest
from tests.markets import SHORT, ar1, dated, market


def by_hand(prices, lags=3):
    """Equation (1) term by term, symmetrised and scaled."""
    x = np.asarray(prices) - np.asarray(prices).mean(axis=0)
    bars = len(x)
    raw = [
        sum(np.outer(x[t], x[t + k]) for t in range(bars - k)) / (bars - k - 1)
        for k in range(lags + 1)
    ]
    return np.array([(a + a.T) / 2 for a in raw]) / np.median(np.diag(raw[0]))


def criterion_values(criterion, a, points):
    def form(matrix):
        return ((points @ matrix) * points).sum(axis=1)

    if criterion == "predictability":
        return form(a[1] @ np.linalg.solve(a[0], a[1]))
    if criterion == "portmanteau":
        return sum(form(lagged) ** 2 for lagged in a[1:])
    return form(a[1]) + sum(form(lagged) ** 2 for lagged in a[2:])


def brute_force(criterion, a, support, floor):
    """The best few of 20,000 directions, polished by SLSQP."""

    def full(y):
        points = np.zeros((len(np.atleast_2d(y)), len(a[0])))
        points[:, support] = y
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    def slack(y):
        return ((full(y) @ a[0]) * full(y)).sum(axis=1) - floor

    sample = np.random.default_rng(0).normal(size=(20_000, len(support)))
    sample = sample[slack(sample) >= 0]
    if not len(sample):
        return np.inf
    values = criterion_values(criterion, a, full(sample))
    polished = [
        scipy.optimize.minimize(
            lambda y: criterion_values(criterion, a, full(y))[0],
            start / np.linalg.norm(start),
            constraints=[
                {"type": "ineq", "fun": slack},
                {"type": "eq", "fun": lambda y: y @ y - 1},
            ],
            options={"ftol": 1e-12},
        )
        for start in sample[np.argsort(values)[:4]]
    ]
    return min([values.min(), *(one.fun for one in polished if slack(one.x)[0] > -1e-9)])


def dual_optimum(a, support, floor):
    predictor = (a[1] @ np.linalg.solve(a[0], a[1]))[np.ix_(support, support)]
    covariance = a[0][np.ix_(support, support)]
    best = scipy.optimize.minimize_scalar(
        lambda t: -np.linalg.eigvalsh(predictor - t * covariance)[0] - t * floor,
        bounds=(0, 20),
        options={"xatol": 1e-12},
    )
    return -best.fun


def test_autocovariances_are_equation_one():
    prices = market(4, 50).to_numpy()
    matrices = autocovariances(prices, 3)
    np.testing.assert_allclose(matrices[0], np.cov(prices.T), rtol=1e-12)
    np.testing.assert_allclose(
        matrices / np.median(np.diag(matrices[0])), by_hand(prices), atol=1e-12
    )


def test_proxies_of_an_ar1_have_their_closed_forms():
    a = 0.6
    values = ar1(a, 1.0, 100_000, np.random.default_rng(0))
    moments, one = Moments.of(values[:, None], 3), np.ones(1)
    assert moments.predictability(one) == pytest.approx(a**2, abs=0.01)
    assert moments.portmanteau(one) == pytest.approx((a**2 + a**4 + a**6) / 3, abs=0.01)
    assert moments.crossing_rate(one) == pytest.approx(
        np.mean(values[1:] * values[:-1] < 0), abs=0.005
    )


def test_pca_and_box_tiao_solve_their_eigenproblems():
    prices = market(6, 217)
    a = by_hand(prices)
    expected = {
        "pca": scipy.linalg.eigh(a[0])[1][:, 0],
        "box_tiao": scipy.linalg.eigh(a[1] @ np.linalg.solve(a[0], a[1]), a[0])[1][:, 0],
    }
    for criterion, vector in expected.items():
        weights = fit_basket(prices, criterion=criterion).weights
        assert abs(weights @ vector) / np.linalg.norm(vector) == pytest.approx(1, abs=1e-10)


def test_sparse_pca_is_the_best_of_all_supports():
    prices = market(9, 217)
    a = by_hand(prices)[0]
    least = min(np.linalg.eigvalsh(a[np.ix_(s, s)])[0] for s in itertools.combinations(range(9), 4))
    assert fit_basket(prices, criterion="sparse_pca", size=4).variance == pytest.approx(least)


@pytest.mark.parametrize("criterion", SDP_CRITERIA)
@pytest.mark.parametrize("l1", [0.0, 0.01])
def test_the_direct_route_to_clarabel_agrees_with_cvxpy(criterion, l1):
    for seed, floor in enumerate((0.0, 0.3, 0.8)):
        objective = objective_of(criterion, Moments.of(market(8, 217, seed).to_numpy(), 3), 0.7)
        direct = relaxation.solve_with_clarabel(objective, floor, l1)
        stated = relaxation.solve_with_cvxpy(objective, floor, l1, "CLARABEL")
        costs = [
            np.sum(objective.linear * one.matrix)
            + np.sum(one.levels(objective) ** 2)
            + l1 * abs(one.matrix).sum()
            for one in (direct, stated)
        ]
        assert costs[0] == pytest.approx(costs[1], abs=1e-6)
        assert direct.floor_price == pytest.approx(stated.floor_price, abs=1e-3)
        if l1:  # without it, the optimum need not be unique
            np.testing.assert_allclose(direct.matrix, stated.matrix, atol=2e-3)


def test_the_relaxation_without_l1_attains_the_dual():
    prices = market(7, 217)
    objective = objective_of("predictability", Moments.of(prices.to_numpy(), 3), 1.0)
    matrix = relaxation.solve_relaxation(objective, 0.5, 0.0, "CLARABEL").matrix
    expected = dual_optimum(by_hand(prices), range(7), 0.5)
    assert np.sum(objective.linear * matrix) == pytest.approx(expected, abs=1e-6)


def test_cvxpy_compiles_once_a_shape_and_serves_other_solvers():
    relaxation._compiled.cache_clear()
    for seed in (0, 1):
        prices = market(6, 217, seed)
        other, ours = fit_basket(prices, solver="scs"), fit_basket(prices)
        assert other.objective == pytest.approx(ours.objective, abs=1e-8)
    assert relaxation._compiled.cache_info().misses == 1
    assert relaxation._compiled(6, 2).is_dcp(dpp=True)


def test_supports_are_every_combination_in_order():
    for assets, legs in itertools.product(range(1, 10), range(1, 11)):
        expected = [list(x) for x in itertools.combinations(range(assets), legs)]
        found = all_supports(assets, legs)
        assert found.tolist() == expected
        assert found.shape == (len(expected), legs)


@pytest.mark.parametrize("seed", range(5))
def test_deflation_is_the_best_of_all_supports(seed):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(9, 1 + seed))
    matrix = factors @ factors.T
    best = max(
        np.linalg.eigvalsh(matrix[np.ix_(s, s)])[-1] for s in itertools.combinations(range(9), 4)
    )
    vector = deflate(matrix, 4)
    assert vector @ matrix @ vector == pytest.approx(best)


def test_power_iteration_finds_a_planted_support_and_an_opposed_pair():
    planted = np.zeros(40)
    planted[[3, 9, 17, 21, 30, 38]] = [1, -1, 1, -1, 1, -1]
    noise = np.random.default_rng(0).normal(size=(40, 40)) * 0.05
    support = leading_support(np.outer(planted, planted) + noise @ noise.T, 6)
    assert support.tolist() == np.flatnonzero(planted).tolist()
    assert [0, 2] in truncated_power(np.outer([1.0, 0, -1], [1.0, 0, -1]), 2).tolist()


def test_a_matrix_that_is_not_quite_psd_gives_finite_weights():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    vector = deflate(axes @ np.diag([1, 0, 0, 0, -1e-6, -1e-6]) @ axes.T, 3)
    assert np.linalg.norm(vector) == pytest.approx(1)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("method", ["paper", "sdp", "exact"])
def test_every_criterion_recovers_a_planted_basket(criterion, method):
    rng = np.random.default_rng(3)
    prices = 50 + rng.normal(size=(2000, 8)).cumsum(axis=0) * 0.1
    prices[:, 5] = prices[:, 1] + prices[:, 3] + rng.normal(0, 0.3, 2000)
    planted = np.array([0, 1, 0, 1, 0, -1, 0, 0]) / np.sqrt(3)
    basket = fit_basket(
        prices, criterion=criterion, method=method, size=3, min_variance=0.001, l1_penalty=1e-5
    )
    assert abs(basket.weights @ planted) > 0.99


@pytest.mark.parametrize("criterion", SDP_CRITERIA)
@pytest.mark.parametrize("seed", range(3))
def test_the_resolve_is_optimal_on_its_support(criterion, seed):
    prices = market(10, 217, seed)
    a, floor = by_hand(prices), (0.1, 0.3, 0.6)[seed]
    basket = fit_basket(prices, criterion=criterion, min_variance=floor)
    weights = basket.weights.to_numpy()
    support = np.flatnonzero(weights)
    assert basket.objective == pytest.approx(criterion_values(criterion, a, weights[None])[0])
    assert basket.objective == pytest.approx(brute_force(criterion, a, support, floor), abs=1e-7)
    if criterion == "predictability":
        assert basket.objective == pytest.approx(dual_optimum(a, support, floor), abs=1e-8)


def test_a_repeated_eigenvalue_is_mixed_to_land_on_the_floor():
    (point,), _ = minimise_linear(
        np.diag([1.0, 3.0])[None], np.diag([1.0, 2.0])[None], np.array([1.25])
    )
    np.testing.assert_allclose(point**2, [0.75, 0.25])


@pytest.mark.parametrize("criterion", SDP_CRITERIA)
@pytest.mark.parametrize(("seed", "legs", "floor"), [(0, 2, 0.3), (1, 3, 0.1), (2, 3, 0.7)])
def test_exact_equals_brute_force(criterion, seed, legs, floor):
    prices = market(6, 217, seed)
    a = by_hand(prices)
    best = min(
        brute_force(criterion, a, list(s), floor) for s in itertools.combinations(range(6), legs)
    )
    basket = fit_basket(prices, criterion=criterion, method="exact", size=legs, min_variance=floor)
    assert basket.objective == pytest.approx(best, abs=1e-7)
    assert basket.objective - basket.gap <= best + 1e-9
    assert 0 <= basket.gap <= (1e-8 if criterion == "predictability" else best)


@pytest.mark.parametrize("seed", range(24))
def test_properties_of_random_fits(seed):
    rng = np.random.default_rng(seed)
    assets = int(rng.integers(2, 12))
    prices = market(assets, int(rng.integers(40, 300)), seed)
    floor, legs = rng.choice([0.0, 0.1, 0.5, 0.95]), int(rng.integers(1, assets + 1))
    settings = {
        "criterion": SDP_CRITERIA[seed % 3],
        "min_variance": floor,
        "size": legs,
        "lags": 1 + seed % 4,
    }
    paper, sdp, exact = (
        fit_basket(prices, method=m, **settings) for m in ("paper", "sdp", "exact")
    )
    for basket in (paper, sdp, exact):
        weights = basket.weights
        assert np.linalg.norm(weights) == pytest.approx(1, abs=1e-12)
        assert np.count_nonzero(weights) <= legs
        assert weights.max() == weights.abs().max()
        assert basket.variance == pytest.approx((prices @ weights).var() / prices.var().median())
    assert min(sdp.variance, exact.variance) >= floor - 1e-10
    assert exact.objective <= sdp.objective + 1e-12
    assert paper.variance < floor or sdp.objective <= paper.objective + 1e-12


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("method", ["paper", "sdp"])
def test_the_price_unit_does_not_matter(criterion, method):
    prices = market(12, 217)
    fits = [
        fit_basket(prices * x, criterion=criterion, method=method, sparsity=0.7)
        for x in (1, 0.01, 100)
    ]
    for other in fits[1:]:
        np.testing.assert_allclose(other.weights, fits[0].weights, atol=1e-9)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_singular_covariance_breaks_nothing(criterion):
    prices = market(5, 217)
    prices["COPY"] = prices.iloc[:, 0]
    assert np.linalg.norm(fit_basket(prices, criterion=criterion).weights) == pytest.approx(1)


@pytest.mark.parametrize("assets", [8, 22])  # supports enumerated, and not
def test_a_floor_near_the_limit_is_met_and_one_past_it_names_the_limit(assets):
    prices, legs = market(assets, 217), 2 if assets == 8 else 6
    a = by_hand(prices)[0]
    supports = np.array(list(itertools.combinations(range(assets), legs)))
    reach = np.linalg.eigvalsh(a[supports[:, :, None], supports[:, None]])[:, -1].max()
    assert fit_basket(prices, size=legs, min_variance=0.99 * reach).variance >= 0.99 * reach - 1e-9
    for floor in (1.01 * reach, 1000):
        with pytest.raises(FitError, match=f"highest floor .* {np.floor(reach * 1e4) / 1e4:g}"):
            fit_basket(prices, size=legs, min_variance=floor)


def test_leg_counts():
    assert [leg_count(n, s, None) for n, s in ((90, 0.7), (12, 0.3), (5, 0.3), (10, 0.3))] == [
        63,
        3,
        2,
        3,
    ]


def test_a_solver_that_stops_short_is_an_error(monkeypatch):
    def two_iterations(size):
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_iter = False, 2
        return settings

    monkeypatch.setattr(relaxation, "clarabel_settings", two_iterations)
    with pytest.raises(FitError, match=r"CLARABEL.*MaxIterations"):
        fit_basket(market())


def test_a_solver_that_cannot_take_an_sdp_is_not_replaced():
    with pytest.raises(FitError, match="SCIPY"):
        fit_basket(market(), solver="SCIPY")
    for run in (backtest, run_study):
        with pytest.raises(SettingsError, match=r"SCIPY.*semidefinite.*CLARABEL"):
            run(market(), solver="SCIPY", **SHORT)
    unused = fit_basket(market(), criterion="pca", solver="SCIPY")
    assert unused.weights.equals(fit_basket(market(), criterion="pca").weights)
    study = run_study(market(), windows=1, pools=1, criteria=["pca"], solver="SCIPY", **SHORT)
    assert study.close_up().weights["pca"].any()


class Panic(BaseException):
    """As pyo3's PanicException, which cannot be imported."""


@pytest.mark.parametrize("method", ["sdp", "exact"])
@pytest.mark.parametrize(
    ("thrown", "raised"),
    [
        (Panic("Failed to load SciPy BLAS: PyErr { type: KeyboardInterrupt }"), KeyboardInterrupt),
        (Panic("Once instance has previously been poisoned"), MeanrevError),
        (RuntimeError("no licence"), MeanrevError),
    ],
)
def test_a_solver_that_crashes_ends_the_run(tmp_path, monkeypatch, method, thrown, raised):
    def crash(*problem):
        raise thrown

    monkeypatch.setattr(clarabel, "DefaultSolver", crash)
    with pytest.raises(raised) as caught:
        backtest(market(), method=method, **SHORT)
    assert not isinstance(caught.value, FitError)
    with pytest.raises(raised):
        run_study(market(), windows=2, jobs=1, checkpoint=tmp_path, method=method, **SHORT)
    assert not list(tmp_path.rglob("*.npz"))


@pytest.mark.parametrize(("status", "raised"), [(-5, KeyboardInterrupt), (-4, FitError)])
def test_scs_reports_ctrl_c_as_a_status_which_is_no_failed_fit(monkeypatch, status, raised):
    import scs

    def solve(*arguments, real=scs.solve, **options):
        answer = real(*arguments, **options)
        answer["info"]["status_val"] = status
        return answer

    monkeypatch.setattr(scs, "solve", solve)
    with pytest.raises(raised):
        fit_basket(market(), solver="SCS")


def test_the_first_solve_imports_nothing_in_which_ctrl_c_could_land():
    script = """
import sys, numpy as np
from meanrev.baskets.criteria import Objective
from meanrev.baskets.relaxation import solve_with_clarabel
problem = Objective(linear=np.eye(3), squared=np.zeros((0, 3, 3)), covariance=np.eye(3))
before = set(sys.modules)
solve_with_clarabel(problem, 0.3, 0.01)
print(set(sys.modules) - before)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_the_largest_pool_is_solved_and_larger_searches_are_refused():
    assert fit_basket(market(60, 217)).variance >= 0.3 - 1e-10
    with pytest.raises(SettingsError, match="limit of 60"):
        fit_basket(market(61, 217))
    with pytest.raises(SettingsError, match=r"supports.*limit"):
        fit_basket(market(30, 217), method="exact", sparsity=0.5)


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (market().iloc[:4], "6 bars"),
        (market().iloc[:, :1], "2 assets"),
        (market().assign(GAP=np.nan), "GAP"),
        (market().assign(FLAT=0.3), "FLAT"),
        (market().assign(TEXT="x"), "numbers"),
        (market().reset_index(), "numbers|dates"),
    ],
)
def test_bad_prices_are_named(prices, words):
    with pytest.raises(DataError, match=words):
        fit_basket(prices)


def test_a_basket_is_frozen_labelled_and_shows_itself():
    prices = dated(market().to_numpy()).rename(columns={"A0": "<b>"})
    basket = fit_basket(prices, sparsity=1.0)
    pd.testing.assert_index_equal(basket.weights.index, prices.columns)
    assert "&lt;b&gt;" in basket._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        basket.variance = 0
