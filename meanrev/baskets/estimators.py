"""Every estimator, for one pool at any number of floors and sizes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets import exact
from meanrev.baskets.criteria import Objective, Sample, objective_of, whitener
from meanrev.baskets.johansen import johansen
from meanrev.baskets.neutral import in_basis, null_basis
from meanrev.baskets.relaxation import Relaxation, solve_relaxation
from meanrev.baskets.resolve import resolve
from meanrev.baskets.supports import (
    DUST,
    candidate_supports,
    deflate,
    feasible_support,
    leading_vector,
    reaching_floor,
    top_eigenvalues,
)
from meanrev.errors import FitError, SettingsError
from meanrev.settings.catalogue import LARGEST_SDP_POOL, SDP_CRITERIA, BasketSettings
from meanrev.settings.parts import OwnFunction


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


Answers = dict[Request, Estimate | FitError]
# A criterion: it answers all of one pool's requests at once, so that they can share work.
Estimator = Callable[[Sample, list[Request], BasketSettings], Answers]


def estimate(
    sample: Sample, requests: Sequence[Request], settings: BasketSettings
) -> list[Estimate | FitError]:
    """Answer each request, or give the reason why not."""
    answers: Answers = {}
    for criterion in dict.fromkeys(request.criterion for request in requests):
        asked = list(dict.fromkeys(one for one in requests if one.criterion == criterion))
        answers |= ESTIMATORS.get(criterion, _OWN)(sample, asked, settings)
    for request, found in answers.items():
        if isinstance(found, Estimate) and (fault := lone_leg(sample, found.weights)):
            answers[request] = fault
    return [answers[request] for request in requests]


def lone_leg(sample: Sample, weights: Floats) -> FitError | None:
    """The error for a basket that is neutral only because its one real leg has no exposure."""
    if sample.neutral is None:
        return None
    swings = np.abs(weights) * np.sqrt(sample.moments.covariance.diagonal())
    if np.count_nonzero(swings > DUST * swings.max()) > 1:
        return None
    return FitError(
        f"The neutral basket is {sample.assets[int(swings.argmax())]} alone, which has next to no "
        "exposure to offset. Leave that asset out, or choose another kind of neutral."
    )


def _one_by_one(
    solve: Callable[[Sample, Request, BasketSettings], tuple[Floats, float]],
) -> Estimator:
    """A criterion from a function that gives one basket's weights, and its objective or NaN."""

    def estimator(sample: Sample, requests: list[Request], settings: BasketSettings) -> Answers:
        answers: Answers = {}
        for request in requests:
            try:
                weights, objective = solve(sample, request, settings)
            except FitError as error:
                answers[request] = error
            else:
                proven = settings.method == "exact" and not np.isnan(objective)
                answers[request] = Estimate(
                    canonical(weights), objective, 0.0 if proven else np.nan
                )
        return answers

    return estimator


def _box_tiao(sample: Sample, *_: object) -> tuple[Floats, float]:
    if sample.neutral is None:
        whiten = whitener(sample.moments.covariance)
    else:
        basis = null_basis(sample.neutral)
        whiten = basis @ whitener(in_basis(sample.moments.covariance, basis))
    ratios, vectors = np.linalg.eigh(whiten.T @ sample.moments.predictor @ whiten)
    return whiten @ vectors[:, 0], float(ratios[0])


def _least_variance(sample: Sample, support: Ints) -> tuple[Floats, float]:
    weights = leading_vector(-sample.moments.covariance, support, sample.neutral)
    return weights, sample.moments.variance(canonical(weights))


def _sparse_pca(sample: Sample, request: Request, settings: BasketSettings) -> tuple[Floats, float]:
    covariance = sample.moments.covariance
    flipped = np.linalg.eigvalsh(covariance)[-1] * np.eye(len(covariance)) - covariance
    supports = (
        exact.searchable_supports(len(covariance), request.legs)
        if settings.method == "exact"
        else candidate_supports(flipped, request.legs, sample.neutral)
    )
    best = top_eigenvalues(flipped, supports, sample.neutral).argmax()
    return _least_variance(sample, supports[best])


def _relaxed(sample: Sample, requests: list[Request], settings: BasketSettings) -> Answers:
    objective = objective_of(
        requests[0].criterion, sample.moments, settings.lag_penalty, sample.neutral
    )
    return _optimise(objective, requests, settings)


def _own(sample: Sample, request: Request, _: object) -> tuple[Floats, float]:
    assert isinstance(request.criterion, OwnFunction)
    return sample.weights_from(request.criterion), np.nan


ESTIMATORS: dict[str, Estimator] = {
    "pca": _one_by_one(lambda sample, *_: _least_variance(sample, np.arange(len(sample.assets)))),
    "sparse_pca": _one_by_one(_sparse_pca),
    "box_tiao": _one_by_one(_box_tiao),
    "johansen": _one_by_one(lambda sample, *_: (johansen(sample.prices, sample.neutral), np.nan)),
    **dict.fromkeys(SDP_CRITERIA, _relaxed),
}
_OWN = _one_by_one(_own)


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
                canonical(weights), value, float(np.maximum(value - bound, 0))
            )
    return answers


def _relax_and_deflate(
    objective: Objective, requests: list[Request], settings: BasketSettings
) -> dict[Request, Floats | FitError]:
    """The paper's basket for each request, re-solved on its support unless the method is paper."""
    covariance, neutral = objective.covariance, objective.neutral
    (highest,) = top_eigenvalues(covariance, np.arange(len(covariance))[None], neutral)
    relaxations: dict[float, Relaxation] = {}
    found: dict[Request, Floats | FitError] = {}
    to_resolve: dict[int, list[tuple[Request, Ints, Floats]]] = {}
    for request in requests:
        _, floor, legs = request
        try:
            if floor > highest:
                reaching_floor(objective, candidate_supports(covariance, legs, neutral), floor)
            if floor not in relaxations:
                relaxations[floor] = solve_relaxation(
                    objective, floor, settings.l1_penalty, settings.solver
                )
            found[request] = deflated = deflate(relaxations[floor].matrix, legs, neutral)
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


def canonical(weights: Floats) -> Floats:
    """Unit norm, with the largest weight positive."""
    scaled = weights / np.linalg.norm(weights) * np.sign(weights[np.abs(weights).argmax()])
    return np.asarray(scaled + 0.0)  # no negative zeros
