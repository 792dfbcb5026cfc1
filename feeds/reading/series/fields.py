"""Decide which columns of numbers hold the values: by their names, and their untraded days."""

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.reading.cells.numbers import read_numbers
from meanrev.feeds.reading.filtering import find_columns
from meanrev.feeds.reading.options import WIDE_HINT, Notes, Options, value_hint
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import (
    ADJUSTED,
    CLOSE,
    OTHER_FIELD,
    PRICE,
    TICKERS_LIKE_FIELDS,
    could_be_ticker,
    field_rank,
    is_settlement,
    key_of,
    side_of,
    split_field,
    words_of,
)
from meanrev.panels.panel import name_some

_MOST_FIELDS = 10
_ROUNDING = 1e-5  # of a price that was kept in single precision


def choose_field(names: list[str], value: str | None, label: str) -> str:
    """The field asked for; else implied volatility; else a close; else the only one."""
    fields = list(dict.fromkeys(names))
    if value is not None:
        best = [fields[position] for position in find_columns(fields, value)]
        if not best:
            raise DataError(
                f"{label}: value (--value) names {value!r}, but no column of numbers is called "
                f"that. Choose among {name_some(fields, 20)}."
            )
    else:
        ranks = {name: rank for name in fields if (rank := field_rank(name)) is not None}
        if len(fields) == 1 and not ranks:
            return fields[0]
        top = min(ranks.values(), default=OTHER_FIELD)
        if top == OTHER_FIELD:
            raise _ask_for_value(
                label, "no column is named like implied volatility or a close", fields
            )
        best = [name for name, rank in ranks.items() if rank == top]
    if len(best) > 1:
        raise _ask_for_value(label, "more than one column could hold the values", best)
    return best[0]


def _ask_for_value(label: str, cause: str, fields: list[str]) -> DataError:
    return DataError(
        f"{label}: {cause}. Choose among {name_some(fields, 20)}, as in {value_hint(fields[0])}. "
        f"If each column is an asset, pass {WIDE_HINT}."
    )


def names_are_assets(names: list[str], label: str, notes: Notes) -> bool:
    """Whether the columns are assets, as against the fields of one asset."""
    values = [name for name in names if field_rank(name) not in (None, OTHER_FIELD)]
    verdict = _judge_names(names, values)
    if verdict is None:
        likely = [name for name in names if key_of(name) == "c" and _spells_a_bar(names)]
        raise DataError(
            f"{label}: the columns ({name_some(names, 10)}) may be assets, or fields of one "
            f"asset. Pass {WIDE_HINT} if each is an asset, or name the one to read, as in "
            f"{value_hint((likely or values or names)[0])}."
        )
    if verdict and values:
        notes.alert(
            f"{label}: {name_some(values)} was read as a ticker, like the other columns. To read "
            f"it alone, pass {value_hint(values[0])}; to confirm, pass {WIDE_HINT}."
        )
    unknown = [name for name in names if field_rank(name) is None]
    if values and not verdict and 2 * len(unknown) > len(names):
        notes.alert(
            f"{label}: the columns were read as fields of one asset, so not {name_some(unknown)}. "
            f"If each is an asset, pass {WIDE_HINT}."
        )
    return verdict


def _judge_names(names: list[str], values: list[str]) -> bool | None:
    """OPEN, LOW and IV are tickers too, so the company that a name keeps decides, if anything."""
    fields = [name for name in names if field_rank(name) is not None]
    others = [name for name in names if field_rank(name) is None]
    tickers = [name for name in others if could_be_ticker(name)]
    capitals = [name for name in tickers if name.isupper()]
    candle = {"high", "low"} <= {key_of(name) for name in fields}
    quoted = {"bid", "ask"} <= set(map(side_of, names)) and len(capitals) <= _MOST_FIELDS
    if quoted and not values:
        return None
    if candle or quoted or not all(map(could_be_ticker, fields)):
        outnumbered = len(capitals) > (len(fields) if values else 0)
        return None if outnumbered or len(tickers) > len(fields) + 1 else False
    if not values:
        return None if _hints_at_fields(others) else True
    if not others:
        # IV beside HV is a pair of fields, but beside OPEN or LOW alone it may be a ticker.
        return None if TICKERS_LIKE_FIELDS & set(fields) else False
    if 2 * len(tickers) <= len(others) <= _MOST_FIELDS:
        return False
    in_capitals = 2 * len(capitals) > len(tickers)
    blends_in = len(others) > 1 and all(name.isupper() == in_capitals for name in values)
    return True if blends_in and not _spells_a_bar(others) else None


