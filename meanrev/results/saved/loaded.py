"""What `load_results` returns: a live result's tables and summary, without its prices."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from html import escape
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from meanrev.errors import DataError


class NotSavedError(DataError, AttributeError):
    """A folder lacks what was asked of it. As an AttributeError, it lets `hasattr` answer."""


class Loaded:
    """Each saved table is an attribute. `saved` is the whole of summary.json."""

    _LATER: ClassVar[tuple[str, ...]] = ()  # tables that an older folder may lack
    _SHOWN: ClassVar[str]

    def __init__(self, folder: Path, saved: dict[str, Any], tables: Mapping[str, Any]) -> None:
        vars(self).update(tables)
        self.folder, self.saved = folder, saved
        self.kind: str = saved["kind"]
        self.simulated = bool(saved["data"]["simulated"])
        self.settings: dict[str, Any] = deepcopy(saved["settings"])

    def summary(self) -> dict[str, Any]:
        """What the live result's `summary()` gave."""
        return deepcopy({name: x for name, x in self.saved.items() if name != "files"})

    def __getattr__(self, name: str) -> Any:
        if name in self._LATER:
            raise NotSavedError(
                f"{self.folder} has no {name}: the version of meanrev that wrote it did not save "
                "that. Run again with this version, and load the new folder."
            )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"{self._title()}\n{getattr(self, self._SHOWN).to_string(max_rows=60)}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._title())}</p>{getattr(self, self._SHOWN).to_html(max_rows=60)}"

    def _title(self, what: str = "") -> str:
        label = " on simulated data" if self.simulated else ""
        return f"{self.kind.capitalize()}{what}{label}, loaded from {self.folder}"


class LoadedTrack(Loaded):
    """One criterion through time: a backtest, or a study's headline setting."""

    _LATER: ClassVar[tuple[str, ...]] = ("returns", "leverage", "turnover")
    _SHOWN = "curve"

    curve: pd.DataFrame
    refits: pd.DataFrame
    returns: "pd.Series[float]"
    leverage: "pd.Series[float]"
    turnover: "pd.Series[float]"

    def __init__(
        self, folder: Path, saved: dict[str, Any], tables: Mapping[str, Any], place: int
    ) -> None:
        super().__init__(folder, saved, tables)
        self._result: dict[str, Any] = saved["results"][place]
        self.criterion: str = self._result["criterion"]
        self.commission: float = self._result["commission"]
        for name, series in vars(self).pop("exposure", {}).items():
            setattr(self, name, series)

    def _title(self, what: str = "") -> str:
        return super()._title(f" of {self.criterion}")


class LoadedBacktest(LoadedTrack):
    """A saved backtest, with the tables of a `BacktestResult`."""

    _LATER = (*LoadedTrack._LATER, "net_exposure", "targets", "attribution")
    _LATER += ("ladder", "ladder_curves")

    equity: "pd.Series[float]"
    net_exposure: "pd.Series[float]"
    targets: "pd.Series[float]"
    positions: pd.DataFrame
    delayed_curve: pd.DataFrame
    stale_closes: pd.DataFrame
    shortfalls: pd.DataFrame
    ladder: pd.DataFrame
    ladder_curves: pd.DataFrame
    attribution: pd.DataFrame
    yearly: pd.DataFrame

    def __init__(
        self, folder: Path, saved: dict[str, Any], tables: Mapping[str, Any], place: int
    ) -> None:
        super().__init__(folder, saved, tables, place)
        self.settings = deepcopy(self._result["settings"])
        self.execution: str = self._result.get("execution", "close")

    def summary(self) -> dict[str, Any]:
        """What the live result's `summary()` gave. Its deflated Sharpe ratio is in `saved`."""
        return deepcopy({name: x for name, x in self._result.items() if name != "deflated_sharpe"})

    def _points_per_unit(self) -> float:
        return float(self._result["points_per_unit"])


class LoadedBacktests(Loaded, Sequence[LoadedBacktest]):
    """Several saved backtests, by place or by criterion.

    As an attribute, a table has all their rows, with `criterion` as its index's outer level.
    """

    _LATER = LoadedBacktest._LATER
    _SHOWN = "curve"

    def __init__(self, results: Mapping[str, LoadedBacktest]) -> None:
        first = next(iter(results.values()))
        tables = {
            name: pd.concat({x: vars(one)[name] for x, one in results.items()}, names=["criterion"])
            for name, table in vars(first).items()
            if isinstance(table, pd.DataFrame | pd.Series) and not name.startswith("_")
        }
        super().__init__(first.folder, first.saved, tables)
        self._results = dict(results)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return list(self._results.values())[key]
        if key not in self._results:
            raise KeyError(f"{key!r} is not among the criteria: {', '.join(self._results)}")
        return self._results[key]

    def __iter__(self) -> Iterator[LoadedBacktest]:
        return iter(self._results.values())

    def __len__(self) -> int:
        return len(self._results)


class LoadedStudy(Loaded):
    """A saved study, with the tables of a `StudyResult`."""

    _SHOWN = "frontier"

    baskets: pd.DataFrame
    episodes: pd.DataFrame
    curves: pd.DataFrame
    frontier: pd.DataFrame

    def __init__(
        self, folder: Path, saved: dict[str, Any], tables: Mapping[str, Mapping[str, Any]]
    ) -> None:
        super().__init__(folder, saved, tables[""])
        self.commission: float = saved["results"][0]["commission"]
        self._volatility = bool(saved["data"].get("implied_vol"))
        own = [x for label, x in tables.items() if label] or [{} for _ in saved["results"]]
        self._tracks = [
            LoadedTrack(folder, saved, self._headline(one, own[place]), place)
            for place, one in enumerate(saved["results"])
        ]

    def _headlines(self) -> list[LoadedTrack]:
        return self._tracks

    def _headline(self, result: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        curve = pd.DataFrame(result["curve"]).set_index("cost")
        curve.attrs["cost_unit"] = result["cost_unit"]
        best = self.baskets[self.baskets["pool"] == 0]
        for name in ("criterion", "min_variance", "sparsity"):
            best = best[best[name].isna() if pd.isna(result[name]) else best[name] == result[name]]
        return {"curve": curve, "refits": best, **dict(own.get("pooled", {}).items())}

    def _saved_close_up(self, window: int | None, pool: int) -> dict[str, Any]:
        """The tables of the one episode that was saved bar by bar."""
        tables = {
            name.removeprefix("_close_up_"): table
            for name, table in vars(self).items()
            if name.startswith("_close_up_")
        }
        if not tables:
            raise NotSavedError(
                f"{self.folder} has no close-up: the study had no pool, or the version of meanrev "
                "that wrote it did not save one. Run the study again, and plot its result."
            )
        first = self.baskets["window"][self.baskets["score"].notna()].iloc[0]
        if pool != 0 or window not in (None, first):
            raise NotSavedError(
                f"{self.folder} has the close-up of window {first}, pool 0 alone, since any other "
                "needs the prices. Run the study again, and plot its result."
            )
        return tables
