"""Whether a figure can be read."""

import io
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import findSystemFonts
from matplotlib.text import Text

from meanrev import load_results
from meanrev.analyzers import (
    plot_equity,
    plot_ladder,
    plot_series,
    plot_sharpe_vs_cost,
    plot_weights,
)
from meanrev.drawing import fonts
from meanrev.strategies import backtest
from tests.markets import SHORT, market
from tests.second_release import RESULTS


@pytest.mark.parametrize("name", ["with_frictions", "market_orders"])
def test_the_ladders_legend_covers_nothing(name):
    figure = Figure(figsize=(7.6, 4.2), layout="constrained")
    ax = plot_ladder(load_results(RESULTS / name), figure.subplots())
    figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert not legend.overlaps(ax.bbox)
    assert not legend.overlaps(ax.xaxis.get_tightbbox())
    assert figure.bbox.count_contains(legend.corners()) == 4


def run(panel, **settings):
    with warnings.catch_warnings(action="ignore"):  # of ruin
        return backtest(panel, **{"criterion": "pca", "engine": "arrays"} | SHORT | settings)


def trending():
    panel = market()
    steps = np.random.default_rng(0).normal(np.linspace(-0.01, 0.02, 7), 0.01, panel.shape)
    return 0 * panel + 0.3 * np.exp(steps.cumsum(axis=0))


def drawn(plot, source):
    figure = Figure(layout="constrained")
    ax = plot(source, figure.subplots())
    figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize("losing", [True, False])
def test_the_ladders_curves_run_across_its_axes(losing):
    result = run(trending() if losing else market(), commission=0.0002)
    assert (result.ladder["break_even"].max() == 0) == losing
    ax = drawn(plot_ladder, result)
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    rungs = [x.get_data() for x in ax.lines if x.get_label() in set(result.ladder["assumption"])]
    heights = np.array([np.interp([left, right], *rung) for rung in rungs])
    assert [(costs[0], costs[-1] >= right) for costs, _ in rungs] == [(0, True)] * 2
    assert bottom < heights[:, 0].min() <= heights.max() < top
    assert np.ptp([0, *heights.clip(bottom).ravel()]) > 0.85 * (top - bottom)
    if not losing:
        assert right < 1.1 * result.ladder["break_even"].max()


@pytest.mark.parametrize("plot", [plot_ladder, plot_sharpe_vs_cost])
def test_a_ruined_cost_is_marked_on_the_axis_and_not_at_a_ratio(plot):
    ax = drawn(plot, run(market(), costs=[0, 0.002, 0.5], commission=0.5))
    marks = [one for one in ax.collections if one.get_label().endswith("ruined")]
    pixels = np.concatenate([x.get_offset_transform().transform(x.get_offsets()) for x in marks])
    zero = ax.transData.transform((0, 0))[1]
    assert (pixels[:, 1] < ax.bbox.y0 + 0.05 * ax.bbox.height).all()
    assert (pixels[:, 1] < zero - 0.1 * ax.bbox.height).all()
    assert ((ax.bbox.x0 < pixels[:, 0]) & (pixels[:, 0] < ax.bbox.x1)).all()
    assert not ax.texts


@pytest.mark.parametrize("plot", [plot_ladder, plot_sharpe_vs_cost])
def test_a_figure_with_no_ratio_says_why(plot):
    panel = market()
    panel.iloc[-6:, 0] *= [2, 2, 2, 1e3, 1e3, 1e3]  # sold after the first jump
    ruined = run(panel, weights={panel.columns[0]: 1, panel.columns[1]: -1}, criterion="crossing")
    assert ruined.curve["ruined"].all()
    idle = run(market(), rule="zscore", z_entry=50)
    for result, why in ((ruined, "ruined at every cost"), (idle, "Too little was traded")):
        ax = drawn(plot, result)
        assert [why in text.get_text() for text in ax.texts] == [True]
        assert not len(ax.get_yticks())
        assert ax.get_xlim()[0] < result.commission < ax.get_xlim()[1] < 0.01


@pytest.mark.parametrize("plot", [plot_equity, plot_sharpe_vs_cost])
def test_results_of_one_criterion_have_different_colours(plot):
    results = [run(market(), delay=delay) for delay in range(3)]
    lines = [x for x in drawn(plot, results).lines if x.get_label().startswith("pca")]
    assert len({line.get_color() for line in lines}) == 3


def texts_of_figures():
    """What is written in figures of CJK names, drawn with matplotlib's warnings as errors."""
    panel = market(4, 90).set_axis(["トヨタ", "삼성전자", "贵州茅台", "Nestlé"], axis=1)

    def 方差(prices):
        return prices.std()

    result = backtest(panel, criterion=方差, engine="arrays", **SHORT)
    texts = set()
    with warnings.catch_warnings(action="error", category=UserWarning):
        for plot, source in (
            (plot_weights, result),
            (plot_equity, result),
            (plot_ladder, result),
            (plot_series, panel["トヨタ"]),
        ):
            figure = Figure(layout="constrained")
            plot(source, ax=figure.subplots())
            figure.savefig(io.BytesIO(), format="png")
            texts |= {text.get_text() for text in figure.findobj(Text)}
    return texts


def test_an_installed_font_draws_cjk_names():
    if not any("NotoSansCJK-Regular" in path for path in findSystemFonts()):
        pytest.skip("Noto Sans CJK is not installed")
    expected = {"トヨタ", "삼성전자", "贵州茅台", "Nestlé", "方差"}
    expected.add("Implied volatility: トヨタ (simulated data)")
    assert expected <= texts_of_figures()


def test_with_no_such_font_they_are_spelled_out(monkeypatch):
    monkeypatch.setattr(fonts, "FALLBACKS", ())
    expected = {"TOYOTA", "SAMSEONGJEONJA", "[U+8D35 5DDE 8305 53F0]", "Nestlé", "[U+65B9 5DEE]"}
    assert expected <= texts_of_figures()
