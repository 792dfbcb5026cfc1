"""`read_positions`: the listed options and shares in a broker's export."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from meanrev.arrays import Bools
from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading.brokers.quantities import is_side_column, read_quantities
from meanrev.feeds.reading.brokers.securities import OptionSymbol, parse_option
from meanrev.feeds.reading.brokers.statements import Section, sections_of
from meanrev.feeds.reading.cells.dates import read_stamps
from meanrev.feeds.reading.files.sources import PathLike
from meanrev.feeds.reading.filtering import match_rows
from meanrev.feeds.reading.lists.listings import Assets, open_grids, ticker_name_rank
from meanrev.feeds.reading.options import (
    DECIMAL_HINT,
    DUPLICATES_HINT,
    Keywords,
    Notes,
    Options,
    where_hint,
)
from meanrev.feeds.reading.tables import NoTableError, Table
from meanrev.feeds.reading.vocabulary import is_gap, key_of, text_of
from meanrev.orders.statement import Holding
from meanrev.panels.panel import match_tickers, name_some, ticker_key
from meanrev.system.hearing import warn

_COLUMNS = {
    "strike": r"(option)?(strike|strk)(price|pric|pr|px)?|exerciseprice",
    "expiry": r"(exp|expir|expiry|expire|expires|expiration|maturity|xpry)(date|dt|day)?|"
    r"lasttrad(ingday|edate)(orcontractmonth)?",
    "multiplier": r"mult|(trade|contract)?(value)?multiplier",
    "underlying": r"underlying(symbol|ticker)?|root(symbol)?",
    "account": r"(client)?(account|acct)(id|number|no|name)?|reportdate|asof(date)?|date",
    "type": r"cp(flag)?|callput|putcall|right|kind|optntp|.*(type|class|category)",
}
_RIGHTS = dict.fromkeys(("c", "ce", "call", "calls"), "call")
_RIGHTS |= dict.fromkeys(("p", "pe", "put", "puts"), "put")
_OPTION = re.compile(r"(us|equity|index|stock|equityandindex)?options?|opt|optstk|optidx")
_OTHER = re.compile(
    r"(options?on)?(equity)?futures?(options?)?|(corporate|government)?bonds?|warrants?|cfds?|"
    r"forex|fixedincome|crypto|fut|fop|war"
)
# An option's symbol that is cut short or mistyped, or its description in words.
_OPTION_LIKE = re.compile(r"\d{5}[CP]|\d ?(C|P|CE|PE)$|\b(CALL|PUT)\b.*\d|\d.*\b(CALL|PUT)\b", re.I)
_THOUSANDS = re.compile(r"[-+(]?[1-9]\d{0,2}[.,]\d{3}\)?")
_TOTAL = re.compile(r"\b(sub)?totals?\b", re.I)
_WEEKLY_ROOTS = {"spxw": "spx", "ndxp": "ndx", "rutw": "rut", "vixw": "vix"}


class _Line(NamedTuple):
    holding: Holding
    place: str
    texts: tuple[str, ...]


def read_positions(
    source: PathLike | pd.DataFrame,
    assets: Iterable[object],
    *,
    dayfirst: bool | None = None,
    notes: Notes | None = None,
    **keywords: Unpack[Keywords],
) -> list[Holding]:
    """Read every position, whether or not it is in one of the assets.

    Args:
        source: A file or DataFrame, in which an option is a symbol or has columns for its expiry,
            strike and right.
        assets: The names that tickers are matched to. Any other keeps its own.
        dayfirst: As in `read_panel`.
        notes: Where to record what was read.
        keywords: As in `read_panel`.

    Raises:
        DataError: If a row's contract or quantity is in doubt, or there are several accounts.
    """
    options, notes = Options(dayfirst=dayfirst, **keywords), notes or Notes()
    names, grids = [str(asset) for asset in assets], open_grids(source, options, notes)
    known = Assets.of(names)
    sections = [x for grid in grids for x in sections_of(grid, known, options.value, notes)]
    if not sections and any(grid.cells.size for grid in grids):
        raise NoTableError(
            f"{grids[0].origin.label}: no table of positions was found. It needs a column named "
            f"'symbol' and one named {options.value or 'quantity'!r}, and must not list trades."
        )
    sections = _chosen([x for x in sections if len(x.table.rows)], known, options)
    lines = [line for section in sections for line in _lines(section, known, options, notes)]
    spelled = _as_the_data_spells({line.holding.asset for line in lines}, names)
    same: dict[Holding, list[_Line]] = {}
    for line in lines:
        one = line.holding
        same.setdefault(one._replace(asset=spelled[one.asset], quantity=0), []).append(line)
    netted = [one._replace(quantity=_net(rows, options, notes)) for one, rows in same.items()]
    for alert in notes.alerts:
        warn(alert, DataWarning, stacklevel=2)
    return [one for one in netted if one.quantity]


def _columns(table: Table, role: str) -> list[int]:
    return [at for at, name in enumerate(table.names) if re.fullmatch(_COLUMNS[role], key_of(name))]


def _chosen(sections: list[Section], assets: Assets, options: Options) -> list[Section]:
    """The positions that `where` asks for, which must be of one account on one day."""
    kept, refusals = [], []
    for section in sections:
        try:
            table = section.table.keep(match_rows(section.table, options.where)[0])
        except NoTableError as error:
            refusals.append(error)
            continue
        wanted = [
            _is_position(table, section.quantity, at, assets) for at in range(len(table.rows))
        ]
        if not any(wanted):
            continue
        table = table.keep(np.array(wanted))
        kept.append(replace(section, table=table))
        for at in _columns(table, "account"):
            found = dict.fromkeys(filter(None, map(text_of, table.cells(at))))
            if len(found) > 1:
                raise DataError(
                    f"{table.origin.label}: its rows differ in {table.title(at)} "
                    f"({name_some(found)}), but orders are for one account as it is now. Choose, "
                    f"as in {where_hint(table.names[at], list(found)[-1])}."
                )
    if refusals and len(refusals) == len(sections):
        raise refusals[0]
    return kept


def _lines(section: Section, assets: Assets, options: Options, notes: Notes) -> Iterator[_Line]:
    table = section.table
    notes.took("symbols", table.title(table.date))
    notes.took("quantities", table.title(section.quantity))
    rows = [_texts(table, row) for row in range(len(table.rows))]
    quantities = read_quantities(table, section.quantity, options.decimal)
    strikes, multipliers = (_sizes(table, role, options) for role in ("strike", "multiplier"))
    symbols = [_symbol(table, texts, options) for texts in rows]
    expiries = _expiries(table, np.array([x is None for x in symbols]), options, notes)
    for at, (texts, symbol) in enumerate(zip(rows, symbols, strict=True)):
        place, ticker, quantity = table.at(at), texts[table.date], quantities[at] or 0.0
        written = texts[section.quantity]
        if not options.decimal and abs(quantity) < 1000 and _THOUSANDS.fullmatch(written):
            doubt = (
                f"{written} was read as {quantity:g}. If it means thousands, pass {DECIMAL_HINT}."
            )
            notes.alert(doubt, place)
        words = [*(texts[i] for i in _columns(table, "type")), section.title]
        types = list(map(key_of, words))
        kind = next((_RIGHTS[x] for x in types if x in _RIGHTS), None)
        one = Holding(ticker, kind or "shares", expiries[at], strikes[at], quantity)
        if symbol is not None:
            if kind not in (None, symbol.kind) or strikes[at] not in (None, symbol.strike):
                raise DataError(f"{place}: the symbol and the columns name different options.")
            under = [texts[i] for i in _columns(table, "underlying") if texts[i] in assets]
            # A root such as AAA1 marks an option that no longer delivers the usual shares.
            root = symbol.root if symbol.root[-1].isdigit() or not under else under[0]
            one = Holding(root, symbol.kind, symbol.expiry, symbol.strike, quantity)
            one = one._replace(root=symbol.root.upper())
        if other := next((word for word in words if _OTHER.fullmatch(key_of(word))), None):
            one = Holding(f"{ticker} ({other})", "other", None, None, quantity)
        elif one.kind != "shares" and one.expiry is not None and one.strike:
            if quantity % 1:
                raise DataError(f"{place}: {quantity:g} is no whole number of options. Correct it.")
            one = one._replace(multiplier=multipliers[at])
        elif quantity:
            _require_shares(section, one, texts, types, place, assets)
        yield _Line(one, place, texts)


def _texts(table: Table, row: int) -> tuple[str, ...]:
    return tuple(text_of(column[table.rows[row]]) for column in table.columns)


def _is_position(table: Table, quantity: int, row: int, assets: Assets) -> bool:
    """Cash has no quantity, and a total no ticker."""
    texts = _texts(table, row)
    symbol = texts[table.date]
    named = symbol in assets or any(map(parse_option, texts))
    if not named and (_TOTAL.search(symbol) or (is_gap(symbol) and any(map(_TOTAL.search, texts)))):
        return False
    if is_gap(texts[quantity]):
        if named:
            raise DataError(f"{table.at(row)}: {symbol} has no quantity. Write one, or 0.")
        return False
    if not named and is_gap(symbol):
        raise DataError(f"{table.at(row)}: a quantity has no symbol. Write one, or delete the row.")
    return True


def _symbol(table: Table, texts: tuple[str, ...], options: Options) -> OptionSymbol | None:
    """From the column of symbols, or else from a code or a description beside it."""
    found = (parse_option(text, options.dayfirst) for text in (texts[table.date], *texts))
    return next(filter(None, found), None)


def _sizes(table: Table, role: str, options: Options) -> list[float | None]:
    """A column of positive numbers, to which a side gives no sign."""
    columns = _columns(table, role)
    if not columns:
        return [None] * len(table.rows)
    kept = [
        at for at in range(len(table.names)) if at == table.date or not is_side_column(table, at)
    ]
    names, cells = [table.names[at] for at in kept], [table.columns[at] for at in kept]
    plain = replace(table, names=names, columns=cells, date=kept.index(table.date))
    sizes = read_quantities(plain, kept.index(columns[0]), options.decimal)
    for row, size in enumerate(sizes):
        if size and size < 0:
            raise DataError(
                f"{table.at(row, columns[0])}: a {role} cannot be negative. Correct it."
            )
    return [size or None for size in sizes]


def _expiries(
    table: Table, wanted: Bools, options: Options, notes: Notes
) -> list[pd.Timestamp | None]:
    expiries: list[pd.Timestamp | None] = [None] * len(wanted)
    for at in _columns(table, "expiry")[:1]:
        dated = wanted & ~np.array([is_gap(cell) for cell in table.cells(at)])
        if dated.any():
            stamps = read_stamps(replace(table.keep(dated), date=at), options.dayfirst, notes)
            for row, stamp in zip(np.flatnonzero(dated).tolist(), stamps, strict=True):
                if re.fullmatch(r"\d{6}|\w+\W\d{4}|\d{4}\W\d\d", text_of(table.cells(at)[row])):
                    raise DataError(
                        f"{table.at(row, at)}: the expiry has no day. Write YYYY-MM-DD."
                    )
                expiries[row] = pd.Timestamp(stamp).normalize()
    return expiries


def _require_shares(
    section: Section,
    one: Holding,
    texts: tuple[str, ...],
    types: list[str],
    place: str,
    assets: Assets,
) -> None:
    """An option that is taken for shares would be hedged, and then bought again."""
    table = section.table
    described = [
        text
        for at, (name, text) in enumerate(zip(table.names, texts, strict=True))
        if at == table.date or ticker_name_rank(name) is not None or "descr" in key_of(name)
    ]
    if (
        one[1:4] != ("shares", None, None)
        or any(map(_OPTION.fullmatch, types))
        or any(_OPTION_LIKE.search(text) and text not in assets for text in described)
    ):
        raise DataError(
            f"{place}: {one.asset} looks like an option, but its expiry, strike or right cannot be "
            "read. Write a symbol such as AAA260116C00100000, or fill columns named 'expiry', "
            "'strike' and 'right'."
        )
    counted = key_of(table.names[section.quantity])
    typed = any(re.search("stock|stk|share|equit|etf", key) for key in types)
    if "vega" in types or (counted == "contracts" and not typed):
        raise DataError(
            f"{place}: {one.asset} is held in contracts, but names no option. With --contracts, "
            "list each call and put, and any shares, under 'symbol' and 'quantity'."
        )


def _as_the_data_spells(tickers: set[str], assets: list[str]) -> dict[str, str]:
    """An option's root has no punctuation, so BRKB is BRK.B."""

    def bare(name: str) -> str:
        key = re.sub(r"[.^$ ]", "", ticker_key(name))
        return _WEEKLY_ROOTS.get(key, key)

    listed = sorted(tickers)
    matched = match_tickers(listed, {name: name for name in assets}, "the holdings")
    alike = ([name for name in assets if bare(name) == bare(ticker)] for ticker in listed)
    return {
        ticker: match or (near[0] if len(near) == 1 else ticker)
        for ticker, match, near in zip(listed, matched, alike, strict=True)
    }


def _net(lines: list[_Line], options: Options, notes: Notes) -> float:
    """Tax lots add up. A row that is there twice may be a lot, or a slip."""
    each = [line.holding.quantity for line in lines]
    if len(each) == 1:
        return each[0]
    if options.duplicates != "error":
        notes.took(f"the {options.duplicates} of a position's rows")
        return {"first": each[0], "last": each[-1], "mean": fmean(each)}[options.duplicates]
    last = lines[-1]
    if len({line.texts for line in lines}) < len(lines):
        raise DataError(
            f"{last.place}: a row of {last.holding.asset} is repeated. Keep one row with the net "
            f"quantity, or choose among them with {DUPLICATES_HINT}."
        )
    notes.alert(
        f"{len(each)} rows of one position in {last.holding.asset} were added up to {sum(each):g}. "
        "If they are not lots of one account, delete the others.",
        last.place,
    )
    return sum(each)
