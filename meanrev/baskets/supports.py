"""Supports: from the relaxation's matrix to a sparse vector that can meet the floor."""

import math
from functools import lru_cache

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.criteria import Objective, submatrices
from meanrev.baskets.relaxation import Relaxation
from meanrev.errors import InfeasibleError

MOST_ENUMERATED = 20_000
_FIRST_BATCH = 8
_POWER_STEPS = 100
# Below these sizes, a weight and an entry of Y are the solver's noise.
DUST = 1e-4
_NOISE = 1e-5


def leg_count(assets: int, sparsity: float, size: int | None) -> int:
    """`size`, or else `max(2, floor(sparsity * assets))`; never more than the pool holds."""
    # In floating point, 0.7 * 90 is just under 63.
    return min(assets, size or max(2, math.floor(sparsity * assets + 1e-9)))


@lru_cache(maxsize=96)
def all_supports(assets: int, legs: int) -> Ints:
    """Every choice of `legs` out of `assets`, a row each, in lexicographic order."""
    supports = np.arange(assets - legs + 1)[:, None]
    for last in range(assets - legs + 1, assets):  # the highest asset that leaves room for the rest
        rows, following = np.nonzero(np.arange(last + 1) > supports[:, -1:])
        supports = np.column_stack([supports[rows], following])
    supports = np.asfortranarray(supports)
    supports.flags.writeable = False
    return supports


def top_eigenvalues(matrix: Floats, supports: Ints) -> Floats:
    """The largest eigenvalue of `matrix` on each support."""
    return np.linalg.eigvalsh(submatrices(matrix, supports))[:, -1]


def candidate_supports(matrix: Floats, legs: int) -> Ints:
    """All supports where that is cheap; otherwise those that truncated power iteration finds."""
    if math.comb(len(matrix), legs) <= MOST_ENUMERATED:
        return all_supports(len(matrix), legs)
    return truncated_power(matrix, legs)


def leading_support(matrix: Floats, legs: int) -> Ints:
    """The support of the leading `legs`-sparse eigenvector of a PSD matrix."""
    supports = candidate_supports(matrix, legs)
    # The trace bounds the top eigenvalue, tightly near rank one, so few supports need solving.
    traces = np.diag(matrix)[supports].sum(axis=1)
    order = np.argsort(-traces, kind="stable")
    values = top_eigenvalues(matrix, supports[order[:_FIRST_BATCH]])
    rivals = order[_FIRST_BATCH:][traces[order[_FIRST_BATCH:]] > values.max() * (1 + 1e-9)]
    if len(rivals):
        values = np.concatenate([values, top_eigenvalues(matrix, supports[rivals])])
    return np.asarray(supports[order[values.argmax()]])


def leading_vector(matrix: Floats, support: Ints) -> Floats:
    """The top eigenvector of `matrix` on `support`, with zeros elsewhere."""
    vector = np.zeros(len(matrix))
    vector[support] = np.linalg.eigh(matrix[np.ix_(support, support)])[1][:, -1]
    return vector


def truncated_power(matrix: Floats, legs: int) -> Ints:
    """The supports at which truncated power iteration settles, from several starts.

    The starts are each axis and the top eigenvectors. An all-positive start would be orthogonal to
    a (+1, -1) pair.
    """
    size = len(matrix)
    vectors = np.concatenate([np.linalg.eigh(matrix)[1].T[-3:], np.eye(size)])
    rows = np.arange(len(vectors))[:, None]
    shifted = matrix + 1e-12 * np.eye(size)  # no start maps to zero
    supports = np.zeros((len(vectors), legs), dtype=np.intp)
    for _ in range(_POWER_STEPS):
        strongest = np.argsort(-np.abs(vectors @ shifted), axis=1, kind="stable")[:, :legs]
        previous, supports = supports, np.sort(strongest, axis=1)
        if (supports == previous).all():
            break
        vectors = np.zeros_like(vectors)
        vectors[rows, supports] = np.linalg.eigh(submatrices(matrix, supports))[1][:, :, -1]
    return np.unique(supports, axis=0)


def deflate(matrix: Floats, legs: int) -> Floats:
    """The leading `legs`-sparse eigenvector of `Y`, without legs that are only noise."""
    vector = leading_vector(matrix, leading_support(matrix, legs))
    support = np.flatnonzero(np.abs(vector) > DUST)
    return vector if len(support) == legs else leading_vector(matrix, support)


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
