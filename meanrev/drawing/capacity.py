"""Sharpe against the size of the account."""

import math
from typing import TYPE_CHECKING

import pandas as pd

from meanrev.drawing import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE = "#0072B2"
_UNITS = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


def draw_capacity(table: pd.DataFrame, large: float, ax: "Axes | None" = None) -> "Axes":
    """Sizes at which a trade is more than this `large` share of its bar's volume are shaded."""
    ax, about, sizes = style.axes_or_new(ax), table.attrs, table.index.to_numpy()
    own, half, free = (about[x] for x in ("own_size", "half_sharpe_size", "sharpe_without_impact"))
    ax.set_xscale("log")
    ax.axhline(0, color=style.GREY, linewidth=0.9)
    band = table["sharpe_low"], table["sharpe_high"]
    ax.fill_between(sizes, *band, color=_BLUE, alpha=0.12, linewidth=0)
    ax.plot(sizes, table["sharpe"], color=_BLUE, label="with impact")
    ax.axhline(free, color=style.GREY, linestyle="--", linewidth=1, label="without impact")
    ax.axvline(own, color="black", linestyle=":", label=f"this account: {_short(own)}")
    if not math.isnan(half):
        label = f"half is gone: {_short(float(f'{half:.2g}'))}"
        ax.scatter([half], [free / 2], color=style.RED, s=36, zorder=3, label=label)
    first, last = sizes[0] / 1.3, sizes[-1] * 1.3
    if (crowded := large * sizes[0] / table["participation"].iloc[0]) < last:
        label = f"a trade is over {large:.0%}\nof its bar's volume"
        ax.axvspan(max(crowded, first), last, color="#E69F00", alpha=0.1, linewidth=0, label=label)
    ax.set_xlim(first, last)
    ax.xaxis.set_major_formatter(lambda size, _: _short(size))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    style.legend(ax)
    title, across = "Sharpe against size, with a 95% band", "Starting size of the account"
    return style.finish(ax, title, across, "Sharpe ratio (annualised)", about["simulated"])


def _short(money: float) -> str:
    unit, letter = next((x for x in _UNITS if money >= x[0]), (1.0, ""))
    return f"{money / unit:.3g}{letter}"
