"""The anchored and factor books."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from meanrev import MeanrevWarning, SettingsError, run_study
from meanrev.baskets.criteria import autocovariances
from meanrev.feeds import simulate_panel
from meanrev.strategies import backtest
from tests.markets import cerebro_for, market, ragged

BRIEF = {"in_sample": 60, "out_of_sample": 20, "engine": "arrays"}


def first_refit(panel, **settings):
    return backtest(panel.iloc[:62], **BRIEF, **settings).refits


def test_each_pool_is_its_anchor_and_a_forward_regression_that_skips_near_copies():
    panel = market(12)
    panel["COPY"] = 2 * panel["SIM001"] + np.random.default_rng(0).normal(0, 1e-3, len(panel))
    changes = panel.iloc[:60].diff(5).dropna()
    changes -= changes.mean()

    def unexplained(name, by):
        return np.linalg.lstsq(changes[by], changes[name])[1].sum() / (changes[name] ** 2).sum()

    refits = first_refit(panel, book="anchored")
    assert [pool[0] for pool in refits["pool"]] == list(panel)
    for anchor, *hedges in refits["pool"]:
        chosen = []
        for _ in range(5):
            rest = [
                x for x in panel if x not in [anchor, *chosen] and unexplained(x, [anchor]) > 0.05
            ]
            rest = [x for x in rest if not chosen or unexplained(x, chosen) > 0.05]
            chosen.append(min(rest, key=lambda x: unexplained(anchor, [*chosen, x])))
        assert hedges == chosen
    assert not any({"SIM001", "COPY"} <= set(pool) for pool in refits["pool"])


@pytest.mark.parametrize("criterion", ["predictability", "portmanteau", "crossing"])
def test_a_basket_is_the_leading_block_of_its_relaxation(criterion):
    panel = market(8)
    for row in first_refit(panel, book="anchored", criterion=criterion).iloc[:3].itertuples():
        a = autocovariances(panel[list(row.pool)].to_numpy()[:60], 3)
        a /= np.median(np.diag(a[0]))
        y = cp.Variable((6, 6), PSD=True)
        traces = [cp.trace(one @ y) for one in a[1:]]
        cost = {
            "predictability": cp.trace(a[1] @ np.linalg.inv(a[0]) @ a[1] @ y),
            "portmanteau": sum(map(cp.square, traces)),
            "crossing": traces[0] + sum(map(cp.square, traces[1:])),
        }[criterion]
        limits = [cp.trace(y) == 1, y[0, 0] >= 0.7]
        cp.Problem(cp.Minimize(cost + 0.01 * cp.sum(cp.abs(y))), limits).solve("CLARABEL")
        legs = [0, *(1 + np.argsort(-abs(np.linalg.eigh(y.value)[1][1:, -1]))[:2])]
        vector = np.linalg.eigh(y.value[np.ix_(legs, legs)])[1][:, -1]
        found = [row.weights.get(row.pool[i], 0) for i in legs]
        np.testing.assert_allclose(found, vector * np.sign(vector[0]), atol=2e-3)
        assert len(row.weights) <= 3


def test_the_factor_book_is_each_asset_against_the_first_component():
    window = market(6).iloc[:60]
    first = np.linalg.eigh(window.diff(5).corr())[1][:, -1]
    expected = (np.eye(6) - np.outer(first, first)) / window.diff().std().to_numpy()
    found = pd.DataFrame(first_refit(market(6), book="factor")["weights"].tolist())
    np.testing.assert_allclose(found, expected)


def test_an_asset_that_is_not_eligible_anchors_nothing():
    refits = first_refit(ragged(), book="anchored")
    assert len(refits) == 7
    assert not any("SIM001" in pool for pool in refits["pool"])


@pytest.mark.parametrize(
    "unused", [{"method": "exact"}, {"min_variance": 0.3}, {"baskets": 3}], ids=str
)
def test_a_setting_that_the_book_does_not_use_is_named(unused):
    with pytest.warns(MeanrevWarning, match=f"does not use {next(iter(unused))}"):
        first_refit(market(), preset="robust", **unused)
    with pytest.warns(MeanrevWarning, match=f"does not use {next(iter(unused))}"):
        cerebro_for(market(days=62), book="factor", **unused).run()


def test_sectors_baselines_and_studies_do_not_go_with_the_anchored_book():
    panel, sectors = simulate_panel(8, 62)
    with pytest.warns(MeanrevWarning, match="sectors are not used"):
        backtest(panel, sectors, book="anchored", **BRIEF)
    with pytest.raises(SettingsError, match="book='factor'"):
        first_refit(panel, book="anchored", criterion="pca")
    with pytest.raises(SettingsError, match="does not apply"):
        run_study(market(days=300), preset="robust")


def test_a_setting_beside_the_preset_wins_even_at_its_default():
    names = ["book", "rule", "band", "kelly", "delay"]
    for given, delay in (({}, 1), ({"delay": 0}, 0)):
        (strategy,) = cerebro_for(market(days=64), preset="robust", **given).run()
        for result in (
            strategy.result(),
            backtest(market(days=64), preset="robust", **given, **BRIEF),
        ):
            assert [result.settings[x] for x in names] == ["anchored", "filtered", 0.25, 0.1, delay]
