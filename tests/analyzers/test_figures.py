"""Whether a figure can be read."""

import pytest
from matplotlib.figure import Figure

from meanrev import load_results
from meanrev.analyzers import plot_ladder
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
