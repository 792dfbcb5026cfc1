"""Files and frames as batches of the columns that matter, with one batch in memory at a time."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from meanrev.arrays import Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.batches import Batch, plain
from meanrev.feeds.chains.layout import (
    SAMPLE_ROWS,
    count_footer,
    find_layout,
    header_row,
    note_footer,
)
from meanrev.feeds.chains.nested import flattened
from meanrev.feeds.chains.text import text_batches
from meanrev.feeds.chains.vendors import ChainOptions
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.files.archives import File
from meanrev.feeds.reading.files.records import PARQUET_MARK
from meanrev.feeds.reading.files.sources import open_bytes, read_files
from meanrev.feeds.reading.files.workbooks import XLS_MARK, ZIP_MARK
from meanrev.feeds.reading.filtering import choose_sheets
from meanrev.feeds.reading.options import ENCODING_HINT, Notes
from meanrev.feeds.reading.tables import Grid, NoTableError, Origin
from meanrev.feeds.reading.vocabulary import text_of

_BATCH_ROWS = 2**17
_JSON = re.compile(rb"(\xef\xbb\xbf)?\s*(\{|\[\s*[{\[]|\[\r?\n)")


def file_batches(files: dict[Path, bool], options: ChainOptions, notes: Notes) -> Iterator[Batch]:
    """In a folder or a zip, a file that is no chain is skipped aloud."""
    skipped: list[NoTableError] = []
    read = partial(_batches, options=options, notes=notes)
    yield from read_files(
        files, read, options.encoding, limits.ByteBudget(chain=True), notes, skipped
    )
    if skipped:
        notes.alert(f"Skipped {len(skipped)} of the files. The first is {skipped[0]}")


def _batches(file: File, options: ChainOptions, notes: Notes) -> Iterator[Batch]:
    """The batches of a file, whose content decides its format."""
    label = file.origin.label
    try:
        if file.head.startswith(PARQUET_MARK):
            yield from _parquet_batches(file, options)
        elif file.head.startswith((ZIP_MARK, XLS_MARK)) or _JSON.match(file.head):
            yield from _whole_batches(file, options, notes)
        else:
            yield from text_batches(file, options, notes)
    except UnicodeError as error:
        raise DataError(
            f"{label}: its text cannot be decoded ({error}). Save it as UTF-8, or name its "
            f"encoding with {ENCODING_HINT}."
        ) from error
    except (OSError, pa.ArrowException) as error:
        raise DataError(
            f"{label}: it is damaged or cut short ({error}). Download it again."
        ) from error


def _whole_batches(file: File, options: ChainOptions, notes: Notes) -> Iterator[Batch]:
    """A workbook or JSON cannot be streamed, so it has a panel's limits."""
    raw, skipped = file.read(), []
    try:
        parts = open_bytes(raw, file.origin, options.encoding, limits.ByteBudget(), notes)
        parts = choose_sheets(parts, options.where)
        for origin, content in parts:
            try:
                if isinstance(content, Grid):
                    yield from _grid_batches(content, options, notes)
                else:
                    yield from frame_batches(content, origin, options)
            except NoTableError as error:
                skipped.append((content, error))
        if len(skipped) == len(parts):
            raise skipped[0][1]
    except NoTableError:
        if not _JSON.match(file.head) or (nested := flattened(raw, file.origin)) is None:
            raise
        yield from frame_batches(*nested, options)
        return
    for sheet, cause in skipped:
        is_notes = isinstance(sheet, Grid) and sheet.cells.shape[1] < 4  # too narrow for a chain
        (notes.note if is_notes else notes.alert)(f"Skipped {cause}")


def _grid_batches(grid: Grid, options: ChainOptions, notes: Notes) -> Iterator[Batch]:
    header = header_row(grid, options)
    body = grid.cells[header + 1 :].astype(object)
    end = len(body) - count_footer(body[-SAMPLE_ROWS:].tolist())
    above, below = (" ".join(map(text_of, x.ravel())) for x in (grid.cells[:header], body[end:]))
    note_footer(below, grid.origin, notes)
    frame = pd.DataFrame(body[:end], columns=grid.texts(header))
    return frame_batches(frame, grid.origin, options, grid.lines[header + 1 :][:end], above)


def frame_batches(
    frame: pd.DataFrame,
    origin: Origin,
    options: ChainOptions,
    lines: Ints | None = None,
    above: str = "",
) -> Iterator[Batch]:
    """The batches of a DataFrame, whose named or dated index counts among its columns."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("day")  # the last name for a date, so that a column comes first
    if levels := [x for x in frame.index.names if x is not None and x not in frame.columns]:
        frame = frame.reset_index(levels)
    sample = frame.head(SAMPLE_ROWS).to_numpy(object).tolist()
    layout = find_layout(list(map(text_of, frame.columns)), sample, origin, options, above)
    lines = np.arange(1, len(frame) + 1) if lines is None else lines
    for start in range(0, len(frame), _BATCH_ROWS):
        rows = slice(start, start + _BATCH_ROWS)
        columns = {at: _as_arrow(frame.iloc[rows, at]) for at in layout.texts | layout.numbers}
        yield Batch(origin, layout, columns, lines[rows])


def _as_arrow(column: "pd.Series[Any]") -> Any:
    if column.dtype == object:  # which may mix types, or time zones
        return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)
    array = pa.array(column, from_pandas=True)
    return plain(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)


def _parquet_batches(source: File, options: ChainOptions) -> Iterator[Batch]:
    file, origin = pq.ParquetFile(source.stream), source.origin
    limits.check_chain(origin.label, rows=file.metadata.num_rows)
    names, start = file.schema_arrow.names, 1
    top = next(file.iter_batches(SAMPLE_ROWS), None)
    sample = [] if top is None else [list(row.values()) for row in top.to_pylist()]
    layout = find_layout(list(map(text_of, names)), sample, origin, options)
    used = layout.texts | layout.numbers
    for rows in file.iter_batches(_BATCH_ROWS, columns=[names[at] for at in used]):
        columns = {at: plain(rows.column(names[at])) for at in used}
        yield Batch(origin, layout, columns, np.arange(start, start + len(rows)))
        start += len(rows)
