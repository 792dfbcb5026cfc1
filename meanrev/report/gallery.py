"""Which figures a result gets, rendered as PNG."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from meanrev.report.figures import curves, episode, timelines
from meanrev.report.figures.curves import plot_ladder
from meanrev.report.figures.style import SIZE, render
from meanrev.report.sources import Source, backtests_of, lead_of, tracks_of
from meanrev.settings.catalogue import SDP_CRITERIA
from meanrev.study.result import StudyResult

_SMALL = (6.2, 3.3)
_TALL = (7.0, 5.6)


def gallery(source: Source) -> dict[str, bytes]:
    """Every figure of the report, by file name."""
    figures = {"sharpe_vs_cost": _single(partial(curves.plot_sharpe_vs_cost, source))}
    for name, plot in (
        ("equity", timelines.plot_equity),
        ("drawdown", timelines.plot_drawdown),
        ("leverage", timelines.plot_leverage),
        ("turnover", timelines.plot_turnover),
    ):
        figures[name] = _single(partial(plot, source), _SMALL)
    for label, track in tracks_of(source).items():
        figures[f"weights_{label}"] = _single(partial(timelines.draw_weights, label, track), _TALL)
    if isinstance(source, StudyResult):
        return figures | _paper_figures(source)
    return figures | {
        "ladder": _single(partial(plot_ladder, backtests_of(source)[lead_of(source)]))
    }


def _paper_figures(study: StudyResult) -> dict[str, bytes]:
    fullest = study._panel[study._panel.count().idxmax()]
    figures = {
        "series": _single(partial(episode.draw_series, fullest, study._volatility), (7.0, 3.0))
    }
    if study.baskets["score"].notna().any():
        figures["close_up"] = render(
            lambda figure: episode.plot_close_up(study, axes=episode.close_up_axes(figure)),
            episode.CLOSE_UP_SIZE,
        )
    criteria = study.settings["criteria"]
    for name in [name for name in criteria if name in SDP_CRITERIA] or criteria[:1]:
        file_name = re.sub(r"\W", "_", f"frontier_{name}")  # a user's function has any name
        figures[file_name] = _single(partial(curves.plot_frontier, study, name))
    return figures


def _single(plot: Callable[..., Any], size: tuple[float, float] = SIZE) -> bytes:
    return render(lambda figure: plot(ax=figure.subplots()), size)
