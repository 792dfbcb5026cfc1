"""Figures through time: equity, drawdown, leverage, turnover and weights."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanrev.measures.performance import drawdown, per_wealth
from meanrev.panels.calendar import date_text
from meanrev.report.figures import style
from meanrev.report.sources import Backtest, Drawable, Track, tracks_of
from meanrev.results.backtest import BacktestResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMOOTHING = 21
_MOST_ASSETS = 40
LARGE_BOOK = 12  # baskets


def plot_equity(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """Wealth from the first refit on, at the chosen commission."""
    ax = _lines(source, ax, _growth, "Equity", "Wealth (start = 1)")
    low, high = ax.dataLim.intervaly
    if low > 0 and high / low > 20:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set_ylabel("Wealth (start = 1, log scale)")
    return ax


def plot_drawdown(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """The loss from the highest wealth so far."""

    def loss(track: Track) -> "pd.Series[float]":
        return pd.Series(-100 * drawdown(track.returns.to_numpy()), track.returns.index)

    return _lines(source, ax, loss, "Drawdown", "Below the peak (%)")


def plot_leverage(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """Gross contract value over wealth, and for backtests the net: long less short."""
    ax = _lines(source, ax, lambda track: track.leverage, "Leverage", "Gross value / wealth")
    tracks = [one for one in tracks_of(source).values() if isinstance(one, Backtest)]
    for track in tracks:
        net, label = track.net_exposure, "net" if track is tracks[0] else None
        ax.plot(net.index, net, color=style.GREY, linewidth=0.6, label=label, zorder=1)
    if tracks:
        ax.set_ylabel("Gross and net value / wealth")
        style.legend(ax)
    return ax


def plot_turnover(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """Value traded on a bar over wealth, smoothed."""

    def smoothed(track: Track) -> "pd.Series[float]":
        return 100 * track.turnover.rolling(_SMOOTHING, min_periods=1).mean()

    title = f"Turnover, {_SMOOTHING}-bar mean"
    return _lines(source, ax, smoothed, title, "Traded a bar (% of wealth)")


def plot_weights(source: Drawable, ax: "Axes | None" = None) -> "Axes":
    """The weights at each refit, averaged over a book, for the last backtest or criterion given.

    For a large book, each asset's mean position until the next refit.
    """
    return draw_weights(*list(tracks_of(source).items())[-1], style.axes_or_new(ax))


def draw_weights(label: str, track: Track, ax: "Axes") -> "Axes":
    title, scale = "Weights at each refit", "Weight (contracts per basket)"
    if (shares := mean_positions(track)) is not None:
        # Each asset is then a leg of many baskets, and what is left of them all is its position.
        title, scale = "Mean position by refit", "Net value held (% of wealth)"
        weights = 100 * shares.T
    else:
        legs = pd.DataFrame(
            track.refits["weights"].tolist(), index=track.refits["date"], dtype=float
        )
        weights = legs.fillna(0.0).groupby(level=0).mean().T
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
    image = ax.imshow(
        shown, cmap="PuOr", vmin=-reach, vmax=reach, aspect="auto", interpolation="none"
    )
    ax.figure.colorbar(image, ax=ax, label=scale)
    ax.set_yticks(range(len(weights)), [style.literal(name) for name in weights.index], fontsize=7)
    ticks = range(0, weights.shape[1], -(-weights.shape[1] // 6))
    ax.set_xticks(ticks, [date_text(pd.Timestamp(weights.columns[i])) for i in ticks], fontsize=8)
    return ax


def mean_positions(track: Track) -> pd.DataFrame | None:
    """For a large book, each asset's mean share of wealth from one refit to the next."""
    if not isinstance(track, BacktestResult):
        return getattr(track, "_mean_positions", None)
    if not (track.refits["date"].value_counts() > LARGE_BOOK).any():
        return None
    refits = pd.DatetimeIndex(track.refits["date"].unique())
    run, first = track._run, track._run.first_refit
    shares = per_wealth(
        run.positions * run.closes * run.commissions.multiplier, run.equity[:, None]
    )
    periods = refits[refits.searchsorted(run.market.dates[first:], side="right") - 1]
    return pd.DataFrame(shares[first:], periods, list(run.assets)).groupby(level=0).mean()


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
    for (label, track), series in zip(tracks.items(), lines, strict=True):
        ax.plot(
            series.index,
            series,
            color=style.colour(track.criterion),
            linewidth=1,
            label=style.literal(label),
        )
        for date in track.returns.index[track.returns <= -1][:1]:
            ax.axvline(date, color=style.RED, linestyle="--", linewidth=1, label="ruined")
    style.legend(ax)
    return style.finish(ax, title, "Date", y_label, any(one.simulated for one in tracks.values()))
