"""A table of numbers that are no prices to its series. Names choose the columns, never values."""

import re
from dataclasses import replace

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.cells.dates import clock_column, read_stamps
from meanrev.feeds.reading.cells.numbers import Floats, read_numbers
from meanrev.feeds.reading.cells.stamps import looks_like_date
from meanrev.feeds.reading.filtering import find_columns, match_rows
from meanrev.feeds.reading.options import (
    EVERY_COLUMN,
    WIDE_HINT,
    Notes,
    Options,
    dates_hint,
    value_hint,
)
from meanrev.feeds.reading.series.columns import (
    find_tickers,
    kind_of,
    may_hold_values,
    refuse_second_dates,
    report_text_columns,
)
from meanrev.feeds.reading.series.fields import choose_field
from meanrev.feeds.reading.series.layout import Piece, name_lone_series, split_by_ticker
from meanrev.feeds.reading.series.spreads import SPREAD_NAMES, half_spread_factor
from meanrev.feeds.reading.tables import Table
from meanrev.panels.panel import name_some

_SYNONYMS = {
    "carry": ("dividend", "dividends", "dividendamount", "cashamount", "divamt"),
    "spread": SPREAD_NAMES,
}
_CONTENTS = re.compile(r"[_ -](dividends?|carry|(half[_ -]?)?spreads?)$", re.I)  # in a file's name
_AFTER_PLAIN_DATES = 1000
_NEUTRAL = ("", "0", "value", "values", "amount", "series")  # pandas calls a nameless column 0
_OTHER_MEASURE = re.compile(
    r"%|\b(bps?|pct|percent|rate|yield|relative|full|bid|ask|cum|cumulative|annual\w*)\b"
)


def date_ranking(options: Options) -> words.Ranking:
    """How surely a name dates the rows. A dividend is earned by holding into its ex-date."""

    def rank(name: str) -> int | None:
        if options.dates is not None and find_columns([name], options.dates):
            return -1
        if options.signed == "carry" and words.is_ex_date(name):
            return _AFTER_PLAIN_DATES
        usual = words.date_rank(name)
        if usual is None or words.is_plain_date(name):
            return usual
        return _AFTER_PLAIN_DATES + 1 + words.is_side_date(name)

    return rank


def read_signed_pieces(table: Table, options: Options, notes: Notes, *, alone: bool) -> list[Piece]:
    """The series of a table of `options.signed`. `alone` says that no other is read with it."""
    what, label = str(options.signed), table.origin.label
    stamps = read_stamps(table, options.dayfirst, notes)
    kept, filtered = match_rows(table, options.where)
    table, stamps = table.keep(kept), stamps[kept]
    dated = _other_dates(table)
    _check_dates(table, dated, options)
    unusable = {table.date, clock_column(table)}
    kinds = {at: kind_of(table, at) for at in range(len(table.names)) if at not in unusable}
    ticker = find_tickers(table, kinds, stamps, notes)
    candidates = [
        at
        for at, kind in kinds.items()
        if at not in (ticker, *filtered, *dated)
        and (may_hold_values(table, at, kind) or _is_named(table.names[at], what))
    ]
    if not candidates or table.price is not None:
        raise DataError(f"{label}: no column holds the {what}. Add one, named {what!r}.")
    if ticker is not None:
        rest = [at for at in candidates if words.ticker_rank(table.names[at]) is None]
        fields = {at: table.names[at] for at in rest or candidates}
        position = _one_column(fields, options, label, notes)
        (values,) = _read_finite(table, {position: ""}, options, notes)
        pieces = split_by_ticker(table, ticker, position, stamps, values)
        return [replace(piece, signed=True) for piece in pieces]

    assets = _name_assets(table, candidates, options, notes, alone)
    refuse_second_dates(table, kinds, list(assets))
    if any(table.names[at] == name for at, name in assets.items()):
        report_text_columns(table, kinds, notes)
    columns, rows = _read_finite(table, assets, options, notes), np.arange(len(stamps))
    return [
        Piece(name, stamps, values, table, rows, position, signed=True)
        for (position, name), values in zip(assets.items(), columns, strict=True)
    ]


