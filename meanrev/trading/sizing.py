"""From a signal to holdings: the stake, the no-trade band, the cap on leverage and whole lots.

Arrays are `(..., accounts, assets)`, or `(..., accounts, baskets)` for units.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.settings.catalogue import Settings
from meanrev.trading.book import Book
from meanrev.trading.fees import in_lots, towards_zero
from meanrev.trading.ledger import Ledger
from meanrev.trading.rules import Signal


@dataclass(frozen=True, eq=False)
class Terms:
    """How signals are traded. A column of `(accounts, 1)` gives each account its own number."""

    kelly: Floats | float
    band: Floats | float
    max_leverage: Floats | float | None
    borrow_rate: Floats | float
    delay: int
    max_stale: int
    lots: Floats | None = None  # of each asset: in price exposure, or in listed contracts

    @classmethod
    def of(cls, settings: Settings, lots: Floats | None = None) -> Self:
        return cls(
            settings.kelly,
            settings.band,
            settings.max_leverage,
            settings.borrow_rate,
            settings.delay,
            settings.max_stale,
            lots,
        )

    @cached_property
    def banded(self) -> bool:
        return bool(np.any(self.band))


class Access(NamedTuple):
    """The assets that have no price on this bar, and those that may not be held after it."""

    stale: Bools
    expired: (
        Bools  # stale for `max_stale` bars or with no straddle left, so closed at their last price
    )
    blackout: Bools | None

    @property
    def barred(self) -> Bools:
        return self.expired if self.blackout is None else self.expired | self.blackout

    @property
    def waiting(self) -> Bools:
        """Those that cannot be traded yet."""
        return (self.stale & ~self.expired)[..., None, :]


class Position(NamedTuple):
    """The baskets held, and the holdings that they come to."""

    units: Floats
    holdings: Floats
    stranded: Floats | None = None  # legs of baskets that are gone, held until they quote again


def size_by_basket(
    signal: Signal,
    ledger: Ledger,
    terms: Terms,
    access: Access,
    units: Floats,
    stranded: Floats | None,
) -> Position:
    """Each basket moves as a whole from its `units`, or not at all while a leg is stale."""
    book = signal.book
    tradable = signal.fresh & ~book.touches(access.stale)
    plain = stranded is None and access.blackout is None and book.anchors is None
    if plain and tradable.all() and not ledger.ruined.any():
        units = _basket_targets(signal, ledger, terms, units, 0.0)
        return Position(units, book.contracts(units))

    barred, waiting = access.barred, access.waiting
    # A basket that has lost a leg is no longer hedged, so all of it goes.
    closing = ledger.ruined[..., None] | book.touches(barred)[..., None, :]
    left = book.contracts(units * closing)
    left = np.where(waiting, left if stranded is None else left + stranded, 0.0)
    target = _basket_targets(signal, ledger, terms, units, ledger.value(np.abs(left))[..., None])
    units = np.where(closing, 0.0, np.where(tradable[..., None, :], target, units))
    holdings = book.contracts(units) * ~barred[..., None, :] + 0.0
    return Position(
        units, np.where(waiting, ledger.holdings, holdings), left if left.any() else None
    )


def size_netted(signal: Signal, ledger: Ledger, terms: Terms, access: Access, lag: int) -> Position:
    """`kelly W / K B' P mu`, banded by asset. A stale asset is held, and the rest trade on."""
    assert signal.risk is not None
    book, waiting = signal.book, access.waiting
    aim = signal.risk.aim(book, signal.demand, terms.delay + lag, access.barred)
    wealth = (ledger.wealth * ~ledger.ruined)[..., None]
    stake = wealth * (terms.kelly / max(book.count, 1))
    units, holdings = stake * aim.units, stake * aim.holdings
    if terms.banded:
        half_width = (terms.band * stake) * ledger.rates() * aim.curvature
        holdings = _clipped(ledger.holdings, holdings - half_width, holdings + half_width)
    holdings += 0.0  # no negative zeros
    np.copyto(holdings, ledger.holdings, where=waiting)
    if terms.max_leverage is None:
        return Position(units, holdings)
    excess = ledger.value(np.abs(holdings))[..., None] - terms.max_leverage * wealth
    if (excess <= 0).all():
        return Position(units, holdings)
    free = ledger.value(np.abs(holdings) * ~waiting)[..., None]
    share = 1 - np.minimum(np.maximum(excess, 0.0), free) / np.maximum(free, 1e-200)
    return Position(units * share, np.where(waiting, holdings, holdings * share))


def _basket_targets(
    signal: Signal, ledger: Ledger, terms: Terms, units: Floats, stranded_value: Floats | float
) -> Floats:
    book, count = signal.book, max(signal.book.count, 1)
    wealth = np.maximum(ledger.wealth, 0.0)[..., None]
    stake = wealth * (terms.kelly / count)
    target: Floats = signal.demand[..., None, :] * (stake if signal.takes_kelly else wealth / count)
    if terms.banded:
        half_width = band_half_width(book, ledger.rates()) * (terms.band * stake)
        target = _clipped(units, target - half_width, target + half_width)
    if terms.max_leverage is None:
        return target
    room = np.maximum(terms.max_leverage * wealth - stranded_value, 0.0)
    return within_cap(target, book, ledger.unit_values, room / count)


def band_half_width(book: Book, fee_rates: Floats) -> Floats:
    """`c * sum|w| / s^2` for each unit of `band * kelly * W`, as `(..., accounts, baskets)`."""
    return book.fee(fee_rates) / book.noise_variance[..., None, :]


def within_cap(units: Floats, book: Book, prices: Floats, allowance: Floats) -> Floats:
    """Scale each basket down until its gross contract value is at most `allowance`."""
    most = allowance / np.maximum(book.gross(prices), 1e-200)[..., None, :]
    return _clipped(units, -most, most)


def _clipped(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes five times as long


def rounded_to_lots(wanted: Floats, ledger: Ledger, terms: Terms, stale: Bools) -> Floats:
    """The nearest lots; or those nearer zero, where the nearest would pass the cap."""
    lots = ledger.lot_sizes()
    holdings = in_lots(wanted, lots)
    if terms.max_leverage is not None:
        gross = ledger.value(np.abs(holdings))[..., None]
        over = gross > terms.max_leverage * ledger.wealth[..., None]
        holdings = np.where(over, in_lots(wanted, lots, towards_zero), holdings)
    return np.where(stale & (wanted != 0), ledger.holdings, holdings)
