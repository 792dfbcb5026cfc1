"""Which columns of a table hold prices or volatilities."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.cells.dates import Stamps
from meanrev.feeds.reading.cells.numbers import Floats, read_numbers
from meanrev.feeds.reading.options import EVERY_COLUMN, Notes, Options
from meanrev.feeds.reading.series.columns import may_hold_values
from meanrev.feeds.reading.series.contents import Contents, Names, name_lone_series
from meanrev.feeds.reading.series.fields import (
    choose_field,
    names_are_assets,
    offer_adjusted,
    order_levels,
    prefer_settlement,
    split_names,
)
from meanrev.feeds.reading.series.option_chains import refuse_chain
from meanrev.feeds.reading.series.shapes import check_assets_are_not_fields, check_vol_is_no_volume
from meanrev.feeds.reading.tables import NoTableError, Table
from meanrev.panels.panel import name_some

_CRSP_PRICES = frozenset(("prc", "altprc", "dlyprc", "mthprc", "dlprc", "bidlo", "askhi"))


class Prices(Contents):
    """Positive series. Implied volatility is preferred, and then a close."""

    def candidates(self, kinds: dict[int, int], ticker: int | None, stamps: Stamps) -> list[int]:
        table = self.table
        refuse_chain(table, ticker, stamps, self.options)
        if found := [at for at, kind in kinds.items() if may_hold_values(table, at, kind)]:
            return found
        raise NoTableError(
            f"{self.label}: there is no column of numbers beside the dates (the columns are "
            f"{name_some(filter(None, table.names), 20)}). Export it again with the values."
        )

    def choose(self, fields: Names) -> str:
        table, options = self.table, self.options
        if options.value not in (None, EVERY_COLUMN):
            return choose_field(list(fields.values()), options.value, self.label)
        if options.closes:
            fields = _share_prices(fields, self.label, options)
        field = choose_field(list(fields.values()), table.price or None, self.label)
        positions = defaultdict(list)
        for position, name in fields.items():
            positions[name].append(position)
        if len(positions) > 1:
            check_vol_is_no_volume(table, positions[field][0], field)
        offer_adjusted(table, positions, field, options, self.notes)
        return prefer_settlement(table, positions, field, options, self.notes)

    def split(self, names: Names) -> dict[int, tuple[str, str]]:
        table, value, lower = self.table, self.options.value, list(names.values())
        if table.upper is None:
            levels = None if value in lower else split_names(lower)
        else:
            levels = [table.upper[at] for at in names], lower
            if table.price is None:
                levels = order_levels(*levels, value, self.label)
        return dict(zip(names, zip(*levels, strict=True), strict=True)) if levels else {}

    def are_assets(self, names: Names, alone: bool) -> bool:
        listed = list(names.values())
        return self.table.price is None and names_are_assets(listed, self.label, self.notes)

    def name_lone(self, column: str, alone: bool) -> str:
        return name_lone_series(column, self.file, alone)

    def read(self, assets: Names, stamps: Stamps, wide: bool) -> list[Floats]:
        table, notes = self.table, self.notes
        columns = read_numbers(table, list(assets), self.options.decimal, notes)
        if not wide:
            return [_drop_crsp_signs(table, *x, notes) for x in zip(assets, columns, strict=True)]
        if self.options.value is None:
            check_assets_are_not_fields(list(assets.values()), columns, stamps, self.label, notes)
        return columns


def _share_prices(fields: Names, label: str, options: Options) -> Names:
    """The columns that may hold a share's price. Adjusted closes come first: they hide no split."""
    ranks = {at: words.field_rank(name) for at, name in fields.items()}
    best = words.CLOSE if options.as_traded else words.ADJUSTED
    kept = [at for at, rank in ranks.items() if rank == best] or [
        at for at, rank in ranks.items() if rank not in (words.IMPLIED, words.VOLATILITY)
    ]
    if not kept:
        raise DataError(f"{label}: it has a volatility, but no share price. Add a 'close' column.")
    return {at: fields[at] for at in kept}


def _drop_crsp_signs(table: Table, position: int, values: Floats, notes: Notes) -> Floats:
    """CRSP gives the mean of bid and ask, with a minus sign, where there was no trade."""
    name = table.names[position]
    renamed = words.field_rank(name) in (words.CLOSE, words.PRICE) and any(
        words.key_of(other) == "permno" for other in table.names
    )
    negative: NDArray[np.bool_] = values < 0
    if not (words.key_of(name) in _CRSP_PRICES or renamed) or not negative.any():
        return values
    notes.alert(
        f"negative values of {name!r} were read without their sign, with which CRSP marks the "
        "average of bid and ask on a day with no trade.",
        table.origin.label,
    )
    return np.abs(values)