def _other_dates(table: Table) -> list[int]:
    """The columns of dates beside those that date the rows."""
    return [
        at
        for at, name in enumerate(table.names)
        if at != table.date
        and not (name.isupper() and len(name) <= 4)  # a ticker's numbers may look like dates
        and ("date" in words.words_of(name).split() or any(map(looks_like_date, table.sample(at))))
    ]


def _check_dates(table: Table, others: list[int], options: Options) -> None:
    """Stop unless the rows are dated by the one column that can be meant."""
    name, label = table.names[table.date], table.origin.label
    choices = name_some(map(table.title, sorted([table.date, *others])))
    if options.dates is not None:
        if not find_columns([name], options.dates):
            raise DataError(
                f"{label}: --dates names {options.dates!r}, but no column of dates is called "
                f"that. Choose among {choices}."
            )
        return
    differing = [
        table.names[at]
        for at in others
        if not np.array_equal(table.cells(at), table.cells(table.date))
    ]
    ex_dates = list(filter(words.is_ex_date, differing)) if options.signed == "carry" else []
    if words.is_plain_date(name):
        # Beside a column named carry, `exdate` is OptionMetrics' word for the expiry.
        rivals = [] if "carry" in map(words.key_of, table.names) else ex_dates
    elif words.is_ex_date(name):
        rivals = ex_dates
    elif re.search(r"record|\bpay|declar|announc", words.words_of(name)):
        raise DataError(
            f"{label}: the rows are dated by {name!r}, but a dividend is earned by holding into "
            f"its ex-date. Add a column named 'ex_date', or confirm with {dates_hint(name)}."
        )
    else:
        rivals = [x for x in differing if not (words.is_side_date(x) or words.is_other_date(x))]
    if name and rivals:
        raise DataError(
            f"{label}: it is unclear which column dates the {options.signed} (found: {choices}). "
            f"Choose one, as in {dates_hint(rivals[0])}."
        )


def _read_finite(
    table: Table, assets: dict[int, str], options: Options, notes: Notes
) -> list[Floats]:
    columns = read_numbers(table, list(assets), options.decimal, notes, signed=True)
    for position, values in zip(assets, columns, strict=True):
        if np.isinf(values).any():
            place = table.at(int(np.isinf(values).argmax()), position)
            raise DataError(f"{place}: the value is infinite. Correct it, or leave it blank.")
    if options.signed != "spread":
        return columns
    return [
        values * half_spread_factor(table, at, values, options, notes, assets)
        for at, values in zip(assets, columns, strict=True)
    ]


def _is_named(name: str, what: str) -> bool:
    return "%" not in name and words.key_of(name) in (what, *_SYNONYMS.get(what, ()))


def _is_other_measure(name: str) -> bool:
    known = words.field_rank(name) not in (None, words.VALUE)
    return known or "%" in name or bool(_OTHER_MEASURE.search(words.words_of(name)))


def _is_ticker(name: str) -> bool:
    return name.isupper() and words.could_be_ticker(name)


def _choose_field(fields: list[str], options: Options, label: str, notes: Notes) -> str:
    """The field asked for; else that named for the job; else the only one, if it may be meant."""
    if options.value not in (None, EVERY_COLUMN):
        return choose_field(fields, options.value, label)
    what = str(options.signed)
    named = [name for name in fields if _is_named(name, what)]
    if len(named or fields) > 1:
        raise DataError(
            f"{label}: several columns could hold the {what}: "
            f"{name_some(map(repr, named or fields))}. Choose one, as in "
            f"{value_hint((named or fields)[0])}."
        )
    (field,) = named or fields
    remedy = f"If it does hold the {what} of one contract, pass {value_hint(field)}."
    if not named and _is_other_measure(field):
        raise DataError(f"{label}: {field!r} is another measure or unit than the {what}. {remedy}")
    if not named and words.key_of(field) not in _NEUTRAL:
        notes.alert(f"column {field!r} was read, as no other has numbers. {remedy}", label)
    return field


