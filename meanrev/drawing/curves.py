"""Sharpe against cost: of runs side by side, or of one run's rungs."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from meanrev.drawing import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOOKS = {
    "close": ("#9ca3af", "--"),
    "late": ("#0072B2", "-"),
    "carry": ("#E69F00", "-"),
    "spreads": ("#D55E00", "-"),
    "broker": ("#000000", "-"),
    "contracts": ("#009E73", "-"),
    "contract_spreads": ("#000000", "-"),
}


def draw_curves(
    curves: Sequence[tuple[str, str, pd.DataFrame]], simulated: bool, ax: "Axes | None"
) -> "Axes":
    """Each curve comes after its label, and the criterion that decides its colour."""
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
        points = pd.concat(ruined).fillna(0.0)  # a ruined account has no ratio to mark
        label = "ruined" if column == "sharpe" else "some episodes\nruined"
        ax.scatter(points.index, points, marker="x", s=70, color=style.RED, zorder=4, label=label)


def rung_label(rung: str, assumption: str, listed: bool) -> str:
    """Beside rungs of straddles, the others must say that they are not."""
    of_the_series = listed and not rung.startswith("contract")
    return f"the series, {assumption}" if of_the_series else assumption


def draw_ladder(
    ladder: pd.DataFrame,
    curves: pd.DataFrame,
    own: pd.DataFrame,
    *,
    criterion: str,
    commission: float,
    points: float,
    simulated: bool,
    ax: "Axes | None",
) -> "Axes":
    """`own` is the run's curve, and `points` the volatility points in a unit of cost, or NaN."""
    rungs = ladder.query("needs == ''")
    ends, costs = rungs["break_even"].tolist(), own.index.tolist()
    ax = style.axes_or_new(ax)
    widest = 1.06 * max(*filter(math.isfinite, ends), commission, *costs, 1e-12)
    ax.axhline(0, color=style.GREY, linewidth=0.9)
    ax.axvline(commission, color=style.GREY, linestyle=":", label="your commission")
    listed = "contracts" in rungs.index
    for rung, assumption, end in zip(rungs.index, rungs["assumption"], ends, strict=True):
        label = rung_label(rung, assumption, listed)
        shade, dashes = _LOOKS.get(rung) or (style.colour(rung), "-")
        reach = curves[curves["rung"] == rung].set_index("cost")["sharpe"].dropna()
        # Past its break-even cost a curve only falls towards ruin, which would flatten the others.
        last = max(end, commission) if math.isfinite(end) else widest
        reach = reach.iloc[: reach.index.searchsorted(last) + 1]
        ax.plot(reach.index, reach, color=shade, linestyle=dashes, label=label)
        if 0 < end < math.inf:
            ax.scatter([end], [0], color=shade, s=28, zorder=3)
    usual = max(commission, costs[-1])
    if widest > 20 * usual > 0:  # as with a band, whose curve has a long tail
        ax.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(usual)), linscale=0.5)
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.locator_params(axis="x", nbins=7)
    ax.set_xlim(0, widest)
    style.legend_below(ax)
    way = "the series' Sharpe to the straddles'" if listed else "the paper's Sharpe to yours"
    title = f"From {way}: {style.literal(criterion)}"
    unit = f"Cost, in {own.attrs['cost_unit']}"
    if not math.isnan(points) and points != 1:
        ax.xaxis.set_major_formatter(lambda cost, _: f"{cost:g}\n({cost * points:g})")
        unit = f"Cost a {'unit of vega' if listed else 'contract'} (and in volatility points)"
    return style.finish(ax, title, unit, "Sharpe ratio (annualised)", simulated)
