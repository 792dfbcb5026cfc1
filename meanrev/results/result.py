"""What every result shares: tables that are declared once, and a loaded form of the same class.

To add a table, declare it on its result's class. Saving, loading and the joined tables of several
backtests all follow:

    @table()
    def equity(self) -> pd.Series: ...
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, overload

import pandas as pd

from meanrev.errors import DataError
from meanrev.results.brief import Block, as_text, brief_of
from meanrev.results.lead import Lead
from meanrev.results.saved.csv_files import TableWriter
from meanrev.system.notebook import as_html

T = TypeVar("T")


class MissingTableError(DataError, AttributeError):
    """A result lacks what was asked of it. As an AttributeError, it lets `hasattr` answer."""


@dataclass(frozen=True)
class Origin:
    """Where a result was loaded from. `changed` names the files that were edited after saving."""

    folder: Path
    saved: dict[str, Any]
    changed: Sequence[str] = ()


@dataclass(eq=False)
class Table(Generic[T]):
    """One table of a result. A live result computes it on first use, and a loaded one has read it.

    Attributes:
        compute: Gives it for a live result. Without this, the constructor sets it.
        only: For a table that some runs lack, which runs have it: "with a large book". For the
            others `compute` gives None, and reading it raises `MissingTableError`.
        cached: False to compute it on every use, so that each caller has a copy.
        column_of: For a series, the file that it shares with others on the same index.
        own_file: Whether it is saved as NAME.csv, or else inside tables.json.
        labelled: Whether its file has a `criterion` column even when it holds one result.
        header: Its file's column names, where the table's own would not do.
    """

    compute: Callable[[Any], T | None] | None = None
    only: str = ""
    cached: bool = True
    column_of: str = ""
    own_file: bool | Callable[[Any], bool] = True
    labelled: bool = False
    header: Sequence[str] = ()

    def __set_name__(self, owner: type["Result"], name: str) -> None:
        self.name, self.__doc__ = name, self.compute and self.compute.__doc__
        owner._tables = {**owner._tables, name: self}

    @overload
    def __get__(self, result: None, owner: type) -> Self: ...
    @overload
    def __get__(self, result: "Result", owner: type) -> T: ...
    def __get__(self, result: "Result | None", owner: type) -> Self | T:
        """Reached only while the result's own attributes lack the table."""
        if result is None:
            return self
        value = self.compute(result) if self.compute and result._origin is None else None
        if value is None:
            raise MissingTableError(self._why_missing(result._origin))
        if self.cached:
            vars(result)[self.name] = value
        return value

    if TYPE_CHECKING:

        def __set__(self, result: "Result", value: T) -> None: ...

    def _why_missing(self, origin: Origin | None) -> str:
        lacks = f"{origin.folder if origin else 'This result'} has no {self.name.lstrip('_')}"
        if self.only:
            return f"{lacks}: only a run {self.only} has that."
        return (
            f"{lacks}: the version of meanrev that wrote it did not save that. Run again with "
            "this version, and load the new folder."
        )


def table(**how: Any) -> Callable[[Callable[[Any], T | None]], Table[T]]:
    """Declare a method as a table. The keywords are the attributes of `Table`."""
    return partial(Table, **how)


class Result:
    """The base of a backtest, a study and a sweep, whether just run or loaded from a folder."""

    kind: ClassVar[str]
    """`"backtest"`, `"study"` or `"sweep"`."""
    simulated: bool
    """Whether the data was simulated."""

    _tables: ClassVar[dict[str, Table[Any]]] = {}
    _origin: Origin | None = None

    @property
    def folder(self) -> Path:
        """The folder that `load_results` read. A live result has no such attribute."""
        return self._require_origin("folder").folder

    @property
    def saved(self) -> dict[str, Any]:
        """The whole of a loaded result's summary.json. A live result has no such attribute."""
        return self._require_origin("saved").saved

    def __repr__(self) -> str:
        lead = Lead.briefly(summary := self._whole_summary())
        return "\n".join(
            [
                *lead.verdicts,
                *[" ".join(["Caveats:", *lead.caveats])] * bool(lead.caveats),
                *(f"Warning: {text}" for text in lead.warnings),
                self._heading(),
                *map(as_text, self._brief(summary)),
            ]
        )

    def _repr_html_(self) -> str:
        return as_html(self._heading(), self._preview(), self._units(), **vars(self._lead()))

    def _whole_summary(self) -> dict[str, Any]:
        """In the form of summary.json."""
        raise NotImplementedError

    def _lead(self) -> Lead:
        return Lead.of(self._whole_summary())

    def _brief(self, summary: Mapping[str, Any]) -> Iterable[Block]:
        """What `repr` shows under the verdict."""
        return brief_of(summary)

    def _units(self) -> str:
        """Those of the table that a notebook shows."""
        raise NotImplementedError

    def _title(self) -> str:
        raise NotImplementedError

    def _preview(self) -> pd.DataFrame:
        """The table that a notebook shows."""
        raise NotImplementedError

    def _heading(self) -> str:
        return self._title() + (f", loaded from {self._origin.folder}" if self._origin else "")

    def _require_origin(self, name: str) -> Origin:
        if self._origin is None:
            raise MissingTableError(f"Only a result of load_results has {name}.")
        return self._origin

    @classmethod
    def _loaded(cls, origin: Origin, saved: Mapping[str, Any]) -> Self:
        """A result with those of its declared tables that were saved, and no run behind it."""
        result = cls.__new__(cls)
        result._origin, result.simulated = origin, bool(origin.saved["data"]["simulated"])
        for name, declared in cls._tables.items():
            holder = saved.get(declared.column_of, ()) if declared.column_of else saved
            if name in holder:
                vars(result)[name] = holder[name]
        return result

    def _write(self, writer: TableWriter, label: str = "", several: bool = False) -> None:
        """Add each table that it has. `label` tells its rows from others' in the same file."""
        shared: dict[str, dict[str, Any]] = {}
        for name, declared in self._tables.items():
            if (value := table_or_none(self, name)) is None:
                continue
            if declared.column_of:
                shared.setdefault(declared.column_of, {})[name] = value
                continue
            own_file = declared.own_file(self) if callable(declared.own_file) else declared.own_file
            labelled = several or declared.labelled
            writer.add(
                name, value, label, labelled=labelled, header=declared.header, own_file=own_file
            )
        for name, columns in shared.items():
            writer.add(name, pd.DataFrame(columns), label, labelled=several)


def sharpe_and_cost_units(cost_unit: str) -> str:
    return f"Sharpe ratios are annualised, and costs are in {cost_unit}."


def table_or_none(result: Result, name: str) -> Any:
    """Unlike `getattr` with a default, it hides no error from the computing of the table."""
    try:
        return getattr(result, name)
    except MissingTableError:
        return None


def table_files(result: Result) -> dict[str, str]:
    """The content of each CSV file, and of the record by which `load_results` reads them."""
    result._write(writer := TableWriter())
    return writer.files()


def distinct_labels(criteria: Sequence[str]) -> list[str]:
    """The criteria's names, which are all numbered if two are the same."""
    if len(set(criteria)) == len(criteria):
        return list(criteria)
    return [f"{name} ({number})" for number, name in enumerate(criteria, 1)]
