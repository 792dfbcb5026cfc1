"""Sizing for a rule that enters and leaves: a trade is sized once, and then left as it is."""

import numpy as np

from meanrev.arrays import Bools, Floats, Ints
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
        """The units of the rule's trades that a lone, real account's holdings are.

        Trades that the rule has closed keep any units that are still held, and so are closed too.
        """
        ledger, book, trades = self._ledger, signal.book, signal.trades
        assert trades is not None
        held, due, is_open = ledger.exposure[0], self._on_entry(signal, None)[0], signal.demand != 0
        # Trades that have closed matter only where they may share a leg with one that is open.
        for among in (is_open, trades.latest > 0):
            units = book.nearest_units(held, among)
            if not (self._astray(signal, units, due) & book.in_use(is_open)).any():
                break
        part = np.divide(units, due, out=np.zeros(len(due)), where=due != 0)
        units = np.where(part > _TOO_LARGE, due, units)
        units = units * ((part > np.where(trades.entering, _BEGUN, _TRIFLE)) | ~is_open)
        meant = book.contracts(units[None])
        self.numbers, self._kept = trades.latest, ledger.exposure
        self._meant = np.where(self._astray(signal, units, due) | (meant == 0), np.nan, meant)
        return np.asarray(units[None])

    def _astray(self, signal: Signal, units: Floats, due: Floats) -> Bools:
        """Whether each asset's holding is too far from what these units hold of it."""
        ledger, book = self._ledger, signal.book
        lots, part = (
            ledger.holdings.lot_sizes(),
            _TRIFLE if ledger.holdings.drift is None else _BEGUN,
        )
        room = part * (book.sizes.T @ np.abs(due)) + (0 if lots is None else _LOTS_OFF * lots)
        return np.asarray(np.abs(ledger.exposure - book.contracts(units[None]))[0] > room)
