"""The unrelaxed problem on a fixed support: unit norm, the variance floor and no L1 term.

A linear criterion is solved exactly by its dual. The others are not convex, so Newton's method runs
from a guess, then from a few starts, then from many, until the dual bound proves an answer optimal.
Problems come in batches, and none affects another's answer.
"""

from functools import lru_cache

import numpy as np

from meanrev.arrays import Floats
from meanrev.baskets.criteria import Objective, quadratic

_BISECTIONS = 40
_STARTS = 2
_MORE_STARTS = 24
_NEWTON_STEPS = 60
_STEP_LENGTHS = 0.35 ** np.arange(8)
_CONVERGED = 1e-7  # convergence is quadratic, so the step after one this short is rounding
_TIE = 1e-13  # values this close are equal, and the earlier start wins
_TINY = 1e-300


def dual_bound(
    objective: Objective, floor: Floats | float, levels: Floats, price: Floats
) -> Floats:
    """`lambda_min(L + 2 sum z_i Q_i - t A_0) + t floor - sum z_i^2`.

    No basket that meets the floor does better, whatever the `levels` z and the `price` t >= 0.
    """
    if objective.neutral is not None:
        objective, _ = objective.in_null_space()
    lagrangian = objective.tangent(levels) - price[..., None, None] * objective.covariance
    return np.asarray(np.linalg.eigvalsh(lagrangian)[..., 0] + price * floor - (levels**2).sum(-1))


def minimise_linear(linear: Floats, covariance: Floats, floors: Floats) -> tuple[Floats, Floats]:
    """For a batch, the unit `y` that minimises `y' L y` with `y' A_0 y >= floor`, and its `t`.

    The variance of the lowest eigenvector of `L - t A_0` rises with `t`, so bisection finds where
    it meets the floor. It runs on `arctan(t)`, which is bounded.
    """

    def lowest(angle: Floats) -> Floats:
        cos, sin = np.cos(angle)[:, None, None], np.sin(angle)[:, None, None]
        return np.linalg.eigh(cos * linear - sin * covariance)[1][:, :, 0]

    low, high = np.zeros(len(floors)), np.full(len(floors), np.pi / 2)
    high[quadratic(covariance, lowest(low)) >= floors] = 0.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        enough = quadratic(covariance, lowest(middle)) >= floors
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)

    # At a repeated eigenvalue the two ends differ, and a mix of them lands on the floor.
    below, above = lowest(low), lowest(high)
    below *= np.where((below * above).sum(-1) < 0, -1.0, 1.0)[:, None]
    excess = covariance - floors[:, None, None] * np.eye(covariance.shape[-1])
    step = above - below
    start = np.minimum(quadratic(excess, below), 0.0)
    slope = (below[:, None, :] @ excess @ step[:, :, None])[:, 0, 0]
    root = slope + np.sqrt(np.maximum(slope**2 - start * quadratic(excess, step), 0.0))
    share = np.divide(-start, root, out=np.ones_like(root), where=root > 0)
    mixed = below + np.minimum(share, 1.0)[:, None] * step
    return mixed / np.linalg.norm(mixed, axis=-1, keepdims=True), np.tan(high)


def resolve(objective: Objective, floors: Floats, guesses: Floats) -> tuple[Floats, Floats]:
    """The best unit vectors found for a batch of problems, and the multipliers of their floors.

    Each floor must be within reach. An answer is no worse than its guess, where that met the floor.
    """
    if objective.neutral is not None:
        free, basis = objective.in_null_space()
        points, prices = resolve(free, floors, (guesses[:, None] @ basis)[:, 0])
        return (basis @ points[..., None])[..., 0], prices
    if objective.is_linear:
        return minimise_linear(objective.linear, objective.covariance, floors)

    points, prices = _multistart(objective, floors, guesses, 0)
    # The last round goes on from the points that the one before it found.
    for slack, starts, extra in ((_TIE, guesses, _STARTS), (1e-9, points, _MORE_STARTS)):
        bounds = dual_bound(objective, floors, objective.levels(points), prices)
        doubtful = np.flatnonzero(objective.value(points) > bounds + slack)
        if not len(doubtful):
            break
        points[doubtful], prices[doubtful] = _multistart(
            objective[doubtful], floors[doubtful], starts[doubtful], extra
        )
    return points, prices


def _multistart(
    objective: Objective, floors: Floats, guesses: Floats, extra: int
) -> tuple[Floats, Floats]:
    # In the eigenbasis of A_0 the floor reads sum(excess * y^2) >= 0.
    variances, axes = np.linalg.eigh(objective.covariance)
    back = axes.transpose(0, 2, 1)
    rotated = Objective(
        back @ objective.linear @ axes,
        back[:, None] @ objective.squared @ axes[:, None],
        back @ objective.covariance @ axes,
    )
    excess = variances - floors[:, None]
    excess[:, -1] = np.maximum(excess[:, -1], 0.0)
    starts = _starts(rotated, excess, (back @ guesses[:, :, None])[:, :, 0], axes, extra)

    count, tries, legs = starts.shape
    owner = np.repeat(np.arange(count), tries)
    points, prices = _descend(rotated[owner], excess[owner], starts.reshape(-1, legs))
    values = rotated[owner].value(points).reshape(count, tries)
    # Of answers that tie, the first: that is the guess's, if it is among them.
    least = values.min(axis=1, keepdims=True)
    winners = np.arange(count) * tries + (values <= least + _TIE * (1 + abs(least))).argmax(axis=1)
    return (axes @ points[winners, :, None])[:, :, 0], prices[winners]


