"""Which columns of a table hold numbers that are no prices. Names decide, and never values."""

import re

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.cells.dates import Stamps
from meanrev.feeds.reading.cells.numbers import Floats, read_numbers
from meanrev.feeds.reading.cells.stamps import looks_like_date
from meanrev.feeds.reading.filtering import find_columns
from meanrev.feeds.reading.options import (
    EVERY_COLUMN,
    WIDE_HINT,
    Options,
    dates_hint,
    value_hint,
)
from meanrev.feeds.reading.series.columns import (
    may_hold_values,
)
from meanrev.feeds.reading.series.contents import Contents, Names, name_lone_series
from meanrev.feeds.reading.series.fields import choose_field
from meanrev.feeds.reading.series.spreads import SPREAD_NAMES, half_spread_factor
from meanrev.feeds.reading.tables import NoTableError, Table
from meanrev.panels.panel import name_some

_SYNONYMS = {
    "carry": ("dividend", "dividends", "dividendamount", "cashamount", "divamt"),
    "spread": SPREAD_NAMES,
}
_CONTENTS = re.compile(
    r"[_ -](dividends?|carry|volumes?|(half[_ -]?)?spreads?)$", re.I
)  # in a file's name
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


class Signed(Contents):
    """Carry or spreads, among which zeros and negative numbers are values."""

    @property
    def what(self) -> str:
        return str(self.options.signed)

    @property
    def file(self) -> str:
        return _CONTENTS.sub("", self.table.origin.name)

    def candidates(self, kinds: dict[int, int], ticker: int | None, stamps: Stamps) -> list[int]:
        table, what, dated = self.table, self.what, _other_dates(self.table)
        _check_dates(table, dated, self.options)
        found = [
            at
            for at, kind in kinds.items()
            if at not in dated
            and (may_hold_values(table, at, kind) or _is_named(table.names[at], what))
        ]
        if not found or table.price is not None:
            refusal = DataError if found else NoTableError
            raise refusal(f"{self.label}: no column holds the {what}. Add one, named {what!r}.")
        return found

    def choose(self, fields: Names) -> str:
        """The field asked for; else that named for the job; else the only one, if it may be it."""
        names, what, label = list(dict.fromkeys(fields.values())), self.what, self.label
        if self.options.value not in (None, EVERY_COLUMN):
            return choose_field(names, self.options.value, label)
        named = [name for name in names if _is_named(name, what)]
        field, *rivals = named or names
        if rivals:
            raise DataError(
                f"{label}: several columns could hold the {what}: "
                f"{name_some(map(repr, named or names))}. Choose one, as in {value_hint(field)}."
            )
        remedy = f"If it does hold the {what} of one contract, pass {value_hint(field)}."
        if not named and _is_other_measure(field):
            raise DataError(
                f"{label}: {field!r} is another measure or unit than the {what}. {remedy}"
            )
        if not named and words.key_of(field) not in _NEUTRAL:
            self.notes.alert(f"column {field!r} was read, as no other has numbers. {remedy}", label)
        return field

    def split(self, names: Names) -> dict[int, tuple[str, str]]:
        upper, what = self.table.upper, self.what
        if upper is None:
            pairs = {at: pair for at, name in names.items() if (pair := _split(name, what))}
            return pairs if self.options.value is None else {}

        def likeness(pairs: dict[int, tuple[str, str]]) -> tuple[bool, int, int]:
            fields = {field for _, field in pairs.values()}
            named = any(_is_named(field, what) for field in fields)
            return named, -sum(map(_is_ticker, fields)), -len(fields)

        levels = {at: (upper[at], name) for at, name in names.items()}
        return max(levels, {at: (name, upper[at]) for at, name in names.items()}, key=likeness)

    def are_assets(self, names: Names, alone: bool) -> bool:
        listed, what = list(names.values()), self.what
        tickers = [name for name in listed if _is_ticker(name) and not _is_named(name, what)]
        named = any(_is_named(name, what) for name in listed)
        if named and any(words.field_rank(name) is None for name in tickers):
            raise DataError(
                f"{self.label}: the columns ({name_some(listed)}) may be assets, or fields of one "
                f"asset. Pass {WIDE_HINT} if each is an asset, or else {value_hint(what)}."
            )
        if named or (not tickers and all(map(_is_other_measure, listed))):
            return False
        return len(listed) > 1 or self.name_lone(listed[0], alone) == listed[0]

    def name_lone(self, column: str, alone: bool) -> str:
        asked = self.options.value is not None
        if _is_ticker(column) and (asked or not _is_named(column, self.what)):
            return column
        plain = asked or _is_named(column, self.what) or words.key_of(column) in _NEUTRAL
        return name_lone_series("" if plain else column, self.file, alone)

    def read(self, assets: Names, stamps: Stamps, wide: bool) -> list[Floats]:
        table, options, notes = self.table, self.options, self.notes
        columns = read_numbers(table, list(assets), options.decimal, notes, signed=True)
        for position, values in zip(assets, columns, strict=True):
            if np.isinf(values).any():
                place = table.at(int(np.isinf(values).argmax()), position)
                raise DataError(f"{place}: the value is infinite. Correct it, or leave it blank.")
        if self.what != "spread":
            return columns
        return [
            values * half_spread_factor(table, at, values, options, notes, assets)
            for at, values in zip(assets, columns, strict=True)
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


def _is_named(name: str, what: str) -> bool:
    return "%" not in name and words.key_of(name) in (what, *_SYNONYMS.get(what, ()))


def _is_other_measure(name: str) -> bool:
    known = words.field_rank(name) not in (None, words.VALUE)
    return known or "%" in name or bool(_OTHER_MEASURE.search(words.words_of(name)))


def _is_ticker(name: str) -> bool:
    return name.isupper() and words.could_be_ticker(name)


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
