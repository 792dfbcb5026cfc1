"""A saved CSV's cells as values. Only meanrev's own spellings are read: none is guessed."""

import json
import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from meanrev.system.files import as_bytes, as_plain_text

JSON = "json"  # beside pandas' dtypes
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


def unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running the text."""
    return text[1:] if as_plain_text(text[1:]) == text else text


def as_written(value: object) -> str:
    return as_bytes(str(as_plain_text(value))).decode()


def is_text(dtype: str) -> bool:
    return not dtype.startswith(("float", "int", "uint", "bool", "datetime", JSON))


def parsed(cells: Sequence[str], dtype: str) -> "np.ndarray[Any, Any]":
    """Raises ValueError, naming the first cell that is not of this type."""
    if dtype.startswith("float"):
        return np.array(_each(cells, _number, "a plain number, like -1234.5"), dtype)
    if dtype.startswith(("int", "uint")):
        return np.array(_each(cells, int, "a whole number"), dtype)
    if dtype == "bool":
        return np.array(_each(cells, _truth, "True or False"), bool)
    if dtype.startswith("datetime"):
        return np.array(_each(cells, _date, "a date like 2024-01-31"), dtype)
    values = _each(cells, _nested if dtype == JSON else unguarded, "JSON", dtype != JSON)
    return np.fromiter(values, object, len(values))


def column_of(values: "np.ndarray[Any, Any]", dtype: str) -> "pd.Series[Any]":
    if dtype == "str":  # which before pandas 3 would turn a gap into the word "nan"
        return pd.Series(values, dtype=pd.Series([""]).dtype)
    return pd.Series(values, dtype=object if dtype == JSON else dtype)


def _each(
    cells: Sequence[str], read: Callable[[str], Any], wanted: str, shared: bool = False
) -> list[Any]:
    """With `shared`, equal cells become one object, which a long table needs to stay small."""
    values, cell = [], ""
    try:
        for cell in dict.fromkeys(cells) if shared else cells:
            values.append(read(cell))
    except (ValueError, RecursionError):
        raise ValueError(f"{cell[:40]!r} is not {wanted}") from None
    if not shared:
        return values
    known = dict(zip(dict.fromkeys(cells), values, strict=True))
    return [known[cell] for cell in cells]


def _number(cell: str) -> float:
    return float(cell) if cell else math.nan


def _truth(cell: str) -> bool:
    return bool(("false", "true").index(cell.lower()))


def _date(cell: str) -> np.datetime64:
    if cell and not _ISO_DATE.fullmatch(cell):
        raise ValueError(cell)
    return np.datetime64(cell) if cell else np.datetime64("NaT", "s")


def _nested(cell: str) -> Any:
    value = json.loads(unguarded(cell))
    return tuple(value) if isinstance(value, list) else value
