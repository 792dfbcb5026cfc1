"""Finished tasks on disk, so that interrupted work resumes."""

import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from meanrev.baskets.relaxation import tells_of_a_crash
from meanrev.errors import DataError, DataWarning, MeanrevWarning
from meanrev.panels.panel import name_some
from meanrev.parallel.workers import run_tasks
from meanrev.results.provenance import computing_versions
from meanrev.system.files import as_path, make_folder, unwritable, write_atomically

CHECKPOINT_FORMAT = 1
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)
_RELATIVE, _ABSOLUTE = 1e-9, 1e-12  # differences that are only rounding

Arrays = dict[str, NDArray[Any]]
# Given a task's saved arrays and then its arguments: the user's own functions that it depends on,
# by name, and whether each left its mark on these arrays.
OwnFunctions = Callable[..., Mapping[str, bool]]


class Computed(NamedTuple):
    """A task's result, and the versions that computed it. The first release recorded none."""

    arrays: Arrays
    versions: dict[str, str]


class Checkpoints:
    """A folder for each run, named by its fingerprint, with an .npz file for each task.

    `unit` is what a task is called, in file names and messages. `later` holds work that was built
    on this, and is discarded with it.
    """

    def __init__(
        self,
        root: str | os.PathLike[str],
        fingerprint: str,
        unit: str = "window",
        later: "Checkpoints | None" = None,
    ) -> None:
        self.folder = make_folder(as_path(root) / fingerprint[:16])
        self._fingerprint, self._unit, self._later = fingerprint, unit, later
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

    def load(
        self, numbers: Iterable[int], changed: Callable[[dict[int, Arrays]], list[str]]
    ) -> dict[int, Arrays]:
        """Those of these tasks that were saved and are sound. Warns if other versions made them.

        If `changed` names any function that no longer gives what was saved, all are discarded.
        """
        found = {number: one for number in numbers if (one := self._load(number))}
        arrays = {number: one.arrays for number, one in found.items()}
        if functions := changed(arrays):
            self._discard()
            warnings.warn(
                f"A saved {self._unit} that uses your {name_some(functions)} came out differently "
                f"when it was computed again, so the work in {self.folder} is computed afresh. If "
                "you changed nothing that it calls or reads, check that it is not random.",
                DataWarning,
                2,
            )
            return {}
        ours = computing_versions()
        if others := [one.versions for one in found.values() if one.versions != ours]:
            origins = "; ".join(sorted({_differences(theirs, ours) for theirs in others}))
            warnings.warn(
                f"Resuming from {len(others)} saved {self._unit}{'s' * (len(others) > 1)} computed "
                f"with other versions ({origins}). Delete {self.folder} to compute afresh.",
                DataWarning,
                2,
            )
        return arrays

    def _discard(self) -> None:
        """At once, or a run that is stopped would leave old work beside new."""
        if self._later:
            self._later._discard()
        for path in self.folder.glob(f"{self._unit}-*.npz"):
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise unwritable(path, error) from error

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
    own: OwnFunctions = lambda *_: {},
) -> list[Arrays]:
    """`function(*arguments)` for each task, in order: loaded if it was saved, or else computed.

    No fingerprint can cover all that a user's function calls or reads. So for each that `own`
    names, a saved task is computed again, and nothing saved is used unless they agree.
    """

    def compute(numbers: Iterable[int]) -> "closing[Generator[tuple[int, Computed], None, None]]":
        calls = {number: (function, *tasks[number]) for number in numbers}
        return closing(run_tasks(_computed, calls, jobs=jobs, scheduler=scheduler))

    def changed(found: dict[int, Arrays]) -> list[str]:
        marks = {number: own(arrays, *tasks[number]) for number, arrays in found.items()}
        with compute(_witnesses(marks)) as again:
            differing = [number for number, x in again if not _agree(found[number], x.arrays)]
        return sorted({name for number in differing for name in marks[number]})

    done = saved.load(tasks, changed) if saved else {}
    report = progress or (lambda done, total: None)
    report(len(done), len(tasks))
    with compute(number for number in tasks if number not in done) as work:
        for number, computed in work:
            if saved:
                saved.save(number, computed)
            done[number] = computed.arrays
            report(len(done), len(tasks))
    return [done[number] for number in tasks]


def _witnesses(marks: Mapping[int, Mapping[str, bool]]) -> list[int]:
    """For each function, the last task on which it left a mark. With none, all that use it."""
    chosen: set[int] = set()
    for name in {name for functions in marks.values() for name in functions}:
        using = [number for number, functions in marks.items() if name in functions]
        chosen.update([number for number in using if marks[number][name]][-1:] or using)
    return sorted(chosen)


def _agree(saved: Arrays, fresh: Arrays) -> bool:
    """In the arrays that both have, since a later release may add or drop a measure."""

    def same(one: NDArray[Any], other: NDArray[Any]) -> bool:
        if one.shape == other.shape and one.dtype.kind == other.dtype.kind == "f":
            return np.allclose(one, other, rtol=_RELATIVE, atol=_ABSOLUTE, equal_nan=True)
        return np.array_equal(one, other)

    return all(same(saved[name], np.asarray(fresh[name])) for name in saved.keys() & fresh.keys())


def _computed(function: Callable[..., Arrays], *arguments: Any) -> Computed:
    return Computed(function(*arguments), computing_versions())  # a cluster's may not be ours


def _differences(theirs: Mapping[str, str], ours: Mapping[str, str]) -> str:
    changed = [
        f"{name} {x}, now {ours.get(name)}" for name, x in theirs.items() if x != ours.get(name)
    ]
    return "; ".join(changed) or "an earlier meanrev, which did not record them"
