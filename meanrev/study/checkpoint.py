"""Finished windows on disk, so that an interrupted study resumes."""

import io
import os
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from meanrev.errors import DataError, MeanrevWarning
from meanrev.files import make_folder, write_atomically
from meanrev.study.window import WindowResult

CHECKPOINT_FORMAT = 1


class Checkpoints:
    """A folder for each study, named by its fingerprint, with an .npz file for each window."""

    def __init__(self, root: str | os.PathLike[str], fingerprint: str) -> None:
        self.folder = make_folder(Path(root) / fingerprint[:16])
        self._fingerprint = fingerprint

    def save(self, window: int, result: WindowResult) -> None:
        header = {"format": CHECKPOINT_FORMAT, "study": self._fingerprint, "window": window}
        arrays: dict[str, Any] = {**result, **header}
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        write_atomically(self._path(window), buffer.getvalue())

    def load(self, window: int) -> WindowResult | None:
        """The saved window, or None if it has to be computed."""
        path = self._path(window)
        if not path.exists():
            return None
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                result: WindowResult = dict(archive)
            version = int(result.pop("format"))
            if version <= CHECKPOINT_FORMAT:
                owner = str(result.pop("study")), int(result.pop("window"))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            return self._set_aside(path, "is damaged")
        if version > CHECKPOINT_FORMAT:
            raise DataError(
                f"{path} has format {version}, and this release reads up to {CHECKPOINT_FORMAT}. "
                "Upgrade meanrev, or use another folder."
            )
        if owner != (self._fingerprint, window):
            return self._set_aside(path, "belongs to another study or window")
        return result

    def _path(self, window: int) -> Path:
        return self.folder / f"window-{window:04d}.npz"

    @staticmethod
    def _set_aside(path: Path, why: str) -> WindowResult | None:
        warnings.warn(f"{path} {why}, so that window is computed again.", MeanrevWarning, 2)
        return None
