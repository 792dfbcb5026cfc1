"""From the relaxation's matrix to a sparse vector, and to a support that can meet the floor."""

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.objective import Objective
from meanrev.baskets.relaxation import Relaxation
from meanrev.baskets.supports import (
    candidate_supports,
    leading_support,
    leading_vector,
    top_eigenvalues,
)
from meanrev.errors import InfeasibleError

# Below these sizes, a weight and an entry of Y are the solver's noise.
DUST = 1e-4
_NOISE = 1e-5


def deflate(matrix: Floats, legs: int) -> Floats:
    """The leading `legs`-sparse eigenvector of `Y`, without legs that are only noise."""
    vector = leading_vector(matrix, leading_support(matrix, legs))
    return leading_vector(matrix, np.flatnonzero(np.abs(vector) > DUST))


def feasible_support(
    objective: Objective, relaxation: Relaxation, deflated: Floats, legs: int, floor: float
) -> Ints:
    """The deflated vector's support, or else the best-ranked one that can reach the floor."""
    rank = _preference(objective, relaxation, deflated)
    support = np.sort(np.argsort(rank)[:legs])
    if top_eigenvalues(objective.covariance, support[None])[0] >= floor:
        return support

    supports = candidate_supports(objective.covariance, legs)
    widest = supports[top_eigenvalues(objective.covariance, supports).argmax()]
    supports = np.concatenate([supports, _steps_towards(support, widest, rank, objective)])
    supports = reaching_floor(objective.covariance, supports, floor)
    values = top_eigenvalues(relaxation.matrix, supports)
    tied = supports[values > values.max() - _NOISE]
    return np.asarray(tied[(0.5 ** rank[tied]).sum(axis=1).argmax()])


def reaching_floor(covariance: Floats, supports: Ints, floor: float) -> Ints:
    """The supports on which some basket has variance `floor`. Raises if there is none."""
    reach = top_eigenvalues(covariance, supports)
    if reach.max() < floor:
        raise InfeasibleError(
            f"min_variance={floor:g} is out of reach: the highest floor within reach of "
            f"{supports.shape[1]} legs is {np.floor(reach.max() * 1e4) / 1e4:g}. "
            "Lower min_variance, or allow more legs."
        )
    return np.asarray(supports[reach >= floor])


def _preference(objective: Objective, relaxation: Relaxation, deflated: Floats) -> Ints:
    """Each asset's place in line to be a leg, from 0.

    The L1 term often leaves `Y` with fewer assets than there are legs, so many supports tie and
    rounding would pick among them. Spare places go first to assets that `Y` holds, and then to
    those along which the Lagrangian falls fastest.
    """
    lagrangian = objective.tangent(relaxation.levels(objective))
    pull = np.abs((lagrangian - relaxation.floor_price * objective.covariance) @ deflated)
    held = np.diag(relaxation.matrix)
    return np.argsort(np.lexsort((-pull, -np.where(held > _NOISE, held, 0), -np.abs(deflated))))


def _steps_towards(start: Ints, goal: Ints, rank: Ints, objective: Objective) -> Ints:
    """The supports met while exchanging the least preferred legs for the most volatile of `goal`.

    In a pool too large to enumerate, these are the candidates that stay close to the relaxation.
    """
    leaving, joining = np.setdiff1d(start, goal), np.setdiff1d(goal, start)
    leaving = leaving[np.argsort(-rank[leaving])]
    joining = joining[np.argsort(-np.diag(objective.covariance)[joining])]
    return np.array(
        [
            np.union1d(np.setdiff1d(start, leaving[:count]), joining[:count])
            for count in range(len(leaving) + 1)
        ]
    )
