"""What the ledger and the trader ask of any way of holding."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from meanrev.arrays import Bools, Floats
from meanrev.trading.costs import Quote
from meanrev.trading.market import Bar


class Orders(NamedTuple):
    """One close's signed `(..., accounts, instruments)` quantities, and what they leave held.

    The instruments are one or more rows of the assets, end to end.
    """

    quantity: Floats
    quote: Quote
    after: tuple[Floats, ...]


class Gain(NamedTuple):
    """`(..., accounts, assets)` amounts held over a bar, and what one of `each` earned."""

    source: str
    held: Floats
    each: Floats


class Holdings(Protocol):
    """What many accounts hold, as of one bar.

    Attributes:
        exposure: `(..., accounts, assets)`, in units of each asset's series.
        prices: The last that each series had, or 0 before its first.
        unit_values: What one unit of exposure is worth, which leverage is measured by.
        stale: The assets that cannot be traded on this bar.
        lapsed: Those that have nothing left to be held in, if any can.
        drift: What a unit of exposure has become over the last bar. If it is None, holdings stay
            as they are without trading. Otherwise they must be kept up on every bar.
    """

    exposure: Floats
    prices: Floats
    unit_values: Floats
    stale: Bools
    lapsed: Bools | None
    drift: Floats | None

    def quote(self) -> Quote:
        """The terms on which one unit of each asset's exposure trades now."""

    def margins(self) -> tuple[Floats, Floats]:
        """The equity that one unit of each asset's exposure needs: long, and short."""

    def lot_sizes(self) -> Floats | None:
        """Each asset's lot, in units of exposure."""

    def plan(self, wanted: Floats) -> Orders:
        """The orders that come nearest to this exposure. It changes nothing."""

    def fill(self, orders: Orders) -> None:
        """Hold what these orders leave."""

    def adopt(self, exposure: Floats) -> None:
        """Take this exposure as held, with no trade."""

    def mark(self, bar: Bar) -> Sequence[Gain]:
        """Move to the next bar, and give what was gained on the way."""

    def positions(self) -> Mapping[str, Floats]:
        """The exposure, and the amounts of any instruments that make it up, by name."""
