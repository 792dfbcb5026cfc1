"""Episodes: baskets fitted on a window's first part, and traded through the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.baskets.basket import DIAGNOSTICS, HALF_LIVES, diagnose
from meanrev.baskets.estimators import Request, estimate
from meanrev.baskets.reversion import ARFit, fit_ar, half_life_about
from meanrev.baskets.supports import leg_count
from meanrev.books.pools import fill_gaps
from meanrev.books.window import Window
from meanrev.errors import FitError
from meanrev.study.plan import Plan, Variant
from meanrev.trading.book import Book
from meanrev.trading.ledger import Statement
from meanrev.trading.market import Market
from meanrev.trading.signals import signals_of
from meanrev.trading.terms import Terms
from meanrev.trading.trader import Trader, replay

MEASURED = (*DIAGNOSTICS, *HALF_LIVES)
_FLAT = ARFit(0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Attempt:
    """A basket on a pool. One that failed has a reason and no weight, so it stays flat."""

    weights: Floats
    diagnostics: tuple[float, ...] = (np.nan,) * len(MEASURED)
    reason: str = ""


def in_sample_of(plan: Plan, market: Market) -> Window:
    bars = plan.settings.in_sample
    return Window(market.prices[:bars], market.dates[:bars], plan.universe, plan.settings.rebase)


def fit_variants(
    plan: Plan, market: Market, window: Window, pool: Sequence[int], variants: Sequence[Variant]
) -> list[Attempt]:
    """Fit each variant to the in-sample part of one pool's prices."""
    settings, size = plan.settings, len(pool)
    sample = window.sample(pool, settings)
    later = market.prices[settings.in_sample - 1 :, list(pool)]
    requests = [
        Request(
            criterion, np.nan_to_num(floor), leg_count(size, np.nan_to_num(share), settings.size)
        )
        for criterion, floor, share in variants
    ]
    attempts = []
    for found in estimate(sample, requests, settings):
        try:
            if isinstance(found, FitError):
                raise found
            _, weights, _, fit = window.fitted(pool, found.weights, sample)
        except FitError as error:
            attempts.append(Attempt(np.zeros(size), reason=str(error)))
            continue
        legs = np.flatnonzero(weights)
        half_lives = fit.half_life, half_life_about(later[:, legs] @ weights[legs], fit.mean)
        attempts.append(Attempt(weights, (*diagnose(sample.moments, found).values(), *half_lives)))
    return attempts


class Episodes:
    """Each of `(pools, variants, width)` baskets as a book of its own, from the refit on.

    Pools are padded to one width, with no weight on the padding, and traded as one batch.
    """

    def __init__(self, plan: Plan, market: Market, members: Ints, weights: Floats) -> None:
        self._settings, refit = plan.settings, plan.settings.in_sample - 1
        values = []
        for assets, baskets in zip(members, weights, strict=True):
            history = fill_gaps(market.prices[: refit + 1, assets[assets >= 0]])
            values += [history @ y[assets >= 0] for y in baskets]
        fits = [fit_ar(one) if one.any() else _FLAT for one in values]
        self.book = Book.of(
            weights.reshape(-1, 1, weights.shape[2]), fits, np.transpose(values)[..., None]
        )
        self._plan, self._columns = plan, members.repeat(weights.shape[1], axis=0)
        self._market = market.between(refit).of_assets(self._columns)
        self._signals = signals_of(
            self._settings, self._market, {0: self.book}, self._market.prices[:1]
        )

    @property
    def legs_without_carry(self) -> int:
        """Over all episodes, the bars on which a basket's leg has no carry."""
        legs = np.broadcast_to(self.book.weights[:, 0], self._market.prices.shape)
        return int(self._market.missing_carry(legs).sum())

    def trade(
        self,
        costs: Sequence[float],
        extra_delay: int = 0,
        watch: Callable[[int, Trader], None] | None = None,
    ) -> Statement:
        """Each starts with a wealth of 1. The fee for closing comes out of the last bar."""
        terms = Terms.of(self._settings, None, self._plan.assets, self._columns)
        terms = replace(terms, delay=terms.delay + extra_delay)
        fees = self._plan.commissions.at(costs, self._plan.unit).of_assets(self._columns)
        ledger = replay(terms, 1.0, fees, self._market, self._signals, watch=watch).ledger
        ledger.trade_to(np.zeros_like(ledger.exposure))
        statement = ledger.statement()
        wealth = np.concatenate([statement.wealth[:-1], (ledger.wealth - ledger.fees_due)[None]])
        return replace(statement, wealth=wealth)
