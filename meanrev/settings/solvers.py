"""Whether a solver is installed, and suits the job. cvxpy is imported only to ask."""

from functools import cache

from meanrev.errors import SettingsError, UnsuitableSolverError


@cache
def check_solver(solver: str, for_sdp: bool) -> None:
    """Raise unless cvxpy has this solver here, and it takes SDPs if it has to."""
    import cvxpy

    installed = cvxpy.installed_solvers()
    if solver in installed and (not for_sdp or _takes_sdps(solver)):
        return
    remedy = f"Choose from {', '.join(filter(_takes_sdps, installed))}."
    if solver not in installed:
        raise SettingsError(f"solver={solver!r} is not installed. {remedy}")
    raise UnsuitableSolverError(
        f"solver={solver!r} cannot solve semidefinite programs, so every fit would fail. {remedy}"
    )


def _takes_sdps(solver: str) -> bool:
    import cvxpy

    matrix = cvxpy.Variable((3, 3), PSD=True)
    try:
        cvxpy.Problem(cvxpy.Minimize(matrix[0, 1]), [matrix[0, 0] == 1]).get_problem_data(solver)
    except cvxpy.SolverError:
        return False
    return True
