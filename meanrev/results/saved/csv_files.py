"""Tables as CSV files with their schemas, and back to the tables that were saved."""

import csv
import io
import json
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from meanrev.results.saved.cells import as_written, column_of, parsed, unguarded
from meanrev.results.saved.schema import SCHEMAS, Schema, digest_of_labels, is_nested, tagged
from meanrev.system.files import csv_text

_CELLS_AT_ONCE = 500_000


class TableWriter:
    """Gathers the tables of one result or several. Those of one name share a file."""

    def __init__(self) -> None:
        self._parts: dict[str, list[pd.DataFrame]] = {}
        self._schemas: dict[str, dict[str, Any]] = {}

    def add(
        self,
        name: str,
        table: "pd.DataFrame | pd.Series[Any]",
        owner: str = "",
        *,
        labelled: bool = True,
        header: Sequence[str] = (),
        own_file: bool = True,
    ) -> None:
        """`owner` is a criterion's label, which becomes the second column if `labelled`."""
        flat = table.to_frame() if isinstance(table, pd.Series) else table
        numbered = table.index.names == [None] and table.index.equals(pd.RangeIndex(len(table)))
        flat = flat.reset_index(drop=numbered, allow_duplicates=True)
        flat = flat.set_axis(list(header or map(str, flat.columns)), axis=1)
        cells = _with_json(flat)
        if own_file:
            label = owner if owner and labelled else None
            schema = Schema.of(table, flat, file=f"{name}.csv", label=label)
            if label:
                cells.insert(1, "criterion", label, allow_duplicates=True)
            self._parts.setdefault(schema.file, []).append(cells)
        else:
            schema = Schema.of(table, flat, text=csv_text(cells))
        self._schemas.setdefault(owner, {})[name] = schema.to_json()

    def note(self, name: str, value: Any) -> None:
        """Keep something that is not a table."""
        self._schemas.setdefault("", {})[name] = {"value": tagged(value)}

    def files(self) -> dict[str, str]:
        """Each file's content, by name."""
        tables = {name: pd.concat(x, ignore_index=True) for name, x in self._parts.items()}
        schemas = json.dumps(self._schemas, allow_nan=False) + "\n"
        return {name: csv_text(table) for name, table in tables.items()} | {SCHEMAS: schemas}


def _with_json(table: pd.DataFrame) -> pd.DataFrame:
    """Pools and weights as JSON, which no ticker's own punctuation can confuse."""
    cells = table.copy()
    for place, (name, column) in enumerate(table.items()):
        if is_nested(name, column):
            texts = [json.dumps(x, ensure_ascii=False) for x in column]
            cells.isetitem(place, pd.Series(texts, dtype=object).to_numpy())
    return cells


def read_table(content: bytes, schema: Schema) -> "pd.DataFrame | pd.Series[Any]":
    """Raises ValueError, saying how the content differs from what was saved."""
    flat, levels = _columns(content, schema), len(schema.index)
    if schema.digest and digest_of_labels(flat, schema.dtypes, levels) != schema.digest:
        raise ValueError(
            "its dates, names, counts or empty cells, or its rows' order, have changed"
        )
    table = flat.iloc[:, levels:].copy()
    if levels:
        keys = [flat.iloc[:, level] for level in range(levels)]
        index = pd.Index(keys[0]) if levels == 1 else pd.MultiIndex.from_arrays(keys)
        if schema.freq:
            with suppress(ValueError):  # pandas renames its frequencies from time to time
                index = pd.DatetimeIndex(index, freq=schema.freq)
        table.index = index.set_names(schema.index)
    names = schema.header[levels:] if schema.columns is None else schema.columns
    if schema.series:
        series = table.iloc[:, 0]
        series.name, series.attrs = names[0], {**schema.attrs}
        return series
    table.columns = pd.Index(names).set_names(schema.columns_names)
    table.attrs = {**schema.attrs}
    return table


def header_of(content: bytes) -> list[str]:
    with closing(_rows(content)) as rows:
        return [unguarded(name) for name in next(rows)]


def _columns(content: bytes, schema: Schema) -> pd.DataFrame:
    parts = [[parsed((), dtype)] for dtype in schema.dtypes]
    with closing(_rows(content)) as rows:
        _check_header(next(rows), schema)
        own = rows if schema.label is None else _labelled(rows, schema.label)
        while chunk := list(islice(own, _CELLS_AT_ONCE // len(parts) + 1)):
            for place, cells in enumerate(zip(*chunk, strict=True)):
                try:
                    parts[place].append(parsed(cells, schema.dtypes[place]))
                except (ValueError, OverflowError) as error:
                    raise ValueError(f"in column {schema.header[place]!r}, {error}") from None
    columns = [np.concatenate(part) for part in parts]
    if schema.rows not in (None, len(columns[0])):
        whose = f" of {schema.label}" if schema.label else ""
        raise ValueError(f"it has {len(columns[0])} rows{whose}, and {schema.rows} were saved")
    for place, blank in schema.blanks.items():
        columns[place][columns[place] == ""] = blank
    for place, exceptions in schema.exceptions.items():
        for row, value in exceptions.items():
            columns[place][row] = value
    return pd.DataFrame(dict(enumerate(map(column_of, columns, schema.dtypes))))


def _rows(content: bytes) -> Generator[list[str], None, None]:
    """The header, and then rows of its width."""
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text") from None
    if not text.endswith(("\n", "\r")):
        raise ValueError("it stops in the middle of a line" if text else "it is empty")
    reader = csv.reader(io.StringIO(text, newline=""), strict=True)
    limit = csv.field_size_limit(2**31 - 1)  # one cell may hold thousands of weights
    try:
        header = next(reader)
        if len(header) == 1 and {";", "\t"} & set(header[0]):
            raise ValueError("its cells are not separated by commas")
        yield header
        for row in filter(any, reader):
            if len(row) != len(header):
                raise ValueError(f"line {reader.line_num} has {len(row)} cells, not {len(header)}")
            yield row
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not CSV ({error})") from None
    finally:
        csv.field_size_limit(limit)


def _check_header(found: list[str], schema: Schema) -> None:
    saved = list(schema.header)
    if schema.label is not None:
        saved.insert(1, "criterion")
    for text, name in zip(found, saved, strict=False):
        if text not in (name, as_written(name)):
            raise ValueError(f"its first line has {text[:40]!r} where {name!r} was saved")
    if len(found) != len(saved):
        raise ValueError(f"it has {len(found)} columns, and {len(saved)} were saved")


def _labelled(rows: Iterator[list[str]], label: str) -> Iterator[list[str]]:
    spellings = label, as_written(label)
    return ([row[0], *row[2:]] for row in rows if row[1] in spellings)
