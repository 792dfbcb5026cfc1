"""One account's fills, cash flows and positions, written down by the ledger as they happen."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.trading.costs import Costs, Quote
from meanrev.trading.holdings.protocol import Gain, Orders

_BLOCK = 64  # bars


@dataclass(frozen=True, eq=False)
class Fills:
    """A run's fills, in order of bar.

    Attributes:
        bar: That on which each was priced.
        booked: That on which it shows in the equity: the next one, for a fill at a close.
        row: Which of its asset's instruments it was of.
        quantity: Signed. For a series, that is in units of its price.
        quote: The terms of each.
        paid: By the name of the cost.
    """

    bar: Ints
    booked: Ints
    row: Ints
    quantity: Floats
    quote: Quote
    paid: Mapping[str, Floats]

    @property
    def asset(self) -> Ints:
        return np.asarray(self.quote.asset)

    @cached_property
    def fee(self) -> Floats:
        return np.asarray(sum(self.paid.values(), np.zeros(len(self.bar))))

    @property
    def exposure(self) -> Floats:
        """The units of its series that each bought or sold."""
        each = self.quote.exposure
        return np.abs(self.quantity if each is None else self.quantity * each)

    @property
    def value(self) -> Floats:
        return np.asarray(np.abs(self.quantity) * self.quote.value)

    def fee_under(self, costs: Costs) -> Floats:
        """What each would have paid in an account with these costs."""
        paid = costs.of_trade(np.abs(self.quantity)[None], self.quote)
        return np.asarray(np.sum(list(paid.values()), axis=0)[0])

    def by_bar(self, amounts: Floats, bars: int) -> Floats:
        """Totals for the bars on which they were booked."""
        return np.bincount(self.booked, amounts, bars + 1)[:bars].astype(float)


@dataclass(frozen=True, eq=False)
class Journal:
    """From one bar to the next, wealth changes by the `gains`, less the `charges` and the fees.

    Attributes:
        fills: With the fees that each paid.
        gains: By source, what each asset earned on the way to each bar, as `(bars, assets)`.
        charges: By name, the costs of holding it.
        positions: By name, what was held after each close. Nothing is traded on the last.
    """

    fills: Fills
    gains: Mapping[str, Floats] = field(default_factory=dict)
    charges: Mapping[str, Floats] = field(default_factory=dict)
    positions: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def empty(cls) -> Self:
        none, nothing = np.zeros(0, dtype=int), np.zeros(0)
        return cls(Fills(none, none, none, nothing, Quote(none, nothing), {}))

    def fees_by_asset(self, assets: int) -> dict[str, Floats]:
        """The total of each cost of trading."""
        asset, paid = self.fills.asset, self.fills.paid
        return {name: np.bincount(asset, x, assets).astype(float) for name, x in paid.items()}

    def charges_by_asset(self) -> dict[str, Floats]:
        """The total of each cost of holding."""
        return {name: charged.sum(axis=0) for name, charged in self.charges.items()}


class _Entries:
    """Rows by bar, of which only the cells that are not zero in the first table are kept.

    A wide panel holds few of its assets, so whole rows are kept only for a block of bars.
    """

    def __init__(self) -> None:
        self._rows: list[tuple[int, Sequence[Floats]]] = []
        self._blocks: list[list[Floats]] = []

    def add(self, bar: int, *rows: Floats) -> None:
        self._rows.append((bar, rows))
        if len(self._rows) == _BLOCK:
            self._thin()

    def _thin(self) -> None:
        if self._rows:
            bars, rows = zip(*self._rows, strict=True)
            tables = [np.concatenate(table) for table in zip(*rows, strict=True)]
            at = np.flatnonzero(tables[0] != 0)  # many times quicker than on the floats themselves
            row, column = np.divmod(at, max(len(rows[0][0]), 1))
            self._blocks.append([np.array(bars)[row], column, *(x[at] for x in tables)])
            self._rows = []

    def cells(self) -> list[Any]:
        """Their bars, their columns, and their values in each table. Empty if no row was added."""
        self._thin()
        return [np.concatenate(part) for part in zip(*self._blocks, strict=True)]


class JournalWriter:
    """Keeps the first account of a ledger."""

    def __init__(self, positions: Mapping[str, Floats]) -> None:
        self._bar, self._latest = 0, positions
        self._orders, self._terms, self._costs = _Entries(), list[str](), list[str]()
        self._gains: dict[str, _Entries] = defaultdict(_Entries)
        self._charges: dict[str, _Entries] = defaultdict(_Entries)
        self._positions: dict[str, _Entries] = defaultdict(_Entries)

    def note_orders(self, orders: Orders, paid: Mapping[str, Floats]) -> None:
        quote = orders.quote
        if not self._costs:  # every close has the same
            self._costs = list(paid)
            self._terms = [name for name in Quote._fields[1:] if getattr(quote, name) is not None]
        terms = [x for x in quote[1:] if x is not None]
        self._orders.add(self._bar, orders.quantity[0], *terms, *[x[0] for x in paid.values()])

    def note_bar(
        self,
        left_with: Mapping[str, Floats],
        gains: Sequence[Gain],
        charges: Mapping[str, Floats],
        arrived_with: Mapping[str, Floats],
    ) -> None:
        """One step from a close to the next: the positions at either end, and the flows between."""
        for name, held in left_with.items():
            self._positions[name].add(self._bar, held[0])
        self._bar, self._latest = self._bar + 1, arrived_with
        for source, held, each in gains:
            self._gains[source].add(self._bar, held[0] * each)
        for name, charged in charges.items():
            self._charges[name].add(self._bar, charged[0])

    def journal(self, first: int, columns: Ints, assets: int) -> Journal:
        """For a run whose ledger began on bar `first`, and had these `columns` of its `assets`."""

        def table(entries: _Entries) -> Floats:
            whole = np.zeros((first + self._bar + 1, assets))
            if cells := entries.cells():
                bar, column, amount = cells
                np.add.at(whole, (first + bar, columns[column]), amount)
            return whole

        positions = {name: table(self._positions[name]) for name in self._latest}
        for name, held in self._latest.items():
            positions[name][-1, columns] = held[0]
        gains, charges = (
            {x: table(each[x]) for x in each} for each in (self._gains, self._charges)
        )
        return Journal(self._fills(first, columns), gains, charges, positions)

    def _fills(self, first: int, columns: Ints) -> Fills:
        """Those of the last bar are left out, since no later bar has booked them."""
        if not (cells := self._orders.cells()) or not len(columns):
            return Journal.empty().fills
        bar, place, quantity, *others = (x[cells[0] < self._bar] for x in cells)
        (row, asset), count = np.divmod(place, len(columns)), len(self._terms)
        quote = Quote(columns[asset], **dict(zip(self._terms, others[:count], strict=True)))
        paid = dict(zip(self._costs, others[count:], strict=True))
        return Fills(first + bar, first + bar + 1, row, quantity, quote, paid)
