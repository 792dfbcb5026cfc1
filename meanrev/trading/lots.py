"""Holding whole lots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from meanrev.arrays import Floats
from meanrev.panels.dated import by_asset


def lots_of(lot: Any, assets: Sequence[str]) -> Floats | None:
    """Each asset's lot in contracts, with 0 for one that may be held in any amount."""
    if lot is None:
        return None
    given = lot if isinstance(lot, dict) else {"*": lot}
    return by_asset({name: x or 0.0 for name, x in given.items()}, assets, "lot", 0.0)


def in_lots(amounts: Floats, lots: Floats | None, rounding: Any = np.rint) -> Floats:
    if lots is None:
        return amounts
    return np.where(
        lots > 0, rounding(amounts / np.where(lots > 0, lots, 1.0)) * lots + 0.0, amounts
    )


def towards_zero(lots: Floats) -> Floats:
    return np.asarray(np.trunc(lots * (1 + 1e-12)))  # or 2.9999999999999996 lots would be 2
