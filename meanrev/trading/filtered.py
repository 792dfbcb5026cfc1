"""The filtered rule: a forecast that sees past quote noise, sized for baskets that overlap."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.baskets.noise import NoisyAR
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Book
from meanrev.trading.overlap import Overlap
from meanrev.trading.rule import Reading, Rule, Signal

CLIP = 2.0  # in-sample standard deviations
HALF_LIFE = 20  # bars, of the moving variance
MOVING_SHARE = 0.8


def filtered(book: Book, settings: Settings) -> Rule:
    """`mu = -(1 - f) e_t`, with the risk by which the trader sizes it."""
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
        # A basket with a quiet leg has no value to learn from, so its estimate just decays.
        estimate = f * estimate + now.fresh * gain * (deviation - f * estimate)
        moving = moving + (now.fresh & followed) * (1 - decay) * ((deviation - last) ** 2 - moving)
        last, followed = deviation, now.fresh
        spread = np.sqrt(MOVING_SHARE * moving + (1 - MOVING_SHARE) * usual)
        expected = (f - 1) * np.minimum(np.maximum(estimate, -reach), reach)
        return Signal(book, now.fresh, expected, risk=Risk(f, 1 / spread, overlap))

    return signal


class Aim(NamedTuple):
    """For each unit of `kelly W / K`: `P mu` in baskets, `B' P mu` and `(B' P B)_ii` by asset."""

    units: Floats
    holdings: Floats
    curvature: Floats


@dataclass(eq=False)
class Risk:
    """One bar's `P = D^-1 C^-1 D^-1`, and how a forecast decays."""

    coefficient: Floats
    precision: Floats  # 1 / s
    overlap: Overlap
    _last: tuple[object, Aim] | None = None  # a run is traded again at many costs

    def aim(self, book: Book, expected: Floats, delay: int, barred: Bools) -> Aim:
        """For the bar on which the trade will be held, without the baskets of `barred` assets."""
        key = delay, barred.tobytes()
        if self._last is None or self._last[0] != key:
            active = ~book.touches(barred)
            precision = self.precision * active
            units = precision * self.overlap.solve(precision * expected * self.coefficient**delay)
            curvature = self.overlap.curvature(self.precision)
            if book.columns is not None:
                curvature = curvature[book.columns]
            # An asset with no basket left to hold has no band to stay in.
            kept = ~barred if active.all() else ~barred & book.in_use(active)
            holdings = book.contracts(units[..., None, :]) * kept[..., None, :]
            self._last = key, Aim(units[..., None, :], holdings, (curvature * kept)[..., None, :])
        return self._last[1]
