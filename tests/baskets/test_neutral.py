"""Neutral baskets, against pandas, cvxpy and brute force."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import eigh, null_space

from meanrev import FitError, SettingsError, backtest, fit_basket, run_study, run_sweep
from meanrev.baskets import relaxation
from meanrev.baskets.criteria import Moments, objective_of
from meanrev.settings.catalogue import CRITERIA, SDP_CRITERIA
from meanrev.strategies import PerContractCommission
from tests.markets import FIRST, SHORT, cerebro_for, dated, market, ragged, short
from tests.stand_ins import heard

KINDS = ("dollar", "beta", "vega")
PANEL = market(assets=7, days=130) * [1, 3, 0.5, 2, 1.5, 0.8, 4]
WINDOW = PANEL.iloc[:100, :6]


def exposure(kind, window):
    """Of one contract of each asset."""
    returns = window / window.shift() - 1
    mean = returns.mean(axis=1)
    beta = returns.apply(lambda own: own.cov(mean) / mean[own.notna()].var())
    return {"dollar": window.iloc[-1], "beta": window.iloc[-1] * beta, "vega": beta * 0 + 1}[kind]


def imbalance(kind, window, weights):
    legs = (pd.Series(weights) * exposure(kind, window)).dropna()
    assert (legs != 0).sum() > 1
    return abs(legs.sum()) / legs.abs().sum()


def assert_neutral(kind, panel, refits):
    fitted = refits[refits["status"] == "ok"]
    assert fitted["date"].nunique() > 2
    for date, weights in zip(fitted["date"], fitted["weights"], strict=True):
        assert imbalance(kind, panel[:date].iloc[-60:], weights) < 1e-9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "settings",
    [
        *({"criterion": x} for x in ("pca", "box_tiao", "johansen")),
        *({"criterion": x, "size": 3} for x in ("sparse_pca", *SDP_CRITERIA)),
        *({"method": x, "size": 3} for x in ("paper", "exact")),
        {"book": "anchored"},
    ],
    ids=str,
)
def test_every_refit_is_neutral(kind, settings):
    for rebase in (False, True):
        settings = short(**settings) | {"rebase": rebase, "neutral": kind}
        assert_neutral(kind, PANEL, backtest(PANEL, engine="arrays", costs=[0], **settings).refits)


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
def test_beta_is_to_the_whole_panel_over_the_bars_that_each_asset_has():
    panel = ragged()
    result = backtest(panel, engine="arrays", neutral="beta", size=3, min_variance=0, **SHORT)
    assert_neutral("beta", panel, result.refits)


@pytest.mark.parametrize("kind", KINDS)
def test_contracts_held_at_a_broker_with_multipliers_are_neutral(kind):
    cerebro = cerebro_for(PANEL, neutral=kind, rebase=True, size=3, min_variance=0)
    multipliers = pd.Series([1, 10, 100, 5, 50, 2, 20], PANEL.columns)
    for name, mult in multipliers.items():
        scheme = PerContractCommission(commission=0.0009, mult=mult)
        cerebro.broker.addcommissioninfo(scheme, name=name)
    held = cerebro.run()[0].analyzers.books.held_after_close(PANEL)
    for bar in range(FIRST, len(PANEL) - 1, 20):
        assert (
            imbalance(kind, PANEL.iloc[bar - FIRST : bar + 1], held.iloc[bar] * multipliers) < 1e-9
        )


def test_an_asset_too_dear_to_hold_most_of_a_neutral_basket_still_anchors_one():
    panel = PANEL[:62] * [1, 1, 1, 1, 1, 1, 20]
    settings = short(book="anchored", neutral="dollar", engine="arrays")
    refits = heard(lambda: backtest(panel, **settings))[0].refits
    assert "did not solve" not in " ".join(refits["reason"])
    assert "SIM007" in [pool[0] for pool in refits["pool"] if pool]


def moments(prices):
    """`A_0` to `A_3`, and `M`."""
    x = (prices - prices.mean()).to_numpy()
    raw = [x[: len(x) - k].T @ x[k:] / (len(x) - k - 1) for k in range(4)]
    a = [(one + one.T) / 2 / prices.var().median() for one in raw]
    return a, a[1] @ np.linalg.inv(a[0]) @ a[1]


def criterion_of(name, a, m, form):
    return {
        "predictability": lambda: form(m),
        "portmanteau": lambda: sum(form(x) ** 2 for x in a[1:]),
        "crossing": lambda: form(a[1]) + sum(form(x) ** 2 for x in a[2:]),
    }[name]()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SDP_CRITERIA)
def test_the_relaxation_is_the_one_with_y_c_zero_stated_in_cvxpy(kind, name):
    levels = WINDOW.mean()
    (a, m), c = moments(WINDOW / levels), (exposure(kind, WINDOW) / levels).to_numpy()
    y = cp.Variable((6, 6), PSD=True)
    cost = criterion_of(name, a, m, lambda x: cp.trace(x @ y)) + 0.01 * cp.sum(cp.abs(y))
    rules = [cp.trace(y) == 1, cp.trace(a[0] @ y) >= 0.2, y @ c == 0]
    cp.Problem(cp.Minimize(cost), rules).solve("SCS", eps=1e-8)
    settings = {"criterion": name, "neutral": kind, "rebase": True, "min_variance": 0.2}
    found = fit_basket(WINDOW, method="paper", size=6, **settings).weights * levels
    leading = np.linalg.eigh(y.value)[1][:, -1]
    np.testing.assert_allclose(found, leading * np.sign(leading @ found), atol=2e-3)


@pytest.mark.parametrize(("assets", "l1"), [(2, 0.01), (3, 0.0), (6, 0.1)])
def test_both_routes_to_the_relaxation_agree(assets, l1):
    prices = WINDOW.iloc[:, :assets].to_numpy()
    objective = objective_of("crossing", Moments.of(prices, 3), 1.0, prices[-1])
    direct = relaxation.solve_with_clarabel(objective, 0.001, l1)
    stated = relaxation.solve_with_cvxpy(objective, 0.001, l1, "CLARABEL")
    np.testing.assert_allclose(direct.matrix, stated.matrix, atol=1e-3)


@pytest.mark.parametrize("floor", [0.0, 0.4])
@pytest.mark.parametrize("name", SDP_CRITERIA)
def test_three_neutral_legs_are_the_best_on_a_circle(name, floor):
    (a, m), c = moments(WINDOW), exposure("beta", WINDOW).to_numpy()
    angles, best = np.linspace(0, np.pi, 20_001), {}
    for legs in combinations(range(6), 3):
        y = np.zeros((6, len(angles)))
        y[list(legs)] = null_space(c[None, list(legs)]) @ [np.cos(angles), np.sin(angles)]
        values = criterion_of(name, a, m, lambda x, y=y: (y * (x @ y)).sum(axis=0))
        best[legs] = values[(y * (a[0] @ y)).sum(axis=0) >= floor].min(initial=np.inf)
    settings = {"criterion": name, "neutral": "beta", "size": 3, "min_variance": floor}
    exact, usual = (fit_basket(WINDOW, method=x, **settings) for x in ("exact", "sdp"))
    assert exact.objective == pytest.approx(min(best.values()), rel=2e-3)
    assert exact.gap < 1e-6
    assert usual.objective == pytest.approx(best[tuple(np.flatnonzero(usual.weights))], rel=2e-3)
    assert min(exact.variance, usual.variance) >= floor - 1e-9


def residuals(series, known):
    return series - known @ np.linalg.lstsq(known, series, rcond=None)[0]


@pytest.mark.parametrize("name", ["pca", "sparse_pca", "box_tiao", "johansen"])
def test_a_baseline_solves_its_own_eigenproblem_among_neutral_weights(name):
    (a, m), prices = moments(WINDOW), WINDOW.to_numpy()
    changes = np.diff(prices, axis=0)
    known = np.column_stack([np.ones(len(changes) - 1), changes[:-1]])
    r0, r1 = residuals(changes[1:], known), residuals(prices[1:-1], known)
    top, bottom = {
        "box_tiao": (m, a[0]),
        "johansen": (-r1.T @ r0 @ np.linalg.solve(r0.T @ r0, r0.T @ r1), r1.T @ r1),
    }.get(name, (a[0], np.eye(6)))
    size, answers = 3 if name == "sparse_pca" else 6, []
    for legs in map(list, combinations(range(6), size)):
        basis = np.eye(6)[:, legs] @ null_space(prices[-1:, legs])
        values, vectors = eigh(basis.T @ top @ basis, basis.T @ bottom @ basis)
        answers.append((values[0], basis @ vectors[:, 0]))
    best = min(answers, key=lambda one: one[0])[1]
    found = fit_basket(WINDOW, criterion=name, neutral="dollar", size=size).weights
    assert abs(found @ best) / np.linalg.norm(best) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize("method", ["paper", "sdp", "exact"])
def test_two_legs_fix_the_weights_even_if_one_is_far_dearer(name, method):
    pair = WINDOW.iloc[:, :2] * [1, 1e5]
    basket = fit_basket(pair, criterion=name, method=method, neutral="dollar", min_variance=0)
    first, second = basket.weights * pair.iloc[-1]
    assert first == pytest.approx(-second, rel=1e-9)
    assert first > 0


def test_a_pool_with_too_many_supports_to_list_is_neutral_too():
    prices = market(assets=20, days=120)
    for name in ("crossing", "sparse_pca"):
        basket = fit_basket(prices, criterion=name, neutral="beta", size=8)
        assert imbalance("beta", prices, basket.weights) < 1e-9


@pytest.mark.parametrize("name", CRITERIA)
def test_an_asset_with_no_beta_is_not_a_basket_by_itself(name):
    mean, own = np.random.default_rng(0).normal(0, 0.01, (2, 80))
    own = residuals(own, np.column_stack([np.ones(80), mean]))
    prices = dated(np.vstack([[1, 1], 1 + np.column_stack([own, 2 * mean - own])]).cumprod(axis=0))
    with pytest.raises(FitError, match="A0 alone"):
        fit_basket(prices, criterion=name, neutral="beta", min_variance=0)


def test_a_floor_that_only_a_directional_basket_reaches_is_out_of_reach():
    walk = 50 + np.random.default_rng(0).normal(size=(200, 1)).cumsum(axis=0)
    prices = walk + np.random.default_rng(1).normal(0, 0.1, (200, 4))
    assert fit_basket(prices).variance > 0.299
    with pytest.raises(FitError, match="2 neutral legs"):
        fit_basket(prices, neutral="vega")


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"size": 1}, "One leg"),
        ({"weights": {"SIM001": 1, "SIM002": -1}}, "weights gives"),
        ({"book": "factor"}, "principal component"),
        ({"criterion": lambda prices: prices.mean()}, "in the function"),
    ],
)
def test_what_cannot_be_neutral_is_refused(settings, reason):
    with pytest.raises(SettingsError, match=reason):
        backtest(PANEL, neutral="dollar", **settings)


def test_engines_and_a_sweep_agree_and_the_future_changes_no_past_position():
    settings = SHORT | {"size": 3, "min_variance": 0, "costs": [0.0009]}
    grid = {"neutral": [None, *KINDS]}
    table = run_sweep(PANEL, grid=grid, jobs=1, choose_after=30, **settings).table
    results = [backtest(PANEL, engine="arrays", neutral=x, **settings) for x in (None, *KINDS)]
    assert list(table["sharpe"]) == pytest.approx([x.summary()["sharpe"] for x in results])
    other = PANEL.copy()
    other.iloc[100:] *= np.random.default_rng(0).uniform(0.9, 1.1, other.iloc[100:].shape)
    changed, known = backtest(other, neutral="beta", **settings).positions, results[2].positions
    np.testing.assert_allclose(changed.iloc[:100], known.iloc[:100], rtol=1e-9)
    assert not np.allclose(changed.iloc[100], known.iloc[100])


def test_a_studys_baskets_are_neutral():
    grid = {"windows": 2, "pools": 2, "min_variances": [0], "sparsities": [0.7]}
    baskets = run_study(PANEL, neutral="vega", rebase=True, jobs=1, **grid, **SHORT).baskets
    sums = [sum(one.values()) for one in baskets["weights"] if one]
    assert len(sums) > 10
    assert sums == pytest.approx([0] * len(sums), abs=1e-9)
