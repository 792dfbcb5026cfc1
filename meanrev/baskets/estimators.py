"""Every estimator, for one pool at any number of floors and sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets import exact
from meanrev.baskets.deflation import deflate, feasible_support, reaching_floor
from meanrev.baskets.moments import Moments, whitener
from meanrev.baskets.objective import Objective, objective_of
from meanrev.baskets.relaxation import Relaxation, solve_relaxation
from meanrev.baskets.resolve import resolve
from meanrev.baskets.supports import candidate_supports, leading_vector, top_eigenvalues
from meanrev.errors import FitError, SettingsError
from meanrev.settings.catalogue import BASELINES, LARGEST_SDP_POOL, BasketSettings


class Request(NamedTuple):
    """One basket to estimate. A baseline ignores what does not apply to it."""

    criterion: str
    floor: float
    legs: int


@dataclass(frozen=True)
class Estimate:
    """Unit weights with the largest positive, their objective, and its certified gap or NaN."""

    weights: Floats
    objective: float
    gap: float


def estimate(
    moments: Moments, requests: Sequence[Request], settings: BasketSettings
) -> list[Estimate | FitError]:
    """Answer each request, or give the reason why not. Sizes share one relaxation."""
    answers: dict[Request, Estimate | FitError] = {}
    for criterion in dict.fromkeys(request.criterion for request in requests):
        asked = list(dict.fromkeys(one for one in requests if one.criterion == criterion))
        if criterion in BASELINES:
            answers |= {one: _baseline(moments, one, settings.method) for one in asked}
        else:
            objective = objective_of(criterion, moments, settings.lag_penalty)
            answers |= _optimise(objective, asked, settings)
    return [answers[request] for request in requests]


def _baseline(moments: Moments, request: Request, method: str) -> Estimate:
    covariance = moments.covariance
    gap = 0.0 if method == "exact" else np.nan
    if request.criterion == "box_tiao":
        whiten = whitener(covariance)
        ratios, vectors = np.linalg.eigh(whiten.T @ moments.predictor @ whiten)
        return Estimate(_canonical(whiten @ vectors[:, 0]), float(ratios[0]), gap)

    size = len(covariance)
    flipped = np.linalg.eigvalsh(covariance)[-1] * np.eye(size) - covariance
    support: Ints = np.arange(size)
    if request.criterion == "sparse_pca":
        supports = (
            exact.searchable_supports(size, request.legs)
            if method == "exact"
            else candidate_supports(flipped, request.legs)
        )
        support = supports[top_eigenvalues(flipped, supports).argmax()]
    weights = _canonical(leading_vector(-covariance, support))
    return Estimate(weights, moments.variance(weights), gap)


def _optimise(
    objective: Objective, requests: list[Request], settings: BasketSettings
) -> dict[Request, Estimate | FitError]:
    size = len(objective.linear)
    if size > LARGEST_SDP_POOL:
        raise SettingsError(
            f"A pool of {size} assets is above the limit of {LARGEST_SDP_POOL} for an SDP. "
            "Pass fewer columns; find_pools picks promising ones."
        )
    if settings.method == "exact":
        for request in requests:
            exact.searchable_supports(size, request.legs)

    found = _relax_and_deflate(objective, requests, settings)
    answers: dict[Request, Estimate | FitError] = {}
    for request, weights in found.items():
        bound = np.nan
        if settings.method == "exact":
            incumbent = None if isinstance(weights, FitError) else weights
            try:
                weights, bound = exact.search(
                    objective, request.legs, request.floor, incumbent, settings.solver
                )
            except FitError as error:
                weights = error
        if isinstance(weights, FitError):
            answers[request] = weights
        else:
            value = float(objective.value(weights))
            answers[request] = Estimate(
                _canonical(weights), value, float(np.maximum(value - bound, 0))
            )
    return answers


def _relax_and_deflate(
    objective: Objective, requests: list[Request], settings: BasketSettings
) -> dict[Request, Floats | FitError]:
    """The paper's basket for each request, re-solved on its support unless the method is paper."""
    covariance = objective.covariance
    highest = np.linalg.eigvalsh(covariance)[-1]
    relaxations: dict[float, Relaxation] = {}
    found: dict[Request, Floats | FitError] = {}
    to_resolve: dict[int, list[tuple[Request, Ints, Floats]]] = {}
    for request in requests:
        _, floor, legs = request
        try:
            if floor > highest:
                reaching_floor(covariance, candidate_supports(covariance, legs), floor)
            if floor not in relaxations:
                relaxations[floor] = solve_relaxation(
                    objective, floor, settings.l1_penalty, settings.solver
                )
            found[request] = deflated = deflate(relaxations[floor].matrix, legs)
            if settings.method != "paper":
                support = feasible_support(objective, relaxations[floor], deflated, legs, floor)
                to_resolve.setdefault(legs, []).append((request, support, deflated[support]))
        except FitError as error:
            found[request] = error

    for batch in to_resolve.values():
        asked, supports, guesses = zip(*batch, strict=True)
        floors = np.array([request.floor for request in asked])
        points, _ = resolve(objective.on(np.array(supports)), floors, np.array(guesses))
        for request, support, point in zip(asked, supports, points, strict=True):
            found[request] = weights = np.zeros(len(covariance))
            weights[support] = point
    return found


def _canonical(weights: Floats) -> Floats:
    """Unit norm, with the largest weight positive."""
    scaled = weights / np.linalg.norm(weights) * np.sign(weights[np.abs(weights).argmax()])
    return np.asarray(scaled + 0.0)  # no negative zeros
