"""An output folder, which holds the files of one run at a time beside whatever else is there.

`summary.json` is the record: under `files`, it has the SHA-256 of each other file of its run.
"""

import hashlib
import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from meanrev.results.provenance import SUMMARY, to_json
from meanrev.results.saved.first_release import files_of_first_release
from meanrev.system.files import as_bytes, make_folder, unwritable, write_new

_STAGE = ".meanrev-stage-"


def replace_run(
    path: str | os.PathLike[str], summary: Mapping[str, Any], files: Mapping[str, bytes | str]
) -> dict[str, Any]:
    """Put a run's summary and files, by name, in place of the last run's: all of them, or none.

    A file of the last run that this one does not write is removed, unless it has been edited.
    Returns the summary as it was saved.
    """
    folder = make_folder(path)
    contents = {name: as_bytes(content) for name, content in files.items()}
    recorded = {**summary, "files": {name: _digest(x) for name, x in contents.items()}}
    replace_files(folder, {SUMMARY: to_json(recorded), **contents})
    return recorded


def replace_files(folder: Path, files: Mapping[str, bytes | str]) -> None:
    """Write all of these, or none. With a summary among them, they replace the last run."""
    try:
        with _stage_in(folder) as stage:
            for name, content in files.items():
                write_new(stage / name, as_bytes(content))
            _swap(folder, stage, list(files))
    except OSError as error:
        raise unwritable(_at_fault(folder, error), error) from error


def _swap(folder: Path, stage: Path, names: list[str]) -> None:
    """Move the old run out and then the new one in, undoing every move if one fails.

    So even a kill cannot mix two runs. The summary leaves last and arrives first, so that whatever
    a kill leaves is on record for the next run to remove.
    """
    last = _last_run(folder) if SUMMARY in names else []
    old = [name for name in {*names, *last} if os.path.lexists(folder / name)]
    for name in old:
        if (folder / name).is_dir():
            raise IsADirectoryError(None, "a folder has that name", str(folder / name))
    old.sort(key=lambda name: (name == SUMMARY, name))
    moves = [(folder / name, stage / "old" / name) for name in old]
    moves += [(stage / name, folder / name) for name in names]
    (stage / "old").mkdir()
    with ExitStack() as undo:
        for source, target in moves:
            undo.callback(_move_back, source, target)  # first, as Ctrl-C may come in between
            source.replace(target)
        undo.pop_all()
    shutil.rmtree(stage / "old", ignore_errors=True)


def _move_back(source: Path, target: Path) -> None:
    if not os.path.lexists(source):
        target.replace(source)


def _last_run(folder: Path) -> list[str]:
    """The files that meanrev wrote here and nobody has changed."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        if "meanrev" not in summary["versions"]:
            return []
        if "files" not in summary:
            return files_of_first_release(folder)
        record = dict(summary["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    # Found by listing, so that no record can name a file elsewhere.
    return [x.name for x in folder.iterdir() if x.name in record and _matches(x, record[x.name])]


def _matches(path: Path, digest: str) -> bool:
    try:
        return path.is_file() and _digest(path.read_bytes()) == digest
    except OSError:
        return False


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextmanager
def _stage_in(folder: Path) -> Iterator[Path]:
    """A scratch folder on the same disk, so that files move out of it by renaming."""
    with _locked(folder) as alone:
        stage = folder / f"{_STAGE}{secrets.token_hex(4)}"
        stage.mkdir()
        try:
            yield stage
        finally:
            if not any(stage.glob("old/*")):  # or it has the only copy of what could not go back
                shutil.rmtree(stage, ignore_errors=True)
        for abandoned in folder.glob(f"{_STAGE}*") if alone else ():
            shutil.rmtree(abandoned, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Wait for any other run that is saving here. False where folders cannot be locked."""
    held = False
    with ExitStack() as cleanup:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                handle = os.open(folder, os.O_RDONLY)
                cleanup.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX)
                held = True
        yield held


def _at_fault(folder: Path, error: OSError) -> Path:
    """The file that could not be replaced, as the user knows it, or else the folder."""
    name = Path(error.filename or _STAGE).name
    return folder if name.startswith(_STAGE) else folder / name
