"""The anchored book: every eligible asset anchors one sparse basket."""

from dataclasses import replace

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.basket import diagnose, estimate_one
from meanrev.baskets.criteria import Sample, objective_of
from meanrev.baskets.estimators import Estimate, lone_leg
from meanrev.baskets.relaxation import solve_relaxation
from meanrev.baskets.supports import DUST, leading_vector, top_eigenvalues, without_dust
from meanrev.books.pools import TOO_FEW_ELIGIBLE, Pool
from meanrev.books.window import Refit, Slot, Window
from meanrev.errors import FitError
from meanrev.settings.catalogue import ANCHORED_POOL, SDP_CRITERIA, Settings

HORIZON = 5  # bars. Changes over this many hold more of what assets share, and less quote noise.
ANCHOR_SHARE = 0.7  # of the squared weights
LEGS = 3
NEAR_COPY = 0.05  # the share of an asset's variance that another must leave unexplained
_ANCHORS_AT_ONCE = 32


def anchored_book(window: Window, settings: Settings) -> Refit:
    eligible = window.eligible()
    prices = window.series(window.compared[:, eligible])
    baskets, slots, skipped = [], [], []
    for pool in hedge_pools(changes_of(prices)) if len(eligible) > 1 else ():
        columns = eligible[pool].tolist()
        sample = window.sample(columns, settings)
        try:
            if len(pool) < 2:
                raise FitError("Every other asset is a near copy of it.")
            found = anchored_basket(sample, settings)
            baskets.append(window.fitted(columns, found.weights, sample))
        except FitError as error:
            skipped.append(f"{sample.assets[0]}: {error}")
            continue
        slots.append(
            Slot((), "", Pool(tuple(columns), np.nan, None), diagnose(sample.moments, found))
        )
    if skipped or not baskets:
        short = f"{len(skipped)} of {len(eligible)} assets anchor no basket."
        slots.append(Slot(tuple(skipped), short if skipped else TOO_FEW_ELIGIBLE))
    return Refit.of(window, baskets, slots)


def changes_of(prices: Floats) -> Floats:
    """Centred changes over the horizon, each asset's scaled to a length of 1."""
    horizon = min(HORIZON, len(prices) // 2)
    changes = prices[horizon:] - prices[:-horizon]
    changes = changes - changes.mean(axis=0)
    return np.asarray(changes / np.maximum(np.linalg.norm(changes, axis=0), 1e-300))


def hedge_pools(changes: Floats) -> list[Ints]:
    """Each asset, then the hedges that in turn most lower the residual variance of its changes."""
    correlation = changes.T @ changes
    starts = range(0, len(correlation), _ANCHORS_AT_ONCE)
    groups = (np.arange(at, min(at + _ANCHORS_AT_ONCE, len(correlation))) for at in starts)
    return [pool[pool >= 0] for anchors in groups for pool in _hedges(correlation, anchors)]


def _hedges(correlation: Floats, anchors: Ints) -> Ints:
    """Forward regression by Gram and Schmidt. A place that no asset can fill is -1."""
    rows = np.arange(len(anchors))
    covariance = correlation[anchors]  # of each anchor's residual with each asset
    variance = np.ones_like(covariance)  # of each asset, apart from the hedges so far
    allowed = covariance**2 < 1 - NEAR_COPY
    allowed[rows, anchors] = False
    pools, directions = [anchors], list[Floats]()
    for _ in range(ANCHORED_POOL - 1):
        allowed &= variance > NEAR_COPY
        gain = np.where(allowed, covariance**2 / np.maximum(variance, NEAR_COPY), -1.0)
        best = gain.argmax(axis=1)
        pools.append(np.where(allowed[rows, best], best, -1))
        direction = correlation[best]
        for earlier in directions:
            direction -= earlier[rows, best, None] * earlier
        length = np.sqrt(np.maximum(variance[rows, best, None], NEAR_COPY))
        directions.append(direction := direction / length)
        covariance = covariance - covariance[rows, best, None] / length * direction
        variance = variance - direction**2
    return np.transpose(pools)


def anchored_basket(sample: Sample, settings: Settings) -> Estimate:
    """The relaxation with `Y[0, 0] >= ANCHOR_SHARE` for its floor, cut down to a few legs.

    Neutrality limits `Y[0, 0]`, so the floor is then that share of the most that it allows.
    """
    if settings.criterion not in SDP_CRITERIA:
        return estimate_one(sample, settings)
    neutral, floor = sample.neutral, ANCHOR_SHARE
    objective = objective_of(settings.criterion, sample.moments, settings.lag_penalty, neutral)
    anchor = np.zeros_like(objective.linear)
    anchor[0, 0] = 1.0
    if neutral is not None:
        floor *= float(top_eigenvalues(anchor, np.arange(len(anchor))[None], neutral)[0])
    relaxed = replace(objective, covariance=anchor)
    matrix = solve_relaxation(relaxed, floor, settings.l1_penalty, settings.solver).matrix
    sizes = np.abs(np.linalg.eigh(matrix)[1][1:, -1])
    hedges = 1 + np.argsort(-sizes, kind="stable")[: (settings.size or LEGS) - 1]
    if neutral is None:
        weights = leading_vector(matrix, np.append(0, hedges))
        weights = weights * (np.abs(weights) > DUST)
    else:  # where dropping a weight would upset the balance
        weights = without_dust(matrix, np.append(0, hedges), neutral)
    weights = weights * np.copysign(1.0, weights[0]) + 0.0
    if fault := lone_leg(sample, weights):
        raise fault
    return Estimate(weights, float(objective.value(weights)), np.nan)
