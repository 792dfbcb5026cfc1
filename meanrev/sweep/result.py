"""The result of a sweep."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from itertools import product
from typing import TYPE_CHECKING, Any

import pandas as pd

from meanrev.errors import SettingsError
from meanrev.measures.selection import NOBODY
from meanrev.results.brief import Block, filled
from meanrev.results.cells import number
from meanrev.results.result import Origin, Result, Table, sharpe_and_cost_units
from meanrev.results.saved.csv_files import TableWriter
from meanrev.settings.declaration import Number
from meanrev.sweep.heat_map import Heat
from meanrev.sweep.tables import STATUSES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SweepResult(Result):
    """What `run_sweep` returns, and what `load_results` gives for a saved sweep.

    Go by `walk_forward`: the best row of `table` is partly luck. Returns are fractions, Sharpe
    ratios are annualised, and costs are in the summary's `cost_unit`.

    Attributes:
        grid: The swept values, by setting, as the tables show them.
        commission: The cost to lead with.

    Example:
        >>> from meanrev import run_sweep
        >>> from meanrev.feeds import simulate_panel
        >>> panel, sectors = simulate_panel(assets=12, days=420)
        >>> sweep = run_sweep(panel, sectors, grid={"band": [0, 1]}, criterion="pca", jobs=1)
        >>> sweep.table["band"].nunique()
        2
        >>> sweep.settings_of(1)["band"] == 1
        True
    """

    kind = "sweep"
    table = Table[pd.DataFrame]()
    """A row for each combination and cost: its measures, and its `status` and `reason`."""
    returns = Table[pd.DataFrame]()
    """Each bar's return, with a column for each row of `table`."""
    walk_forward = Table[pd.DataFrame]()
    """By cost, the record of choosing settings by their past results and paying to switch."""
    walk_forward_returns = Table[pd.DataFrame]()
    """That record's return on each bar, with a column for each cost."""
    choices = Table[pd.DataFrame]()
    """The combination taken at each decision and cost, or -1 for none."""
    overfitting = Table[pd.DataFrame]()
    """By cost, the probability that the best of half the bars is below the median in the rest."""
    best = Table[pd.DataFrame]()
    """By cost, the row of `table` that was best in hindsight."""

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        about: Mapping[str, Any],
        given: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        """`about` is all of the summary that the tables do not tell."""
        vars(self).update(tables)
        self._describe(about, given)

    def _describe(self, about: Mapping[str, Any], given: Sequence[Mapping[str, Any]]) -> None:
        self._about, self._given = about, given
        self.grid: dict[str, list[Any]] = deepcopy(about["grid"])
        self.commission: float = about["commission"]
        self.simulated = about["data"]["simulated"]

    def settings_of(self, combination: int) -> dict[str, Any]:
        """One combination's settings, swept and fixed.

        Args:
            combination: Its number, from the `combination` column of `table` or `choices`.

        Returns:
            Keywords for `backtest`.

        Raises:
            SettingsError: If there is no such combination, or if the sweep was loaded from a
                folder, which keeps only descriptions of its settings.
        """
        if not self._given:
            raise SettingsError("A saved sweep keeps only the names of its settings. See table.")
        numbers = Number(at_least=0, at_most=len(self._given) - 1, whole=True)
        return dict(self._given[numbers.check("combination", combination)])

    def summary(self) -> dict[str, Any]:
        """The content of summary.json.

        Returns:
            A new dict of built-in types: the `verdict` on the walk at the commission, what it has
            `left_out`, the grid and the fixed settings, and under `results` the walk, the best row
            and the overfitting at each cost.
        """
        labels = [dict(zip(self.grid, x, strict=True)) for x in product(*self.grid.values())]
        walks, best, overfitting = (
            table.to_dict("index") for table in (self.walk_forward, self.best, self.overfitting)
        )
        last = self.choices.groupby("cost")["combination"].last().to_dict()
        results = [
            {
                "cost": cost,
                "walk_forward": walk,
                "last_choice": None if last.get(cost, NOBODY) == NOBODY else labels[last[cost]],
                "best": best.get(cost),
                "overfitting": overfitting[cost],
            }
            for cost, walk in walks.items()
        ]
        counts = self.table["status"].value_counts()
        return deepcopy(dict(self._about)) | {
            "combinations": len(labels),
            "rows": {status: int(counts.get(status, 0)) for status in STATUSES},
            "results": results,
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the heat map: annualised Sharpe over the first two settings that vary.

        It is in hindsight and at the commission. A single setting is drawn against cost.
        `plot_heat_map` takes other axes and costs.

        Args:
            ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

        Returns:
            The Axes.

        Example:
            >>> from meanrev import run_sweep
            >>> from meanrev.feeds import simulate_panel
            >>> panel = simulate_panel(assets=12, days=420)[0]
            >>> sweep = run_sweep(panel, grid={"band": [0, 1]}, criterion="pca", jobs=1)
            >>> sweep.plot().figure.savefig("heat_map.png")
        """
        return Heat.of(self).draw(self.simulated, ax)

    def _title(self) -> str:
        counts = self.table["status"].value_counts()
        rows = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        return f"Sweep of {', '.join(self.grid)}{' on simulated data' * self.simulated}: {rows}"

    def _preview(self) -> pd.DataFrame:
        columns = {
            "walk_forward_sharpe": self.walk_forward["sharpe"],
            "hindsight_sharpe": self.walk_forward["hindsight_sharpe"],
            "deflated_sharpe": self.best["deflated_sharpe"],
            "overfitting": self.overfitting["probability"],
        }
        return pd.DataFrame(columns)

    def _units(self) -> str:
        units = sharpe_and_cost_units(self._about["cost_unit"])
        return (
            f"{units} The two Sharpe ratios cover only the bars of the walk forward, which starts "
            "later than the heat map does. Deflated Sharpe and overfitting are probabilities."
        )

    def _whole_summary(self) -> dict[str, Any]:
        return self.summary()

    def _brief(self, summary: Mapping[str, Any]) -> Iterable[Block]:
        table = self._preview()
        forms = (".2f", ".2f", ".3f", ".0%")
        rows = [[f"{cost:g}", *map(number, row, forms)] for cost, *row in table.itertuples()]
        shown = filled([["cost", *table.columns], *rows])
        return [self._units(), shown] if shown else []

    def _write(self, writer: TableWriter, label: str = "", several: bool = False) -> None:
        super()._write(writer)
        writer.note("about", self._about)


def loaded_sweep(origin: Origin, tables: Mapping[str, Any]) -> SweepResult:
    sweep = SweepResult._loaded(origin, tables)
    sweep._describe(tables["about"], given=())
    return sweep
