"""The search over all supports, pruned by dual bounds, which certifies its answer."""

import math

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.criteria import Objective
from meanrev.baskets.relaxation import solve_relaxation
from meanrev.baskets.resolve import dual_bound, resolve
from meanrev.baskets.supports import all_supports, reaching_floor
from meanrev.errors import SettingsError, SolverError

MOST_SUPPORTS = 200_000
_BATCH = 16
_TOLERANCE = 1e-9


def searchable_supports(assets: int, legs: int) -> Ints:
    """Every support, or an error if there are too many to search."""
    if (count := math.comb(assets, legs)) > MOST_SUPPORTS:
        raise SettingsError(
            f"method='exact' would search {count:,} supports ({legs} legs of {assets} assets), "
            f"and the limit is {MOST_SUPPORTS:,}. Use a smaller pool, fewer legs or method='sdp'."
        )
    return all_supports(assets, legs)


def search(
    objective: Objective, legs: int, floor: float, incumbent: Floats | None, solver: str
) -> tuple[Floats, float]:
    """The best basket found, and a proven lower bound on the objective of every basket.

    Supports are solved in order of their bounds. The multipliers of each batch's best answer raise
    the bounds of those still waiting, and one whose bound reaches the incumbent is never solved.
    """
    size = len(objective.linear)
    supports = reaching_floor(objective, searchable_supports(size, legs), floor)
    best = np.zeros(size) if incumbent is None else incumbent
    least = math.inf if incumbent is None else float(objective.value(incumbent))
    no_levels = np.zeros(len(objective.squared))
    bounds = dual_bound(objective.on(supports), floor, no_levels, np.zeros(()))
    unsolved = np.ones(len(supports), dtype=bool)

    while len(waiting := np.flatnonzero(unsolved & (bounds < least - _TOLERANCE))):
        batch = waiting[np.argsort(bounds[waiting], kind="stable")[:_BATCH]]
        problems = objective.on(supports[batch])
        guesses = np.linalg.eigh(problems.linear + problems.covariance)[1][:, :, 0]
        points, prices = resolve(problems, np.full(len(batch), floor), guesses)
        values, levels = problems.value(points), problems.levels(points)
        unsolved[batch] = False
        bounds[batch] = np.maximum(bounds[batch], dual_bound(problems, floor, levels, prices))

        winner = int(values.argmin())
        if values[winner] < least:
            least, best = float(values[winner]), np.zeros(size)
            best[supports[batch[winner]]] = points[winner]
        shared = dual_bound(objective.on(supports[waiting]), floor, levels[winner], prices[winner])
        bounds[waiting] = np.maximum(bounds[waiting], shared)

    # A local answer's multipliers may bound weakly. The best come from the support's relaxation.
    proven = least
    for index in np.argsort(bounds, kind="stable"):
        if bounds[index] >= proven - _TOLERANCE:
            return best, min(proven, float(bounds[index]))
        problem = objective.on(supports[index, None])[0]
        proven = min(proven, max(float(bounds[index]), _relaxed_bound(problem, floor, solver)))
    return best, proven


def _relaxed_bound(problem: Objective, floor: float, solver: str) -> float:
    """The dual bound at the relaxation's multipliers: valid however inexact those are."""
    try:
        relaxation = solve_relaxation(problem, floor, 0.0, solver)
    except SolverError:
        return -math.inf  # the weaker bound stands, and the wider gap is reported
    price = np.array(max(relaxation.floor_price, 0.0))
    return float(dual_bound(problem, floor, relaxation.levels(problem), price))
