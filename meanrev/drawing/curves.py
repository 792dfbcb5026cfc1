"""Sharpe against cost: of runs side by side, or of one run's rungs."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanrev.drawing import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Ruin = tuple[str, str, list[float]]  # a curve's label and colour, and the costs that ruin it

_RUIN_ROW = 0.045  # of the axes' height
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
    shades = style.colours(criterion for _, criterion, _ in curves)
    dashes = {criterion: itertools.cycle(("-", "--", ":", "-.")) for _, criterion, _ in curves}
    pooled = "pooled_" * all("pooled_sharpe" in curve for _, _, curve in curves)
    gone: list[Ruin] = []
    for (label, criterion, curve), shade in zip(curves, shades, strict=True):
        sharpe = curve[f"{pooled}sharpe"]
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
        ax.update_datalim([(cost, 0) for cost in curve.index], updatey=False)  # ratio or none
        gone.append((label, shade, curve.index[_ruined(curve) & sharpe.isna()].tolist()))
        if pooled:
            ax.plot(curve.index, curve["sharpe"], color=shade, linestyle=":", linewidth=1)
    if pooled:
        ax.plot([], [], color=style.GREY, linestyle=":", label="the paper's\nmeasure,\nbiased up")
    ratios = [curve[f"{pooled}sharpe"] for _, _, curve in curves]
    partly = pd.concat([x[_ruined(one[2])] for x, one in zip(ratios, curves, strict=True)]).dropna()
    if len(partly):
        label = "some episodes\nruined"
        ax.scatter(partly.index, partly, marker="x", s=70, color=style.RED, zorder=4, label=label)
    _mark_ruin(gone, ax)
    _zero_line_or_why_not(any(x.notna().any() for x in ratios), gone, ax)
    style.legend(ax)
    ax.locator_params(axis="x", nbins=8)
    measure = "Pooled Sharpe ratio" if pooled else "Sharpe ratio"
    if not pooled and "episodes" in curves[0][2]:  # a study saved before there was a pooled ratio
        measure = "Mean episode Sharpe, biased up"
    unit = curves[0][2].attrs.get("cost_unit", "price units per contract")
    title = "Sharpe against cost, with 95% bands"
    return style.finish(ax, title, f"Cost, in {unit}", f"{measure} (annualised)", simulated)


def _ruined(curve: pd.DataFrame) -> "pd.Series[bool]":
    return curve["ruined"] > 0 if "ruined" in curve else pd.Series(False, curve.index)


def _mark_ruin(curves: Sequence[Ruin], ax: "Axes") -> None:
    """On the axis of cost, since a ruined account has no ratio and any height would read as one."""
    ruined = [curve for curve in curves if curve[2]]
    alike = all(costs == curves[0][2] for _, _, costs in curves)
    for row, (label, shade, costs) in enumerate(ruined[:1] if alike else ruined):
        ax.scatter(
            costs,
            [_RUIN_ROW * row] * len(costs),
            transform=ax.get_xaxis_transform(),
            clip_on=False,
            marker="x",
            s=50,
            color=style.RED if alike else shade,
            zorder=4,
            label="ruined" if alike else f"{style.literal(label)}: ruined",
        )
    if ruined:  # room for the crosses, clear of the curves and of zero
        ax.margins(y=0.12 + _RUIN_ROW * (len(ruined) - 1) * (not alike))


def _zero_line_or_why_not(any_ratio: bool, curves: Sequence[Ruin], ax: "Axes") -> None:
    if any_ratio:
        ax.axhline(0, color=style.GREY, linewidth=0.9, zorder=1)
        return
    ruined = any(costs for _, _, costs in curves)
    why = "The account is ruined at every cost" if ruined else "Too little was traded"
    if ruined and not all(costs for _, _, costs in curves):
        why = "Each account is ruined or traded too little"
    text = f"{why},\nso there is no Sharpe ratio."
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, backgroundcolor="w")
    ax.set_yticks([])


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
    crossings = [end for end in ends if 0 < end < math.inf]
    # Where a curve never reaches zero, or none starts above it, the run's own costs set the width.
    asked = costs if math.inf in ends or not crossings else []
    widest = 1.06 * max(*crossings, *asked, commission, 1e-12)
    ax.axvline(commission, color=style.GREY, linestyle=":", label="your commission")
    listed = "contracts" in rungs.index
    gone: list[Ruin] = []
    seen: list[float] = []  # the ratios within that width
    needed = [0.0]  # those at no cost and at the commission
    for rung, end in zip(rungs.index, ends, strict=True):
        label = rung_label(rung, rungs["assumption"][rung], listed)
        shade, dashes = _LOOKS.get(rung) or (style.colour(rung), "-")
        tried = curves[curves["rung"] == rung].set_index("cost")["sharpe"]
        reach = tried.iloc[: tried.index.searchsorted(widest) + 1].dropna()
        ax.plot(reach.index, reach, color=shade, linestyle=dashes, label=label)
        if 0 < end < math.inf:
            ax.scatter([end], [0], color=shade, s=28, zorder=3)
        if len(reach):
            seen += [*reach[:widest], np.interp(widest, reach.index, reach)]
            needed += np.interp([0, commission], reach.index, reach).tolist()
        # A rung with no ratio at any cost may only have been idle.
        lost = tried[:widest].isna() & bool(len(reach) or rungs["ruined"][rung])
        gone.append((label, shade, lost.index[lost][:1].tolist()))
    _mark_ruin(gone, ax)
    _zero_line_or_why_not(bool(seen), gone, ax)
    if all(first for _, _, first in gone):
        start = max(first[0] for _, _, first in gone)
        ax.axvspan(start, widest, color=style.RED, alpha=0.06, linewidth=0, zorder=0)
    if seen:
        top, bottom = max(0, *seen), min(0, *seen)
        if crossings:  # past those a curve only falls towards ruin, which would flatten the rest
            bottom = max(bottom, min(*needed, -top / 2))
        room = ax.margins()[1] * (top - bottom or 1)  # type: ignore[index]
        ax.set_ylim(bottom - room, top + room)
    usual = max(commission, costs[-1])
    if widest > 20 * usual > 0:  # as with a band, whose curve has a long tail
        ax.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(usual)), linscale=0.5)
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.locator_params(axis="x", nbins=7)
    ax.set_xlim(0, widest)
    way = "the series' Sharpe to the straddles'" if listed else "the paper's Sharpe to yours"
    title = f"From {way}: {style.literal(criterion)}"
    unit = f"Cost, in {own.attrs['cost_unit']}"
    if not math.isnan(points) and points != 1:
        ax.xaxis.set_major_formatter(lambda cost, _: f"{cost:g}\n({cost * points:g})")
        unit = f"Cost a {'unit of vega' if listed else 'contract'} (and in volatility points)"
    style.legend_below(style.finish(ax, title, unit, "Sharpe ratio (annualised)", simulated))
    return ax
