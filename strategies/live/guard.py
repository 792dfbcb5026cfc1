"""The guard that every live order passes: the dry run, the limits, the stop, and the log."""

import logging
import math
from typing import NoReturn

import numpy as np

from meanrev.arrays import Floats
from meanrev.errors import BrokerError, MeanrevWarning
from meanrev.system.hearing import warn
from meanrev.trading.legging import DUST

log = logging.getLogger("meanrev.live")
log.addHandler(logging.NullHandler())  # or each warning would be printed twice

# Prices move while an order works, so a book at its cap is often a little over it.
_CAP_ROOM = 1.05


class OrderGuard:
    """Admits, cuts or holds back each order.

    One serves a strategy's whole life, since a subclass may order in `start` and in `stop`.
    """

    def __init__(self, dry_run: bool, max_order: float | None) -> None:
        self.dry_run, self.max_order = dry_run, max_order
        self._stopped = ""
        self._warned: set[str] = set()

    def warn(self, kind: str, message: str) -> None:
        """Log every case, and warn of the first of its kind."""
        log.warning(message)
        if kind not in self._warned:
            self._warned.add(kind)
            warn(message, MeanrevWarning, 3)

    def stop(self, reason: str) -> NoReturn:
        """Raise, and again at each later order, in case the error is caught."""
        self._stopped = reason
        log.error(reason)
        raise BrokerError(reason)

    def admit(
        self, name: str, size: float, contract_value: float, wealth: float, terms: str = ""
    ) -> float:
        """Log an order, and return the signed size that may be sent, which is 0 if none may."""
        if size := self.allowed(name, size, contract_value, wealth):
            kind = "Dry run, not sent:" if self.dry_run else "Order:"
            log.info("%s %+.6g %s%s", kind, size, name, terms)
        return 0.0 if self.dry_run else size

    def allowed(self, name: str, size: float, contract_value: float, wealth: float) -> float:
        """As much of an order as is within the limits."""
        if self._stopped:
            raise BrokerError(self._stopped)
        if self.max_order is not None:
            known = contract_value > 0 and wealth > 0
            most = self.max_order * wealth / contract_value if known else 0.0
            if abs(size) > most * (1 + DUST):
                cut = math.copysign(math.floor(most) if float(size).is_integer() else most, size)
                self.warn(
                    "max_order",
                    f"An order for {size:+.6g} {name} is cut to {cut:+.6g} by "
                    f"max_order={self.max_order:g}"
                    + ("." if known else ", since its price or the account's value is not known."),
                )
                size = cut
        return size

    def share_within_max_order(self, orders: Floats) -> float:
        """The share of a round that may be sent. `orders` are values, as shares of wealth."""
        largest = float(np.abs(orders).max())
        if self.max_order is None or largest <= self.max_order:
            return 1.0
        return self.max_order / largest


def share_within_cap(committed: Floats, orders: Floats, cap: float) -> float:
    """The share of a round that keeps under the cap, or at least adds nothing to the gross value.

    `committed` is what is held and what is on order. All are values, as shares of wealth.
    """
    most = max(cap * _CAP_ROOM, float(np.abs(committed).sum()))
    if np.abs(committed + orders).sum() <= most * (1 + DUST):
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(20):
        middle = (low + high) / 2
        fits = np.abs(committed + middle * orders).sum() <= most
        low, high = (middle, high) if fits else (low, middle)
    return low
