"""The settings that decide how signals are traded, which may differ between accounts."""

from dataclasses import dataclass
from typing import Self

from meanrev.arrays import Floats
from meanrev.settings.catalogue import Settings


@dataclass(frozen=True, eq=False)
class Terms:
    """How signals are traded. A column of `(accounts, 1)` gives each account its own number.

    A cost or a limit reads any other setting from `settings`.
    """

    settings: Settings
    kelly: Floats | float
    band: Floats | float
    max_leverage: Floats | float | None
    borrow_rate: Floats | float
    delay: int
    lots: Floats | None = None  # of each asset: in price exposure, or in listed contracts

    @classmethod
    def of(cls, settings: Settings, lots: Floats | None = None) -> Self:
        by_account = settings.kelly, settings.band, settings.max_leverage, settings.borrow_rate
        return cls(settings, *by_account, settings.delay, lots)
