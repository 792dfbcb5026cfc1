"""The semidefinite relaxations SDP1, SDP2 and SDP3, and two routes to their solution.

`solve_with_cvxpy` is the readable statement, and serves any solver. `solve_with_clarabel` hands
the dual of the same problem straight to Clarabel, and is tested against it.
"""

import copy
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import clarabel
import numpy as np

# Clarabel would import these in its first solve, where Ctrl-C becomes a panic that breaks it.
import scipy.linalg.cython_blas
import scipy.linalg.cython_lapack  # noqa: F401
from scipy import sparse

from meanrev.arrays import Floats
from meanrev.baskets.criteria import Objective
from meanrev.baskets.neutral import null_basis
from meanrev.errors import BrokenSolverError, SolverError
from meanrev.settings.catalogue import check_solver

_NOT_A_STATUS = re.compile(r"did not solve the relaxation \((?!status )")
# A compiled cvxpy problem is shared, and holds its parameters' values.
_CVXPY_LOCK = threading.Lock()
_SCS_INTERRUPTED = -5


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


@dataclass(frozen=True)
class Relaxation:
    """The optimal `Y`, and the multiplier of the variance floor."""

    matrix: Floats
    floor_price: float

    def levels(self, objective: Objective) -> Floats:
        """Each `Tr(Q_i Y)`."""
        return np.asarray((objective.squared * self.matrix).sum(axis=(1, 2)))


def solve_relaxation(objective: Objective, floor: float, l1: float, solver: str) -> Relaxation:
    """Minimise `Tr(L Y) + sum Tr(Q_i Y)^2 + l1 |Y|_1`: Y PSD, Tr Y = 1, Tr(A_0 Y) >= floor.

    A neutral problem also has `Y c = 0`. That leaves no interior, which solvers need, so it is
    solved for the `Z` of `Y = N Z N'`, where `N` is a basis of the neutral weights.
    """
    # The solver magnifies last-digit differences, as between prices and prices x100, up to its own
    # tolerance. Rounding just below that tolerance hands it the same problem for both.
    parts = objective.linear, objective.squared, objective.covariance
    if (neutral := objective.neutral) is not None:
        neutral = np.round(neutral / (np.abs(neutral).max() or 1.0), 12)
    linear, squared, covariance = (np.round(part, 9) for part in parts)
    objective = Objective(linear, squared, covariance, neutral)
    if solver == "CLARABEL":
        return solve_with_clarabel(objective, floor, l1)
    return solve_with_cvxpy(objective, floor, l1, solver)


def _stated(size: int, squares: int, basis: Floats | None = None) -> Any:
    import cvxpy as cp

    shape = (size, size)
    z = cp.Variable(shape if basis is None else (size - 1, size - 1), PSD=True, name="Z")
    y = z if basis is None else basis @ z @ basis.T
    cost = cp.trace(cp.Parameter(shape, name="L") @ y)
    for i in range(squares):
        cost += cp.square(cp.trace(cp.Parameter(shape, name=f"Q{i}") @ y))
    cost += cp.Parameter(nonneg=True, name="l1") * cp.sum(cp.abs(y))
    floor = cp.trace(cp.Parameter(shape, name="A0") @ y) >= cp.Parameter(name="floor")
    return cp.Problem(cp.Minimize(cost), [floor, cp.trace(y) == 1])


_compiled = lru_cache(maxsize=64)(_stated)


def _basis(objective: Objective) -> Floats | None:
    return None if objective.neutral is None else null_basis(objective.neutral)


def _lifted(matrix: Floats, basis: Floats | None) -> Floats:
    """`Y` from `Z`."""
    return matrix if basis is None else basis @ matrix @ basis.T


def solve_with_cvxpy(objective: Objective, floor: float, l1: float, solver: str) -> Relaxation:
    """Re-solve the problem compiled for this shape with new parameters, unless it is neutral."""
    import cvxpy as cp

    check_solver(solver, for_sdp=True)  # again, as a cluster's worker may not have it
    values = {"L": objective.linear, "A0": objective.covariance, "floor": floor, "l1": l1}
    values |= {f"Q{i}": matrix for i, matrix in enumerate(objective.squared)}
    shape, basis = (len(objective.linear), len(objective.squared)), _basis(objective)
    with _CVXPY_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # raised below instead
        problem = _compiled(*shape) if basis is None else _stated(*shape, basis)
        for name, value in values.items():
            problem.param_dict[name].value = value
        with crashes_of(solver):
            status = _status_after_solving(problem, solver)
            if status == cp.SOLVER_ERROR:  # as some report Ctrl-C; a pool's own fault repeats
                status = _status_after_solving(problem, solver)
        if status != cp.OPTIMAL:
            raise unsolved(solver, status)
        matrix = _lifted(problem.var_dict["Z"].value, basis)
        return Relaxation(matrix, float(problem.constraints[0].dual_value))


