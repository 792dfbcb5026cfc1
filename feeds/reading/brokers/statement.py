"""`read_statement`: a line for each position in a file, and a note of all that is passed over."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from meanrev.errors import DataError
from meanrev.feeds.reading.brokers import markers
from meanrev.feeds.reading.brokers.declarations import role_of, section_of
from meanrev.feeds.reading.brokers.rows import Line, read_lines
from meanrev.feeds.reading.brokers.sections import Section, sections_of
from meanrev.feeds.reading.brokers.symbols import TICKER
from meanrev.feeds.reading.filtering import match_rows
from meanrev.feeds.reading.headers.finder import called
from meanrev.feeds.reading.lists.listings import Assets
from meanrev.feeds.reading.options import Notes, Options, where_hint
from meanrev.feeds.reading.tables import Grid, NoTableError, Table
from meanrev.feeds.reading.vocabulary import Ranking, key_of, text_of
from meanrev.panels.panel import name_some

_DEALT = re.compile(r"\b(buy|sell|bought|sold|bot|sld|[bs]t[oc])\b|^[bs]$", re.I)
_HELD = (markers.KIND, markers.OPEN, markers.LONG, markers.SHORT)


def read_statement(
    grids: list[Grid], assets: Assets, options: Options, notes: Notes, *, any_name: bool
) -> list[Line]:
    """The positions of one account, without the lots that a summary repeats.

    With `any_name`, the only column of numbers may be the quantities, whatever it is called.
    """
    amounts = called(options.value) if options.value else _quantity_rank
    parts = [list(sections_of(grid, assets, amounts)) for grid in grids]
    several = sum(any(section.names_any for section in part) for part in parts) > 1
    lines: list[Line] = []
    accounts: dict[str, dict[str, None]] = {}
    found, unmatched = False, []
    for sections in parts:
        _name_accounts(sections, accounts)
        for section, symbols, quantities, meaning in _tables(
            sections, assets, amounts, options, notes, several=several, any_name=any_name
        ):
            table = section.table(symbols)
            try:
                if section.rows:
                    table = table.keep(match_rows(table, options.where)[0])
            except NoTableError as error:
                unmatched.append(error)
                continue
            found = True
            if section.rows:
                read = read_lines(section, table, quantities, meaning, assets, options, notes)
                _require_one_account(table, read, accounts)
                lines += read
    if not found and any(grid.cells.size for grid in grids):
        missing = NoTableError(
            f"{grids[0].origin.label}: no table of positions was found. It needs a column named "
            f"'symbol' and one named {options.value or 'quantity'!r}, and must not list trades."
        )
        raise next(iter(unmatched), missing)
    balances = [label for part in parts for section in part for label in section.balances]
    balances += [text for part in parts for text in part[-1].headings if TICKER.fullmatch(text)]
    if balances:
        notes.took(f"passed over the rows {name_some(map(repr, dict.fromkeys(balances)), 12)}")
    if lines and not any(line.holding.quantity < 0 for line in lines):
        totals = [label for label in balances if "total" in label.casefold()]
        for text in totals + [text for part in parts for text in part[-1].headings]:
            markers.refuse_footnote(text, grids[0].origin.label)
    return _without_lots(lines, notes)


def _quantity_rank(name: str) -> int | None:
    return 0 if role_of(name) == "quantity" else None


def _tables(
    sections: list[Section],
    assets: Assets,
    amounts: Ranking,
    options: Options,
    notes: Notes,
    *,
    several: bool,
    any_name: bool,
) -> Iterator[tuple[Section, int, list[int], str | None]]:
    """Each table of positions, its columns of symbols and quantities, and its heading's meaning."""
    origin = sections[0].grid.origin
    title = origin.sheet or (origin.name if several else "")
    if several and any(x.names_any for x in sections):  # each sheet or file may be an account
        markers.read_headings([title], markers.KIND, origin.label, signed=False)
    waiting, seen = [title] * markers.is_marked(title), set[str]()
    meaning: str | None = None
    last: Section | None = None
    known: list[str] = []
    alone = sum(section.names_any or section.is_sure for section in sections) <= 1
    headed = any(section.names_any or section.is_sure for section in sections)
    for section in sections:
        tagged, symbols = section.is_tagged, section.symbols(assets)
        notices = section.headings + ([] if section.names_any or tagged else section.notices)
        for text in notices:
            markers.refuse_scale(text, origin.label)
        heading = next(reversed(section.headings), "")
        if symbols is None or (section.header is None and headed and not section.names_any):
            # What a preamble says is said of the table below it.
            above = notices if last is None else section.headings
            waiting += [] if section_of(heading) or tagged else filter(markers.is_marked, above)
            continue
        if section.header is None and not section.rows:
            continue
        # A title that is repeated on each page says nothing new.
        fresh = [x for x in section.headings if x not in seen or markers.meaning_of(x)]
        headings, waiting = waiting + fresh, []
        seen.update(section.headings)
        guess = any_name and alone and section.names_any and not options.value
        quantities = section.amounts(symbols, amounts, notes, any_name=guess)
        report = section_of(heading) == "report" and not (quantities and section.names_any)
        if report or (tagged and not key_of(heading).endswith("openpositions")):
            _pass_over(section, notes)
            continue
        if not quantities or _lists_trades(section):
            said = markers.meaning_of(heading)
            unknown = not quantities and said is None and not section.is_descriptive()
            if section.names_any and not alone and (said in _HELD or unknown):
                raise DataError(
                    f"{section.place}: this table may hold positions, but it has "
                    f"{'the columns of trades' if quantities else 'no column named quantity'}."
                )
            _pass_over(section, notes)
            continue
        if last and not headings and last.names != section.names:
            # Another table with no heading may or may not be under the one above.
            headings = ["securities"] * (meaning in (markers.SHORT, markers.GONE, markers.ACTIVITY))
        signed = section.has_negative(quantities)
        before = None if tagged or not last else meaning or markers.KIND
        meaning = markers.read_headings(headings, before, section.place, signed=signed)
        if headings or not last or last.names != section.names:
            known = [text for text in headings if markers.meaning_of(text)]
        if headings and not known and headings[-1].count(" ") < 3:
            notes.took(f"took {headings[-1]!r} for a title")
        last = section
        if meaning in (markers.GONE, markers.ACTIVITY):
            _pass_over(section, notes)
        else:
            yield replace(section, headings=known), symbols, quantities, meaning


