"""Which files a source names, and the cells that each holds."""

import glob
import io
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading.decoding import load_bytes, to_utf8
from meanrev.feeds.reading.delimited import read_delimited
from meanrev.feeds.reading.limits import ByteBudget
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.records import PARQUET_MARK, read_json, read_parquet
from meanrev.feeds.reading.tables import Grid, NoTableError, Origin
from meanrev.feeds.reading.workbooks import XLS_MARK, ZIP_MARK, read_workbook
from meanrev.panel import name_some

PathLike = str | os.PathLike[str]
Part = tuple[Origin, Grid | pd.DataFrame]

_SUFFIX = re.compile(
    r"\.((csv|tsv|tab|txt|dat|json|jsonl|ndjson)(\.gz)?|gz|xlsx|xlsm|xls|parquet|pq)$", re.I
)
_PROSE = re.compile(r"(read_?me|licen[cs]e|copying|changelog)\b|.*\.(md|rst)$", re.I)
_DECORATION = re.compile(r"([_ -](history|historical data|daily|iv|prices?|data))+$", re.I)


def find_files(source: PathLike | Iterable[PathLike], notes: Notes) -> dict[Path, bool]:
    """Each file, in order, and whether the caller named it outright."""
    entries: list[object] = [source]
    if isinstance(source, Iterable) and not isinstance(source, str | bytes | dict | io.IOBase):
        entries = list(source)
    if not entries:
        raise DataError("The list of files is empty. Name at least one file or folder.")
    files: dict[Path, bool] = {}
    for entry in entries:
        path = _as_path(entry)
        try:
            if path.is_file():
                files[path] = True
            else:
                files.update({file: files.get(file, False) for file in _expand(path, notes)})
        except OSError as error:
            raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    budget = ByteBudget()
    for path in files:
        budget.spend(path.stat().st_size, str(path))
    return files


def _as_path(entry: object) -> Path:
    if not isinstance(entry, str | os.PathLike):
        raise DataError(
            f"Cannot read from a {type(entry).__name__}. Pass a path, a list of paths or a "
            "DataFrame."
        )
    text = os.fsdecode(entry)
    if not text.strip() or "\0" in text:
        raise DataError(f"{text!r} is not a path. Name a file or a folder.")
    if re.match(r"[a-z]{2,8}://", text):
        raise DataError(f"{text} is an address, not a file. Download it first.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 - pathlib's raises on an unknown ~name


def _expand(path: Path, notes: Notes) -> list[Path]:
    """The data files in a folder, or among the matches of a pattern."""
    if path.is_dir():
        found = list(path.iterdir())
    else:
        found = [Path(match) for match in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    if not found and not path.is_dir():
        raise DataError(f"{path}: there is no such file or folder. Check the path.")
    visible = sorted(
        file
        for file in found
        if not file.name.startswith((".", "~$")) and not _PROSE.match(file.name)
    )
    files = [file for file in visible if _SUFFIX.search(file.name) and file.is_file()]
    if not files:
        raise DataError(
            f"{path}: it holds no CSV, TSV, gzip, xlsx, JSON or Parquet file. Name the files, or "
            "look in subfolders with a pattern such as 'folder/**/*.csv'."
        )
    if len(files) < len(visible):
        others = sorted(file.name for file in set(visible) - set(files))
        notes.note(f"Not read in {path}, as they are not data files: {name_some(others)}.")
    return files


def open_file(path: Path, encoding: str | None, budget: ByteBudget, notes: Notes) -> list[Part]:
    """The cells of a file, a part for each sheet. Its content decides its format."""
    stem = _SUFFIX.sub("", path.name)
    origin = Origin(str(path), _DECORATION.sub("", stem) or stem or path.name)
    return open_bytes(load_bytes(path, budget), origin, encoding, budget, notes)


def open_bytes(
    raw: bytes, origin: Origin, encoding: str | None, budget: ByteBudget, notes: Notes
) -> list[Part]:
    """The cells in the unpacked content of a file."""
    if raw.startswith((ZIP_MARK, XLS_MARK)):
        sheets = read_workbook(raw, origin, budget, notes)
        if not sheets:
            raise NoTableError(f"{origin.label}: the workbook is empty. Export it again.")
        return [(sheet.origin, sheet) for sheet in sheets]
    if raw.startswith(PARQUET_MARK):
        return [(origin, read_parquet(raw, origin.label, budget))]
    text = to_utf8(raw, origin.label, encoding, notes)
    if re.match(rb"\s*<(!doctype|html|\?xml|head|body|table)", text, re.I):
        raise NoTableError(
            f"{origin.label}: it is a web page or XML, not a table. Download it again as CSV."
        )
    named_json = re.search(r"\.(nd)?jsonl?(\.gz)?$", origin.label, re.I) and text.strip()
    if named_json or re.match(rb'\s*(\[\s*[{\]]|\{\s*["}])', text):
        return [(replace(origin, unit="record"), read_json(text, origin.label))]
    grid = read_delimited(text, origin)
    return [(grid.origin, grid)]
