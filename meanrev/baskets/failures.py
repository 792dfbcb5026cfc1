"""Telling a pool that a solver could not fit from a solver that was interrupted or is broken.

The first is a result, and is recorded. The others say nothing of the pool, so they end the run.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from meanrev.errors import BrokenSolverError, SolverError

_NOT_A_STATUS = re.compile(r"did not solve the relaxation \((?!status )")


def unsolved(solver: str, status: object) -> SolverError:
    """The error for a solver that ran to its end on one pool, and found no optimum."""
    return SolverError(
        f"{solver} did not solve the relaxation (status {status}). Look for series in different "
        "units or with spikes (meanrev inspect), or name another solver."
    )


def tells_of_a_crash(reason: str) -> bool:
    """Whether a saved reason is a crash or an interrupt, which 0.1.0 recorded as a failed fit."""
    return bool(_NOT_A_STATUS.search(reason))


@contextmanager
def crashes_of(solver: str) -> Iterator[None]:
    """Raise whatever a solver throws as an interrupt or as a `BrokenSolverError`."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in Rust is not an Exception
        if "KeyboardInterrupt" in str(error):  # and keeps only the text of what caused it
            raise KeyboardInterrupt from error
        raise BrokenSolverError(
            f"The solver {solver} broke down ({type(error).__name__}: {error}). Run again in a new "
            "Python process. If it recurs, reinstall the solver or name another."
        ) from error