@lru_cache(maxsize=64)
def _pair_directions(legs: int) -> Floats:
    """Every axis, and the sum and the difference of every two."""
    axes = np.eye(legs)
    first, second = np.triu_indices(legs, 1)
    return np.concatenate([axes, axes[first] + axes[second], axes[first] - axes[second]])


def _starts(
    objective: Objective, excess: Floats, guesses: Floats, axes: Floats, extra: int
) -> Floats:
    """The guess, then the best of the simple baskets in both bases, moved onto the floor."""
    guesses = _retract(guesses, excess, pinned=np.False_)
    if not extra:
        return guesses[:, None]
    directions = _pair_directions(excess.shape[1])
    simple = np.concatenate(
        [np.broadcast_to(directions, (len(axes), *directions.shape)), directions @ axes], axis=1
    )
    simple = _retract(simple, excess[:, None], pinned=np.False_)
    order = np.argsort(objective[:, None].value(simple), axis=1, kind="stable")[:, :extra]
    return np.concatenate([guesses[:, None], np.take_along_axis(simple, order[..., None], 1)], 1)


def _retract(points: Floats, excess: Floats, pinned: Floats | np.bool_) -> Floats:
    """Normalise, and rebalance high against low variance to reach the floor.

    A point above the floor stays there, unless it is `pinned` to it.
    """
    high = excess >= 0
    terms = excess * points**2
    surplus = (terms * high).sum(-1, keepdims=True)
    deficit = -(terms * ~high).sum(-1, keepdims=True)
    moved = (deficit > surplus) | ((deficit > 0) & (surplus > 0) & (pinned != 0))
    points = np.where(moved, points * np.sqrt(np.where(high, deficit, surplus)), points)
    norms = np.sqrt((points**2).sum(-1, keepdims=True))
    if norms.min() > 1e-150:
        return np.asarray(points / norms)
    # A point with nothing of high variance in it gives way to the most volatile basket.
    most_volatile = np.eye(excess.shape[-1])[-1]
    return np.asarray(np.where(norms > 1e-150, points / np.maximum(norms, _TINY), most_volatile))


def _descend(objective: Objective, excess: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Newton's method on the sphere, and on the floor while that binds. No step goes uphill."""
    points, prices = points.copy(), np.zeros(len(points))
    moving = np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        problem, here, room = objective[moving], points[moving], excess[moving]
        step, prices[moving] = _newton_step(problem, room, here)
        trials = here[:, None] + _STEP_LENGTHS[:, None] * step[:, None]
        trials = _retract(trials, room[:, None], prices[moving, None, None])
        values, current = problem[:, None].value(trials), problem.value(here)
        # Near the answer, rounding hides the gain of a full step, so it is taken on a tie.
        slack = 1e-14 * (np.abs(current) + np.abs(quadratic(problem.linear, here)))
        length = np.where(values[:, 0] <= values.min(axis=1) + slack, 0, values.argmin(axis=1))
        rows = np.arange(len(moving))
        downhill = values[rows, length] <= current + slack
        points[moving[downhill]] = trials[rows, length][downhill]
        moving = moving[downhill & (np.abs(step).max(axis=1) > _CONVERGED)]
        if not len(moving):
            break
    return points, prices


def _newton_step(objective: Objective, excess: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The step from each point, and the floor's multiplier there (0 where it does not bind)."""
    identity = np.eye(points.shape[1])
    pulls = (objective.squared @ points[:, None, :, None])[..., 0]
    tangent = objective.tangent((pulls * points[:, None]).sum(-1))
    gradient = (tangent @ points[:, :, None])[..., 0]

    normal = excess * points
    on_floor = (normal * points).sum(-1) <= 1e-11 * (np.abs(normal * points)).sum(-1)
    normal_size = np.maximum((normal**2).sum(-1), _TINY)
    prices = np.where(on_floor, np.maximum((gradient * normal).sum(-1), 0.0) / normal_size, 0.0)
    normal = normal * ((prices > 0) / np.sqrt(normal_size))[:, None]

    shift = (gradient * points).sum(-1)[:, None] + prices[:, None] * excess
    hessian = tangent + 4 * pulls.transpose(0, 2, 1) @ pulls - shift[:, None] * identity
    fixed = points[:, :, None] * points[:, None] + normal[:, :, None] * normal[:, None]
    free = identity - fixed
    scale = np.abs(hessian).max(axis=(1, 2))[:, None] + 1e-100
    curvatures, directions = np.linalg.eigh(free @ hessian @ free + scale[:, None] * fixed)
    # Taking the curvature's size turns a step towards a saddle into one away from it.
    along = (gradient[:, None] @ free @ directions)[:, 0]
    along /= np.maximum(np.abs(curvatures), 1e-12 * scale + np.abs(along))
    return -(directions @ along[:, :, None])[..., 0], prices
