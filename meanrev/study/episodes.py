"""Episodes: baskets fitted on a window's first part, and traded through the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from meanrev.arrays import Floats
from meanrev.baskets.basket import diagnose
from meanrev.baskets.estimators import Request, estimate
from meanrev.baskets.moments import Moments
from meanrev.baskets.reversion import ARFit, half_life_about
from meanrev.baskets.supports import leg_count
from meanrev.books.pools import fill_gaps
from meanrev.books.refit import tradable_fit
from meanrev.errors import FitError
from meanrev.settings.catalogue import Settings
from meanrev.study.plan import Variant
from meanrev.trading.fees import Tariff
from meanrev.trading.ledger import Statement
from meanrev.trading.rule import Book
from meanrev.trading.trader import replay

DIAGNOSTICS = (
    *("variance", "objective", "gap", "predictability", "portmanteau", "crossing_rate"),
    *("half_life", "half_life_out_of_sample"),
)
_NO_FIT = ARFit(0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Fitted:
    """A basket on a pool. One that failed has a reason and no weight, so it stays flat."""

    weights: Floats
    fit: ARFit = _NO_FIT
    diagnostics: tuple[float, ...] = (np.nan,) * len(DIAGNOSTICS)
    reason: str = ""


def fit_variants(prices: Floats, variants: Sequence[Variant], settings: Settings) -> list[Fitted]:
    """Fit each variant to the in-sample part of one pool's prices."""
    history = fill_gaps(prices[: settings.in_sample])
    later = prices[settings.in_sample - 1 :]
    moments = Moments.of(history, settings.lags)
    size = prices.shape[1]
    requests = [
        Request(
            criterion, np.nan_to_num(floor), leg_count(size, np.nan_to_num(share), settings.size)
        )
        for criterion, floor, share in variants
    ]
    fitted = []
    for found in estimate(moments, requests, settings):
        try:
            if isinstance(found, FitError):
                raise found
            fit = tradable_fit(history, found.weights)
        except FitError as error:
            fitted.append(Fitted(np.zeros(size), reason=str(error)))
            continue
        legs = np.flatnonzero(found.weights)
        named = diagnose(moments, found) | {
            "half_life": fit.half_life,
            "half_life_out_of_sample": half_life_about(
                later[:, legs] @ found.weights[legs], fit.mean
            ),
        }
        fitted.append(Fitted(found.weights, fit, tuple(named[name] for name in DIAGNOSTICS)))
    return fitted


def trade_episodes(
    book: Book, prices: Floats, days: Floats, costs: Sequence[float], settings: Settings
) -> tuple[Statement, Floats]:
    """Trade one-basket books through `(bars, episodes, assets)` prices from the refit on.

    Each starts with a wealth of 1. The fee for closing comes out of the last bar. Returns the
    statement, and the baskets held on each bar.
    """
    fees = Tariff.uniform(prices.shape[-1]).at(costs, "contract")
    trader = replay(settings, 1.0, fees, prices, days, {0: book})
    ledger = trader.ledger
    ledger.trade_to(np.zeros_like(ledger.holdings))
    statement = ledger.statement()
    wealth = np.concatenate([statement.wealth[:-1], (ledger.wealth - ledger.fees_due)[None]])
    return replace(statement, wealth=wealth), np.array([*trader.history, np.zeros_like(wealth[0])])
