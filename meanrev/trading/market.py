"""What a trader is shown: one bar at a time, each with whatever else is known on it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.panels.calendar import days_between


class Bar(NamedTuple):
    """Prices with NaN for gaps, `days` calendar days after the last bar.

    `carry` and `spread` are for each unit of price exposure.
    """

    prices: Floats
    days: float = 0.0
    carry: Floats | None = None
    spread: Floats | None = None
    blackout: Bools | None = None


@dataclass(frozen=True, eq=False)
class Market:
    """The fields of `Bar`, as `(bars, ..., assets)`."""

    dates: pd.DatetimeIndex
    prices: Floats
    carry: Floats | None = None
    spread: Floats | None = None
    blackout: Bools | None = None

    def __len__(self) -> int:
        return len(self.prices)

    def bars(self) -> Iterator[Bar]:
        days, nothing = [0.0, *days_between(self.dates).tolist()], [None] * len(self)
        extras = (nothing if x is None else x for x in (self.carry, self.spread, self.blackout))
        return map(Bar, self.prices, days, *extras)

    def between(self, start: int, end: int | None = None) -> Self:
        return replace(
            self, **{name: x[start:end] for name, x in vars(self).items() if x is not None}
        )

    def missing_carry(self, positions: Floats) -> Bools:
        """The bars from the second on, and the assets, that were held with no carry known."""
        if self.carry is None:
            return np.zeros(positions[1:].shape, dtype=bool)
        return np.asarray((positions[:-1] != 0) & np.isnan(self.carry[1:]))

    def share_without_carry(self, positions: Floats) -> float:
        """Those, as a share of all the bars on which a leg was held."""
        return float(self.missing_carry(positions).sum() / max((positions[:-1] != 0).sum(), 1))

    def of_assets(self, columns: Ints) -> Self:
        """These columns. A table of them gives a row of assets for each episode."""
        tables = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        taken: dict[str, Any] = {name: x.take(columns, axis=1) for name, x in tables.items()}
        return replace(self, **taken)
