"""Delimited text as batches: by Arrow where it is regular, and line by line where it is not."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from meanrev.arrays import Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.batches import Batch
from meanrev.feeds.chains.layout import (
    SAMPLE_ROWS,
    Layout,
    count_footer,
    find_layout,
    header_row,
    note_footer,
    repeats,
)
from meanrev.feeds.chains.vendors import ChainOptions
from meanrev.feeds.reading.files.archives import File
from meanrev.feeds.reading.files.decoding import to_utf8, wide_encoding
from meanrev.feeds.reading.files.delimited import find_delimiter
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import HEADER_ROWS, NoTableError, Origin
from meanrev.feeds.reading.vocabulary import text_of

# A block of text, how many lines it has, and its columns.
_Parsed = tuple[bytes, int, dict[int, Any] | None]

_THREADS = 3
_BLOCK_BYTES = 2**22
_SAMPLE_BYTES, _FOOTER_BYTES = 2**16, 2**12
_NULLS = ["", " ", "-", ".", "NA", "N/A", "NaN", "nan", "null", "NULL", "None", "#N/A"]


def text_blocks(file: File, encoding: str | None, notes: Notes) -> Iterator[bytes]:
    """UTF-8 text in pieces that end with a line."""
    stream, head, label = file.stream, file.head, file.origin.label
    encoding = None if head.startswith(b"\xef\xbb\xbf") else wide_encoding(head) or encoding
    text = io.TextIOWrapper(stream, encoding, newline="") if encoding else None

    def after(rest: bytes) -> Any:
        """The next block, read in place behind the last one's end, since a copy is slow."""
        if text:
            return bytearray(rest + text.read(_BLOCK_BYTES).encode())
        if not rest:  # a small file should not pay for a whole block
            return bytearray(stream.read(_BLOCK_BYTES))
        block = bytearray(len(rest) + _BLOCK_BYTES)
        block[: len(rest)] = rest
        del block[len(rest) + cast(Any, stream).readinto(memoryview(block)[len(rest) :]) :]
        return block

    rest = b""
    while len(block := after(rest)) >= len(rest) + _BLOCK_BYTES:
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r") + 1
        if b'"' in block and block.count(b'"', 0, end) % 2:  # inside a cell
            end = block.rfind(b"\n", 0, block.rfind(b'"', 0, end)) + 1 or end
        if not end:
            raise DataError(f"{label}: it has no line ends, so it is no table. Export it as CSV.")
        rest = bytes(block[end:])
        del block[end:]
        yield to_utf8(block, label, None, notes)[0]
    if block:
        yield to_utf8(block, label, None, notes)[0]


def text_batches(file: File, options: ChainOptions, notes: Notes) -> Iterator[Batch]:
    blocks = text_blocks(file, options.encoding, notes)
    first = next(blocks, b"")
    top = first[:_SAMPLE_BYTES].splitlines(keepends=True)[: HEADER_ROWS + SAMPLE_ROWS]
    if not first.strip():
        raise NoTableError(f"{file.origin.label}: the file is empty. Export it again.")
    delimiter = find_delimiter(b"".join(top[:SAMPLE_ROWS]))
    origin = replace(file.origin, unit="line", delimiter=delimiter)
    rows = _cells(top, origin)
    header = header_row(rows, options)
    names, sample = list(map(text_of, rows[header])), rows[header + 1 :][:SAMPLE_ROWS]
    above = b"".join(top[:header]).decode(errors="replace")
    layout, line = find_layout(names, sample, origin, options, above), header + 2
    body = _without_footer(first[sum(map(len, top[: header + 1])) :], blocks, origin, notes)
    for block, count, quick in _ahead(lambda x: _parse_quickly(x, origin, layout), body):
        if quick is None:
            columns, lines = _parse_carefully(block, line, origin, layout)
        else:
            columns, lines = quick, np.arange(line, line + count)
        yield Batch(origin, layout, columns, lines)
        line += count


def _cells(lines: list[bytes], origin: Origin) -> list[list[str]]:
    return [next(_split([x.decode(errors="replace")], origin, strict=False), []) for x in lines]


def _without_footer(
    block: bytes, blocks: Iterator[bytes], origin: Origin, notes: Notes
) -> Iterator[bytes]:
    """Prose among the rows may change what they mean, so only that after the last is dropped."""
    for later in blocks:
        yield block
        block = later
    last = block[-_FOOTER_BYTES:].splitlines(keepends=True)[len(block) > _FOOTER_BYTES :]
    footer = b"".join(last[len(last) - count_footer(_cells(last, origin)) :])
    if footer.count(b'"') % 2:  # it is the end of a cell
        footer = b""
    note_footer(footer.decode(errors="replace"), origin, notes)
    yield block[: len(block) - len(footer)]


def _ahead(parse: Callable[[bytes], _Parsed], blocks: Iterable[bytes]) -> Iterator[_Parsed]:
    """In order. Arrow frees the interpreter, so it parses the next blocks while one is used."""
    with ThreadPoolExecutor(_THREADS) as pool:
        waiting: deque[Future[_Parsed]] = deque()
        for block in blocks:
            waiting.append(pool.submit(parse, block))
            if len(waiting) > _THREADS:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _split(lines: Iterable[str], origin: Origin, strict: bool) -> Any:
    return csv.reader(
        lines, delimiter=origin.delimiter or ",", skipinitialspace=True, strict=strict
    )


def _parse_quickly(
    block: bytes, origin: Origin, layout: Layout, extras_as_text: bool = False
) -> _Parsed:
    """By Arrow. There are no columns if a row is blank or ragged, or a number is not bare."""
    count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))) or block.count(b"\r")
    count += not block.endswith((b"\n", b"\r"))
    types = dict.fromkeys(layout.numbers, pa.float64())
    texts = layout.texts | layout.extras if extras_as_text else layout.texts
    types |= dict.fromkeys(texts, pa.dictionary(pa.int32(), pa.string()))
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
                decimal_point=layout.decimal,
            ),
        )
    except pa.ArrowInvalid:
        if layout.extras and not extras_as_text:  # a volume may be written as 1,200 or 1.2K
            return _parse_quickly(block, origin, layout, extras_as_text=True)
        return block, count, None
    # Arrow takes a quotation mark after a space for text.
    if len(table) != count or f'{origin.delimiter} "'.encode() in block[:_SAMPLE_BYTES]:
        return block, count, None
    return block, count, {at: table[str(at)].chunk(0) for at in types}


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
            repeated = row and row[0].strip("\ufeff ") == names[0] and repeats(row, names)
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
