"""How vendors mark a day with no trade: a close of 0 beside a settlement, or a minus sign."""

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.numbers import Floats, read_numbers
from meanrev.feeds.reading.options import Notes, Options, value_hint
from meanrev.feeds.reading.tables import Table

_CRSP_PRICES = frozenset(("prc", "altprc", "dlyprc", "mthprc", "dlprc", "bidlo", "askhi"))


def prefer_settlement(
    table: Table, fields: dict[str, list[int]], chosen: str, options: Options, notes: Notes
) -> str:
    """The field to read in place of a close that nobody asked for and that has untraded days.

    The whole series is replaced, since closes patched with settlements would jump between the two.
    """
    rank = words.field_rank(chosen)
    others = [name for name in fields if name != chosen]
    settle = next(filter(words.is_settlement, others), None)
    quote = next(filter(words.side_of, others), None)
    if rank is None or not words.CLOSE <= rank <= words.PRICE or not (settle or quote):
        return chosen
    closes = np.array(read_numbers(table, fields[chosen], options.decimal, Notes()))
    if settle is None or len(fields[settle]) != len(fields[chosen]):
        if quote and (closes == 0).any() and not np.nan_to_num(closes).any():
            raise DataError(
                f"{table.origin.label}: {chosen!r} is 0 on every row, so there are only quotes. "
                f"Name the one to read, as in {value_hint(quote)}."
            )
        return chosen
    if (closes > 0).all():
        return chosen
    try:
        settled = np.array(read_numbers(table, fields[settle], options.decimal, Notes())) > 0
    except DataError:  # such as a settlement date, or T+2
        return chosen
    if ((closes == 0) & settled).any() and settled.sum() > (closes > 0).sum():
        notes.alert(
            f"{chosen!r} is 0 on days with no trade, so {settle!r} was read throughout. Confirm "
            f"that with {value_hint(settle)}, or pass {value_hint(chosen)}.",
            table.origin.label,
        )
        return settle
    if (~(closes > 0) & settled).any():
        notes.alert(
            f"{chosen!r} was read, but has gaps where {settle!r} has values. To read those "
            f"instead, pass {value_hint(settle)}.",
            table.origin.label,
        )
    return chosen


def drop_crsp_signs(table: Table, position: int, values: Floats, notes: Notes) -> Floats:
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
