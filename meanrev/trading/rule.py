"""Jurek and Yang's position rule, the no-trade band and the leverage cap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from meanrev.arrays import Floats
from meanrev.baskets.reversion import ARFit
from meanrev.settings.catalogue import Settings


@dataclass(frozen=True, eq=False)
class Book:
    """The baskets of one refit, with their AR(1) fits. Leading axes are separate episodes."""

    weights: Floats  # (..., baskets, assets)
    mean: Floats  # (..., baskets)
    coefficient: Floats
    noise_variance: Floats

    @classmethod
    def of(cls, weights: Floats, fits: Sequence[ARFit]) -> Self:
        """Pair each row of `weights` with its fit, in order."""
        numbers = np.array([(fit.mean, fit.coefficient, fit.noise_variance) for fit in fits])
        return cls(weights, *np.moveaxis(numbers.reshape(*weights.shape[:-1], 3), -1, 0))

    def value(self, prices: Floats) -> Floats:
        """`x_t` of each basket."""
        return (self.weights @ prices[..., None])[..., 0]


def horizon_factor(speed: Floats, bars_left: float, risk_aversion: float) -> Floats:
    """The power-utility position over the log-utility one: myopic plus hedging demand.

    For an Ornstein-Uhlenbeck spread the position is `u / g` times the log rule's, where `g` is the
    risk aversion and `u` solves the Riccati equation `u' = speed (1 - u^2 / g)` with `u(0) = 1`.
    """
    root = np.sqrt(risk_aversion)
    reach = np.tanh(speed * bars_left / root)
    return np.asarray((1 + root * reach) / (root * (root + reach)))


def demand(book: Book, prices: Floats, bars_left: float, settings: Settings) -> Floats:
    """Baskets wanted for each unit of wealth: `N_t / W_t`."""
    speed = 1 - book.coefficient
    pull = book.coefficient if settings.rule == "literal" else speed
    if settings.risk_aversion != 1:
        pull = pull * horizon_factor(speed, bars_left, settings.risk_aversion)
    return settings.kelly * pull * (book.mean - book.value(prices)) / book.noise_variance


def band_half_width(book: Book, fee_rates: Floats, settings: Settings) -> Floats:
    """`band * kelly * c * sum|w| / s^2` for each unit of wealth, as `(..., accounts, baskets)`."""
    fee_a_basket = fee_rates @ np.abs(book.weights).swapaxes(-1, -2)
    return settings.band * settings.kelly * fee_a_basket / book.noise_variance[..., None, :]


def within_cap(units: Floats, book: Book, prices: Floats, allowance: Floats) -> Floats:
    """Scale each basket down until its gross contract value is at most `allowance`."""
    gross = (np.abs(book.weights) @ prices[..., None]).swapaxes(-1, -2)
    most = allowance / np.where(gross > 0, gross, np.inf)
    return np.asarray(np.minimum(np.maximum(units, -most), most))
