"""Sharpe against cost, for a run or for its ladder, and the plane of intercepts and slopes."""

import itertools
import math
from typing import TYPE_CHECKING

import pandas as pd

from meanrev.errors import SettingsError
from meanrev.report.figures import style
from meanrev.report.figures.timelines import Drawable, tracks_of
from meanrev.report.listed_rows import rung_label
from meanrev.report.phrases import slope_step
from meanrev.results.backtest import BacktestResult
from meanrev.settings.catalogue import BASELINES
from meanrev.study.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARROW_POINTS = 56  # the length of an arrow for a setting of 1
_LOOKS = {
    "close": ("#9ca3af", "--"),
    "late": ("#0072B2", "-"),
    "carry": ("#E69F00", "-"),
    "spreads": ("#D55E00", "-"),
    "broker": ("#000000", "-"),
    "contracts": ("#009E73", "-"),
    "contract_spreads": ("#000000", "-"),
}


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

    ax = style.axes_or_new(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.9)
    dashes = {criterion: itertools.cycle(("-", "--", ":", "-.")) for _, criterion, _ in curves}
    pooled = "pooled_" * all("pooled_sharpe" in curve for _, _, curve in curves)
    for label, criterion, curve in curves:
        shade, sharpe = style.colour(criterion), curve[f"{pooled}sharpe"]
        low, high = curve[f"{pooled}sharpe_low"], curve[f"{pooled}sharpe_high"]
        ax.fill_between(curve.index, low, high, color=shade, alpha=0.10, linewidth=0)
        ax.plot(
            curve.index,
            sharpe,
            color=shade,
            linestyle=next(dashes[criterion]),
            marker=style.marker(criterion),
            markersize=4.5,
            markevery=max(1, len(curve) // 12),
            label=style.literal(label),
        )
        if pooled:
            ax.plot(curve.index, curve["sharpe"], color=shade, linestyle=":", linewidth=1)
    if pooled:
        ax.plot([], [], color=style.GREY, linestyle=":", label="the paper's\nmeasure,\nbiased up")
    _mark_ruin([curve for _, _, curve in curves], f"{pooled}sharpe", ax)
    style.legend(ax)
    ax.locator_params(axis="x", nbins=8)
    measure = "Pooled Sharpe ratio" if pooled else "Sharpe ratio"
    if not pooled and "episodes" in curves[0][2]:  # a study saved before there was a pooled ratio
        measure = "Mean episode Sharpe, biased up"
    unit = curves[0][2].attrs.get("cost_unit", "price units per contract")
    title = "Sharpe against cost, with 95% bands"
    return style.finish(ax, title, f"Cost, in {unit}", f"{measure} (annualised)", simulated)


def _mark_ruin(curves: list[pd.DataFrame], column: str, ax: "Axes") -> None:
    ruined = [curve[column][curve["ruined"] > 0] for curve in curves if "ruined" in curve]
    if any(map(len, ruined)):
        points = pd.concat(ruined)
        label = "ruined" if column == "sharpe" else "some episodes\nruined"
        ax.scatter(points.index, points, marker="x", s=70, color=style.RED, zorder=4, label=label)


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
    rungs, curves = result.ladder.query("needs == ''"), result.ladder_curves
    ends, costs = rungs["break_even"].tolist(), result.curve.index.tolist()
    ax = style.axes_or_new(ax)
    widest = 1.06 * max(*filter(math.isfinite, ends), result.commission, *costs, 1e-12)
    ax.axhline(0, color=style.GREY, linewidth=0.9)
    ax.axvline(result.commission, color=style.GREY, linestyle=":", label="your commission")
    listed = "contracts" in rungs.index
    for rung, assumption, end in zip(rungs.index, rungs["assumption"], ends, strict=True):
        label = rung_label(rung, assumption, listed)
        shade, dashes = _LOOKS.get(rung) or (style.colour(rung), "-")
        reach = curves[curves["rung"] == rung].set_index("cost")["sharpe"].dropna()
        # Past its break-even cost a curve only falls towards ruin, which would flatten the others.
        last = max(end, result.commission) if math.isfinite(end) else widest
        reach = reach.iloc[: reach.index.searchsorted(last) + 1]
        ax.plot(reach.index, reach, color=shade, linestyle=dashes, label=label)
        if 0 < end < math.inf:
            ax.scatter([end], [0], color=shade, s=28, zorder=3)
    usual = max(result.commission, costs[-1])
    if widest > 20 * usual > 0:  # as with a band, whose curve has a long tail
        ax.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(usual)), linscale=0.5)
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.locator_params(axis="x", nbins=7)
    ax.set_xlim(0, widest)
    style.legend_below(ax)
    way = "the series' Sharpe to the straddles'" if listed else "the paper's Sharpe to yours"
    title = f"From {way}: {style.literal(result.criterion)}"
    unit = f"Cost, in {result.curve.attrs['cost_unit']}"
    if not math.isnan(points := result.summary()["points_per_unit"]) and points != 1:
        ax.xaxis.set_major_formatter(lambda cost, _: f"{cost:g}\n({cost * points:g})")
        unit = f"Cost a {'unit of vega' if listed else 'contract'} (and in volatility points)"
    return style.finish(ax, title, unit, "Sharpe ratio (annualised)", result.simulated)
