"""What a result asks of any way of holding."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.options.greeks import MoneyGreeks

TRADE_COLUMNS = (
    *("date", "asset", "kind", "expiry", "strike"),
    *("quantity", "multiplier", "price", "fee", "reason", "price_source"),
)


class Legs(NamedTuple):
    """`(bars, assets)` tables from a run's second bar on. Amounts are in money.

    Attributes:
        held: The value that was held coming into the bar.
        moves: What each unit of that value earned, with its carry or its hedge. NaN if not known.
        unreal: Whether that move began or ended at a price that nobody quoted.
        traded: The value of the options that were traded at the close before.
        unpaid: The part of that on which the whole spread was not paid.
        forward_gap: How far the share's log price is from its options' forward, beyond any carry.
        hedge_error: What the hedge earned in shares beyond what it would have in that forward.
    """

    held: Floats
    moves: Floats
    unreal: Bools
    traded: Floats
    unpaid: Floats
    forward_gap: Floats
    hedge_error: Floats


class Held(Protocol):
    """One run's holdings.

    Attributes:
        in_options: Whether they are listed options, each of which stays in its own expiry.
        itemised: The sources and built-in costs that have columns of their own in the attribution.
    """

    in_options: bool
    itemised: tuple[str, ...]

    def trades(self) -> pd.DataFrame:
        """A row for each fill, with a `bar` and an asset's column in place of its date and name."""

    def gains(self) -> dict[str, Floats]:
        """By name and asset: the gain from the series' moves, and then the carry."""

    def margin(self) -> Floats:
        """The equity that each close's holdings need, if the assets can be traded."""

    def greeks(self) -> MoneyGreeks | None:
        """Those of each close's holdings, if they have options."""

    def decided(self) -> Bools:
        """From the second bar on, where a position was changed, and did not merely drift."""

    def counts(self) -> Mapping[str, Ints]:
        """The last columns of the attribution."""

    def legs(self, columns: Ints) -> Legs:
        """What the verdict's tests read of these assets."""

    def numbers(self, attribution: pd.DataFrame) -> dict[str, Any]:
        """Its own part of the summary."""

    def unquoted_bars(self) -> str:
        """In words, the bars on which a model gave the mark of what was held, if there are any."""

    def events(self) -> list[str]:
        """Warnings of what happened to its instruments."""