def _hints_at_fields(names: list[str]) -> bool:
    """Unknown names that would still make a poor basket: `vix high, vix close`, or `o, h, l, c`."""
    words = {word for name in names for word in words_of(name).split()}
    usual = words & {"open", "high", "low", "close", "volume", "bid", "ask"}
    return _spells_a_bar(names) or len(usual) > 1


def _spells_a_bar(names: list[str]) -> bool:
    words = {word for name in names for word in words_of(name).split()}
    return len(names) <= _MOST_FIELDS and set("ohlc") <= words


def split_names(names: list[str]) -> tuple[list[str], list[str]] | None:
    """Tickers and fields, if every name joins the two, as `VIX Open` and `VIX Close` do."""
    pairs = []
    for name in names:
        pair = split_field(name)
        if pair is None:
            return None
        pairs.append(pair)
    return [ticker for ticker, _ in pairs], [field for _, field in pairs]


def order_levels(
    upper: list[str], lower: list[str], value: str | None, label: str
) -> tuple[list[str], list[str]]:
    """The two levels of a header as tickers and fields, whichever is on top."""

    def likeness(level: list[str]) -> tuple[bool, float, int]:
        names = list(dict.fromkeys(level))
        fields = [name for name in names if field_rank(name) is not None]
        asked = value is not None and bool(find_columns(names, value))
        surest = sum(not (name.isupper() and could_be_ticker(name)) for name in fields)
        return asked, len(fields) / len(names), surest

    scores = likeness(upper), likeness(lower)
    if scores[0] != scores[1]:
        return (lower, upper) if scores[0] > scores[1] else (upper, lower)
    for tickers, groups in ((lower, upper), (upper, lower)):
        if len(set(tickers)) == len(tickers):  # the other level is a sector or a unit
            return tickers, [""] * len(groups)
    raise _ask_for_value(
        label, "neither level of the header names a known field", list(dict.fromkeys(upper + lower))
    )


def offer_adjusted(
    table: Table, fields: dict[str, list[int]], chosen: str, options: Options, notes: Notes
) -> None:
    """Where a close that nobody asked for has an adjusted one beside it, say how to read that."""
    adjusted = next((name for name in fields if field_rank(name) == ADJUSTED), None)
    if adjusted is None or field_rank(chosen) != CLOSE:
        return
    remedy = f"{value_hint(adjusted)} reads adjusted ones."
    try:
        both = [
            read_numbers(table, fields[x], options.decimal, Notes()) for x in (chosen, adjusted)
        ]
    except DataError:  # a column that is not read need not be sound
        both = [[], []]
    if any((abs(a - b) > _ROUNDING * abs(a)).any() for a, b in zip(*both, strict=False)):
        notes.alert(
            f"Closes were read as traded, and differ from {adjusted!r}, so dividends and splits "
            f"will look like reversion; {remedy}"
        )
    else:
        notes.note(f"Closes were read as traded; {remedy}")


def prefer_settlement(
    table: Table, fields: dict[str, list[int]], chosen: str, options: Options, notes: Notes
) -> str:
    """The field to read in place of a close that nobody asked for and that has untraded days.

    The whole series is replaced, since closes patched with settlements would jump between the two.
    """
    rank = field_rank(chosen)
    others = [name for name in fields if name != chosen]
    settle = next(filter(is_settlement, others), None)
    quote = next(filter(side_of, others), None)
    if rank is None or not CLOSE <= rank <= PRICE or not (settle or quote):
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
