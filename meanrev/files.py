"""Atomic file writes, and CSV in which users' text stays text."""

import os
import secrets
import tempfile
from pathlib import Path

import pandas as pd

from meanrev.errors import DataError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> Path:
    """Write `content` so that `path` holds either its old bytes or all of the new ones."""
    target = Path(path)
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("xb") as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(target, error) from error
    return target


def make_folder(path: str | os.PathLike[str]) -> Path:
    """Create a folder for results, and fail now if it cannot take them, not after the work."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from error
    return folder


def as_plain_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def write_csv(path: str | os.PathLike[str], table: pd.DataFrame) -> Path:
    """Write the columns of `table`, without its index."""
    safe = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, table.iloc[:, position].map(as_plain_text).to_numpy())
    safe.columns = pd.Index([as_plain_text(name) for name in table.columns])
    return write_atomically(path, safe.to_csv(index=False, lineterminator="\n"))


def _unwritable(path: Path, error: OSError) -> DataError:
    return DataError(f"Cannot write {path}: {error.strerror}. Choose another folder.")