def _status_after_solving(problem: Any, solver: str) -> str:
    """`problem.solve` step by step, since it raises one error for a crash and for a bad status."""
    import cvxpy as cp

    data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
    # A warm start would make a basket depend on what was fitted before it.
    answer = chain.solve_via_data(problem, data, warm_start=False, solver_opts={})
    if solver == "SCS" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt  # SCS takes the signal for itself, so Python never sees it
    try:
        problem.unpack_results(answer, chain, inverse)
    except cp.SolverError:
        return str(cp.SOLVER_ERROR)
    return str(problem.status)


class _DualForm:
    """The parts of the dual problem that depend on its shape alone.

    Maximise `lam + t floor - sum z_i^2` over `t >= 0` and `|U_jk| <= l1` with a zero diagonal, such
    that `L + 2 sum z_i Q_i - t A_0 - lam I + U` is PSD. That constraint's multiplier is `Y`. The
    variables are `[t, lam, z, U]`, and the rows are the PSD triangle and then the bounds.

    If it is `neutral`, `N'(...)N` is what must be PSD. Then the multiplier is `Z`, and each entry
    of `U` is in every row of the triangle.
    """

    def __init__(self, size: int, squares: int, penalised: bool, neutral: bool) -> None:
        self.size = size - neutral
        self.rows, self.columns = np.tril_indices(self.size)
        self.scale = np.where(self.rows == self.columns, 1.0, np.sqrt(2))
        self.triangle = len(self.rows)
        self.dense = 2 + squares
        self.pairs = np.tril_indices(size * penalised, -1)
        pairs = np.arange(len(self.pairs[0]))
        self.bounds = 2 * len(pairs)

        template = np.zeros((self.triangle + 1 + self.bounds, self.dense + len(pairs)))
        template[: self.triangle, : self.dense] = 1.0
        template[: self.triangle, 1] = self.rows == self.columns
        template[self.triangle, 0] = -1.0
        if neutral:
            template[: self.triangle, self.dense :] = 1.0
        elif penalised:
            template[np.flatnonzero(self.rows != self.columns), self.dense + pairs] = -np.sqrt(2)
        template[self.triangle + 1 + 2 * pairs, self.dense + pairs] = 1.0
        template[self.triangle + 2 + 2 * pairs, self.dense + pairs] = -1.0
        self.constraints = sparse.csc_matrix(template)

        curvature = np.zeros(template.shape[1])
        curvature[2 : self.dense] = 2.0
        self.curvature = sparse.csc_matrix(np.diag(curvature))

    def packed(self, matrices: Floats) -> Floats:
        return np.asarray(matrices[..., self.rows, self.columns] * self.scale)

    def packed_pairs(self, basis: Floats) -> Floats:
        """`N' U N` for each `U` that is 1 at one pair of assets."""
        j, k = (basis[one] for one in self.pairs)
        rows, columns = self.rows, self.columns
        return np.asarray((j[:, rows] * k[:, columns] + k[:, rows] * j[:, columns]) * self.scale)


_dual_form = lru_cache(maxsize=64)(_DualForm)


def clarabel_settings(size: int) -> Any:
    """Clarabel's default tolerances, on one thread so that results repeat."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.chordal_decomposition_enable = False
    if size <= 16:
        settings.direct_solve_method = "qdldl"  # quicker than the default on small blocks
    return settings


def solve_with_clarabel(objective: Objective, floor: float, l1: float) -> Relaxation:
    """Fill the dual form for this shape with the pool's numbers, and solve it."""
    basis = _basis(objective)
    form = _dual_form(len(objective.linear), len(objective.squared), l1 > 0, basis is not None)
    constraints = copy.copy(form.constraints)  # SciPy's own copy would check the pattern again
    constraints.data = constraints.data.copy()
    starts, size = constraints.indptr, form.size
    if basis is not None:
        objective, _ = objective.in_null_space()
        columns = constraints.data[starts[form.dense] :].reshape(-1, form.triangle + 2)
        columns[:, : form.triangle] = -form.packed_pairs(basis)
    constraints.data[: form.triangle] = form.packed(objective.covariance)
    constraints.data[starts[2] : starts[form.dense]] = -2 * form.packed(objective.squared).ravel()
    cost = np.zeros(constraints.shape[1])
    cost[:2] = -floor, -1.0
    limits = np.concatenate([form.packed(objective.linear), [0.0], np.full(form.bounds, l1)])
    cones = [clarabel.PSDTriangleConeT(size), clarabel.NonnegativeConeT(1 + form.bounds)]

    solution = _solved((form.curvature, cost, constraints, limits, cones), size)
    matrix = np.empty((size, size))
    entries = np.array(solution.z[: form.triangle]) / form.scale
    matrix[form.rows, form.columns] = matrix[form.columns, form.rows] = entries
    return Relaxation(_lifted(matrix, basis), max(float(solution.x[0]), 0.0))


def _solved(problem: tuple[Any, ...], size: int) -> Any:
    # Refining each linear solve takes a quarter of the time, and about one problem in 10,000 needs
    # it. Either way the status rests on the true residuals.
    for refine in (False, True):
        settings = clarabel_settings(size)
        settings.iterative_refinement_enable = refine
        with crashes_of("CLARABEL"):
            solution = clarabel.DefaultSolver(*problem, settings).solve()
        if solution.status == clarabel.SolverStatus.Solved:
            return solution
    raise unsolved("CLARABEL", solution.status)
