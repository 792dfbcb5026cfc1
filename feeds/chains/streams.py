"""Files and frames as batches of the columns that matter, with one batch in memory at a time."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from meanrev.arrays import Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.batches import (
    SAMPLE_ROWS,
    Batch,
    decimal_mark,
    header_row,
    plain,
)
from meanrev.feeds.chains.text import text_batches, text_blocks
from meanrev.feeds.chains.vendors import ChainOptions, find_layout
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.files.decoding import GZIP_MARK
from meanrev.feeds.reading.files.records import PARQUET_MARK
from meanrev.feeds.reading.files.sources import is_data, open_bytes, origin_of
from meanrev.feeds.reading.files.workbooks import XLS_MARK, ZIP_MARK
from meanrev.feeds.reading.options import ENCODING_HINT, Notes
from meanrev.feeds.reading.tables import HEADER_ROWS, Grid, Origin
from meanrev.feeds.reading.vocabulary import text_of

_BATCH_ROWS = 2**17
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    GZIP_MARK: gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda packed: io.BufferedReader(pa.CompressedInputStream(packed, "zstd")),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


def file_batches(path: Path, options: ChainOptions, notes: Notes) -> Iterator[Batch]:
    """The batches of a file, whose content decides its format."""
    origin = origin_of(str(path), path.name)
    try:
        with path.open("rb") as stream:
            yield from _unpacked(stream, origin, path.stat().st_size, options, notes)
    except UnicodeError as error:
        raise DataError(
            f"{path}: its text cannot be decoded ({error}). Save it as UTF-8, or name its encoding "
            f"with {ENCODING_HINT}."
        ) from error
    except _DAMAGE as error:
        raise DataError(
            f"{path}: it cannot be read, or is damaged or cut short ({error}). Check its "
            "permissions, or download it again."
        ) from error


def _unpacked(
    stream: Any, origin: Origin, size: int, options: ChainOptions, notes: Notes, depth: int = 0
) -> Iterator[Batch]:
    head = stream.peek(512)[:512]
    unpack = next((x for mark, x in _UNPACKERS.items() if head.startswith(mark)), None)
    if depth > 3:
        raise DataError(f"{origin.label}: the archives are nested too deep. Unpack the outer one.")
    if unpack:
        with unpack(stream) as inner:
            yield from _unpacked(inner, origin, size, options, notes, depth + 1)
    elif head.startswith(PARQUET_MARK):
        yield from _parquet_batches(stream, origin, options)
    elif head.startswith(ZIP_MARK) and not origin.label.lower().endswith((".xlsx", ".xlsm")):
        with zipfile.ZipFile(stream) as archive:
            for member in _members(archive, origin.label):
                name = origin_of(f"{origin.label}/{member.filename}", Path(member.filename).name)
                with archive.open(member) as inner:
                    yield from _unpacked(inner, name, size, options, notes, depth + 1)
    elif head.startswith((ZIP_MARK, XLS_MARK)) or head.lstrip().startswith((b"{", b"[{", b"[\n")):
        yield from _whole_batches(stream, origin, options, notes)
    else:
        blocks = text_blocks(stream, head, origin.label, size, options.encoding, notes)
        yield from text_batches(blocks, replace(origin, unit="line"), options)


def _members(archive: zipfile.ZipFile, label: str) -> list[zipfile.ZipInfo]:
    limits.check_files(len(archive.infolist()), label)
    members = [x for x in archive.infolist() if is_data(PurePosixPath(x.filename).name)]
    limits.check_chain(label, size=sum(member.file_size for member in members))
    usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if not members or any(x.flag_bits & 1 or x.compress_type not in usual for x in members):
        raise DataError(
            f"{label}: the archive holds no data file, has a password, or is not packed by "
            "deflate. Unpack it and pass the folder."
        )
    return sorted(members, key=lambda member: member.filename)


def _whole_batches(
    stream: Any, origin: Origin, options: ChainOptions, notes: Notes
) -> Iterator[Batch]:
    """A workbook or JSON cannot be streamed, so it has a panel's limits."""
    budget, raw = limits.ByteBudget(), stream.read(limits.MAX_BYTES + 1)
    budget.spend(len(raw), origin.label)
    for part, content in open_bytes(raw, origin, options.encoding, budget, notes):
        if isinstance(content, Grid):
            top = [content.texts(row) for row in range(min(HEADER_ROWS, len(content.lines)))]
            header = header_row(top, options)
            frame = pd.DataFrame(content.cells[header + 1 :].astype(object), columns=top[header])
            yield from frame_batches(frame, part, options, content.lines[header + 1 :])
        else:
            yield from frame_batches(content, part, options)


def frame_batches(
    frame: pd.DataFrame, origin: Origin, options: ChainOptions, lines: Ints | None = None
) -> Iterator[Batch]:
    """The batches of a DataFrame, whose named or dated index counts among its columns."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("day")  # the last name for a date, so that a column comes first
    if levels := [x for x in frame.index.names if x is not None and x not in frame.columns]:
        frame = frame.reset_index(levels)
    sample = frame.head(SAMPLE_ROWS).to_numpy(object).tolist()
    layout = find_layout(list(map(text_of, frame.columns)), sample, origin.label, options)
    decimal = decimal_mark(sample, layout, origin, options)
    lines = np.arange(1, len(frame) + 1) if lines is None else lines
    for start in range(0, len(frame), _BATCH_ROWS):
        rows = slice(start, start + _BATCH_ROWS)
        columns = {at: _as_arrow(frame.iloc[rows, at]) for at in layout.texts | layout.numbers}
        yield Batch(origin, layout, columns, lines[rows], decimal)


def _as_arrow(column: "pd.Series[Any]") -> Any:
    if column.dtype == object:  # which may mix types, or time zones
        return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)
    array = pa.array(column, from_pandas=True)
    return plain(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)


def _parquet_batches(stream: Any, origin: Origin, options: ChainOptions) -> Iterator[Batch]:
    file = pq.ParquetFile(stream)
    limits.check_chain(origin.label, rows=file.metadata.num_rows)
    names, start = file.schema_arrow.names, 1
    top = next(file.iter_batches(SAMPLE_ROWS), None)
    sample = [] if top is None else [list(row.values()) for row in top.to_pylist()]
    layout = find_layout(list(map(text_of, names)), sample, origin.label, options)
    decimal, used = decimal_mark(sample, layout, origin, options), layout.texts | layout.numbers
    for rows in file.iter_batches(_BATCH_ROWS, columns=[names[at] for at in used]):
        columns = {at: plain(rows.column(names[at])) for at in used}
        yield Batch(origin, layout, columns, np.arange(start, start + len(rows)), decimal)
        start += len(rows)
