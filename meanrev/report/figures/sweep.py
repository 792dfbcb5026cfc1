"""A sweep's figures."""

from typing import TYPE_CHECKING

from meanrev.drawing import style
from meanrev.errors import SettingsError
from meanrev.sweep.heat_map import Heat
from meanrev.sweep.result import SweepResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WALK, _HINDSIGHT = "#0072B2", "#9ca3af"


def plot_heat_map(
    sweep: SweepResult,
    y: str | None = None,
    x: str | None = None,
    cost: float | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Sharpe over two swept settings at one cost, or over one of them and `"cost"`.

    A cell is the annualised ratio in hindsight, and the median over any other settings.

    Args:
        sweep: The result of `run_sweep`, live or loaded.
        y: The setting down the rows, or `"cost"`. By default, the first that varies.
        x: The one across the columns. By default, the next that varies, or else cost.
        cost: One of the sweep's costs, if neither axis is cost. By default, its commission.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        SettingsError: If `sweep` is not a sweep or lacks such an axis or cost, or `y` equals `x`.
    """
    if not isinstance(sweep, SweepResult):
        raise SettingsError("plot_heat_map takes the result of run_sweep.")
    return Heat.of(sweep, y, x, cost).draw(sweep.simulated, ax)


def draw_walk(sweep: SweepResult, ax: "Axes") -> "Axes":
    """The walk's wealth at the commission, beside that of the best setting in hindsight."""
    cost, table = sweep.commission, sweep.table
    walk = sweep.walk_forward_returns[cost]
    if cost in sweep.best.index:
        best = (table["cost"] == cost) & (table["combination"] == sweep.best["combination"][cost])
        wealth = (1 + sweep.returns.iloc[-len(walk) :, best.argmax()]).cumprod()
        ax.plot(wealth.index, wealth, color=_HINDSIGHT, linestyle="--", label="best in hindsight")
    ax.plot(walk.index, (1 + walk).cumprod(), color=_WALK, label="walk-forward")
    ax.axhline(1, color=style.GREY, linewidth=0.9)
    ax.legend(fontsize=9, frameon=False)
    return style.finish(ax, f"At a cost of {cost:g}", "Date", "Wealth, from 1", sweep.simulated)
