"""The files of a source, one at a time, and the cells that each holds."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import pandas as pd

from meanrev.feeds.reading.files.archives import File, unpack
from meanrev.feeds.reading.files.decoding import to_utf8
from meanrev.feeds.reading.files.delimited import read_delimited
from meanrev.feeds.reading.files.folders import PathLike, list_files
from meanrev.feeds.reading.files.records import PARQUET_MARK, read_json, read_parquet
from meanrev.feeds.reading.files.workbooks import XLS_MARK, ZIP_MARK, read_workbook
from meanrev.feeds.reading.limits import ByteBudget
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Grid, NoTableError, Origin
from meanrev.panels.panel import name_some

Part = tuple[Origin, Grid | pd.DataFrame]

_Found = TypeVar("_Found")


def read_files(
    files: Mapping[Path, bool],
    read: Callable[[File], Iterable[_Found]],
    encoding: str | None,
    budget: ByteBudget,
    notes: Notes,
    skipped: list[NoTableError] | None = None,
) -> Iterator[_Found]:
    """What `read` finds in each of the `files` of `list_files`, and in each file of an archive.

    Given a list, a file in which `read` finds no table joins `skipped`, for the caller to report,
    and the rest are still read. A path that was named outright must yield something.
    """
    budget.check(sum(path.stat().st_size for path in files), name_some(files, 2))
    anything = False
    for path, named in files.items():
        found, failures = False, []
        with closing(unpack(path, encoding, budget, notes)) as unpacked:
            for file in unpacked:
                try:
                    if isinstance(file, NoTableError):
                        raise file
                    for item in read(file):
                        anything = found = True
                        yield item
                except NoTableError as error:
                    if skipped is None:
                        raise
                    failures.append(error)
        if named and not found and (faults := [x for x in failures if not x.harmless]):
            raise faults[0]
        if skipped is not None:
            skipped += failures
    if skipped and not anything:
        raise skipped[0]


def open_source(
    source: PathLike | Iterable[PathLike], encoding: str | None, notes: Notes
) -> Iterator[list[Part]]:
    """The cells of each file of a source, a part for each sheet. No file may be skipped."""
    budget = ByteBudget()

    def read(file: File) -> list[list[Part]]:
        return [open_bytes(file.read(), file.origin, encoding, budget, notes)]

    return read_files(list_files(source, notes), read, encoding, budget, notes)


def open_bytes(
    raw: bytes, origin: Origin, encoding: str | None, budget: ByteBudget, notes: Notes
) -> list[Part]:
    """The cells of an unpacked file, a part for each sheet. Its content decides its format."""
    if raw.startswith((ZIP_MARK, XLS_MARK)):
        sheets = read_workbook(raw, origin, budget, notes)
        if not sheets:
            raise NoTableError(f"{origin.label}: the workbook is empty. Export it again.")
        return [(sheet.origin, sheet) for sheet in sheets]
    if raw.startswith(PARQUET_MARK):
        return [(origin, read_parquet(raw, origin.label, budget))]
    text, guess = to_utf8(raw, origin.label, encoding, notes)
    origin = replace(origin, guess=guess)
    if re.match(rb"\s*<(!doctype|html|\?xml|head|body|table)", text, re.I):
        raise NoTableError(
            f"{origin.label}: it is a web page or XML, not a table. Download it again as CSV."
        )
    named_json = re.search(r"\.(nd)?jsonl?(\.(gz|bz2|xz|zst))?$", origin.label, re.I)
    if (named_json and text.strip()) or re.match(rb'\s*(\[\s*[{\[\]]|\{\s*["}])', text):
        origin = replace(origin, unit="record")
        return [(origin, read_json(text, origin))]
    grid = read_delimited(text, origin)
    return [(grid.origin, grid)]
