import csv
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

from meanrev import DataError, analyzers, run_study
from meanrev.strategies import backtest
from tests.markets import SHORT, market, ragged

HOSTILE = ["=1+1", "<script>x</script>", r"$\frac$", "@SUM(A1)", "-2+3", "_x", "a,b"]
GRID = {"windows": 3, "pools": 2, "min_variances": (0.0, 0.3), "sparsities": (0.5,), "jobs": 1}


@pytest.fixture(scope="module")
def result():
    return backtest(ragged(), max_stale=5, **SHORT)


@pytest.fixture(scope="module")
def study():
    return run_study(market(), **GRID, **SHORT)


def text_of(path):
    return re.sub(r'src="data:[^"]*"', "", path.read_text())


def test_the_report_leads_with_the_answer_and_needs_no_network(tmp_path, result):
    page = text_of(analyzers.write_report(result, tmp_path / "report.html"))
    delayed = backtest(ragged(), max_stale=5, delay=1, **SHORT).curve
    for name, shown in (
        ("Sharpe", lambda curve: f"{curve['sharpe'][0.0009]:.2f}"),
        ("Break-even cost", lambda curve: f"{curve.attrs['break_even']:.3g}"),
    ):
        found = re.search(rf"(?s)<td>{name}</td><td>(.*?)<.*?delay</td><td>(.*?)<", page)
        assert found.groups() == (shown(result.curve), shown(delayed))
    assert all(
        words in page for words in ("not directly tradable", "data is simulated", "stale price")
    )
    assert not re.search(r"https?:|src=|<script|@import|url\(", page)


@pytest.mark.parametrize("kind", ["backtest", "study"])
def test_tickers_stay_text_in_every_file(tmp_path, kind):
    panel = market().set_axis(HOSTILE, axis=1)
    panel.attrs.clear()
    sectors = dict.fromkeys(HOSTILE, "=sector")
    if kind == "study":
        source = run_study(panel, sectors, criteria=["pca"], **GRID, **SHORT)
    else:
        source = backtest(panel, sectors, criterion="pca", **SHORT)
    analyzers.save_results(source, tmp_path)  # drawing would fail on the bad mathematics
    page = text_of(tmp_path / "report.html")
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "simulated" not in page
    cells = {
        cell
        for path in tmp_path.glob("*.csv")
        for row in csv.reader(path.read_text().splitlines())
        for cell in row
    }
    assert "'=sector" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "@", "-2+"))]


@pytest.mark.parametrize(
    "name", ["sharpe_vs_cost", "equity", "drawdown", "leverage", "turnover", "weights"]
)
def test_each_figure_takes_and_returns_labelled_axes(name, result, study):
    for source in (result, [result, result], study):
        ax = plt.subplots()[1]
        assert getattr(analyzers, f"plot_{name}")(source, ax=ax) is ax
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        assert "simulated" in ax.get_title("left")


def test_figures_draw_the_numbers_in_one_colour_a_criterion(result, study):
    lines = {line.get_label(): line for line in analyzers.plot_sharpe_vs_cost(study).lines}
    expected = study.curves.query("criterion == 'crossing' and min_variance == 0.3")
    np.testing.assert_allclose(lines["crossing"].get_ydata(), expected["pooled_sharpe"])
    dotted = [one.get_ydata() for one in lines.values() if one.get_linestyle() == ":"]
    np.testing.assert_allclose(dotted[-2], expected["sharpe"])
    (equity,) = analyzers.plot_equity(result).lines
    assert equity.get_ydata()[-1] == pytest.approx(result.equity.iloc[-1] / 1e5)
    panels = analyzers.plot_close_up(study)
    assert len(panels) == 7
    assert equity.get_color() == lines["crossing"].get_color() == panels[6].lines[2].get_color()

    plane = analyzers.plot_frontier(study, "portmanteau")
    rows = study.frontier.query("criterion == 'portmanteau'")
    np.testing.assert_allclose(
        plane.collections[-1].get_offsets(), rows[["intercept", "slope"]] * [1, 0.001]
    )
    assert len(plane.texts) == 3  # an arrow for each setting but PCA


def test_backtests_of_different_data_are_not_reported_together(tmp_path, result):
    with pytest.raises(DataError, match="different data"):
        analyzers.write_report([result, backtest(market(), **SHORT)], tmp_path / "report.html")
