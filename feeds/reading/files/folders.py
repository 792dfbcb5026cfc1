"""Which files a source names, and what each is called."""

import glob
import io
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from meanrev.errors import DataError
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Origin
from meanrev.panels.panel import name_some

PathLike = str | os.PathLike[str]

FORMATS = "CSV, TSV, gzip, zip, xlsx, JSON or Parquet"

_SUFFIX = re.compile(
    r"\.((csv|tsv|tab|txt|dat|json|jsonl|ndjson)(\.(gz|bz2|xz|zst))?|gz|zip|xlsx|xlsm|xls|parquet|"
    r"pq)$",
    re.I,
)
_PROSE = re.compile(r"(read_?me|licen[cs]e|copying|changelog)\b|.*\.(md|rst)$", re.I)
_LITTER = re.compile(r"\._|\.~|~\$|(thumbs\.db|desktop\.ini|__MACOSX)$", re.I)
_DECORATION = re.compile(r"([_ -](history|historical data|daily|iv|prices?|data))+$", re.I)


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
        # Beside a folder's own data, a subfolder is as likely to hold old copies, or results.
        if not any(is_data(file.name) and file.is_file() for file in found):
            found = list(_descend(path))
    else:
        found = [Path(match) for match in glob.glob(str(path), recursive=True)]  # noqa: PTH207
    if not found and not path.is_dir():
        raise DataError(f"{path}: there is no such file or folder. Check the path.")
    # A folder that a pattern reaches into is not left out.
    entered = {parent for file in found for parent in file.parents}
    listed = sorted(set(found) - entered)
    files = [file for file in listed if is_data(file.name) and file.is_file()]
    if not files:
        raise DataError(f"{path}: it holds no {FORMATS} file. Name the files themselves.")
    report_unread([file.name for file in sorted(set(listed) - set(files))], str(path), notes)
    return files


def _descend(folder: Path) -> Iterator[Path]:
    """What a folder holds at any depth. Hidden folders and links to folders are not entered."""
    for entry in folder.iterdir():
        closed = entry.is_symlink() or entry.name.startswith(".") or _LITTER.match(entry.name)
        yield from _descend(entry) if entry.is_dir() and not closed else [entry]


def is_data(name: str) -> bool:
    return (
        bool(_SUFFIX.search(name)) and not name.startswith((".", "~$")) and not _PROSE.match(name)
    )


def report_unread(names: list[str], label: str, notes: Notes) -> None:
    """Name whatever may have been meant as data, such as `.SPX.csv`, `AAA.prn` or a subfolder."""

    def is_harmless(name: str) -> bool:
        tabular = _SUFFIX.search(name) and not (
            _PROSE.match(name) and name.lower().endswith(".txt")
        )
        return bool(_LITTER.match(name) or (not tabular and (name[0] == "." or _PROSE.match(name))))

    if others := [name for name in names if name and not is_harmless(name)]:
        notes.alert(
            f"Not read in {label}, as they are not named like data files: {name_some(others)}. To "
            "read one, give its own path, or a pattern such as 'folder/**/*.csv'."
        )


def origin_of(label: str, name: str) -> Origin:
    stem = _SUFFIX.sub("", name)
    return Origin(label, _DECORATION.sub("", stem) or stem or name)
