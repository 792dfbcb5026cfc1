"""One account's fills, cash flows and positions, written down by the ledger as they happen."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from meanrev.arrays import Floats, Ints
from meanrev.trading.costs import Costs, Quote
from meanrev.trading.holdings.protocol import Gain, Orders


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


class JournalWriter:
    """Keeps the first account of a ledger. Its rows are copies, which free the other accounts'."""

    def __init__(self, positions: Mapping[str, Floats]) -> None:
        self._bar, self._latest = 0, positions
        self._orders: list[tuple[int, Floats, Quote, dict[str, Floats]]] = []
        self._gains: dict[str, dict[int, Floats]] = defaultdict(dict)
        self._charges: dict[str, dict[int, Floats]] = defaultdict(dict)
        self._positions: dict[str, dict[int, Floats]] = {name: {} for name in positions}

    def note_orders(self, orders: Orders, paid: Mapping[str, Floats]) -> None:
        own = {name: amounts[0].copy() for name, amounts in paid.items()}
        self._orders.append((self._bar, orders.quantity[0].copy(), orders.quote, own))

    def note_bar(
        self,
        left_with: Mapping[str, Floats],
        gains: Sequence[Gain],
        charges: Mapping[str, Floats],
        arrived_with: Mapping[str, Floats],
    ) -> None:
        """One step from a close to the next: the positions at either end, and the flows between."""
        for name, held in left_with.items():
            self._positions[name][self._bar] = held[0].copy()
        self._bar, self._latest = self._bar + 1, arrived_with
        for source, held, each in gains:
            rows, gain = self._gains[source], held[0] * each
            rows[self._bar] = rows[self._bar] + gain if self._bar in rows else gain
        for name, charged in charges.items():
            self._charges[name][self._bar] = charged[0].copy()

    def journal(self, first: int, columns: Ints, assets: int) -> Journal:
        """For a run whose ledger began on bar `first`, and had these `columns` of its `assets`."""

        def tables(named: Mapping[str, Mapping[int, Floats]]) -> dict[str, Floats]:
            whole: dict[str, Floats] = {
                name: np.zeros((first + self._bar + 1, assets)) for name in named
            }
            for name, rows in named.items():
                whole[name][np.ix_(first + np.array(list(rows)), columns)] = list(rows.values())
            return whole

        positions = {
            name: rows | {self._bar: self._latest[name][0]}
            for name, rows in self._positions.items()
        }
        fills = self._fills(first, columns)
        return Journal(fills, tables(self._gains), tables(self._charges), tables(positions))

    def _fills(self, first: int, columns: Ints) -> Fills:
        """Those of the last bar are left out, since no later bar has booked them."""
        if not (booked := [one for one in self._orders if one[0] < self._bar]) or not len(columns):
            return Journal.empty().fills
        bars, quantities, quotes, paid = zip(*booked, strict=True)
        at = np.nonzero(quantity := np.array(quantities))
        bar, (row, asset) = first + np.array(bars)[at[0]], np.divmod(at[1], len(columns))

        def of_fills(rows: Sequence[Floats]) -> Floats:
            return np.array(rows)[at]

        _, *terms = zip(*quotes, strict=True)
        quote = Quote(columns[asset], *(None if x[0] is None else of_fills(x) for x in terms))  # type: ignore[arg-type]
        fees = {name: of_fills([one[name] for one in paid]) for name in paid[0]}
        return Fills(bar, bar + 1, row, quantity[at], quote, fees)
