"""Figures through time: equity, drawdown, leverage, turnover and weights."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanrev.drawing import style
from meanrev.measures.performance import drawdown
from meanrev.panels.calendar import date_text
from meanrev.results.backtest import BacktestResult
from meanrev.results.comparison import Backtests
from meanrev.results.result import table_or_none
from meanrev.study.result import Headline, StudyResult, headlines_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMOOTHING = 21
_MOST_ASSETS = 40

Drawable = BacktestResult | Sequence[BacktestResult] | StudyResult
Track = BacktestResult | Headline


def tracks_of(source: Drawable) -> Mapping[str, Track]:
    """Each backtest, or each criterion of a study at its headline setting, by its label."""
    return (
        headlines_of(source) if isinstance(source, StudyResult) else Backtests.of(source)._as_shown
    )


def plot_equity(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """Wealth from the first refit on, at the chosen commission and starting at 1.

    The scale is logarithmic if wealth spans more than a factor of 20.

    Args:
        source: A backtest, several or a study, live or loaded. A study shows each criterion at its
            headline setting, averaged over its pools.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        SettingsError: If `source` is none of those.
        DataError: If it was loaded from an older folder that lacks these numbers.

    Example:
        >>> from meanrev.analyzers import plot_equity
        >>> from meanrev.feeds import simulate_panel
        >>> from meanrev.strategies import backtest
        >>> result = backtest(*simulate_panel(assets=12, days=320), criterion="pca")
        >>> plot_equity(result).figure.savefig("equity.png")
    """
    ax = _lines(source, ax, _growth, "Equity", "Wealth (start = 1)")
    low, high = ax.dataLim.intervaly
    if low > 0 and high / low > 20:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylabel("Wealth (start = 1, log scale)")
    return ax


def plot_drawdown(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """The loss from the highest wealth so far, in percent.

    Args:
        source: A backtest, several or a study, live or loaded. A study shows each criterion at its
            headline setting, averaged over its pools.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        SettingsError: If `source` is none of those.
        DataError: If it was loaded from an older folder that lacks these numbers.
    """

    def loss(track: Track) -> "pd.Series[float]":
        return pd.Series(-100 * drawdown(track.returns.to_numpy()), track.returns.index)

    return _lines(source, ax, loss, "Drawdown", "Below the peak (%)")


def plot_leverage(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """Gross contract value over wealth, and for backtests the net and any margin.

    Args:
        source: A backtest, several or a study, live or loaded. A study shows each criterion at its
            headline setting, averaged over its pools.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        SettingsError: If `source` is none of those.
        DataError: If it was loaded from an older folder that lacks these numbers.
    """
    ax = _lines(source, ax, lambda track: track.leverage, "Leverage", "Gross value / wealth")
    tracks = [one for one in tracks_of(source).values() if isinstance(one, BacktestResult)]
    for track in tracks:
        net, label = track.net_exposure, "net" if track is tracks[0] else None
        ax.plot(net.index, net, color=style.GREY, linewidth=0.6, label=label, zorder=1)
        if (margin := table_or_none(track, "margin")) is not None:
            share = (margin / track.equity.where(track.equity > 0))[net.index]
            label = "margin (US rules, estimated)" if track is tracks[0] else None
            ax.plot(share.index, share, color=style.RED, linewidth=0.7, label=label, zorder=1)
    if tracks:
        ax.set_ylabel("Multiple of wealth")
        style.legend(ax)
    return ax


def plot_turnover(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """The value traded on a bar, in percent of wealth, as a mean over 21 bars.

    Args:
        source: A backtest, several or a study, live or loaded. A study shows each criterion at its
            headline setting, averaged over its pools.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        SettingsError: If `source` is none of those.
        DataError: If it was loaded from an older folder that lacks these numbers.
    """

    def smoothed(track: Track) -> "pd.Series[float]":
        return 100 * track.turnover.rolling(_SMOOTHING, min_periods=1).mean()

    title = f"Turnover, {_SMOOTHING}-bar mean"
    return _lines(source, ax, smoothed, title, "Traded a bar (% of wealth)")


def plot_weights(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """The weights at each refit, for the last backtest or criterion given.

    For one basket they are contracts. For a book it shows what was held of each asset until the
    next refit, in percent of wealth: the mean size, long or short, or with more than 12 baskets
    the mean net position.

    Args:
        source: A backtest, several or a study, live or loaded. A study shows each criterion at its
            headline setting, in each window's best pool.
        ax: The Axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The Axes.

    Raises:
        SettingsError: If `source` is none of those.
    """
    return draw_weights(*list(tracks_of(source).items())[-1], style.axes_or_new(ax))


def draw_weights(label: str, track: Track, ax: "Axes") -> "Axes":
    weights, title, scale = _by_asset_and_refit(track)
    title += f": {style.literal(label)}"
    if len(weights) > _MOST_ASSETS:
        title += f", top {_MOST_ASSETS} of {len(weights)} assets"
        largest = weights.abs().sum(axis=1).nlargest(_MOST_ASSETS).index
        weights = weights[weights.index.isin(largest)]
    style.finish(ax, title, "Refit date", "Asset", track.simulated).grid(False)
    if weights.empty:
        ax.text(0.5, 0.5, "No basket was fitted", ha="center", transform=ax.transAxes)
        return ax

    values = weights.to_numpy()
    reach = np.abs(values).max() or 1.0
    shown = np.where(values == 0, np.nan, values)
    colours, least = ("PuOr", -reach) if (values < 0).any() else ("Purples", 0.0)
    image = ax.imshow(shown, colours, vmin=least, vmax=reach, aspect="auto", interpolation="none")
    ax.figure.colorbar(image, ax=ax, label=scale)
    ax.set_yticks(range(len(weights)), [style.literal(name) for name in weights.index], fontsize=7)
    ticks = range(0, weights.shape[1], -(-weights.shape[1] // 6))
    ax.set_xticks(ticks, [date_text(pd.Timestamp(weights.columns[i])) for i in ticks], fontsize=8)
    return ax


def _by_asset_and_refit(track: Track) -> tuple[pd.DataFrame, str, str]:
    """The table that `draw_weights` colours, its title, and what the colours measure."""
    unit = "contracts"
    if isinstance(track, BacktestResult):
        if (net := table_or_none(track, "_mean_positions")) is not None:
            return 100 * net.T, "Mean position by refit", "Net value held (% of wealth)"
        if (sizes := table_or_none(track, "_mean_sizes")) is not None:
            return 100 * sizes.T, "Mean size of position by refit", "Long or short (% of wealth)"
        unit = "vega" if track.settings.get("contracts") else unit
    refits, name = track.refits, "Weight"
    legs = pd.DataFrame(refits["weights"].tolist(), index=refits["date"], dtype=float).fillna(0.0)
    if not legs.index.is_unique:  # a basket's sign is arbitrary, so two would cancel by chance
        legs, name = legs.abs().groupby(level=0).mean(), "Mean size of weight"
    return legs.sort_index().T, "Weights at each refit", f"{name} ({unit} per basket)"


def _growth(track: Track) -> "pd.Series[float]":
    return (1 + track.returns).cumprod()


def _lines(
    source: Drawable,
    ax: "Axes | None",
    series_of: Callable[[Track], "pd.Series[float]"],
    title: str,
    y_label: str,
) -> "Axes":
    tracks = tracks_of(source)
    lines = [series_of(track) for track in tracks.values()]  # first, as a folder may lack them
    ax = style.axes_or_new(ax)
    shades = style.colours(track.criterion for track in tracks.values())
    for (label, track), series, shade in zip(tracks.items(), lines, shades, strict=True):
        ax.plot(series.index, series, color=shade, linewidth=1, label=style.literal(label))
        for date in track.returns.index[track.returns <= -1][:1]:
            ax.axvline(date, color=style.RED, linestyle="--", linewidth=1, label="ruined")
    style.legend(ax)
    return style.finish(ax, title, "Date", y_label, any(one.simulated for one in tracks.values()))
