"""Supports: from the relaxation's matrix to a sparse vector that can meet the floor.

Given `neutral`, an eigenvalue or eigenvector is that among the neutral vectors on a support.
"""

import math
from functools import lru_cache

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.criteria import Objective, submatrices
from meanrev.baskets.neutral import in_basis, null_basis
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


def top_eigenvalues(matrix: Floats, supports: Ints, neutral: Floats | None = None) -> Floats:
    """The largest eigenvalue of `matrix` on each support."""
    blocks = submatrices(matrix, supports)
    if neutral is not None:
        blocks = in_basis(blocks, null_basis(neutral[supports]))
    return np.linalg.eigvalsh(blocks)[:, -1]


def top_eigenvectors(matrix: Floats, supports: Ints, neutral: Floats | None = None) -> Floats:
    """The eigenvector of each of those, with an entry for each leg."""
    blocks = submatrices(matrix, supports)
    if neutral is None:
        return np.linalg.eigh(blocks)[1][:, :, -1]
    basis = null_basis(neutral[supports])
    return np.asarray((basis @ np.linalg.eigh(in_basis(blocks, basis))[1])[:, :, -1])


def candidate_supports(matrix: Floats, legs: int, neutral: Floats | None = None) -> Ints:
    """All supports where that is cheap; otherwise those that truncated power iteration finds."""
    if math.comb(len(matrix), legs) <= MOST_ENUMERATED:
        return all_supports(len(matrix), legs)
    return truncated_power(matrix, legs, neutral)


def leading_support(matrix: Floats, legs: int, neutral: Floats | None = None) -> Ints:
    """The support of the leading `legs`-sparse eigenvector of a PSD matrix."""
    supports = candidate_supports(matrix, legs, neutral)
    # The trace bounds the top eigenvalue, tightly near rank one, so few supports need solving.
    traces = np.diag(matrix)[supports].sum(axis=1)
    order = np.argsort(-traces, kind="stable")
    values = top_eigenvalues(matrix, supports[order[:_FIRST_BATCH]], neutral)
    rivals = order[_FIRST_BATCH:][traces[order[_FIRST_BATCH:]] > values.max() * (1 + 1e-9)]
    if len(rivals):
        values = np.concatenate([values, top_eigenvalues(matrix, supports[rivals], neutral)])
    return np.asarray(supports[order[values.argmax()]])


def leading_vector(matrix: Floats, support: Ints, neutral: Floats | None = None) -> Floats:
    """The top eigenvector of `matrix` on `support`, with zeros elsewhere."""
    vector = np.zeros(len(matrix))
    vector[support] = top_eigenvectors(matrix, support[None], neutral)[0]
    return vector


def truncated_power(matrix: Floats, legs: int, neutral: Floats | None = None) -> Ints:
    """The supports at which truncated power iteration settles, from several starts.

    The starts are each axis and the top eigenvectors. An all-positive start would be orthogonal to
    a (+1, -1) pair.
    """
    size = len(matrix)
    if neutral is not None:
        basis = null_basis(neutral)
        matrix = basis @ in_basis(matrix, basis) @ basis.T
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
        vectors[rows, supports] = top_eigenvectors(matrix, supports, neutral)
    return np.unique(supports, axis=0)


def deflate(matrix: Floats, legs: int, neutral: Floats | None = None) -> Floats:
    """The leading `legs`-sparse eigenvector of `Y`, without legs that are only noise."""
    return without_dust(matrix, leading_support(matrix, legs, neutral), neutral)


def without_dust(matrix: Floats, support: Ints, neutral: Floats | None) -> Floats:
    """The top eigenvector on those legs of `support` whose weights in it are more than noise."""
    vector = leading_vector(matrix, support, neutral)
    kept = np.flatnonzero(np.abs(vector) > DUST)
    # A tiny weight is no noise if it alone offsets the other leg, as that of a dear share may.
    if len(kept) == len(support) or (neutral is not None and len(kept) < 2):
        return vector
    return leading_vector(matrix, kept, neutral)


def feasible_support(
    objective: Objective, relaxation: Relaxation, deflated: Floats, legs: int, floor: float
) -> Ints:
    """The deflated vector's support, or else the best-ranked one that can reach the floor."""
    rank, neutral = _preference(objective, relaxation, deflated), objective.neutral
    support = np.sort(np.argsort(rank)[:legs])
    if top_eigenvalues(objective.covariance, support[None], neutral)[0] >= floor:
        return support

    supports = candidate_supports(objective.covariance, legs, neutral)
    widest = supports[top_eigenvalues(objective.covariance, supports, neutral).argmax()]
    supports = np.concatenate([supports, _steps_towards(support, widest, rank, objective)])
    supports = reaching_floor(objective, supports, floor)
    values = top_eigenvalues(relaxation.matrix, supports, neutral)
    tied = supports[values > values.max() - _NOISE]
    return np.asarray(tied[(0.5 ** rank[tied]).sum(axis=1).argmax()])


def reaching_floor(objective: Objective, supports: Ints, floor: float) -> Ints:
    """The supports on which some basket has variance `floor`. Raises if there is none."""
    reach = top_eigenvalues(objective.covariance, supports, objective.neutral)
    if reach.max() < floor:
        legs = "legs" if objective.neutral is None else "neutral legs"
        raise InfeasibleError(
            f"min_variance={floor:g} is out of reach: the highest floor within reach of "
            f"{supports.shape[1]} {legs} is {np.floor(reach.max() * 1e4) / 1e4:g}. "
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
    slope = (lagrangian - relaxation.floor_price * objective.covariance) @ deflated
    if objective.neutral is not None:  # the legs so far must offset a new one
        offset = objective.neutral * (deflated != 0)
        slope = slope - objective.neutral * (slope @ offset) / max(offset @ offset, 1e-300)
    held = np.diag(relaxation.matrix)
    return np.argsort(
        np.lexsort((-np.abs(slope), -np.where(held > _NOISE, held, 0), -np.abs(deflated)))
    )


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
