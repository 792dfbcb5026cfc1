"""A saved CSV and its layout to the table that was saved."""

import csv
import io
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from meanrev.results.saved.cells import as_written, column_of, parsed, unguarded
from meanrev.results.saved.layout import Layout, digest_of_labels

_CELLS_AT_ONCE = 500_000


def read_table(content: bytes, layout: Layout) -> "pd.DataFrame | pd.Series[Any]":
    """Raises ValueError, saying how the content differs from what was saved."""
    flat, levels = _columns(content, layout), len(layout.index)
    if layout.digest and digest_of_labels(flat, layout.dtypes, levels) != layout.digest:
        raise ValueError(
            "its dates, names, counts or empty cells, or its rows' order, have changed"
        )
    table = flat.iloc[:, levels:].copy()
    if levels:
        keys = [flat.iloc[:, level] for level in range(levels)]
        index = pd.Index(keys[0]) if levels == 1 else pd.MultiIndex.from_arrays(keys)
        if layout.freq:
            with suppress(ValueError):  # pandas renames its frequencies from time to time
                index = pd.DatetimeIndex(index, freq=layout.freq)
        table.index = index.set_names(layout.index)
    names = layout.header[levels:] if layout.columns is None else layout.columns
    if layout.series:
        series = table.iloc[:, 0]
        series.name, series.attrs = names[0], {**layout.attrs}
        return series
    table.columns = pd.Index(names).set_names(layout.columns_names)
    table.attrs = {**layout.attrs}
    return table


def header_of(content: bytes) -> list[str]:
    with closing(_rows(content)) as rows:
        return [unguarded(name) for name in next(rows)]


def _columns(content: bytes, layout: Layout) -> pd.DataFrame:
    parts = [[parsed((), dtype)] for dtype in layout.dtypes]
    with closing(_rows(content)) as rows:
        _check_header(next(rows), layout)
        own = rows if layout.label is None else _labelled(rows, layout.label)
        while chunk := list(islice(own, _CELLS_AT_ONCE // len(parts) + 1)):
            for place, cells in enumerate(zip(*chunk, strict=True)):
                try:
                    parts[place].append(parsed(cells, layout.dtypes[place]))
                except (ValueError, OverflowError) as error:
                    raise ValueError(f"in column {layout.header[place]!r}, {error}") from None
    columns = [np.concatenate(part) for part in parts]
    if layout.rows not in (None, len(columns[0])):
        whose = f" of {layout.label}" if layout.label else ""
        raise ValueError(f"it has {len(columns[0])} rows{whose}, and {layout.rows} were saved")
    for place, blank in layout.blanks.items():
        columns[place][columns[place] == ""] = blank
    for place, exceptions in layout.exceptions.items():
        for row, value in exceptions.items():
            columns[place][row] = value
    return pd.DataFrame(dict(enumerate(map(column_of, columns, layout.dtypes))))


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


def _check_header(found: list[str], layout: Layout) -> None:
    saved = list(layout.header)
    if layout.label is not None:
        saved.insert(1, "criterion")
    for text, name in zip(found, saved, strict=False):
        if text not in (name, as_written(name)):
            raise ValueError(f"its first line has {text[:40]!r} where {name!r} was saved")
    if len(found) != len(saved):
        raise ValueError(f"it has {len(found)} columns, and {len(saved)} were saved")


def _labelled(rows: Iterator[list[str]], label: str) -> Iterator[list[str]]:
    spellings = label, as_written(label)
    return ([row[0], *row[2:]] for row in rows if row[1] in spellings)
