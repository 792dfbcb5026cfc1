"""What all figures share. Matplotlib is imported only when one is drawn."""

import io
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from meanrev.drawing import fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE, DPI = (7.6, 4.2), 140
GREY = "#6b7280"
RED = "#b91c1c"
_LETTERS_AN_INCH = 14  # of a legend, in which a line's sample takes about six

# Okabe and Ito's palette, which the colour-blind can tell apart. Markers repeat the message.
_LOOKS = {
    "pca": ("#000000", "s"),
    "sparse_pca": ("#E69F00", "D"),
    "box_tiao": ("#56B4E9", "X"),
    "johansen": ("#8C6D31", "P"),
    "predictability": ("#009E73", "^"),
    "portmanteau": ("#CC79A7", "v"),
    "crossing": ("#0072B2", "o"),
}
_OTHERS = (("#D55E00", "o"), ("#6A3D9A", "*"), ("#5F9EA0", "h"))


def colour(criterion: str) -> str:
    return _look(criterion)[0]


def colours(criteria: Iterable[str]) -> list[str]:
    """Each criterion's own colour, or a spare one if an earlier line has taken that."""
    own, given = [colour(name) for name in criteria], list[str]()
    spare = (shade for shade, _ in (*_OTHERS, *_LOOKS.values()) if shade not in own)
    for shade in own:
        given.append(next(spare, shade) if shade in given else shade)
    return given


def marker(criterion: str) -> str:
    return _look(criterion)[1]


def _look(label: str) -> tuple[str, str]:
    return _LOOKS.get(label) or _OTHERS[sum(map(ord, label)) % len(_OTHERS)]


def literal(text: object) -> str:
    """Users' text, in characters that can be drawn, and kept from being read as mathematics."""
    # A legend leaves out a label that starts with an underscore.
    return re.sub("^_", " _", fonts.drawable(str(text)).replace("$", r"\$"))


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=SIZE, layout="constrained")[1]


def finish(ax: "Axes", title: str, x_label: str, y_label: str, simulated: bool) -> "Axes":
    """Label the axes, and say so if the data is simulated."""
    fonts.add_fallbacks(ax)
    title = fonts.drawable(title)
    ax.set_title(title + " (simulated data)" * simulated, loc="left", fontsize=11, wrap=True)
    ax.set_xlabel(x_label)
    ax.set_ylabel(y_label)
    ax.grid(color="#e5e7eb", linewidth=0.7)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if x_label == "Date":
        from matplotlib import dates

        locator: Any = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return ax


def legend(ax: "Axes", title: str | None = None) -> None:
    """Beside the axes, where it hides nothing."""
    ax.legend(
        title=title,
        title_fontsize=9,
        prop={"family": fonts.families(), "size": 9},
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        borderaxespad=0.2,
        handlelength=1.5,
        alignment="left",
    )


def legend_below(ax: "Axes", columns: int = 2) -> None:
    """Under the axis's label, where it hides nothing: for labels too long to go beside the axes."""
    from matplotlib.transforms import offset_copy

    # In points: the lines of tick labels and the axis's own, in whatever style the user has set.
    texts = [x for x in (ax.xaxis.label, *ax.get_xticklabels()[:1]) if x.get_text()]
    sizes = (float(x.get_fontsize()) * (x.get_text().count("\n") + 1) for x in texts)
    depth = 1.25 * sum(sizes) + ax.xaxis.get_tick_padding() + 10
    widths = sorted((len(x) + 6 for x in ax.get_legend_handles_labels()[1]), reverse=True)
    while (
        columns > 1 and sum(widths[:columns]) > _LETTERS_AN_INCH * ax.figure.figure.get_figwidth()
    ):
        columns -= 1
    under = offset_copy(ax.transAxes, ax.figure.figure, y=-depth, units="points")
    ax.legend(
        prop={"family": fonts.families(), "size": 9},
        frameon=False,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under,
        borderaxespad=0,
        ncols=columns,
    )


def render(
    draw: Callable[["Figure"], object], size: tuple[float, float] = SIZE, dpi: int = DPI
) -> bytes:
    """A PNG, drawn without pyplot so that no screen is needed and no window is left open."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=dpi, facecolor="white", layout="constrained")
    canvas: Any = FigureCanvasAgg(figure)
    draw(figure)
    buffer = io.BytesIO()
    canvas.print_png(buffer)  # savefig would draw it twice
    return buffer.getvalue()
