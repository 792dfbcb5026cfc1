"""Position rules: from a book's values, bar by bar, to the baskets wanted.

A rule is made anew for each book, and is then called with every bar's values, so it sees only the
past. Built-in rules and users' functions differ in nothing else. `thresholds.py` has the one rule
that outlasts a book.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from meanrev.arrays import Bools, Floats, Ints
from meanrev.baskets.reversion import NoisyAR
from meanrev.settings.catalogue import Settings
from meanrev.settings.parts import OwnFunction
from meanrev.trading.book import Book
from meanrev.trading.risk import Overlap, Risk

CLIP = 2.0  # in-sample standard deviations
HALF_LIFE = 20  # bars, of the moving variance
MOVING_SHARE = 0.8


class Reading(NamedTuple):
    """A book on one bar."""

    values: Floats
    fresh: Bools  # whether every leg of each basket quoted
    bars_left: int  # until the next refit
    date: Callable[[], str]
    prices: Floats  # each asset's last, less any moving mean, as the values are


class Ending(IntEnum):
    """Why a round trip ended. Each name is what a user reads."""

    open = 0
    mean = 1
    stop = 2
    time = 3
    refit = 4
    stale = 5
    blackout = 6


class OpenTrades(NamedTuple):
    """What a rule that enters and leaves says of each basket of its book.

    Attributes:
        latest: The number of its latest trade, from 1. That is open if it has a demand.
        ending: Why its last closed trade ended.
        before: Its demand on the bar before.
        entering: Whether its trade is open and z is beyond the entry, so that it may be entered.
        places: The row of the basket that is in each of the book's places.
        origins: How many refits ago it was fitted, and its place in that refit.
    """

    latest: Ints
    ending: Ints
    before: Floats
    entering: Bools
    places: Ints
    origins: Ints

    def shared_with(self, numbers: Ints) -> list[tuple[int, int, float]]:
        """`Book.baskets_shared_with` for the trades of these numbers, in an earlier book."""
        rows = {number: row for row, number in enumerate(numbers.tolist()) if number}
        return [(rows[x], row, 1.0) for row, x in enumerate(self.latest.tolist()) if x in rows]


class Signal(NamedTuple):
    """What a rule wants, before wealth and cost come into it.

    With `risk`, the demand is an expected gain, and the book is sized and traded as a whole.
    With `trades`, it is each open trade's share of wealth, which is negative for a sale.
    """

    book: Book
    fresh: Bools
    values: Floats
    demand: Floats  # baskets for each unit of a basket's share of wealth
    takes_kelly: bool = True
    risk: Risk | None = None
    trades: OpenTrades | None = None

    @classmethod
    def flat(cls, assets: int) -> "Signal":
        """That of a book with no baskets."""
        none = np.zeros(0)
        return cls(Book.of(np.zeros((0, assets)), []), none.astype(bool), none, none)


Rule = Callable[[Reading], Signal]


def horizon_factor(speed: Floats, bars_left: float, risk_aversion: float) -> Floats:
    """The power-utility position over the log-utility one: myopic plus hedging demand.

    For an Ornstein-Uhlenbeck spread the position is `u / g` times the log rule's, where `g` is the
    risk aversion and `u` solves the Riccati equation `u' = speed (1 - u^2 / g)` with `u(0) = 1`.
    """
    root = np.sqrt(risk_aversion)
    reach = np.tanh(speed * bars_left / root)
    return np.asarray((1 + root * reach) / (root * (root + reach)))


def jurek_yang(book: Book, settings: Settings) -> Rule:
    """`N_t / W_t = (1 - a) (m - x_t) / s^2`."""
    speed = 1 - book.coefficient
    pull = speed / book.noise_variance

    def signal(now: Reading) -> Signal:
        demand = pull * (book.mean - now.values)
        if settings.risk_aversion != 1:
            demand *= horizon_factor(speed, now.bars_left, settings.risk_aversion)
        return Signal(book, now.fresh, now.values, demand)

    return signal


def literal(book: Book, settings: Settings) -> Rule:
    """`N_t / W_t = a (m - x_t) / s^2`, as the paper prints it."""
    pull = book.coefficient / book.noise_variance
    return lambda now: Signal(book, now.fresh, now.values, pull * (book.mean - now.values))


def own_rule(book: Book, settings: Settings) -> Rule:
    """A user's function of each episode's values, from the start of the in-sample window.

    It is shown every basket that was given, and what it asks of a skipped one is dropped.
    """
    function, lineup = settings.rule, book.lineup
    past = (book if lineup is None else lineup).history[:-1]
    kept = np.arange(book.count) if lineup is None else lineup.kept
    assert isinstance(function, OwnFunction)

    def signal(now: Reading) -> Signal:
        nonlocal past
        latest = now.values
        if lineup is not None:
            latest = lineup.weights @ now.prices
            latest[kept] = now.values
        past = np.concatenate([past, latest[None]])
        demand = np.zeros(book.mean.shape)
        for episode in np.ndindex(book.mean.shape[:-1]):
            values = past[:, *episode].copy()
            if values[:, kept].any():  # or there is no basket
                values.flags.writeable = False
                answer = function.call(values, when := now.date())
                demand[episode] = _checked(answer, values.shape[1], kept, function, when)
        return Signal(book, now.fresh, now.values, demand, takes_kelly=False)

    return signal


def _checked(answer: Any, count: int, kept: Ints, function: OwnFunction, when: str) -> Floats:
    wanted = f"a finite number for each of the {count} baskets"
    try:
        demand = np.asarray([] if answer is None else answer, dtype=float)
    except (TypeError, ValueError) as error:
        raise function.bad_answer(when, f"a {type(answer).__name__}", wanted) from error
    if demand.shape != (count,) and (demand.shape, count) != ((), 1):
        raise function.bad_answer(
            when, "None" if answer is None else f"shape {demand.shape}", wanted
        )
    demand = demand.reshape(count)[kept]
    if not np.isfinite(demand).all():
        raise function.bad_answer(when, "NaN or infinity", wanted)
    return demand


def filtered(book: Book, settings: Settings) -> Rule:
    """`mu = -(1 - f) e_t`, a forecast that sees past quote noise, and the risk that sizes it."""
    past = book.history - book.mean
    model, changes = NoisyAR.of(past), np.diff(past, axis=0)
    f, gain, reach = model.coefficient, model.gain, CLIP * past.std(axis=0)
    usual, decay = np.maximum(changes.var(axis=0), 1e-200), 0.5 ** (1 / HALF_LIFE)
    overlap = Overlap(book, changes)

    # The state on the bar before the refit's, which is the first that the rule is shown.
    estimate, last, followed = model.estimate(past[:-1]), past[-2], np.ones(f.shape, dtype=bool)
    weights = (1 - decay) * decay ** np.arange(len(changes) - 1)[::-1]
    moving = np.tensordot(weights, changes[:-1] ** 2, axes=1) + (1 - weights.sum()) * usual

    def signal(now: Reading) -> Signal:
        nonlocal estimate, last, followed, moving
        deviation = now.values - book.mean
        # A basket with a stale leg has no value to learn from, so its estimate just decays.
        estimate = f * estimate + now.fresh * gain * (deviation - f * estimate)
        moving = moving + (now.fresh & followed) * (1 - decay) * ((deviation - last) ** 2 - moving)
        last, followed = deviation, now.fresh
        spread = np.sqrt(MOVING_SHARE * moving + (1 - MOVING_SHARE) * usual)
        expected = (f - 1) * np.minimum(np.maximum(estimate, -reach), reach)
        return Signal(book, now.fresh, now.values, expected, risk=Risk(f, 1 / spread, overlap))

    return signal
