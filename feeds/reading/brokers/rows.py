"""Read each row of a table of positions: what it is of, and how many are held."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading.brokers.declarations import WEEKLY_ROOTS, is_outline, role_of
from meanrev.feeds.reading.brokers.markers import apply_markers, is_marked
from meanrev.feeds.reading.brokers.quantities import read_quantities
from meanrev.feeds.reading.brokers.sections import Section, is_named, is_naming
from meanrev.feeds.reading.brokers.symbols import TICKER, looks_like_option, parse_option
from meanrev.feeds.reading.cells.dates import read_stamps
from meanrev.feeds.reading.cells.stamps import looks_like_date
from meanrev.feeds.reading.filtering import find_columns
from meanrev.feeds.reading.lists.listings import Assets
from meanrev.feeds.reading.options import DECIMAL_HINT, Notes, Options, value_hint
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import is_gap, key_of, text_of
from meanrev.orders.statement import Holding
from meanrev.panels.panel import name_some, ticker_key

# What a type or a heading says that a row is of.
_TYPES = {
    "call": r"c|ce|calls?",
    "put": r"p|pe|puts?",
    "option": r"(us|equity|index|stock|equityandindex)?options?|opt|optstk|optidx",
    "other": r"(options?on)?(equity)?futures?(options?)?|(corporate|government)?bonds?|warrants?|"
    r"cfds?|forex|fixedincome|crypto|fut|fop|war",
    "shares": r"(us|common)?(stocks?|stk|shares?|equity|equities|etfs?)",
    "contracts": r"vega",
}
_ANY_TYPE = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _TYPES.items())
_TYPE = re.compile(rf"(?:long|short|written|open)?(?:{_ANY_TYPE})(?:positions?|holdings?|written)?")
_LEVELS = {"summary": "summary", "total": "total", "subtotal": "total"}
_STRATEGY = re.compile(
    r"(iron|dbl|back)?(single|vertical|straddle|strangle|calendar|diag(onal)?|butterfly|condor|"
    r"combo|collar|custom|ratio|covered(stock)?)"
)
_LOT = re.compile(r"(Tax )?[Ll]ot( ?\d+)?")
_THOUSANDS = re.compile(r"[-+(]?[1-9]\d{0,2}[.,]\d{3}\)?")


class Line(NamedTuple):
    """One row that is held.

    Attributes:
        holding: Its kind is "option" if it looks like one but cannot be read, and else "shares".
        types: The word by which the file says that it is any of `_TYPES`.
        level: "summary" or "total" if it is marked as the sum of other rows.
    """

    holding: Holding
    types: dict[str, str]
    level: str | None
    place: str
    section: Section
    texts: list[str]

    @property
    def position(self) -> tuple[object, ...]:
        """What is the same in all rows of one position."""
        one = self.holding
        return (
            ticker_key(one.root or one.asset),
            *one[1:4],
            one.multiplier or 100,
            "other" in self.types,
        )

    def cells(self, role: str) -> list[str]:
        """Its filled cells in the columns of a role."""
        pairs = zip(self.section.names, self.texts, strict=True)
        return [text for name, text in pairs if role_of(name) == role and not is_gap(text)]


def read_lines(
    section: Section,
    table: Table,
    quantities: list[int],
    meaning: str | None,
    assets: Assets,
    options: Options,
    notes: Notes,
) -> list[Line]:
    """The table's key column is that of the symbols, and `meaning` that of its heading."""
    names, key = table.names, table.date
    if names[key] and names.count(names[key]) > 1:
        raise DataError(f"{table.origin.label}: it has two tables side by side.")
    notes.took("symbols", table.title(key))
    rows = [section.grid.texts(row) for row in table.rows]
    roles = list(map(role_of, names))
    naming = [key, *(at for at, name in enumerate(names) if at != key and is_naming(name))]
    counts = {at: read_quantities(table, at, options.decimal) for at in quantities}
    columns = [_quantity_column(table, counts, row, texts) for row, texts in enumerate(rows)]
    written = [counts[at][row] for row, at in enumerate(columns)]

    asked = [at for name in options.where for at in find_columns(names, name)]
    terms = ("underlying", "root", "strike", "expiry", "multiplier", "account")
    others = [at for at, role in enumerate(roles) if role not in terms and at not in (key, *counts)]
    cells = {
        at: ["" if is_named(x[at], assets) and at in naming else x[at] for x in rows]
        for at in others
        if at not in asked or roles[at]
    }
    amounts = apply_markers(table, cells, written, meaning, notes)
    strikes, multipliers = (_sizes(table, roles, x, options) for x in ("strike", "multiplier"))
    parents = _parents(table, rows, written, assets) if is_outline(names) else [None] * len(rows)
    expiries = _expiries(table, roles, rows, naming, strikes, options, notes)
    plain = any(strikes) or any(
        parse_option(x[at], options.dayfirst) for x in rows for at in naming
    )

    lines = []
    for row, (texts, amount, parent) in enumerate(zip(rows, amounts, parents, strict=True)):
        symbol, place = texts[key], table.at(row)
        if parent == "" and not amount:
            continue
        if amount is None and any(is_named(texts[at], assets) for at in naming):
            raise DataError(f"{place}: {symbol} has no quantity. Write one, or 0.")
        if amount is None or math.isnan(amount):
            label = next(text for text in (symbol, *texts) if text)
            section.balances.append(label if amount is None else f"{label} (closed)")
            continue
        notes.took("quantities", table.title(columns[row]))
        text = texts[columns[row]]
        if not options.decimal and abs(amount) < 1000 and _THOUSANDS.fullmatch(text):
            doubt = f"{text} was read as {amount:g}. If it means thousands, pass {DECIMAL_HINT}."
            notes.alert(doubt, place)

        types = _types(section, texts, columns[row], list(cells), assets, plain=plain)
        if (parent or symbol).startswith("/"):
            types.setdefault("other", "future")
        right = next((kind for kind in ("call", "put") if kind in types), None)
        one = Holding(parent or symbol, right or "shares", expiries[row], strikes[row], amount)
        one = one._replace(multiplier=multipliers[row])
        level = next((_LEVELS[k] for at in cells if (k := key_of(texts[at])) in _LEVELS), None)
        line = Line(one, types, "summary" if parent == "" else level, place, section, texts)
        one = _identify(line, naming, assets, options, plain=plain)
        if amount or one.asset:
            lines.append(line._replace(holding=one))
    return lines


