"""From a signal to exposure: basket by basket, or as a whole by its net legs.

Arrays are `(..., accounts, assets)`, or `(..., accounts, baskets)` for units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Bools, Floats, all_true
from meanrev.trading.book import Book
from meanrev.trading.fees import in_lots, towards_zero
from meanrev.trading.ledger import Ledger
from meanrev.trading.limits import Limits, clipped, counted
from meanrev.trading.rules import Signal

LOT_ERROR = 0.1  # the share of the positions that rounding may change before they no longer hedge


class Access(NamedTuple):
    """The assets that have no price on this bar, and those that may not be held after it.

    An `expired` one has been stale for `max_stale` bars, or has nothing left to be held in. It is
    closed at its last price.
    """

    stale: Bools
    expired: Bools
    blackout: Bools | None
    any_stale: bool

    @property
    def barred(self) -> Bools:
        return self.expired if self.blackout is None else self.expired | self.blackout

    @property
    def waiting(self) -> Bools:
        """The assets that cannot be traded yet."""
        return (self.stale & ~self.expired)[..., None, :]


class Position(NamedTuple):
    """The baskets held, and the exposure that they come to."""

    units: Floats
    exposure: Floats
    stranded: Floats | None = None  # legs of baskets that are gone, held until they quote again


def size_by_basket(
    signal: Signal,
    ledger: Ledger,
    limits: Limits,
    access: Access,
    units: Floats,
    stranded: Floats | None,
) -> Position:
    """Each basket has its demand times an equal share of wealth, within the limits."""
    book, fresh = signal.book, signal.fresh
    free = not access.any_stale and access.blackout is None and ledger.ruined is None
    if free and stranded is None and book.anchors is None and all_true(fresh):
        units = _basket_targets(signal, ledger, limits, units, None)
        return Position(units, book.contracts(units))
    targets = partial(_basket_targets, signal, ledger, limits, units)
    return moved_as_wholes(signal, ledger, access, units, stranded, targets)


def moved_as_wholes(
    signal: Signal,
    ledger: Ledger,
    access: Access,
    units: Floats,
    stranded: Floats | None,
    targets: Callable[[Floats | None], Floats],
) -> Position:
    """Each basket moves as a whole from its `units`, or not at all while a leg is stale.

    `targets` gives the units wanted, beside any legs that are stranded.
    """
    book, tradable = signal.book, signal.fresh
    if access.any_stale:
        tradable = tradable & ~book.touches(access.stale)
    barred, waiting = access.barred, access.waiting
    # A basket that has lost a leg is no longer hedged, so all of it goes.
    closing = book.touches(barred)[..., None, :]
    closing = closing if ledger.ruined is None else closing | ledger.ruined[..., None]
    left = book.contracts(units * closing)
    left = np.where(waiting, left if stranded is None else left + stranded, 0.0)
    target = targets(left)
    units = np.where(closing, 0.0, np.where(tradable[..., None, :], target, units))
    exposure = book.contracts(units) * ~barred[..., None, :] + 0.0
    return Position(
        units, np.where(waiting, ledger.exposure, exposure), left if left.any() else None
    )


def _basket_targets(
    signal: Signal, ledger: Ledger, limits: Limits, units: Floats, stranded: Floats | None
) -> Floats:
    book, count = signal.book, max(signal.book.count, 1)
    wealth = ledger.wealth_left()
    stake = wealth * (ledger.terms.kelly / count)
    target = signal.demand[..., None, :] * (stake if signal.takes_kelly else wealth / count)
    return limits.apply(target, ByBasket(ledger, units, wealth, stake, book, stranded, book.count))


class ByBasket(NamedTuple):
    """The `Sizing` in which each basket has one of so many equal `parts` of every cap."""

    ledger: Ledger
    held: Floats
    wealth: Floats
    stake: Floats
    book: Book
    stranded: Floats | None
    parts: Floats | int

    def reluctance(self, rates: Floats) -> Floats:
        """`c * sum|w| / s^2`."""
        return self.book.fee(rates) / self.book.noise_variance[..., None, :]

    def scaled_down(
        self, wanted: Floats, each: Floats, most: Floats, tilt: Floats | None = None
    ) -> Floats:
        if self.stranded is not None:
            most = np.maximum(most - counted(self.stranded, each, tilt), 0.0)
        gross = self.book.gross(each)[..., None, :]
        if tilt is not None:
            gross = gross + np.sign(wanted) * self.book.value(tilt)[..., None, :]
        units = most / (gross * self.parts + 1e-200)
        return clipped(wanted, -units, units)


def size_netted(
    signal: Signal, ledger: Ledger, limits: Limits, access: Access, lag: int
) -> Position:
    """`kelly W / K B' P mu`, limited by asset. A stale asset is held, and the rest trade on."""
    assert signal.risk is not None
    book, terms, waiting = signal.book, ledger.terms, access.waiting
    aim = signal.risk.aim(book, signal.demand, terms.delay + lag, access.barred)
    wealth = ledger.wealth_left()
    stake = wealth * (terms.kelly / max(book.count, 1))
    sizing = _ByAsset(ledger, wealth, stake, aim.curvature, waiting, stake * aim.units)
    exposure = limits.apply(np.where(waiting, ledger.exposure, stake * aim.holdings), sizing)
    return Position(sizing.units, np.where(waiting, ledger.exposure, exposure + 0.0))


@dataclass
class _ByAsset:
    """The `Sizing` of a book's net legs. A cap scales all that can trade, and `units` with them."""

    ledger: Ledger
    wealth: Floats
    stake: Floats
    curvature: Floats
    waiting: Bools
    units: Floats

    @property
    def held(self) -> Floats:
        return self.ledger.exposure

    def reluctance(self, rates: Floats) -> Floats:
        """`c (B' P B)_ii`."""
        return rates * self.curvature

    def scaled_down(
        self, wanted: Floats, each: Floats, most: Floats, tilt: Floats | None = None
    ) -> Floats:
        excess = counted(wanted, each, tilt) - most
        if (excess <= 0).all():
            return wanted
        free = counted(wanted * ~self.waiting, each, tilt)
        share = 1 - np.minimum(np.maximum(excess, 0.0), free) / np.maximum(free, 1e-200)
        self.units = self.units * share
        return np.where(self.waiting, wanted, wanted * share)


def rounded_to_lots(wanted: Floats, ledger: Ledger, limits: Limits) -> Floats:
    """The nearest lots; or those nearer zero, where the nearest would pass a cap."""
    lots = ledger.holdings.lot_sizes()
    exposure = in_lots(wanted, lots)
    if (over := limits.passed_by(exposure, ledger)).any():
        exposure = np.where(over, in_lots(wanted, lots, towards_zero), exposure)
    return np.where(ledger.holdings.stale & (wanted != 0), ledger.exposure, exposure)
