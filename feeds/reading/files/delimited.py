"""Delimited text to a grid of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.cells.stamps import is_sure_date, looks_like_date
from meanrev.feeds.reading.headers.widths import count_named
from meanrev.feeds.reading.tables import Grid, NoTableError, Origin

# Ties go to the earliest: a comma may be a decimal mark, and a space may be padding.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 2**22
_CHUNK_CELLS = 2**14
_TEXT = np.dtypes.StringDType()  # 16 bytes a cell, a quarter of what Python strings take


def read_delimited(text: bytes, origin: Origin) -> Grid:
    """Split UTF-8 text into cells. pandas is not used, since it pads short rows silently."""
    delimiter = find_delimiter(text)
    chunks: list[NDArray[Any]] = []
    pending: list[list[str]] = []
    lines, widths, widest = [], [], 0
    for line, row in _rows(text, delimiter, origin):
        lines.append(line)
        widths.append(len(row))
        pending.append(row)
        widest = max(widest, len(row))
        if len(pending) * widest >= _CHUNK_CELLS:
            limits.check_shape(len(lines), widest, origin.label)
            chunks.append(_pack(pending, widest))
            pending = []
    if not lines:
        raise NoTableError(f"{origin.label}: the file is empty. Export it again.")
    if pending:
        chunks.append(_pack(pending, widest))

    cells = np.empty((len(lines), widest), dtype=_TEXT)
    end = len(lines)
    while chunks:
        chunk = chunks.pop()
        cells[end - len(chunk) : end, : chunk.shape[1]] = chunk
        end -= len(chunk)
    closed = text.endswith((b"\n", b"\r", b'"', delimiter.encode()))
    open_line = None if closed else lines[-1]
    origin = replace(origin, unit="line", delimiter=delimiter, open_line=open_line)
    return Grid(origin, cells, np.array(lines), np.array(widths))


def _pack(rows: list[list[str]], width: int) -> NDArray[Any]:
    for row in rows:
        row.extend([""] * (width - len(row)))
    return np.array(rows, dtype=_TEXT)


def _lines(text: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", errors="replace", newline=None)


def _split(lines: Iterable[str], delimiter: str, *, strict: bool) -> Any:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _rows(text: bytes, delimiter: str, origin: Origin) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line on which it starts."""
    # Strict, because an unclosed quote would otherwise swallow the rest of the file.
    reader = _split(_lines(text), delimiter, strict=True)
    line = 1
    try:
        for row in reader:
            if any(map(str.strip, row)):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{origin.label}, line {line}: the cells cannot be told apart ({error}). Look there "
            "for a stray or unclosed quotation mark, or export the file again."
        ) from error


def find_delimiter(text: bytes) -> str:
    declared = re.match(rb'"?sep=([\t -~])"?\s*[\r\n]', text[:16], re.IGNORECASE)
    if declared and declared[1] != b'"':
        return declared[1].decode()
    sample = list(islice(filter(str.strip, _lines(text[:_SAMPLE_BYTES])), _SAMPLE_LINES))
    scores = {delimiter: _score(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if not scores[best][0] and scores[best][1] < len(sample) / 2 and _score(sample, " ")[0]:
        return " "
    return best


def _score(sample: list[str], delimiter: str) -> tuple[int, int]:
    """How many rows this delimiter frees a date in, and how many it gives one width."""
    try:
        split = _split((line for line in sample if delimiter in line), delimiter, strict=False)
        rows = [row for row in split if len(row) > 1]
    except csv.Error:
        return 0, 0
    dated = sum(
        is_sure_date(row[0]) or any(map(looks_like_date, row[:4] + row[-2:])) for row in rows
    )
    # Trailing separators on some rows must not count against the delimiter.
    widths = Counter(map(len, rows)) | Counter(count_named(row) for row in rows if any(row[1:]))
    # A date or two may come from a title, or from a stray cell of a table with no dates.
    return dated if 2 * dated >= len(rows) else 0, max(widths.values(), default=0)
