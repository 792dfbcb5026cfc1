"""Whether a figure can be read."""

import io
import warnings

import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import findSystemFonts
from matplotlib.text import Text

from meanrev import load_results
from meanrev.analyzers import plot_equity, plot_ladder, plot_series, plot_weights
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
