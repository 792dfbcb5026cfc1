"""A sweep's Sharpe ratios over two of its axes, for the terminal, the report and the figure."""

import math
import textwrap
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.drawing import style
from meanrev.errors import SettingsError
from meanrev.measures.performance import median_of_known
from meanrev.settings.declaration import Choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RUIN_MARK = "\N{DAGGER}"
_MOST_ROWS, _MOST_COLUMNS, _MOST_PAIRS = 24, 12, 6
_LOSS, _GAIN = np.array([230, 140, 60]), np.array([86, 160, 215])  # light enough for black text


class Swept(Protocol):
    """As much of a `SweepResult` as its heat maps are made of."""

    grid: dict[str, list[Any]]
    commission: float

    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def walk_forward(self) -> pd.DataFrame: ...


def value_text(value: Any) -> str:
    """A setting's value as one would type it."""
    return f"{value:.12g}" if isinstance(value, float) else "none" if value is None else str(value)


@dataclass(frozen=True, eq=False)
class Heat:
    """Sharpe over the common bars. A cell that stands for several rows has their median.

    Their best would be one more choice in hindsight.
    """

    y: str
    x: str
    rows: list[str]
    columns: list[str]
    sharpes: Floats
    cells: list[list[str]]
    caption: str
    reach: float  # the Sharpe ratio of the fullest colour, which all of a sweep's maps share

    @classmethod
    def of(
        cls,
        sweep: Swept,
        y: str | None = None,
        x: str | None = None,
        cost: float | None = None,
    ) -> Self:
        """By default, the first two settings that vary; or the only one, against cost."""
        axes = sweep.grid | {"cost": sweep.walk_forward.index.tolist()}
        y, x = _two_of(sweep, y, x)
        table, where = sweep.table, ""
        if "cost" not in (y, x):
            cost = sweep.commission if cost is None else cost
            if cost not in axes["cost"]:
                listed = ", ".join(map(value_text, axes["cost"]))
                raise SettingsError(f"cost must be one of the sweep's: {listed}.")
            table, where = table[table["cost"] == cost], f" at a cost of {cost:g}"
            del axes["cost"]
        down, across = _spaced(len(axes[y]), _MOST_ROWS), _spaced(len(axes[x]), _MOST_COLUMNS)

        def by_cell(name: str) -> Any:
            cube = table[name].to_numpy().reshape([len(values) for values in axes.values()])
            cube = np.moveaxis(cube, [list(axes).index(y), list(axes).index(x)], [0, 1])
            return cube[np.ix_(down, across)].reshape(len(down), len(across), -1)

        sharpes = np.apply_along_axis(median_of_known, -1, by_cell("common_sharpe"))
        cells = [
            list(map(_cell, *row)) for row in zip(sharpes, by_cell("status").tolist(), strict=True)
        ]
        others = [name for name in _varied(sweep) if name not in (y, x)]
        caption = f"Sharpe by {y} and {x}{where}"
        caption += f"; the median over {', '.join(others)}" * bool(others)
        caption += "; some values left out" * (sharpes.size < len(axes[y]) * len(axes[x]))
        rows, columns = ([value_text(axes[a][i]) for i in at] for a, at in ((y, down), (x, across)))
        sizes = sweep.table["common_sharpe"].abs()
        reach = max(float(sizes.quantile(0.95)), 0.5) if sizes.notna().any() else 1.0
        return cls(y, x, rows, columns, sharpes, cells, caption, reach)

    def table(self) -> list[list[str]]:
        rows = [[name, *cells] for name, cells in zip(self.rows, self.cells, strict=True)]
        return [[f"{self.y} \\ {self.x}", *self.columns], *rows]

    def colours(self) -> Any:
        """`(rows, columns, 3)` bytes of red, green and blue. White is zero, and grey unknown."""
        share = np.clip(self.sharpes / self.reach, -1, 1)[..., None]
        mixed = 255 + np.abs(share) * (np.where(share < 0, _LOSS, _GAIN) - 255)
        return np.where(np.isnan(share), 229, mixed).round().astype(np.uint8)

    def draw(self, simulated: bool, ax: "Axes | None") -> "Axes":
        ax = style.axes_or_new(ax)
        ax.imshow(self.colours(), aspect="auto")
        size = 9 if len(self.rows) <= 16 and len(self.columns) <= 8 else 7
        for row, column in np.ndindex(self.sharpes.shape):
            ax.text(column, row, self.cells[row][column], ha="center", va="center", fontsize=size)
        rows, columns = (
            [style.literal(textwrap.fill(name, width, max_lines=3)) for name in names]
            for names, width in ((self.rows, 28), (self.columns, max(70 // len(self.columns), 7)))
        )
        ax.set_yticks(range(len(rows)), rows, fontsize=size)
        ax.set_xticks(range(len(columns)), columns, fontsize=size)
        style.finish(ax, textwrap.fill(self.caption, 56), self.x, self.y, simulated)
        ax.grid(False)
        return ax


def heats_of(sweep: Swept) -> list[Heat]:
    """The first few pairs of settings, and each setting against cost."""
    names = _varied(sweep) or list(sweep.grid)[:1]
    pairs = list(combinations(names, 2))[:_MOST_PAIRS]
    if len(sweep.walk_forward) > 1 or len(names) != 2:
        pairs += [(name, "cost") for name in names]
    return [Heat.of(sweep, y, x) for y, x in pairs]


def _varied(sweep: Swept) -> list[str]:
    return [name for name, values in sweep.grid.items() if len(values) > 1]


def _two_of(sweep: Swept, y: str | None, x: str | None) -> tuple[str, str]:
    known = Choice((*sweep.grid, "cost"), optional=True)
    y, x = known.check("y", y), known.check("x", x)
    if y is not None and y == x:
        raise SettingsError(f"y and x are both {y!r}. Name two different axes.")
    spare = (name for name in [*(_varied(sweep) or sweep.grid), "cost"] if name not in (y, x))
    return y or next(spare), x or next(spare)


def _spaced(count: int, most: int) -> list[int]:
    return [round(place) for place in np.linspace(0, count - 1, min(count, most)).tolist()]


def _cell(sharpe: float, statuses: list[str]) -> str:
    if math.isnan(sharpe):
        return statuses[0] if len(set(statuses)) == 1 and statuses[0] != "ok" else "n/a"
    return f"{sharpe:z.2f}" + RUIN_MARK * ("ruined" in statuses)