def _types(
    section: Section,
    texts: list[str],
    quantity: int,
    others: list[int],
    assets: Assets,
    *,
    plain: bool,
) -> dict[str, str]:
    """Where no option is named plainly, a word such as "Call" counts in any column."""
    typed = [texts[at] for at in others if role_of(section.names[at]) in ("type", "side")]
    loose = [] if plain else [x for at in others if len(x := texts[at]) > 2 and x not in assets]
    types = {}
    for word in (*loose, *typed, *section.headings[-1:]):
        match = _TYPE.fullmatch(key_of(word))
        if match and (match.lastgroup != "other" or word in (*typed, *section.headings)):
            types[match.lastgroup or ""] = word
    if (counted := key_of(section.names[quantity])) in _TYPES and "shares" not in types:
        types[counted] = counted
    return types


def _identify(
    line: Line, naming: list[int], assets: Assets, options: Options, *, plain: bool
) -> Holding:
    """The option that a row's symbol or its columns name, or else its shares."""
    one, texts, place = line.holding, line.texts, line.place
    spelled = (parse_option(texts[at], options.dayfirst) for at in naming)
    if symbol := next(filter(None, spelled), None):
        strikes = {symbol.strike, symbol.or_strike or symbol.strike}
        if one.kind not in ("shares", symbol.kind) or one.strike not in (None, *strikes):
            raise DataError(f"{place}: the symbol and the columns name different options.")
        beside = (parse_option(texts[at], options.dayfirst) for at in naming)
        exact = [x.strike for x in beside if x and not x.or_strike and x.strike in strikes]
        if not (strike := one.strike or next(iter(exact), None)):
            raise DataError(
                f"{place}: the strike may be {' or '.join(f'{x:g}' for x in sorted(strikes))}."
            )
        root = symbol.root or one.asset
        if not symbol.root and parse_option(root):
            return one._replace(kind="option")
        under = [text for text in line.cells("underlying") + line.cells("root") if text in assets]
        # A root such as AAA1 marks an option that no longer delivers the usual shares.
        asset = root if root[-1].isdigit() or not under else under[0]
        root = WEEKLY_ROOTS.get(root.lstrip("$^"), root) if symbol.weekly else root
        root = next((text for text in line.cells("root") if text.startswith(root)), root)
        size = one.multiplier or symbol.multiplier
        return Holding(asset, symbol.kind, symbol.expiry, strike, one.quantity, size, root)
    if one.quantity and (name := one.asset) not in assets:
        if (is_gap(name) and name != "NA") or looks_like_date(name) or _LOT.fullmatch(name):
            raise DataError(f"{place}: a quantity has no symbol. Write one, or delete the row.")
        if (is_marked(name) and not TICKER.fullmatch(name)) or is_named(name.strip("*"), assets):
            raise DataError(f"{place}: {name!r} is more than a symbol.")
    if one.kind != "shares" and one.expiry is not None and one.strike:
        weekly = one.asset.upper() if one.asset.upper() in WEEKLY_ROOTS.values() else None
        return one._replace(root=next(iter(line.cells("root")), weekly))
    if "other" in line.types:
        return one
    described = any(looks_like_option(texts[at], assets, symbol=at == naming[0]) for at in naming)
    # In a table that names its options plainly, a note of one is about the hedge.
    remarks = (text for text in texts if " " in text or parse_option(text))  # and no ISIN or FIGI
    sure = plain or "shares" in line.types
    hinted = not sure and any(looks_like_option(x, assets, symbol=False) for x in remarks)
    if one.kind != "shares" or one.strike or "option" in line.types or described or hinted:
        return one._replace(kind="option")
    return one._replace(multiplier=None) if sure else one


