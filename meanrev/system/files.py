"""Atomic file writes, and CSV in which users' text stays text."""

import os
import secrets
from pathlib import Path
from typing import TYPE_CHECKING

from meanrev.errors import DataError, SettingsError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_path(path: str | os.PathLike[str]) -> Path:
    """The path with a leading `~` expanded."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise SettingsError(f"{path!r} is not a path. Name a file or a folder.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 - pathlib's raises on an unknown ~name


def as_bytes(content: bytes | str) -> bytes:
    """Text as UTF-8. A ticker taken from a file's name may hold bytes that are not text."""
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def write_new(path: Path, content: bytes) -> None:
    """Create a file, and wait until it is on the disk."""
    with path.open("xb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> Path:
    """Write `content` so that `path` holds either its old bytes or all of the new ones."""
    target = as_path(path)
    scratch = _scratch_in(target.parent)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            write_new(scratch, as_bytes(content))
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(target, error) from error
    return target


def make_folder(path: str | os.PathLike[str]) -> Path:
    """Create a folder for results, and fail now if it cannot take them, not after the work."""
    folder = as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not tempfile, which on Windows takes a refusal for a name in use and tries another.
        probe = _scratch_in(folder)
        probe.open("xb").close()
        probe.unlink()
    except OSError as error:
        raise unwritable(folder, error) from error
    return folder


def _scratch_in(folder: Path) -> Path:
    return folder / f".meanrev-{secrets.token_hex(8)}.part"


def as_plain_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def _is_plain(value: object) -> bool:
    return as_plain_text(value) is value


def csv_text(table: "pd.DataFrame") -> str:
    """The columns of `table`, without its index."""
    safe = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        column = table.iloc[:, position]
        if dtype == "float64":  # Python writes the same digits as NumPy, in half the time
            safe.isetitem(position, column.to_numpy(object))
        elif dtype.kind == "O" and not (dtype == "str" and all(map(_is_plain, column.unique()))):
            safe.isetitem(position, column.map(as_plain_text).to_numpy())
    safe.columns = [as_plain_text(name) for name in table.columns]
    return safe.to_csv(index=False, lineterminator="\n")


def write_csv(path: str | os.PathLike[str], table: "pd.DataFrame") -> Path:
    """Write the columns of `table`, without its index."""
    return write_atomically(path, csv_text(table))


def unwritable(path: Path, error: OSError) -> DataError:
    """The error for a failed write."""
    return DataError(
        f"Cannot write {path}: {error.strerror or error}. Mend that, or choose another folder."
    )
