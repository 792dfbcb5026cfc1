"""All that a CSV does not say of a table, so that it can be rebuilt as it was."""

import hashlib
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from meanrev.results.saved.cells import JSON, as_written, is_text, unguarded

SCHEMAS = "tables.json"


@dataclass(frozen=True)
class Schema:
    """`header` and `dtypes` describe the saved columns, of which the index's come first.

    They leave out the `criterion` column, in which this table's rows have `label`.
    """

    header: list[str]
    dtypes: list[str]
    file: str = ""
    text: str = ""  # the CSV itself, for a table that only a plot needs
    label: str | None = None
    rows: int | None = None
    index: list[Any] = field(default_factory=list)  # its levels' names
    freq: str | None = None
    columns: list[Any] | None = None  # where they are not the header's words
    columns_names: list[Any] = field(default_factory=lambda: [None])
    series: bool = False
    attrs: dict[Any, Any] = field(default_factory=dict)
    blanks: dict[int, Any] = field(default_factory=dict)  # what no text means, by column
    exceptions: dict[int, dict[int, Any]] = field(default_factory=dict)  # by column and row
    digest: str = ""

    @classmethod
    def of(cls, table: "pd.DataFrame | pd.Series[Any]", flat: pd.DataFrame, **where: Any) -> Self:
        """Describe `table`, whose index and values are saved as the columns of `flat`."""
        header = [str(name) for name in flat.columns]
        dtypes = [JSON if is_nested(name, x) else str(x.dtype) for name, x in flat.items()]
        series = isinstance(table, pd.Series)
        names = pd.Index([table.name], tupleize_cols=False) if series else table.columns
        levels = len(header) - len(names)
        texts = {i: flat.iloc[:, i] for i, dtype in enumerate(dtypes) if is_text(dtype)}
        blanks = {i: next(iter(x[x.isna()])) for i, x in texts.items() if x.hasnans}
        exceptions = {i: _exceptions(x, blanks.get(i, "")) for i, x in texts.items()}
        return cls(
            header,
            dtypes,
            rows=len(flat),
            index=list(table.index.names) if levels else [],
            freq=_frequency(table.index),
            columns=None if list(names) == header[levels:] else list(names),
            columns_names=list(names.names),
            series=series,
            attrs=dict(table.attrs),
            blanks=blanks,
            exceptions={i: cells for i, cells in exceptions.items() if cells},
            digest=digest_of_labels(flat, dtypes, levels),
            **where,
        )

    def to_json(self) -> dict[str, Any]:
        usual = vars(Schema([], []))
        return {name: tagged(x) for name, x in vars(self).items() if x != usual[name]}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Self:
        return cls(**{name: untagged(x) for name, x in saved.items()})


def is_nested(name: object, column: "pd.Series[Any]") -> bool:
    """Whether it holds pools or weights. A study's `pool` is a number, and a sweep's are words."""
    named = name in ("pool", "assets", "weights") and column.dtype == object
    return named and all(isinstance(cell, tuple | dict) for cell in column)


def digest_of_labels(flat: pd.DataFrame, dtypes: list[str], levels: int) -> str:
    """Of all but the numbers' digits, which a spreadsheet may round, and the JSON cells."""
    digest = hashlib.sha256()
    for place, dtype in enumerate(dtypes):
        column = flat.iloc[:, place]
        if is_text(dtype):
            words = map(str, column.astype(object).where(column.notna(), "").tolist())
            digest.update("\0".join(words).encode(errors="backslashreplace"))
        elif dtype.startswith("float") and place < levels:
            digest.update(column.rank().to_numpy().astype("<f8").tobytes())
        elif dtype.startswith("float"):
            digest.update(column.isna().to_numpy().tobytes())
        elif dtype != JSON:
            digest.update(column.to_numpy().astype("<i8").tobytes())
    return digest.hexdigest()[:16]


def _exceptions(column: "pd.Series[Any]", blank: Any) -> dict[int, Any]:
    """The cells that their text would not give back, as a ticker that starts with `'=`."""

    def survives(value: Any) -> bool:
        if isinstance(value, str):
            return unguarded(as_written(value)) == value and (value != "" or blank == "")
        if isinstance(value, float) and isinstance(blank, float):
            return math.isnan(value)
        return value is blank

    values = column.tolist()
    if pd.api.types.is_string_dtype(column) and all(map(survives, set(values))):
        return {}
    return {row: value for row, value in enumerate(values) if not survives(value)}


def _frequency(index: "pd.Index[Any]") -> str | None:
    freq = getattr(index, "freq", None)
    with suppress(ValueError):
        if freq is not None and to_offset(freq.freqstr) == freq:  # a name holds no holidays
            return str(freq.freqstr)
    return None


def tagged(value: Any) -> Any:
    """`value` for JSON, with each part that JSON would change wrapped in its type's name."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": str(value)}
    if isinstance(value, list):
        return [tagged(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": tagged(list(value))}
    if isinstance(value, Mapping):
        return {"dict": [[tagged(key), tagged(item)] for key, item in value.items()]}
    if isinstance(value, datetime):
        return {"date": value.isoformat()}
    return value if value is None or isinstance(value, int) else str(value)


def untagged(value: Any) -> Any:
    if isinstance(value, list):
        return [untagged(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    makers: dict[str, Any] = {"float": float, "tuple": tuple, "dict": dict, "date": pd.Timestamp}
    return makers[tag](untagged(content))
