"""Files and frames as batches of the columns that matter, with one batch in memory at a time."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from meanrev.arrays import Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.vendors import ChainOptions, Layout, count_known, find_layout
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.decoding import GZIP_MARK, check_ratio, to_utf8, wide_encoding
from meanrev.feeds.reading.delimited import find_delimiter
from meanrev.feeds.reading.numbers import read_cell
from meanrev.feeds.reading.options import DECIMAL_HINT, ENCODING_HINT, Notes
from meanrev.feeds.reading.records import PARQUET_MARK
from meanrev.feeds.reading.sources import is_data, open_bytes, origin_of
from meanrev.feeds.reading.tables import HEADER_ROWS, Grid, NoTableError, Origin
from meanrev.feeds.reading.vocabulary import text_of
from meanrev.feeds.reading.workbooks import XLS_MARK, ZIP_MARK

_BLOCK_BYTES = 2**23
_SAMPLE_BYTES = 2**16
_BATCH_ROWS = 2**17
_SAMPLE_ROWS = 50
_NULLS = ["", " ", "-", ".", "NA", "N/A", "NaN", "nan", "null", "NULL", "None", "#N/A"]
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    GZIP_MARK: gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda packed: io.BufferedReader(pa.CompressedInputStream(packed, "zstd")),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rows of a table.

    Attributes:
        columns: Arrow arrays, by position in the table.
        lines: The number of each row in its file.
        decimal: The decimal mark, for numbers that are still text.
    """

    origin: Origin
    layout: Layout
    columns: dict[int, Any]
    lines: Ints
    decimal: str

    def refusal(self, row: int, role: str, cause: str) -> DataError:
        at = self.layout.roles[role]
        return DataError(
            f"{self.origin.at(self.lines[row])}, column {self.layout.names[at]!r}: "
            f"{text_of(self.columns[at][int(row)].as_py())[:60]!r} {cause}"
        )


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
        blocks = _blocks(stream, head, origin.label, size, options.encoding, notes)
        yield from _text_batches(blocks, replace(origin, unit="line"), options)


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
            header = _header_row(top, options)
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
    sample = frame.head(_SAMPLE_ROWS).to_numpy(object).tolist()
    layout = find_layout(list(map(text_of, frame.columns)), sample, origin.label, options)
    decimal = _decimal_mark(sample, layout, origin, options)
    lines = np.arange(1, len(frame) + 1) if lines is None else lines
    for start in range(0, len(frame), _BATCH_ROWS):
        rows = slice(start, start + _BATCH_ROWS)
        columns = {at: _as_arrow(frame.iloc[rows, at]) for at in layout.texts | layout.numbers}
        yield Batch(origin, layout, columns, lines[rows], decimal)


