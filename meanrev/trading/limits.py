"""What holds a position back, with one small type for each limit. They are applied in order.

To add a limit, subclass `Limit` or `Cap` and list it in `LIMITS`.
"""

from collections.abc import Sequence
from typing import ClassVar, Protocol

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.trading.book import over_assets
from meanrev.trading.ledger import Ledger
from meanrev.trading.terms import Terms


class Sizing(Protocol):
    """One decision, in whatever a book is sized in: its baskets, or their net legs.

    Attributes:
        held: `(..., accounts, baskets or assets)`, before this decision.
        wealth: `(..., accounts, 1)`, and 0 where none is left.
        stake: The part of that wealth which one basket's demand is multiplied by.
    """

    @property
    def ledger(self) -> Ledger: ...
    @property
    def held(self) -> Floats: ...
    @property
    def wealth(self) -> Floats: ...
    @property
    def stake(self) -> Floats: ...

    def reluctance(self, rates: Floats) -> Floats:
        """For each unit of stake, the change in position that would just repay these costs."""

    def scaled_down(
        self, wanted: Floats, each: Floats, most: Floats, tilt: Floats | None = None
    ) -> Floats:
        """As much of `wanted` as comes to `most` or less, when a unit of a leg counts as `each`.

        It counts as `tilt` more if it is long, and as much less if it is short.
        """


class Limit:
    """Turns the position that is wanted into one that is allowed.

    Attributes:
        has_memory: Whether it may depend on the account's past, as on a drawdown. A ticket then
            needs the whole run.
    """

    has_memory: ClassVar[bool] = True

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    def is_set(self) -> bool:
        """Whether these terms ask for it at all."""
        return True

    def apply(self, wanted: Floats, sizing: Sizing) -> Floats:
        raise NotImplementedError


class Band(Limit):
    """Trade only to the nearer edge of a band around the target, which widens with the costs."""

    has_memory = False

    def is_set(self) -> bool:
        return bool(np.any(self.terms.band)) and not self.terms.settings.holds_trades

    def apply(self, wanted: Floats, sizing: Sizing) -> Floats:
        half_width = sizing.reluctance(sizing.ledger.rates()) * (self.terms.band * sizing.stake)
        return clipped(sizing.held, wanted - half_width, wanted + half_width)


class Cap(Limit):
    """A ceiling on the sum of the legs' sizes by some measure, as a share of wealth.

    Rounding to lots, market orders, the live guard and the ticket keep under every cap too.

    Attributes:
        name: What a shortfall says that an order was held to.
    """

    name: ClassVar[str] = "a cap"

    @property
    def ceiling(self) -> Floats | float:
        raise NotImplementedError

    def measure(self, ledger: Ledger) -> Floats:
        """What one unit of each asset counts as, long or short."""
        raise NotImplementedError

    def tilt(self, ledger: Ledger) -> Floats | None:
        """How much more than that a long unit counts as, and how much less a short one."""
        return None

    def apply(self, wanted: Floats, sizing: Sizing) -> Floats:
        ledger, most = sizing.ledger, self.ceiling * sizing.wealth
        return sizing.scaled_down(wanted, self.measure(ledger), most, self.tilt(ledger))

    def used_by(self, exposure: Floats, ledger: Ledger) -> Floats:
        """What this exposure counts as, by `(..., accounts, 1)`."""
        return counted(exposure, self.measure(ledger), self.tilt(ledger))

    def excess(self, exposure: Floats, ledger: Ledger) -> Floats:
        """By how much that is above the ceiling, or below it if negative."""
        return self.used_by(exposure, ledger) - self.ceiling * ledger.wealth[..., None]


class LeverageCap(Cap):
    """The gross value that is held may be `max_leverage` times the wealth."""

    name, has_memory = "max_leverage", False

    def is_set(self) -> bool:
        return self.terms.max_leverage is not None

    @property
    def ceiling(self) -> Floats | float:
        assert self.terms.max_leverage is not None
        return self.terms.max_leverage

    def measure(self, ledger: Ledger) -> Floats:
        return ledger.holdings.unit_values


class MarginCap(Cap):
    """The margin that the holdings need may be `max_margin` times the wealth."""

    name, has_memory = "max_margin", False

    def is_set(self) -> bool:
        return self.terms.settings.max_margin is not None

    @property
    def ceiling(self) -> float:
        assert self.terms.settings.max_margin is not None
        return self.terms.settings.max_margin

    def measure(self, ledger: Ledger) -> Floats:
        # The ladder also trades the contracts' volatility as a series, which needs no margin.
        held = self.terms.settings.contracts is None or ledger.bar.straddles is not None
        return np.asarray(np.add(*ledger.holdings.margins()) / 2 * held)

    def tilt(self, ledger: Ledger) -> Floats:
        return np.asarray(np.subtract(*ledger.holdings.margins()) / 2)


LIMITS: list[type[Limit]] = [Band, LeverageCap, MarginCap]


class Limits:
    """The limits that some terms set."""

    def __init__(self, terms: Terms) -> None:
        self._each = [limit for kind in LIMITS if (limit := kind(terms)).is_set()]
        self.caps: Sequence[Cap] = [limit for limit in self._each if isinstance(limit, Cap)]
        self.have_memory = any(limit.has_memory for limit in self._each)

    def apply(self, wanted: Floats, sizing: Sizing) -> Floats:
        for limit in self._each:
            wanted = limit.apply(wanted, sizing)
        return wanted

    def passed_by(self, exposure: Floats, ledger: Ledger) -> Bools:
        """Whether this exposure is above any cap, by `(..., accounts, 1)`."""
        return np.asarray(np.any([cap.excess(exposure, ledger) > 0 for cap in self.caps], axis=0))


def counted(exposure: Floats, each: Floats, tilt: Floats | None) -> Floats:
    """What an exposure counts as under a cap's measure and tilt, by `(..., accounts, 1)`."""
    total = over_assets(np.abs(exposure), each)
    return (total if tilt is None else total + over_assets(exposure, tilt))[..., None]


def clipped(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes five times as long
