"""What a trader is shown: one bar at a time, each with whatever else is known on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.panels.calendar import days_between
from meanrev.panels.dated import DatedTable, marks_of, milliseconds
from meanrev.panels.schedule import bars_after
from meanrev.settings.catalogue import Settings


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

    def of_assets(self, columns: Ints) -> Self:
        """These columns. A table of them gives a row of assets for each episode."""
        tables = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        taken: dict[str, Any] = {name: x.take(columns, axis=1) for name, x in tables.items()}
        return replace(self, **taken)


class Schedules:
    """The tables by date that go with a run's prices."""

    def __init__(self, settings: Settings, assets: Sequence[str], utc: bool = False) -> None:
        self._marks: DatedTable | None = None
        if settings.blackout is not None:
            self._marks = marks_of(settings.blackout, assets, utc)

    def __bool__(self) -> bool:
        return self._marks is not None

    def market(self, bars: pd.DataFrame) -> Market:
        dates = pd.DatetimeIndex(bars.index)
        times = milliseconds(dates)
        extras = self.at(times, times[:-1], np.append(times[1:], likely_next(times)))
        return Market(dates, np.ascontiguousarray(bars.to_numpy()), **extras)

    def at(self, times: Ints, previous: Ints, following: Ints) -> dict[str, Any]:
        """The fields of `Market` for bars at these times. `previous` lacks a run's first bar's."""
        extras = {"blackout": self._blackout(times, following)}
        return {name: x for name, x in extras.items() if x is not None}

    def _blackout(self, times: Ints, following: Ints) -> Bools | None:
        """Which assets are marked from each time up to the bar that follows it.

        So a mark on a day without a bar falls to the bar before, whose position would span it.
        """
        if (marks := self._marks) is None:
            return None
        starts = marks.rows_up_to(times - marks.step)
        ends = np.maximum(marks.rows_up_to(following - marks.step), marks.rows_up_to(times))
        return marks.sums(starts, ends) > 0


def likely_next(times: Ints) -> int:
    """When the bar after these is due, in milliseconds."""
    return int(
        bars_after(times.astype("datetime64[ms]"), 1).astype("datetime64[ms]").astype(int)[0]
    )
