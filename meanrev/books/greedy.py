"""The greedy forward and backward search for pools inside one group of assets."""

from statistics import median

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.criteria import submatrices
from meanrev.baskets.supports import all_supports

_SHORTLIST = 3
_SECULAR_STEPS = 3


def search_group(
    covariance: Floats, columns: Ints, sizes: tuple[int, int], most: int
) -> dict[tuple[int, ...], float]:
    """Up to about `most` pools of these `columns`, and the score of each.

    The best triples grow side by side. Each step adds the asset that lowers the smallest eigenvalue
    most, then tries to improve the pool by one exchange. Every pool of an allowed size is kept.
    """
    smallest, largest = sizes[0], min(sizes[1], len(covariance))
    unit = median(covariance.diagonal().tolist())
    covariance = covariance / unit
    seeds = -(-most // (sizes[1] - sizes[0] + 1))
    found: dict[tuple[int, ...], float] = {}

    def keep(pools: Ints, scores: Floats) -> None:
        if pools.shape[1] >= smallest:
            members = map(tuple, columns[pools].tolist())
            found.update(zip(members, (scores * unit).tolist(), strict=True))

    if smallest == 2:
        keep(*_best(covariance, all_supports(len(covariance), 2), seeds))
    if largest >= 3:
        pools, _ = _best(covariance, _promising_triples(covariance, seeds), seeds)
        spectra, axes = np.linalg.eigh(submatrices(covariance, pools))
        keep(pools, spectra[:, 0])
        while pools.shape[1] < largest:
            newcomers = _best_newcomers(covariance, pools, spectra, axes)
            grown = _joined(pools, newcomers)
            distinct = _distinct_rows(grown)
            pools, newcomers = grown[distinct], newcomers[distinct]
            spectra, axes = np.linalg.eigh(submatrices(covariance, pools))
            keep(pools, spectra[:, 0])
            if smallest <= pools.shape[1] < len(covariance):
                rows, *improved = _exchange(covariance, pools, spectra, axes, newcomers)
                pools[rows], spectra[rows], axes[rows] = improved
                keep(pools[rows], spectra[rows, 0])
    return found


def _best(covariance: Floats, pools: Ints, count: int) -> tuple[Ints, Floats]:
    """The `count` pools with the lowest smallest eigenvalues, and those eigenvalues."""
    scores = np.linalg.eigvalsh(submatrices(covariance, pools))[:, 0]
    order = np.argsort(scores, kind="stable")[:count]
    return pools[order], scores[order]


def _promising_triples(covariance: Floats, count: int) -> Ints:
    """The triples that may be among the best `count`.

    The smallest eigenvalue of three lies between `1 / Tr(inverse)` and three times that.
    """
    triples = all_supports(len(covariance), 3)
    if len(triples) <= count:
        return triples
    i, j, k = triples.T
    variances = np.diag(covariance)
    a, b, c = variances[i], variances[j], variances[k]
    ab, ac, bc = (covariance.take(x * len(covariance) + y) for x, y in ((i, j), (i, k), (j, k)))
    minors = b * c - bc**2, a * c - ac**2, a * b - ab**2
    determinant = a * minors[0] - b * ac**2 - c * ab**2 + 2 * ab * ac * bc
    lower = np.abs(determinant) / np.maximum(sum(minors), 1e-300)
    most = 3.001 * np.partition(lower, count - 1)[count - 1] + 1e-12
    return triples[np.flatnonzero(lower <= most)]


def _best_newcomers(covariance: Floats, pools: Ints, spectra: Floats, axes: Floats) -> Ints:
    """For each pool, the asset whose joining leaves the smallest eigenvalue lowest.

    In a pool's eigenbasis, a newcomer with variance `c` and covariances `b` moves that eigenvalue
    to the root of `c - x - sum_i b_i^2 / (d_i - x)` below `d_0`. So no candidate needs its own
    decomposition.
    """
    chains = np.arange(len(pools))
    coupling = (axes.transpose(0, 2, 1) @ covariance.take(pools, 0)) ** 2  # (pools, size, assets)
    variances = covariance.diagonal()
    # From a guess of zero, every candidate has the same gaps, so the sums are one product.
    inverse = 1 / np.maximum(spectra[:, None, 1:], 1e-14)
    sums = np.concatenate([inverse, inverse * inverse], axis=1) @ coupling[:, 1:]
    roots = _step(0.0, sums[:, 0], sums[:, 1], variances, coupling[:, 0], spectra[:, :1])
    roots[chains[:, None], pools] = np.inf
    outsiders = len(covariance) - pools.shape[1]
    shortlist = _lowest(roots, min(_SHORTLIST, outsiders))
    # From here each candidate is a column, since NumPy is slow along many short rows.
    pool, asset = chains.repeat(shortlist.shape[1]), shortlist.ravel()
    roots, variances = roots[pool, asset], variances[asset]
    coupling, poles = coupling[pool, :, asset].T.copy(), spectra.T.take(pool, 1)
    for _ in range(_SECULAR_STEPS):
        roots = _towards_root(roots, variances, coupling, poles)
    return np.asarray(shortlist[chains, roots.reshape(shortlist.shape).argmin(axis=1)])


def _lowest(values: Floats, count: int) -> Ints:
    """The first `count` columns of each row's stable argsort, without sorting the rest."""
    left, rows = values.copy(), np.arange(len(values))
    places = np.empty((len(values), count), dtype=int)
    for rank in range(count):
        places[:, rank] = lowest = left.argmin(axis=1)
        left[rows, lowest] = np.inf
    return places


def _towards_root(guess: Floats, variances: Floats, coupling: Floats, poles: Floats) -> Floats:
    gaps = np.maximum(poles[1:] - guess, 1e-14)
    terms = coupling[1:] / gaps
    far, far_slope = terms.sum(axis=0), (terms / gaps).sum(axis=0)
    return _step(guess, far, far_slope, variances, coupling[0], poles[0])


def _step(
    guess: Floats | float,
    far: Floats,
    far_slope: Floats,
    variances: Floats,
    coupling: Floats,
    pole: Floats,
) -> Floats:
    """One Newton step that keeps the nearest `pole`, `d_0`, exact, so it cannot jump past it.

    `coupling` is that pole's. `far` is the sum over the other poles at the guess, and `far_slope`
    its derivative.
    """
    slope = 1 + far_slope
    crossing = guess + (variances - guess - far) / slope
    spread = np.sqrt((crossing - pole) ** 2 + 4 * coupling / slope)
    return np.asarray((crossing + pole - spread) / 2)


def _exchange(
    covariance: Floats, pools: Ints, spectra: Floats, axes: Floats, newcomers: Ints
) -> tuple[Ints, Ints, Floats, Floats]:
    """A backward step that drops the asset of least weight, then a forward step.

    Returns the rows that this improves, and their new pools, spectra and axes.
    """
    weakest = pools[np.arange(len(pools)), np.abs(axes[:, :, 0]).argmin(axis=1)]
    rows = (weakest != newcomers).nonzero()[0]  # a newcomer that left would be chosen again
    pools, weakest = pools[rows], weakest[rows]
    fewer = pools[pools != weakest[:, None]].reshape(len(rows), pools.shape[1] - 1)
    joining = _best_newcomers(covariance, fewer, *np.linalg.eigh(submatrices(covariance, fewer)))
    moved = joining != weakest
    rows, trials = rows[moved], _joined(fewer[moved], joining[moved])
    new_spectra, new_axes = np.linalg.eigh(submatrices(covariance, trials))
    better = new_spectra[:, 0] < spectra[rows, 0]
    return rows[better], trials[better], new_spectra[better], new_axes[better]


def _joined(pools: Ints, newcomers: Ints) -> Ints:
    """Each pool with its newcomer, in ascending order."""
    return np.sort(np.concatenate([pools, newcomers[:, None]], axis=1), axis=1)


def _distinct_rows(pools: Ints) -> Ints:
    """The number of one row for each pool that appears."""
    return np.array(list({tuple(pool): row for row, pool in enumerate(pools.tolist())}.values()))
