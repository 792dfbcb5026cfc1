"""Which files a source names, and the cells that each holds."""

import glob
import io
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading.files import archives
from meanrev.feeds.reading.files.decoding import check_ratio, gunzip, load_bytes, to_utf8
from meanrev.feeds.reading.files.delimited import read_delimited
from meanrev.feeds.reading.files.records import PARQUET_MARK, read_json, read_parquet
from meanrev.feeds.reading.files.workbooks import XLS_MARK, ZIP_MARK, read_workbook
from meanrev.feeds.reading.limits import ByteBudget
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Grid, NoTableError, Origin
from meanrev.panels.panel import name_some

PathLike = str | os.PathLike[str]
Part = tuple[Origin, Grid | pd.DataFrame]

_SUFFIX = re.compile(
    r"\.((csv|tsv|tab|txt|dat|json|jsonl|ndjson)(\.gz)?|gz|zip|xlsx|xlsm|xls|parquet|pq)$", re.I
)
_PROSE = re.compile(r"(read_?me|licen[cs]e|copying|changelog)\b|.*\.(md|rst)$", re.I)
_LITTER = re.compile(r"\._|\.~|~\$|(thumbs\.db|desktop\.ini|__MACOSX)$", re.I)
_FORMATS = "CSV, TSV, gzip, zip, xlsx, JSON or Parquet"
_DEEPEST_ARCHIVE = 2
_DECORATION = re.compile(r"([_ -](history|historical data|daily|iv|prices?|data))+$", re.I)


@dataclass(frozen=True, eq=False)
class File:
    """The unpacked content of a file, on disk or in an archive.

    Attributes:
        alone: Whether no other file came out of the same path.
    """

    origin: Origin
    raw: bytes
    alone: bool = True


def find_files(source: PathLike | Iterable[PathLike], notes: Notes) -> dict[Path, bool]:
    """As `list_files`, within the limit of a panel's size."""
    files, budget = list_files(source, notes), ByteBudget()
    for path in files:
        budget.spend(path.stat().st_size, str(path))
    return files


def list_files(source: PathLike | Iterable[PathLike], notes: Notes) -> dict[Path, bool]:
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
    # A folder that a pattern reaches into is not left out.
    entered = {parent for file in found for parent in file.parents}
    listed = sorted(set(found) - entered)
    files = [file for file in listed if is_data(file.name) and file.is_file()]
    if not files:
        raise DataError(
            f"{path}: it holds no {_FORMATS} file. Name the files, or look in subfolders with a "
            "pattern such as 'folder/**/*.csv'."
        )
    _report_unread([file.name for file in sorted(set(listed) - set(files))], str(path), notes)
    return files


def is_data(name: str) -> bool:
    return (
        bool(_SUFFIX.search(name)) and not name.startswith((".", "~$")) and not _PROSE.match(name)
    )


def _report_unread(names: list[str], label: str, notes: Notes) -> None:
    """Name whatever may have been meant as data, such as `.SPX.csv`, `AAA.prn` or a subfolder."""

    def is_harmless(name: str) -> bool:
        tabular = _SUFFIX.search(name) and not (
            _PROSE.match(name) and name.lower().endswith(".txt")
        )
        return bool(_LITTER.match(name) or (not tabular and (name[0] == "." or _PROSE.match(name))))

    if others := [name for name in names if name and not is_harmless(name)]:
        notes.alert(
            f"Not read in {label}, as they are not named like data files: {name_some(others)}. To "
            "read one, give its own path."
        )


def unpack(path: Path, encoding: str | None, budget: ByteBudget, notes: Notes) -> Iterator[File]:
    """A file, or each data file in it if it is a zip archive. One is in memory at a time."""
    before, packed_size = budget.spent, path.stat().st_size

    def walk(file: File, depth: int) -> Iterator[File]:
        label = file.origin.label
        archive = archives.open_archive(file.raw, label)
        if archive is not None and depth == _DEEPEST_ARCHIVE:
            raise DataError(f"{label}: the archives are nested too deep. Unpack the outer one.")
        listed = [] if archive is None else archives.list_members(archive, label, encoding, notes)
        names = {inner: PurePosixPath(inner).name for inner, _ in listed}
        members = [(inner, member) for inner, member in listed if is_data(names[inner])]
        if archive is None or not members:
            yield file
            return
        _report_unread([name for name in names.values() if not is_data(name)], label, notes)
        archives.measure_members([member for _, member in members], packed_size, label, budget)
        for inner, member in members:
            # Counted over all layers, since each may be modest alone.
            check_ratio(budget.spent - before, packed_size, str(path))
            origin = origin_of(f"{label}/{inner}", names[inner])
            raw = archives.read_member(archive, member, origin.label)
            raw = gunzip(raw, member.compress_size, origin.label, budget)
            yield from walk(File(origin, raw, file.alone and len(members) == 1), depth + 1)

    return walk(File(origin_of(str(path), path.name), load_bytes(path, budget)), 0)


def origin_of(label: str, name: str) -> Origin:
    stem = _SUFFIX.sub("", name)
    return Origin(label, _DECORATION.sub("", stem) or stem or name)


def open_bytes(
    raw: bytes, origin: Origin, encoding: str | None, budget: ByteBudget, notes: Notes
) -> list[Part]:
    """The cells of an unpacked file, a part for each sheet. Its content decides its format."""
    if archives.open_archive(raw, origin.label) is not None:  # `unpack` found nothing in it
        raise NoTableError(
            f"{origin.label}: the archive holds no {_FORMATS} file. Check what was packed."
        )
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
    named_json = re.search(r"\.(nd)?jsonl?(\.gz)?$", origin.label, re.I) and text.strip()
    if named_json or re.match(rb'\s*(\[\s*[{\[\]]|\{\s*["}])', text):
        origin = replace(origin, unit="record")
        return [(origin, read_json(text, origin))]
    grid = read_delimited(text, origin)
    return [(grid.origin, grid)]