def _one_column(fields: dict[int, str], options: Options, label: str, notes: Notes) -> int:
    names = list(fields.values())
    return list(fields)[names.index(_choose_field(names, options, label, notes))]


def _name_assets(
    table: Table, candidates: list[int], options: Options, notes: Notes, alone: bool
) -> dict[int, str]:
    """The columns to read in a table with no ticker column, and the asset of each."""
    what, label = str(options.signed), table.origin.label
    file = _CONTENTS.sub("", table.origin.name)
    names = {at: table.names[at] for at in candidates}
    if table.upper is None and options.value == EVERY_COLUMN:
        return {at: name or file or "series" for at, name in names.items()}
    if table.upper is None and options.value is not None:
        position = _one_column(names, options, label, notes)
        return {position: names[position] if _is_ticker(names[position]) else file or "series"}
    if pairs := _tickers_and_fields(table, candidates, what):
        fields = list(dict.fromkeys(field for _, field in pairs.values()))
        chosen = _choose_field(fields, options, label, notes)
        assets = {at: ticker or file for at, (ticker, field) in pairs.items() if field == chosen}
        if unread := [name for at, name in names.items() if at not in pairs]:
            notes.alert(
                f"columns not named for the {what} were not read: {name_some(unread)}.", label
            )
        return assets
    if len(names) > 1 and not all(names.values()):
        nameless = next(at for at, name in names.items() if not name)
        raise DataError(
            f"{label}: column {nameless + 1} has numbers but no name. Name every column in one "
            "header row."
        )
    tickers = [name for name in names.values() if _is_ticker(name) and not _is_named(name, what)]
    named = any(_is_named(name, what) for name in names.values())
    if named and any(words.field_rank(name) is None for name in tickers):
        raise DataError(
            f"{label}: the columns ({name_some(names.values())}) may be assets, or fields of one "
            f"asset. Pass {WIDE_HINT} if each is an asset, or else {value_hint(what)}."
        )
    if named or (not tickers and all(map(_is_other_measure, names.values()))):
        return {_one_column(names, options, label, notes): file or "series"}
    if len(names) > 1:
        return names
    ((position, name),) = names.items()
    if tickers:
        return names
    neutral = words.key_of(name) in _NEUTRAL
    asset = name_lone_series("" if neutral else name, file, alone)
    return {position if asset == name else _one_column(names, options, label, notes): asset}


def _tickers_and_fields(
    table: Table, candidates: list[int], what: str
) -> dict[int, tuple[str, str]]:
    """Each column's ticker and field, under two header rows or names such as `AAPL_carry`."""
    if table.upper is None:
        return {at: pair for at in candidates if (pair := _split(table.names[at], what))}
    levels = {at: (table.upper[at], table.names[at]) for at in candidates}
    turned = {at: (lower, upper) for at, (upper, lower) in levels.items()}

    def likeness(pairs: dict[int, tuple[str, str]]) -> tuple[bool, int, int]:
        fields = {field for _, field in pairs.values()}
        named = any(_is_named(field, what) for field in fields)
        return named, -sum(map(_is_ticker, fields)), -len(fields)

    return max(levels, turned, key=likeness)


def _split(name: str, what: str) -> tuple[str, str] | None:
    """In `daily carry`, `HALF_SPREAD` and `CUM_CARRY`, neither part is a ticker."""
    if _is_named(name, what) or _is_other_measure(name):
        return None
    for mark in re.finditer(r"[ _.:]+", name):
        head, tail = name[: mark.start()], name[mark.end() :]
        for ticker, field in ((head, tail), (tail, head)):
            if _is_ticker(ticker) and _is_named(field, what):
                return ticker, field
    return None