def _lists_trades(section: Section) -> bool:
    """By a column that only trades and orders have, or by buying and selling at some time."""
    roles = list(map(role_of, section.names))
    sides = [at for at, role in enumerate(roles) if role in ("deal", "side", "type")]
    cells = map(text_of, section.grid.cells[section.rows][:, sides].flat)
    return "trade" in roles or (
        bool({"deal", "date"} & set(roles)) and any(map(_DEALT.search, cells))
    )


def _pass_over(section: Section, notes: Notes) -> None:
    if section.rows:
        start = f"the rows from {section.place.rpartition(', ')[2]}"
        notes.took(f"passed over {repr(section.headings[-1][:60]) if section.headings else start}")


def _name_accounts(sections: list[Section], accounts: dict[str, dict[str, None]]) -> None:
    """Statements that were joined into one file each give their account on a line of its own."""
    for section in sections:
        for text in section.notices if section.headings == ["Account Information"] else ():
            if match := re.fullmatch(r"Account Information Data Account (.+)", text):
                accounts.setdefault("", {})[match[1]] = None
    if len(found := accounts.get("", {})) > 1:
        raise DataError(
            f"{sections[0].grid.origin.label}: it has several accounts ({name_some(found)}), but "
            "orders are for one. Export one."
        )


def _require_one_account(
    table: Table, lines: list[Line], accounts: dict[str, dict[str, None]]
) -> None:
    """`accounts` has what each column that names an account or a day has held so far."""
    for at, name in enumerate(table.names):
        if role_of(name) == "account":
            found = accounts.setdefault(key_of(name), {})
            found |= dict.fromkeys(line.texts[at] for line in lines if line.texts[at])
            if len(found) > 1:
                raise DataError(
                    f"{table.origin.label}: its rows differ in {table.title(at)} "
                    f"({name_some(found)}), but orders are for one account as it is now. Choose, "
                    f"as in {where_hint(name, list(found)[-1])}."
                )


def _without_lots(lines: list[Line], notes: Notes) -> list[Line]:
    """A row that is marked as a summary must be the sum of its lots, and stands for them."""
    same: dict[object, list[Line]] = {}
    for line in lines:
        same.setdefault(line.position, []).append(line)
    dropped = set()
    for group in same.values():
        summaries, lots = ([x for x in group if bool(x.level) == on] for on in (True, False))
        if summaries and (lots or any(x.level == "total" for x in summaries)):
            whole, parts = (sum(x.holding.quantity for x in rows) for rows in (summaries, lots))
            if not math.isclose(whole, parts, abs_tol=1e-3):
                raise DataError(
                    f"{summaries[0].place}: this row sums {group[0].holding.asset} to {whole:g}, "
                    f"but its lots add up to {parts:g}."
                )
            notes.took("passed over the lots that a summary repeats")
            dropped |= set(map(id, lots))
    return [line for line in lines if id(line) not in dropped]
