"""The ladder's curves, together."""

import math
from typing import TYPE_CHECKING

import pandas as pd

from meanrev.errors import SettingsError
from meanrev.report.figures import style
from meanrev.report.sources import Backtest
from meanrev.results.backtest import BacktestResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOOKS = {
    "close": ("#9ca3af", "--"),
    "late": ("#0072B2", "-"),
    "carry": ("#E69F00", "-"),
    "spreads": ("#D55E00", "-"),
    "broker": ("#000000", "-"),
}


def plot_ladder(result: Backtest, ax: "Axes | None" = None) -> "Axes":
    """Each rung's Sharpe ratio against cost, out to its break-even cost."""
    if not isinstance(result, Backtest):
        raise SettingsError("plot_ladder takes the result of one backtest.")
    rungs, curves = result.ladder.query("needs == ''"), ladder_curves(result)
    ends, costs = rungs["break_even"].tolist(), result.curve.index.tolist()
    ax = style.axes_or_new(ax)
    widest = 1.06 * max(*filter(math.isfinite, ends), result.commission, *costs, 1e-12)
    ax.axhline(0, color=style.GREY, linewidth=0.9)
    ax.axvline(result.commission, color=style.GREY, linestyle=":", label="your commission")
    for rung, label, end in zip(rungs.index, rungs["assumption"], ends, strict=True):
        shade, dashes = _LOOKS[rung]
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
    title = f"From the paper's Sharpe to yours: {style.literal(result.criterion)}"
    unit = f"Cost, in {result.curve.attrs['cost_unit']}"
    if not math.isnan(points := result._points_per_unit()) and points != 1:
        ax.xaxis.set_major_formatter(lambda cost, _: f"{cost:g}\n({cost * points:g})")
        unit = "Cost a contract (and in volatility points)"
    return style.finish(ax, title, unit, "Sharpe ratio (annualised)", result.simulated)


def ladder_curves(result: Backtest) -> pd.DataFrame:
    """Each rung's Sharpe ratio at every cost that the search for its break-even cost tried."""
    if not isinstance(result, BacktestResult):
        return result.ladder_curves
    curves = {rung.name: rung.priced.reach for rung in result._rungs if rung.priced is not None}
    return pd.concat(curves, names=["rung"]).reset_index()
