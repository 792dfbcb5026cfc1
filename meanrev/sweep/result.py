"""The result of a sweep."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from html import escape
from itertools import product
from typing import Any

import pandas as pd

from meanrev.errors import SettingsError
from meanrev.measures.selection import NOBODY
from meanrev.settings.declaration import Number

# Each table, and its index. Saved, that is the first column of the file of the same name.
TABLES = {
    "table": None,
    "returns": "date",
    "walk_forward": "cost",
    "walk_forward_returns": "date",
    "choices": None,
    "overfitting": "cost",
    "best": "cost",
}
STATUSES = ("ok", "flat", "ruined", "failed", "invalid")


class SweepResult:
    """What `run_sweep` returns. Go by `walk_forward`: the best row of `table` is partly luck.

    `table` has a row for each combination and cost, and `returns` a column for each of its rows.
    `walk_forward`, `overfitting` and `best` are indexed by cost. `walk_forward_returns` has a
    column for each cost, and `choices` the combination taken at each decision, or -1 for none.
    `grid` has the swept values as the tables show them, and `commission` is the cost to lead with.
    """

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        about: Mapping[str, Any],
        given: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        """`about` is all of the summary that the tables do not tell."""
        self.table, self.returns, self.best = tables["table"], tables["returns"], tables["best"]
        self.walk_forward, self.choices = tables["walk_forward"], tables["choices"]
        self.walk_forward_returns = tables["walk_forward_returns"]
        self.overfitting = tables["overfitting"]
        self._about, self._given = about, given
        self.grid: dict[str, list[Any]] = deepcopy(about["grid"])
        self.commission: float = about["commission"]
        self.simulated: bool = about["data"]["simulated"]

    def settings_of(self, combination: int) -> dict[str, Any]:
        """One combination's settings, swept and fixed, as keywords for `backtest`."""
        if not self._given:
            raise SettingsError("A saved sweep keeps only the names of its settings. See table.")
        numbers = Number(at_least=0, at_most=len(self._given) - 1, whole=True)
        return dict(self._given[numbers.check("combination", combination)])

    def summary(self) -> dict[str, Any]:
        """The content of summary.json: the walk, the best row and the overfitting at each cost."""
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

    def __repr__(self) -> str:
        return f"{self._title()}\n{self._headline().to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._title())}</p>{self._headline().to_html()}"

    def _title(self) -> str:
        counts = self.table["status"].value_counts()
        rows = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        return f"Sweep of {', '.join(self.grid)}{' on simulated data' * self.simulated}: {rows}"

    def _headline(self) -> pd.DataFrame:
        columns = {
            "walk_forward_sharpe": self.walk_forward["sharpe"],
            "hindsight_sharpe": self.walk_forward["hindsight_sharpe"],
            "deflated_sharpe": self.best["deflated_sharpe"],
            "overfitting": self.overfitting["probability"],
        }
        return pd.DataFrame(columns)
