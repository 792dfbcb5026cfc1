"""Finished tasks on disk, so that interrupted work resumes."""

import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meanrev.baskets.failures import tells_of_a_crash
from meanrev.errors import DataError, DataWarning, MeanrevWarning
from meanrev.parallel.workers import run_tasks
from meanrev.results.provenance import computing_versions
from meanrev.system.files import as_path, make_folder, write_atomically

CHECKPOINT_FORMAT = 1
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)

Arrays = dict[str, NDArray[Any]]


class Computed(NamedTuple):
    """A task's result, and the versions that computed it. The first release recorded none."""

    arrays: Arrays
    versions: dict[str, str]


class Checkpoints:
    """A folder for each run, named by its fingerprint, with an .npz file for each task.

    `unit` is what a task is called, in file names and messages.
    """

    def __init__(
        self, root: str | os.PathLike[str], fingerprint: str, unit: str = "window"
    ) -> None:
        self.folder = make_folder(as_path(root) / fingerprint[:16])
        self._fingerprint, self._unit = fingerprint, unit
        self._failing = False

    def save(self, number: int, computed: Computed) -> None:
        """Save a task. If that fails, as on a full disk, the work goes on with a warning."""
        arrays: dict[str, Any] = {
            **computed.arrays,
            "format": CHECKPOINT_FORMAT,
            "study": self._fingerprint,
            self._unit: number,
            "versions": json.dumps(computed.versions),
        }
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        try:
            write_atomically(self.folder / self._name(number), buffer.getvalue())
        except DataError as error:
            if not self._failing:
                message = f"The work goes on, but may not resume if it is stopped. {error}"
                warnings.warn(message, MeanrevWarning, 2)
            self._failing = True

    def load(self, numbers: Iterable[int]) -> dict[int, Arrays]:
        """Those of these tasks that were saved and are sound. Warns if other versions made them."""
        found = {number: one for number in numbers if (one := self._load(number))}
        ours = computing_versions()
        if others := [one.versions for one in found.values() if one.versions != ours]:
            origins = "; ".join(sorted({_differences(theirs, ours) for theirs in others}))
            warnings.warn(
                f"Resuming from {len(others)} saved {self._unit}{'s' * (len(others) > 1)} computed "
                f"with other versions ({origins}). Delete {self.folder} to compute afresh.",
                DataWarning,
                2,
            )
        return {number: one.arrays for number, one in found.items()}

    def _load(self, number: int) -> Computed | None:
        path = self.folder / self._name(number)
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                arrays: Arrays = dict(archive)
            version = int(arrays.pop("format"))
            if version <= CHECKPOINT_FORMAT:
                owner = str(arrays.pop("study")), int(arrays.pop(self._unit))
                versions = dict(json.loads(str(arrays.pop("versions", "{}"))))
        except FileNotFoundError:
            return None
        except _DAMAGE:
            return self._set_aside(path, "is damaged")
        if version > CHECKPOINT_FORMAT:
            raise DataError(
                f"{path} has format {version}, and this release reads up to {CHECKPOINT_FORMAT}. "
                "Upgrade meanrev, or use another folder."
            )
        if owner != (self._fingerprint, number):
            return self._set_aside(path, f"belongs to another study or {self._unit}")
        if any(tells_of_a_crash(str(reason)) for reason in np.unique(arrays.get("reason", ""))):
            return self._set_aside(path, "holds fits lost to an interrupted or broken solver")
        return Computed(arrays, versions)

    def _name(self, number: int) -> str:
        return f"{self._unit}-{number:04d}.npz"

    def _set_aside(self, path: os.PathLike[str], why: str) -> Computed | None:
        warnings.warn(f"{path} {why}, so that {self._unit} is computed again.", MeanrevWarning, 2)
        return None


def run_resumably(
    function: Callable[..., Arrays],
    tasks: Mapping[int, tuple[Any, ...]],
    saved: Checkpoints | None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Arrays]:
    """`function(*arguments)` for each task, in order: loaded if it was saved, or else computed."""
    done = saved.load(tasks) if saved else {}
    left = {number: (function, *task) for number, task in tasks.items() if number not in done}
    report = progress or (lambda done, total: None)
    report(len(done), len(tasks))
    with closing(run_tasks(_computed, left, jobs=jobs, scheduler=scheduler)) as work:
        for number, computed in work:
            if saved:
                saved.save(number, computed)
            done[number] = computed.arrays
            report(len(done), len(tasks))
    return [done[number] for number in tasks]


def _computed(function: Callable[..., Arrays], *arguments: Any) -> Computed:
    return Computed(function(*arguments), computing_versions())  # a cluster's may not be ours


def _differences(theirs: Mapping[str, str], ours: Mapping[str, str]) -> str:
    changed = [
        f"{name} {x}, now {ours.get(name)}" for name, x in theirs.items() if x != ours.get(name)
    ]
    return "; ".join(changed) or "an earlier meanrev, which did not record them"
