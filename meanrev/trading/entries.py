"""Sizing for a rule that enters and leaves: a trade is sized once, and then left as it is."""

import numpy as np
from scipy.optimize import least_squares

from meanrev.arrays import Floats, Ints
from meanrev.trading.book import Book
from meanrev.trading.ledger import Ledger
from meanrev.trading.limits import Limits
from meanrev.trading.rules import OpenTrades, Signal
from meanrev.trading.sizing import Access, ByBasket, Position, moved_as_wholes

_ROUNDING = 1e-12
# How a real account's holdings are read, in multiples of the size at which a trade would open now.
_TRIFLE = 0.01  # less is no trade, and a leg that is off by less is left alone
_BEGUN = 0.5  # less is an entry that has yet to be completed
_TOO_LARGE = 2.0
_LOTS_OFF = 2  # a leg may also be off by so many lots
_MISSING, _TOWARDS_DUE = 100.0, 0.02  # weights in the fit, beside 1 for a holding that is left over


class Entries:
    """The trades that a trader has entered, and the holdings that stand for their legs.

    Attributes:
        numbers: For each basket, the rule's number for the trade that its units belong to.
    """

    def __init__(self, ledger: Ledger, limits: Limits) -> None:
        self._ledger, self._limits = ledger, limits
        self.numbers: Ints = np.zeros(0, dtype=int)
        self._meant, self._kept = np.zeros((2, *ledger.exposure.shape))

    def carry_over(self, trades: OpenTrades) -> list[tuple[int, int, float]]:
        """Move to another book. The result is that of `Book.baskets_shared_with`."""
        shared = trades.shared_with(self.numbers)
        self.numbers = trades.latest * np.isin(trades.latest, self.numbers)
        return shared

    def size(
        self, signal: Signal, access: Access, units: Floats, stranded: Floats | None
    ) -> Position:
        """Keep what the rule still holds, and enter only while the basket is beyond the entry."""
        trades = signal.trades
        assert trades is not None
        going_on = (trades.latest == self.numbers) & (signal.demand * units > 0)

        def targets(left: Floats | None) -> Floats:
            if not np.count_nonzero(trades.entering):
                return np.where(going_on, units, 0.0)
            return np.where(going_on, units, self._on_entry(signal, left) * trades.entering)

        position = moved_as_wholes(signal, self._ledger, access, units, stranded, targets)
        self.numbers = np.where((position.units != units).any(axis=0), trades.latest, self.numbers)
        return position

    def _on_entry(self, signal: Signal, stranded: Floats | None) -> Floats:
        """The units whose gross value is the trade's share of wealth times the leverage."""
        ledger, book, share = self._ledger, signal.book, np.abs(signal.demand)
        wealth, leverage = ledger.wealth_left(), ledger.terms.max_leverage
        gross = book.gross(ledger.holdings.unit_values)
        wanted = signal.demand / np.where(gross > 0, gross, np.inf) * wealth
        wanted = wanted if leverage is None else wanted * leverage
        parts = 1 / np.where(share > 0, share, 1.0)
        sizing = ByBasket(ledger, np.zeros_like(wanted), wealth, wealth, book, stranded, parts)
        return self._limits.apply(wanted, sizing)

    def steadied(self, signal: Signal, position: Position, rounded: Floats) -> Floats:
        """The exposure to hold. A leg is rounded when a trade moves it, and never again."""
        meant = signal.book.contracts(position.units)
        free = position.exposure == meant  # and not stale or barred
        same = np.abs(meant - self._meant) <= _ROUNDING * np.abs(meant)
        self._kept = np.where(free & ~same, rounded, self._kept)
        self._meant = np.where(free, meant, self._meant)
        return np.where(free, self._kept, rounded)

    def recognise(self, signal: Signal) -> Floats:
        """The units of the rule's trades that a lone, real account's holdings contain.

        They may be from before this signal's orders or from after them. A trade that it closes
        keeps its units, and so is closed here too.
        """
        ledger, book, trades = self._ledger, signal.book, signal.trades
        assert trades is not None
        held, lots = ledger.exposure[0], ledger.holdings.lot_sizes()
        dues = [
            self._on_entry(signal._replace(demand=x), None)[0]
            for x in (signal.demand, trades.before)
        ]
        room = book.sizes.T @ np.abs(dues).max(axis=0)
        room = room * (_TRIFLE if ledger.holdings.drift is None else _BEGUN)
        room = room if lots is None else room + _LOTS_OFF * lots
        fits = [
            (*contained_in(held, book, x, ledger.holdings.unit_values, room / 2), x) for x in dues
        ]
        _, parts, due = min(fits, key=lambda fit: fit[0])
        parts = np.where(parts > _TOO_LARGE, 1.0, parts)
        units = (due * parts * (parts > np.where(trades.entering, _BEGUN, _TRIFLE)))[None]
        meant = book.contracts(units)
        self.numbers, self._kept = trades.latest, ledger.exposure
        self._meant = np.where((np.abs(meant - held) > room) | (meant == 0), np.nan, meant)
        return np.asarray(units)


def contained_in(
    held: Floats, book: Book, due: Floats, prices: Floats, slack: Floats
) -> tuple[float, Floats]:
    """How badly the holdings fit some trades, and the multiple of each one's `due` units in them.

    Holdings that are left over count for little beside legs that are missing, so a stray holding
    never opens or enlarges a trade. Where baskets are alike, each is taken to be near its due size.
    """
    rows, parts = np.flatnonzero(due), np.zeros(len(due))
    legs = book.contracts(np.diag(due)[rows]).T
    scale = prices / max(float((np.abs(legs).T @ prices).max(initial=0.0)), 1e-200)

    def pulls(found: Floats) -> tuple[Floats, Floats]:
        gap = legs @ found - held
        beyond = gap - np.clip(gap, -slack, slack)
        return beyond, scale * np.where(gap * held < 0, 1.0, _MISSING) * (beyond != 0)

    def misfits(found: Floats) -> Floats:
        return np.concatenate([np.multiply(*pulls(found)), _TOWARDS_DUE * (found - 1)])

    def slopes(found: Floats) -> Floats:
        return np.vstack([pulls(found)[1][:, None] * legs, _TOWARDS_DUE * np.eye(len(rows))])

    if not len(rows):
        return (np.inf if held.any() else 0.0), parts
    fit = least_squares(misfits, np.ones(len(rows)), slopes, (0, np.inf), ftol=1e-12, xtol=1e-12)
    parts[rows] = fit.x
    return float(fit.cost), parts
