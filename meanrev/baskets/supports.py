"""Supports, and the leading sparse eigenvector of a matrix."""

import itertools
import math
from functools import lru_cache

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.objective import submatrices

MOST_ENUMERATED = 20_000
_FIRST_BATCH = 8
_POWER_STEPS = 100


def leg_count(assets: int, sparsity: float, size: int | None) -> int:
    """`size`, or else `max(2, floor(sparsity * assets))`; never more than the pool holds."""
    # In floating point, 0.7 * 90 is just under 63.
    return min(assets, size or max(2, math.floor(sparsity * assets + 1e-9)))


@lru_cache(maxsize=96)
def all_supports(assets: int, legs: int) -> Ints:
    """Every choice of `legs` out of `assets`, a row each."""
    flat = itertools.chain.from_iterable(itertools.combinations(range(assets), legs))
    supports = np.asfortranarray(np.fromiter(flat, dtype=np.intp).reshape(-1, legs))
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
