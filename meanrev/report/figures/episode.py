"""One series, and the paper's seven-panel close-up of one episode."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanrev.drawing import style
from meanrev.errors import SettingsError
from meanrev.panels.inspection import looks_like_volatility
from meanrev.panels.panel import is_simulated
from meanrev.study.close_up import CloseUp
from meanrev.study.result import StudyResult
from meanrev.trading.fees import price_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CLOSE_UP_SIZE = (9.0, 11.0)


def plot_series(series: "pd.Series[float]", ax: "Axes | None" = None) -> "Axes":
    """One asset's implied volatility, or price.

    Args:
        series: A column of a panel, indexed by date and named for its asset. Volatility may be in
            fractions or in percent points.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.
    """
    frame = series.to_frame()
    volatility = is_simulated(frame) or looks_like_volatility(frame.to_numpy(dtype=float))
    return draw_series(series, volatility, style.axes_or_new(ax))


def draw_series(series: "pd.Series[float]", volatility: bool, ax: "Axes") -> "Axes":
    ax.plot(series.index, series, color=style.GREY, linewidth=0.9)
    title = f"{'Implied volatility' if volatility else 'Price'}: {style.literal(series.name)}"
    label = _price_label(series, volatility)
    return style.finish(ax, title, "Date", label, is_simulated(series.to_frame()))


def close_up_axes(figure: "Figure") -> list["Axes"]:
    """The close-up's seven panels, in order."""
    panels = figure.subplot_mosaic("ab;cd;ef;gg")
    return [panels[letter] for letter in "abcdefg"]


def plot_close_up(
    study: StudyResult,
    window: int | None = None,
    pool: int = 0,
    axes: "Sequence[Axes] | None" = None,
) -> list["Axes"]:
    """The paper's close-up of one episode, for PCA, sparse PCA and crossing.

    Args:
        study: The result of `run_study`. A loaded one has the default episode alone.
        window: The window's number, from 0. By default, the first that has this pool.
        pool: The pool's rank in that window, where 0 is the best.
        axes: Seven Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The seven Axes: the pool, the weights, the basket in and out of sample, the position, the
        cumulative cost and wealth.

    Raises:
        SettingsError: If the study has no such pool, or `axes` are not seven.
        DataError: If a loaded study did not save that episode.
    """
    episode = study.close_up(window, pool)
    volatility = bool(study.summary()["data"].get("implied_vol"))
    if axes is None:
        import matplotlib.pyplot as plt

        axes = close_up_axes(plt.figure(figsize=CLOSE_UP_SIZE, layout="constrained"))
    if len(axes) != 7:
        raise SettingsError(f"axes must be 7 Axes, not {len(axes)}.")

    axes[0].plot(episode.prices.index, episode.prices.to_numpy(), color=style.GREY, linewidth=0.6)
    axes[0].axvspan(episode.wealth.index[0], episode.wealth.index[-1], color="#e5e7eb", zorder=0)
    title = "(a) Pool; shaded when traded"
    style.finish(axes[0], title, "Date", _price_label(episode.prices, volatility), study.simulated)
    _draw_weights(episode, axes[1])
    panels = (
        (episode.in_sample - episode.mean, "(c) Basket, in sample", "Less its mean (price units)"),
        (
            episode.out_of_sample - episode.mean,
            "(d) Basket, out of sample",
            "Less that mean (price units)",
        ),
        (episode.position, "(e) Position", "Baskets per unit of wealth"),
        (100 * episode.cumulative_cost, "(f) Cumulative cost", "% of starting wealth"),
        (episode.wealth, f"(g) Wealth at commission {study.commission:g}", "Wealth (start = 1)"),
    )
    for ax, (table, title, y_label) in zip(axes[2:], panels, strict=True):
        for name, sharpe in episode.sharpe.items():
            label = f"{name}: not traded" if np.isnan(sharpe) else f"{name}: Sharpe {sharpe:.2f}"
            ax.plot(
                table.index, table[name], color=style.colour(str(name)), linewidth=1.1, label=label
            )
        style.finish(ax, title, "Date", y_label, study.simulated and ax is axes[6])
    axes[6].legend(fontsize=9, frameon=False)
    return list(axes)


def _draw_weights(episode: CloseUp, ax: "Axes") -> None:
    places = np.arange(len(episode.weights))
    for shift, (name, weights) in zip((-0.27, 0, 0.27), episode.weights.items(), strict=True):
        ax.bar(places + shift, weights, 0.27, color=style.colour(str(name)), label=name)
    ax.set_xticks(
        places, [style.literal(x) for x in episode.weights.index], rotation=90, fontsize=8
    )
    ax.margins(y=0.1)
    style.finish(ax, "(b) Weights", "Asset", "Contracts per basket", simulated=False)


def _price_label(prices: "pd.Series[float] | pd.DataFrame", volatility: bool) -> str:
    if not volatility:
        return "Price"
    return f"Volatility ({'percent points' if price_scale(prices.to_numpy()) > 1 else 'fraction'})"
