"""Sharpe against cost, for a run or for its ladder, and the plane of intercepts and slopes."""

from typing import TYPE_CHECKING

import pandas as pd

from meanrev.drawing import style
from meanrev.drawing.curves import draw_curves
from meanrev.errors import SettingsError
from meanrev.report.figures.timelines import Drawable, tracks_of
from meanrev.report.phrases import slope_step
from meanrev.results.backtest import BacktestResult, ladder_figure
from meanrev.settings.catalogue import BASELINES
from meanrev.study.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARROW_POINTS = 56  # the length of an arrow for a setting of 1


def plot_sharpe_vs_cost(source: Drawable | pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """The annualised Sharpe ratio against cost, with 95% bands.

    Args:
        source: A backtest, several or a study, live or loaded; or the table of
            `SharpeVsCost.to_frame()` or `rerun_at_costs`. A study shows each criterion's pooled
            ratio at its headline setting, with the paper's measure dotted.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        SettingsError: If `source` is none of those.

    Example:
        >>> from meanrev.analyzers import plot_sharpe_vs_cost
        >>> from meanrev.feeds import simulate_panel
        >>> from meanrev.strategies import backtest
        >>> result = backtest(*simulate_panel(assets=12, days=320), criterion="pca")
        >>> plot_sharpe_vs_cost(result).figure.savefig("sharpe_vs_cost.png")
    """
    if isinstance(source, pd.DataFrame):
        fixed = source.attrs.get("trades_held_fixed")
        label = "trades held fixed" if fixed else source.attrs.get("criterion") or "strategy"
        curves, simulated = [(label, label, source)], bool(source.attrs.get("simulated"))
    else:
        tracks = tracks_of(source)
        curves = [(label, track.criterion, track.curve) for label, track in tracks.items()]
        simulated = any(track.simulated for track in tracks.values())
    return draw_curves(curves, simulated, ax)


def plot_frontier(
    study: StudyResult, criterion: str = "crossing", ax: "Axes | None" = None
) -> "Axes":
    """Each setting of a criterion by the intercept and slope of its curve, beside the baselines.

    An arrow's width is the variance floor and its height the sparsity. As in the paper's figure,
    the lines are those of its mean episode Sharpe ratio, whose level is biased upward.

    Args:
        study: The result of `run_study`, live or loaded.
        criterion: The name of one of its criteria.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        SettingsError: If the study has no such criterion.
    """
    if criterion not in study.settings["criteria"]:
        raise SettingsError(f"criterion must be one of {', '.join(study.settings['criteria'])}.")
    ax = style.axes_or_new(ax)
    step = slope_step(study.curves["cost"].iloc[-1])
    shown = study.frontier[study.frontier["criterion"].isin([*BASELINES, criterion])]
    shown = shown.dropna(subset=["slope"]).fillna({"min_variance": 0.0, "sparsity": 0.0})
    for name, rows in shown.groupby("criterion", sort=False):
        shade = style.colour(str(name))
        points = rows["intercept"], rows["slope"] * step
        ax.scatter(
            *points,
            color=shade,
            marker=style.marker(str(name)),
            s=24,
            label=style.literal(name),
            zorder=3,
        )
        for x, y, floor, sparsity in zip(
            *points, rows["min_variance"], rows["sparsity"], strict=True
        ):
            if floor or sparsity:
                ax.annotate(
                    "",
                    (x, y),
                    (floor * _ARROW_POINTS, sparsity * _ARROW_POINTS),
                    textcoords="offset points",
                    arrowprops={"arrowstyle": "<-", "color": shade, "alpha": 0.65, "shrinkA": 0},
                )
    ax.margins(0.12, 0.22)
    if len(shown):
        style.legend(ax, "Arrows:\nfloor →\nsparsity ↑\n")
    return style.finish(
        ax,
        f"The paper's measure: {style.literal(criterion)}",
        "Intercept (mean episode Sharpe at zero cost; biased up)",
        f"Slope (Sharpe per {step:g} of cost)",
        study.simulated,
    )


def plot_ladder(result: BacktestResult, ax: "Axes | None" = None) -> "Axes":
    """Each rung's annualised Sharpe ratio against cost, out to its break-even cost.

    Args:
        result: One backtest, live or loaded. Rungs that lack their data are left out.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        SettingsError: If `result` is not one backtest.
        DataError: If it was loaded from an older folder that lacks these numbers.

    Example:
        >>> from meanrev.analyzers import plot_ladder
        >>> from meanrev.feeds import simulate_panel
        >>> from meanrev.strategies import backtest
        >>> result = backtest(*simulate_panel(assets=12, days=320), criterion="pca")
        >>> plot_ladder(result).figure.savefig("ladder.png")
    """
    if not isinstance(result, BacktestResult):
        raise SettingsError("plot_ladder takes the result of one backtest.")
    return ladder_figure(result, ax)