def _as_arrow(column: "pd.Series[Any]") -> Any:
    if column.dtype == object:  # which may mix types, or time zones
        return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)
    array = pa.array(column, from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _parquet_batches(stream: Any, origin: Origin, options: ChainOptions) -> Iterator[Batch]:
    file = pq.ParquetFile(stream)
    limits.check_chain(origin.label, rows=file.metadata.num_rows)
    names, start = file.schema_arrow.names, 1
    top = next(file.iter_batches(_SAMPLE_ROWS), None)
    sample = [] if top is None else [list(row.values()) for row in top.to_pylist()]
    layout = find_layout(list(map(text_of, names)), sample, origin.label, options)
    decimal, used = _decimal_mark(sample, layout, origin, options), layout.texts | layout.numbers
    for rows in file.iter_batches(_BATCH_ROWS, columns=[names[at] for at in used]):
        columns = {at: rows.column(names[at]) for at in used}
        yield Batch(origin, layout, columns, np.arange(start, start + len(rows)), decimal)
        start += len(rows)


def _blocks(
    stream: Any, head: bytes, label: str, size: int, encoding: str | None, notes: Notes
) -> Iterator[bytes]:
    """UTF-8 text in pieces that end with a line."""
    encoding = None if head.startswith(b"\xef\xbb\xbf") else wide_encoding(head) or encoding
    text = io.TextIOWrapper(stream, encoding, newline="") if encoding else None
    rest, total = b"", 0
    while more := text.read(_BLOCK_BYTES).encode() if text else stream.read(_BLOCK_BYTES):
        total += len(more)
        check_ratio(total, size, label)
        end = more.rfind(b"\n") + 1 or more.rfind(b"\r") + 1
        if len(more) < _BLOCK_BYTES:
            end = len(more)
        elif not end:
            raise DataError(f"{label}: it has no line ends, so it is no table. Export it as CSV.")
        yield to_utf8(rest + memoryview(more)[:end], label, None, notes)[0]
        rest = more[end:]
    if rest:
        yield to_utf8(rest, label, None, notes)[0]


def _text_batches(
    blocks: Iterator[bytes], origin: Origin, options: ChainOptions
) -> Iterator[Batch]:
    first = next(blocks, b"")
    top = first[:_SAMPLE_BYTES].splitlines(keepends=True)[: HEADER_ROWS + _SAMPLE_ROWS]
    if not first.strip():
        raise NoTableError(f"{origin.label}: the file is empty. Export it again.")
    origin = replace(origin, delimiter=find_delimiter(b"".join(top[:_SAMPLE_ROWS])))
    rows: list[list[str]] = [
        next(_split([x.decode(errors="replace")], origin, strict=False), []) for x in top
    ]
    header = _header_row(rows, options)
    names, sample = list(map(text_of, rows[header])), rows[header + 1 :][:_SAMPLE_ROWS]
    layout = find_layout(names, sample, origin.label, options)
    decimal, line = _decimal_mark(sample, layout, origin, options), header + 2
    for block in chain([first[sum(map(len, top[: header + 1])) :]], blocks):
        count = block.count(b"\n") or block.count(b"\r")
        columns = _parse_quickly(block, origin, layout, decimal)
        lines: Ints = np.arange(line, line + count + (not block.endswith((b"\n", b"\r"))))
        if columns is None or any(len(x) != len(lines) for x in columns.values()):
            columns, lines = _parse_carefully(block, line, origin, layout)
        yield Batch(origin, layout, columns, lines, decimal)
        line += count


def _header_row(rows: Sequence[Sequence[str]], options: ChainOptions) -> int:
    """The first row that names three roles, or else the one that names most."""
    counts = []
    for row in islice(rows, HEADER_ROWS):
        counts.append(count_known(row, options))
        if counts[-1] >= 3:
            break
    return counts.index(max(counts))


def _split(lines: Iterable[str], origin: Origin, strict: bool) -> Any:
    return csv.reader(
        lines, delimiter=origin.delimiter or ",", skipinitialspace=True, strict=strict
    )


def _parse_quickly(
    block: bytes, origin: Origin, layout: Layout, decimal: str
) -> dict[int, Any] | None:
    """By Arrow, or None if a row is ragged or a number is not bare."""
    types = dict.fromkeys(layout.numbers, pa.float64())
    types |= dict.fromkeys(layout.texts, pa.dictionary(pa.int32(), pa.string()))
    if "symbol" in layout.roles:  # no two are alike
        types[layout.roles["symbol"]] = pa.string()
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(
                use_threads=False,
                block_size=len(block) + 1,
                column_names=list(map(str, range(len(layout.names)))),
            ),
            arrow_csv.ParseOptions(delimiter=origin.delimiter),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types={str(at): kind for at, kind in types.items()},
                include_columns=list(map(str, types)),
                null_values=_NULLS,
                decimal_point=decimal,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = {at: table[str(at)].combine_chunks() for at in types}
    # Arrow takes a quotation mark after a space for text.
    return None if f'{origin.delimiter} "'.encode() in block[:_SAMPLE_BYTES] else columns


def _parse_carefully(
    block: bytes, first_line: int, origin: Origin, layout: Layout
) -> tuple[dict[int, Any], Ints]:
    """Every cell as text, without blank rows and repeated headers."""
    names = list(layout.names)
    width = max(at for at, name in enumerate(names) if name) + 1
    reader = _split(io.StringIO(block.decode(), newline=None), origin, strict=True)
    cells: dict[int, list[str]] = {at: [] for at in layout.texts | layout.numbers}
    lines, line = [], first_line
    try:
        for row in reader:
            repeated = row and row[0].strip("\ufeff ") == names[0] and [*map(text_of, row)] == names
            if "".join(row).strip() and not repeated:
                if len(row) < width or "".join(row[len(names) :]).strip():
                    raise DataError(
                        f"{origin.at(line)}: it has {len(row)} cells, and the header has {width}. "
                        "Correct or delete the line or, if the file is cut short, fetch it again."
                    )
                lines.append(line)
                for at, column in cells.items():
                    column.append(row[at])
            line = first_line + reader.line_num
    except csv.Error as error:
        raise DataError(
            f"{origin.at(line)}: the cells cannot be told apart ({error}). Look there for a stray "
            "or unclosed quotation mark, or export the file again."
        ) from error
    return {at: pa.array(x, pa.string()) for at, x in cells.items()}, np.array(lines, np.int64)


def _decimal_mark(
    sample: Sequence[Sequence[object]], layout: Layout, origin: Origin, options: ChainOptions
) -> str:
    """The mark that the first rows prove. A later cell that contradicts it is refused."""
    if options.decimal:
        return options.decimal
    cells = [row[at] for row in sample for at in layout.numbers if at < len(row)]
    readings = [(x, *read[:2]) for x in cells if isinstance(x, str) and (read := read_cell(x))]
    points, commas = (sum(np.isnan(reading[at]) for reading in readings) for at in (2, 1))
    for cell, point, comma in () if points or commas else readings:
        if point > comma or (point < comma and origin.delimiter == ";"):
            raise DataError(f"{origin.label}: {cell!r} is ambiguous. Pass {DECIMAL_HINT}.")
    return "," if commas > points else "."