def _quantity_column(
    table: Table, counts: dict[int, list[float | None]], row: int, texts: list[str]
) -> int:
    """Options may be counted in one column and shares in another, but no row in two."""
    found = [at for at in counts if counts[at][row]]
    if len(found) > 1 and any(map(parse_option, texts)):  # the shares that it delivers
        found = [at for at in found if key_of(table.names[at]) not in ("shares", "size")] or found
    if len({counts[at][row] for at in found}) > 1:
        name = table.names[found[0]]
        remedy = f"Choose one, as in {value_hint(name)}." if name else "Name one 'quantity'."
        raise DataError(
            f"{table.at(row)}: several columns could hold the quantity: "
            f"{name_some(map(table.title, found))}. {remedy}"
        )
    return next(iter(found + [at for at in counts if counts[at][row] == 0] + list(counts)))


def _parents(
    table: Table, rows: list[list[str]], amounts: list[float | None], assets: Assets
) -> list[str | None]:
    """The ticker that each row stands under, or "" for a ticker's own row.

    The row after a ticker's may be its shares, by the company's name.
    """
    parents: list[str | None] = []
    ticker = ""
    for row, texts in enumerate(rows):
        text, follows = texts[table.date], parents[-1:] == [""]
        own = not parse_option(text) and bool(text in assets or TICKER.fullmatch(text))
        # After a ticker with no quantity, one word may be its company or the next ticker.
        unsure = follows and amounts[row] and not amounts[row - 1] and text != ticker
        if _STRATEGY.fullmatch(key_of(text)) or (
            unsure if own else not (follows or parse_option(text))
        ):
            raise DataError(
                f"{table.at(row)}: {text!r} is not plainly a ticker, its shares or an option."
            )
        own = own and text != ticker
        ticker = text if own else ticker
        parents.append("" if own else ticker or None)
    return parents


def _sizes(
    table: Table, roles: list[str | None], role: str, options: Options
) -> list[float | None]:
    if role not in roles:
        return [None] * len(table.rows)
    sizes = read_quantities(table, roles.index(role), options.decimal)
    for row, size in enumerate(sizes):
        if size and size < 0:
            raise DataError(f"{table.at(row, roles.index(role))}: a {role} cannot be negative.")
    return [size or None for size in sizes]


def _expiries(
    table: Table,
    roles: list[str | None],
    rows: list[list[str]],
    naming: list[int],
    strikes: list[float | None],
    options: Options,
    notes: Notes,
) -> list[pd.Timestamp | None]:
    """Those of the rows that have a strike, and no symbol to give their expiry."""
    expiries: list[pd.Timestamp | None] = [None] * len(rows)
    if "expiry" not in roles:
        return expiries
    at = roles.index("expiry")
    spelled = [
        any(parse_option(texts[name], options.dayfirst) for name in naming) for texts in rows
    ]
    dated = np.array([bool(k) and not is_gap(x[at]) for x, k in zip(rows, strikes, strict=True)])
    if (dated := dated & ~np.array(spelled)).any():
        stamps = read_stamps(replace(table.keep(dated), date=at), options.dayfirst, notes)
        for row, stamp in zip(np.flatnonzero(dated).tolist(), stamps, strict=True):
            if re.fullmatch(r"\d{6}|\w+\W\d{4}|\d{4}\W\d\d", text_of(rows[row][at])):
                raise DataError(f"{table.at(row, at)}: the expiry has no day. Write YYYY-MM-DD.")
            expiries[row] = pd.Timestamp(stamp).normalize()
    return expiries
