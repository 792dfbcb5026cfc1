"""Backtests side by side, as they are saved, reported and loaded."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, overload

import pandas as pd

from meanrev.drawing.curves import draw_curves
from meanrev.errors import DataError, SettingsError
from meanrev.measures.inference import chances_of_being_best
from meanrev.results.backtest import BacktestResult, provenance_of
from meanrev.results.lead import telling_labels
from meanrev.results.result import (
    Origin,
    Result,
    distinct_labels,
    sharpe_and_cost_units,
    table_or_none,
)
from meanrev.results.saved.csv_files import TableWriter

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Backtests(Result, Sequence[BacktestResult]):
    """Several backtests, indexed by place or by criterion.

    Each table of a `BacktestResult` is also an attribute here. It has the rows of all the backtests
    that have that table, with `criterion` as its index's outer level.
    """

    kind = "backtest"

    def __init__(self, results: Sequence[BacktestResult], origin: Origin | None = None) -> None:
        labels = distinct_labels([one.criterion for one in results])
        self.by_label, self._origin = dict(zip(labels, results, strict=True)), origin
        self.simulated = any(one.simulated for one in results)

    @classmethod
    def of(cls, source: object) -> Self:
        """From what a user passed: one backtest, or a sequence of them."""
        if isinstance(source, cls):
            return source
        results = list(source) if isinstance(source, Sequence) else [source]
        backtests = [one for one in results if isinstance(one, BacktestResult)]
        if not results or len(backtests) < len(results):
            raise SettingsError("Pass the result of backtest or run_study, or a list of backtests.")
        return cls(backtests)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings. One on which the backtests differ has a value for each of them."""
        return dict(self.summary()["settings"])

    def summary(self) -> dict[str, Any]:
        """The content of summary.json.

        Returns:
            The data's description, the settings, and under `results` each backtest's own summary
            with its `deflated_sharpe`, which allows for the others having been tried.

        Raises:
            DataError: If the backtests ran on different data, or come from unlike versions.
        """
        if self._origin:
            return deepcopy({name: x for name, x in self.saved.items() if name != "files"})
        about = [provenance_of(one) for one in self]
        if len({one["data"]["sha256"] for one in about}) > 1:
            raise DataError(
                "These backtests ran on different data. Report on each panel separately."
            )
        summaries = [one.summary() for one in self]
        if len({frozenset((*one, *one["settings"])) for one in summaries}) > 1:
            raise DataError(
                "These backtests come from versions of meanrev that measure different things. "
                "Report on each separately, or run the older ones again."
            )
        returns = pd.concat([one.returns for one in self], axis=1, sort=True)
        for one, chance in zip(summaries, chances_of_being_best(returns).tolist(), strict=True):
            one["deflated_sharpe"] = chance
        values = {x: [one["settings"][x] for one in summaries] for x in summaries[0]["settings"]}
        versions = {
            name: " and ".join(dict.fromkeys(one["versions"].get(name, "unknown") for one in about))
            for name in about[0]["versions"]
        }
        return about[0] | {
            "versions": versions,
            "settings": {
                name: x[0] if x.count(x[0]) == len(x) else x for name, x in values.items()
            },
            "results": summaries,
        }

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each backtest's annualised Sharpe ratio against cost, with its 95% band.

        It is the figure of `plot_sharpe_vs_cost`. For one backtest's ladder, use its own `plot`.

        Args:
            ax: The matplotlib Axes to draw on. By default, those of a new pyplot figure.

        Returns:
            The Axes.
        """
        curves = [(label, one.criterion, one.curve) for label, one in self._as_shown.items()]
        return draw_curves(curves, self.simulated, ax)

    @overload
    def __getitem__(self, key: int | str) -> BacktestResult: ...
    @overload
    def __getitem__(self, key: slice) -> list[BacktestResult]: ...
    def __getitem__(self, key: int | str | slice) -> BacktestResult | list[BacktestResult]:
        if not isinstance(key, str):
            return list(self.by_label.values())[key]
        if key not in self.by_label:
            raise KeyError(f"{key!r} is not among the criteria: {', '.join(self.by_label)}")
        return self.by_label[key]

    def __iter__(self) -> Iterator[BacktestResult]:
        return iter(self.by_label.values())

    def __len__(self) -> int:
        return len(self.by_label)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *BacktestResult._tables]

    if not TYPE_CHECKING:  # to a checker, this would make every misspelt name a table

        def __getattr__(self, name):
            if name not in BacktestResult._tables:
                return object.__getattribute__(self, name)  # which raises the usual error
            return vars(self).setdefault(name, self._joined(name))

    @cached_property
    def _as_shown(self) -> dict[str, BacktestResult]:
        """By the labels of tables and figures. Those of `by_label` are the saved files'."""
        if all(label == one.criterion for label, one in self.by_label.items()):
            return self.by_label
        return dict(zip(telling_labels([one.summary() for one in self]), self, strict=True))

    def _joined(self, name: str) -> Any:
        tables = {label: table_or_none(one, name) for label, one in self.by_label.items()}
        if found := {label: one for label, one in tables.items() if one is not None}:
            return pd.concat(found, names=["criterion"])
        return getattr(self[0], name)  # which says why it is missing

    def _title(self) -> str:
        return f"Backtests of {', '.join(self._as_shown)}{' on simulated data' * self.simulated}"

    def _preview(self) -> pd.DataFrame:
        table = pd.DataFrame(
            self.summary()["results"], pd.Index(list(self._as_shown), name="criterion")
        )
        shown = ("commission", "sharpe", "sharpe_low", "sharpe_high", "break_even")
        return table.filter([*shown, "deflated_sharpe"])

    def _units(self) -> str:
        units = " or ".join(dict.fromkeys(one.curve.attrs["cost_unit"] for one in self))
        return (
            f"{sharpe_and_cost_units(units)} These are the runs themselves, each at its own "
            "delay. Low to high is the 95% interval, and deflated Sharpe is a probability."
        )

    def _whole_summary(self) -> dict[str, Any]:
        return self.summary()

    def _write(self, writer: TableWriter, label: str = "", several: bool = False) -> None:
        for own, result in self.by_label.items():
            result._write(writer, own, several=len(self) > 1)
