"""Shares: no asset's unit matters once rebased, and nothing is called volatility."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from meanrev import DataWarning, run_study
from meanrev.feeds import inspect_panel
from meanrev.report.save import summary_of
from meanrev.report.terminal import print_summary
from meanrev.run_backtest import main
from meanrev.strategies import PerContractCommission, backtest
from tests.stand_ins import build, finish, trio

WINDOWS = {"in_sample": 120, "out_of_sample": 20, "pool_size": (4, 4)}
TRIO = {"DEAR0", "DEAR1", "DEAR2"}
VOLATILITY = re.compile(r"volatil|percent.point|\bvols?\b", re.IGNORECASE)


def shares(days=150):
    """A dear share that follows the mean of two others, and five cheap walks."""
    rng = np.random.default_rng(0)
    walks = np.exp(rng.normal(0, 0.012, (days, 7)).cumsum(axis=0))
    follower = walks[:, :2].mean(axis=1) * rng.normal(1, 0.004, days)
    dear = np.column_stack([walks[:, :2], follower]) * [300, 500, 900]
    names = [*sorted(TRIO), *(f"CHEAP{i}" for i in range(5))]
    prices = np.hstack([dear, walks[:, 2:] * [2, 3, 5, 8, 12]])
    return pd.DataFrame(prices, pd.bdate_range("2020", periods=days), names)


def rebased(panel, **settings):
    return backtest(panel, rebase=True, unit="bp", costs=[0, 5], band=0.5, **WINDOWS, **settings)


@pytest.mark.parametrize(
    "settings", [{"size": 3}, {"criterion": "pca", "baskets": 2, "execution": "market"}]
)
def test_no_assets_unit_matters(settings):
    expected = rebased(shares(), **settings)
    assert expected.returns.std() > 0
    for name in ("DEAR1", "CHEAP0"):
        found = rebased(shares().assign(**{name: shares()[name] * 100}), **settings)
        np.testing.assert_allclose(found.returns, expected.returns, atol=1e-7)
        np.testing.assert_allclose(found.curve["sharpe"], expected.curve["sharpe"], rtol=1e-5)
        np.testing.assert_allclose(found.positions[name] * 100, expected.positions[name], 1e-4)


def test_the_dear_trio_is_found_only_when_rebased():
    found = rebased(shares(), size=3, min_variance=0)
    assert [set(weights) for weights in found.refits["weights"]] == [TRIO, TRIO]
    assert found.curve["sharpe"][0] > 3
    with pytest.warns(DataWarning, match=r"CHEAP0 \(.*against DEAR2 \(.*rebase=True"):
        raw = backtest(shares(), costs=[0], criterion="sparse_pca", size=3, **WINDOWS)
    assert not TRIO & set(raw.refits["weights"][0])
    assert any("Price levels differ" in warning for warning in raw.summary()["warnings"])


def test_the_study_rebases_too():
    grid = {"criteria": ["sparse_pca"], "min_variances": [0], "sparsities": [0.75]}
    first, second = (
        run_study(x, costs=[0], rebase=True, windows=2, pools=1, jobs=1, **grid, **WINDOWS)
        for x in (shares(), shares().assign(DEAR1=shares()["DEAR1"] * 100))
    )
    assert all(set(weights) == TRIO for weights in first.baskets["weights"])
    np.testing.assert_allclose(second.episodes["sharpe"], first.episodes["sharpe"], rtol=1e-7)


@pytest.mark.filterwarnings("default::meanrev.MeanrevWarning")
@pytest.mark.parametrize(
    "words",
    [
        "p.csv --criterion pca",
        "study p.csv --criteria pca --windows 2 --pools 1 --jobs 1",
        "signal p.csv --criterion pca",
        "inspect p.csv",
    ],
    ids=lambda words: words.split()[0],
)
def test_no_output_speaks_of_volatility(words, tmp_path, monkeypatch, capsys, unpainted):
    monkeypatch.chdir(tmp_path)
    shares().to_csv("p.csv")
    windows = "" if "inspect" in words else " --in-sample 120 --out-of-sample 20 --pool-size 4 4"
    assert main((words + windows).split()) == 0
    drawn = [text.get_text() for figure in unpainted for text in figure.findobj(Text)]
    saved = [path for path in tmp_path.glob("results/*.*") if path.suffix != ".png"]
    assert bool(saved) == bool(drawn) == (words.split()[0] in ("p.csv", "study"))
    said = " ".join([*capsys.readouterr(), *drawn, *(x.read_text("utf-8") for x in saved)])
    assert not VOLATILITY.findall(said)


@pytest.mark.parametrize("panel", [shares(), trio(), trio() * [1, 1, 0.01]])
def test_an_inspection_of_shares_does_not_either(panel):
    found = inspect_panel(panel)
    assert not VOLATILITY.findall(repr((found.overview, found.findings, found.warnings)))
    assert bool(found.findings) == (panel.min(axis=None) < 1)


def test_nor_does_the_warning_of_a_fee_that_suits_fractions():
    (warning,) = finish(build(trio(), PerContractCommission()))[2]
    assert "dollars" in warning
    assert not VOLATILITY.findall(warning)


def test_net_exposure_is_reported_beside_gross(capsys):
    result = rebased(shares(), criterion="pca")
    values = (result.positions * shares()).div(result.equity, axis=0)[119:]
    net, gross = values.sum(axis=1), values.abs().sum(axis=1)
    np.testing.assert_allclose(result.net_exposure, net, atol=1e-12)
    summary = summary_of(result)
    assert summary["results"][0]["largest_net_exposure"] == pytest.approx(net.abs().max())
    print_summary(summary)
    shown = re.search(r"gross, net exposure\s+(.*?)\s*\n", capsys.readouterr().out)[1]
    assert shown == f"{gross.mean():.2f}, {net.mean():+.2f}"
