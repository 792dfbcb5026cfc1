"""The numbers that a study leads with, against backtests of each of its windows."""

import re

import numpy as np
import pandas as pd
import pytest

from meanrev import deflated_sharpe, probabilistic_sharpe, run_study
from meanrev.analyzers import plot_equity, write_report
from meanrev.report.terminal import print_summary
from meanrev.strategies import backtest
from tests.markets import FIRST, SHORT, dated, paying, sharpe

pytestmark = pytest.mark.usefixtures("unpainted")

PANEL = paying()
CRITERIA = ["pca", "crossing"]
ONE = {"min_variance": 0.3, "sparsity": 0.3, "jobs": 1}
FEE = 0.0021  # not among the costs


def episodes(criterion, cost, **settings):
    """Each window's returns by date, from a Cerebro run and the fee for closing."""
    found = []
    for start in (0, 60, 120):
        window = PANEL.iloc[start : start + 80]
        result = backtest(window, commission=cost, criterion=criterion, **SHORT, **settings)
        equity = result.equity.iloc[FIRST:].copy()
        equity.iloc[-1] -= cost * result.positions.iloc[-1].abs().sum()
        found.append(equity.pct_change().iloc[1:])
    return found


def ratio(returns):
    return sharpe(np.cumprod([1, *(1 + returns)]))


@pytest.fixture(scope="module")
def study():
    return run_study(
        PANEL, None, 3, 1, CRITERIA, costs=[0.001, 0.004], commission=FEE, **ONE, **SHORT
    )


@pytest.fixture(scope="module")
def at_fee():
    return {name: episodes(name, FEE) for name in CRITERIA}


def test_the_headline_is_taken_at_the_commission(study, at_fee):
    pooled = pd.DataFrame({name: pd.concat(each) for name, each in at_fee.items()})
    for name, found in zip(CRITERIA, study.summary()["results"], strict=True):
        assert found["pooled_sharpe"] == pytest.approx(ratio(pooled[name]))
        assert found["sharpe"] == pytest.approx(np.mean([ratio(one) for one in at_fee[name]]))
        assert found["probabilistic_sharpe"] == pytest.approx(probabilistic_sharpe(pooled[name]))
        assert found["deflated_sharpe"] == pytest.approx(deflated_sharpe(pooled)[name])
        late = pd.concat(episodes(name, FEE, delay=1))
        assert found["delayed"]["pooled_sharpe"] == pytest.approx(ratio(late))


def test_equity_is_at_the_commission_and_each_return_has_its_date(study, at_fee):
    for name, line in zip(CRITERIA, plot_equity(study).lines, strict=True):
        returns = pd.concat(at_fee[name]).reindex(PANEL.index[FIRST:], fill_value=0)
        assert pd.DatetimeIndex(line.get_xdata()).tolist() == returns.index.tolist()
        np.testing.assert_allclose(line.get_ydata(), (1 + returns).cumprod())


def test_the_pooled_curve_has_its_band_and_line(study):
    curve = study.curves.query("criterion == 'crossing'").set_index("cost")
    expected = [ratio(pd.concat(episodes("crossing", cost))) for cost in curve.index]
    np.testing.assert_allclose(curve["pooled_sharpe"], expected)
    width = curve["pooled_sharpe_high"] - curve["pooled_sharpe_low"]
    np.testing.assert_allclose(width, 2 * 1.96 * np.sqrt(252 / 60), rtol=0.35)
    slope, intercept = np.polyfit(curve.index, expected, 1)
    line = study.frontier.iloc[-1][["pooled_slope", "pooled_intercept", "pooled_break_even"]]
    np.testing.assert_allclose(line.astype(float), [slope, intercept, -intercept / slope])


def test_the_terminal_and_the_report_lead_with_the_pooled_ratio(study, at_fee, tmp_path, capsys):
    expected = f"{ratio(pd.concat(at_fee['crossing'])):.2f}"
    page = write_report(study, tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search('class="verdict">.*?Sharpe ratio of (\\S+)', page)[1] == expected
    print_summary(study.summary())
    printed = capsys.readouterr().out
    assert re.search(rf"Pooled Sharpe +\S+ +{expected}", printed)
    assert "biased up" in printed


def test_costs_that_are_all_too_dear_do_not_mean_a_loss_at_no_cost():
    dear = run_study(PANEL, None, 3, 1, ["crossing"], costs=[0.05, 0.06], **ONE, **SHORT)
    assert ratio(pd.concat(episodes("crossing", 0.0))) > 0 > dear.curves["pooled_sharpe"].max()
    assert 0 < dear.frontier["pooled_break_even"].item() < 0.05


def test_on_random_walks_the_pooled_ratio_finds_no_edge_and_the_papers_is_higher():
    steps = 1 + 0.01 * np.random.default_rng(0).standard_normal((4060, 4))
    short = SHORT | {"out_of_sample": 40}
    study = run_study(
        dated(steps.cumprod(axis=0)), None, 100, 1, ["pca"], costs=[0], **ONE, **short
    )
    (found,) = study.curves.to_dict("records")
    assert found["pooled_sharpe_low"] < 0 < found["pooled_sharpe_high"]
    assert found["sharpe"] > found["pooled_sharpe"]
