"""One basket: its legs by value, and its deviation with the bands and the trades."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from meanrev.drawing import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE = (9.0, 5.4)
_LEG_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#8C6D31")
_LONGEST_NAME = 20  # characters: a longer one would leave no room for the axes
_BOUGHT, _SOLD, _INK, _WINDOW = "#009E73", "#D55E00", "#1f2937", "#f0f1f3"
_MANY_TRIPS = 60


def two_axes(figure: "Figure | None" = None) -> tuple["Axes", "Axes"]:
    """Those of the legs and of the deviation, by default in a new pyplot figure."""
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=SIZE, layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    return above, below


def named_legs(values: pd.DataFrame, in_sample: int) -> pd.Index:
    """The largest by value in the window, which are as many as have a colour."""
    sizes = values.iloc[:in_sample].abs().mean()
    return sizes.sort_values(ascending=False, kind="stable").index[: len(_LEG_COLOURS)]


def draw_saved(
    table: pd.DataFrame,
    weights: Mapping[str, float],
    trips: pd.DataFrame,
    simulated: bool,
    axes: Sequence["Axes"],
) -> None:
    """Both parts of a basket's picture, from its `picture_table`."""
    about, (above, below) = table.attrs, axes
    legs = table.drop(columns="z").set_axis(about["legs"], axis=1)
    draw_legs(legs, pd.Series(weights), about["in_sample"], simulated, above)
    bands, title = about["bands"], about["title"]
    draw_deviation(table["z"], about["in_sample"], bands, trips, title, False, below)


def draw_legs(
    values: pd.DataFrame, weights: "pd.Series[float]", in_sample: int, simulated: bool, ax: "Axes"
) -> None:
    """Short legs are drawn upright, so that a pair's legs can be seen to move together."""
    sizes, named = values.abs(), named_legs(values, in_sample)
    for name, colour in zip(named, _LEG_COLOURS, strict=False):
        weight = weights[name]
        label = f"{'long' if weight > 0 else 'short'} {abs(weight):.3g} {_short(name)}"
        _draw_line(sizes[name], ax, colour, label)
    if len(rest := sizes.columns.drop(named)):
        lines = ax.plot(sizes.index, sizes[rest].to_numpy(), color="#b6bcc6", lw=0.6, zorder=1.5)
        lines[0].set_label(f"{len(rest)} smaller leg{'s' * (len(rest) > 1)}")
    _shade_window(values.index, in_sample, ax)
    style.legend(ax)
    which = f"{len(named)} largest of {len(weights)} " * (len(weights) > values.shape[1])
    scale = "Size of weight \N{MULTIPLICATION SIGN} price"
    style.finish(ax, f"The {which}legs, by value", "Date", scale, simulated)
    ax.set_xlabel("")


def draw_deviation(
    z: "pd.Series[float]",
    in_sample: int,
    bands: Mapping[str, float],
    trips: pd.DataFrame,
    title: str,
    simulated: bool,
    ax: "Axes",
) -> None:
    """`bands` has each level by its label, and `trips` is as `BacktestResult.round_trips`."""
    ax.axhline(0, color=style.GREY, linewidth=0.9)
    for (label, level), dashes in zip(bands.items(), ("--", ":", "-."), strict=False):
        ax.axhline(level, color=style.GREY, linewidth=0.9, linestyle=dashes, label=label)
        ax.axhline(-level, color=style.GREY, linewidth=0.9, linestyle=dashes)
    _draw_line(z, ax, _INK, None)
    _draw_trips(z, trips, ax)
    _shade_window(z.index, in_sample, ax, "in sample")
    if bands or len(trips):
        style.legend(ax)
    style.finish(ax, title, "Date", "z, in standard deviations", simulated)
    ax.set_xlabel("")


def _draw_line(series: "pd.Series[float]", ax: "Axes", colour: str, label: str | None) -> None:
    ax.plot(series.index, series.to_numpy(), color=colour, linewidth=0.9, label=label)
    alone = series[series.notna() & series.shift().isna() & series.shift(-1).isna()]
    if len(alone):  # a line does not show a value between two gaps
        ax.plot(alone.index, alone.to_numpy(), ".", color=colour, markersize=2)


def _draw_trips(z: "pd.Series[float]", trips: pd.DataFrame, ax: "Axes") -> None:
    if not len(trips):
        return
    last, size = z.ffill(), 46 if len(trips) < _MANY_TRIPS else 16
    for trip in trips.to_dict("records"):
        held = z.loc[trip["entry_date"] : None if trip["reason"] == "open" else trip["exit_date"]]
        colour = _BOUGHT if trip["side"] > 0 else _SOLD
        ax.fill_between(held.index, 0, held.to_numpy(), color=colour, alpha=0.25, linewidth=0)
    closed = trips[trips["reason"] != "open"]
    marks = [
        ("bought", trips["entry_date"][trips["side"] > 0], "^", _BOUGHT, "white"),
        ("sold", trips["entry_date"][trips["side"] < 0], "v", _SOLD, "white"),
        ("closed at the mean", closed["exit_date"][closed["reason"] == "mean"], "o", "white", _INK),
    ]
    if len(early := closed[closed["reason"] != "mean"]):
        why = ", ".join(early["reason"].unique())
        marks.append((f"closed: {why}", early["exit_date"], "X", _INK, "white"))
    for label, dates, marker, face, edge in marks:
        if len(dates):
            ax.scatter(
                dates,
                last.loc[dates].to_numpy(),
                size * (0.5 if marker == "o" else 1.3),
                marker=marker,
                facecolor=face,
                edgecolor=edge,
                linewidth=0.8,
                zorder=3 + (marker in "^v"),  # a reversal closes and opens at one point
                label=label,
            )


def _shade_window(dates: pd.Index, in_sample: int, ax: "Axes", label: str | None = None) -> None:
    ax.axvspan(dates[0], dates[in_sample - 1], color=_WINDOW, zorder=0, label=label)
    ax.axvline(dates[in_sample - 1], color=style.GREY, linewidth=0.7)
    ax.margins(x=0.01)


def _short(name: str) -> str:
    """The middle goes, since long names often differ only at one end."""
    text, half = " ".join(name.split()), _LONGEST_NAME // 2
    if len(text) > _LONGEST_NAME:
        text = f"{text[: half - 1]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"
    return style.literal(text).lstrip()
