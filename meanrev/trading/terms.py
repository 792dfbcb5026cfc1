"""The settings that decide how signals are traded, which may differ between accounts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from meanrev.arrays import Floats, Ints
from meanrev.panels.dated import by_asset
from meanrev.settings.catalogue import Settings
from meanrev.system.hearing import withheld


@dataclass(frozen=True, eq=False)
class Terms:
    """How signals are traded. A column of `(accounts, 1)` gives each account its own number.

    A cost or a limit reads any other setting from `settings`.
    """

    settings: Settings
    kelly: Floats | float
    band: Floats | float
    max_leverage: Floats | float | None
    borrow_rate: Floats | float  # which may also have an entry for each asset
    delay: int
    lots: Floats | None = None  # of each asset: in price exposure, or in listed contracts

    @classmethod
    def of(
        cls,
        settings: Settings,
        lots: Floats | None = None,
        assets: Sequence[str] = (),
        columns: Ints | slice = slice(None),
    ) -> Self:
        """For trading these `columns` of the run's `assets`. A table of them is one of episodes."""
        borrow = settings.borrow_rate
        if isinstance(borrow, dict):
            with withheld():  # a doubtful ticker is warned of once, as the run starts
                borrow = borrow_rates(settings, assets)[columns][..., None, :]
        by_account = settings.kelly, settings.band, settings.max_leverage, borrow
        return cls(settings, *by_account, settings.delay, lots)


def borrow_rates(settings: Settings, assets: Sequence[str]) -> Floats:
    """Each asset's yearly rate. Raises if the settings name an asset that is not among these."""
    given = settings.borrow_rate
    return by_asset(given if isinstance(given, dict) else {"*": given}, assets, "borrow_rate", 0.0)
