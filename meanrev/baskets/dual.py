"""The dual on one support: a lower bound, and the exact answer for a linear criterion."""

import numpy as np

from meanrev.arrays import Floats
from meanrev.baskets.moments import quadratic
from meanrev.baskets.objective import Objective

_BISECTIONS = 40


def dual_bound(
    objective: Objective, floor: Floats | float, levels: Floats, price: Floats
) -> Floats:
    """`lambda_min(L + 2 sum z_i Q_i - t A_0) + t floor - sum z_i^2`.

    No basket that meets the floor does better, whatever the `levels` z and the `price` t >= 0.
    """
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
