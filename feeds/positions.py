"""What an account holds: listed options and shares, or the contracts of a panel's series."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Unpack

import pandas as pd

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.amounts import Entry, by_asset, choose_among
from meanrev.feeds.reading.brokers.declarations import WEEKLY_ROOTS
from meanrev.feeds.reading.brokers.prices import is_far, require_asset
from meanrev.feeds.reading.brokers.rows import Line
from meanrev.feeds.reading.brokers.statement import read_statement
from meanrev.feeds.reading.files.folders import PathLike
from meanrev.feeds.reading.lists.listings import Assets, open_grids
from meanrev.feeds.reading.options import DUPLICATES_HINT, Keywords, Notes, Options, where_hint
from meanrev.orders.statement import Holding
from meanrev.panels.panel import match_tickers, name_some, ticker_key
from meanrev.system.hearing import warn

_PLAIN = (
    " This form always works, with one row for each position and a minus sign for a short one:"
    "\n\n    symbol,quantity\n"
)
_APART = 3  # times its recent values: more than a series moves while a statement is in use
_TRADABLE = " If DATA holds the prices of those shares, pass --tradable."
_LISTED = " To trade listed options and their hedge, give an option chain with --contracts."


def read_positions(
    source: PathLike | pd.DataFrame,
    assets: Iterable[object],
    *,
    closes: pd.DataFrame | None = None,
    dayfirst: bool | None = None,
    notes: Notes | None = None,
    **keywords: Unpack[Keywords],
) -> list[Holding]:
    """Read every position in listed options and shares, whether or not it is in one of the assets.

    Args:
        source: A file or DataFrame, in which an option is a symbol or has columns for its expiry,
            strike and right.
        assets: The names that tickers are matched to. Any other keeps its own.
        closes: The assets' share prices, which a row's own price or strike must bear out.
        dayfirst: As in `read_panel`.
        notes: Where to record what was read, and what was passed over.
        keywords: As in `read_panel`.

    Raises:
        DataError: If a row's contract or quantity is in doubt, or there are several accounts.
    """
    options, notes = Options(dayfirst=dayfirst, **keywords), notes or Notes()
    names, grids = [str(asset) for asset in assets], open_grids(source, options, notes)
    with _showing_the_plain_form("AAA   260116C00100000,-5\n    AAA,200", notes):
        lines = read_statement(grids, Assets.of(names), options, notes, any_name=False)
        if doubt := _several_days(lines):
            raise DataError(doubt)
        lines = [line._replace(holding=_listed(line)) for line in lines]
        spelled = _as_the_data_spells({line.holding.asset for line in lines}, names)
        if closes is not None:
            _require_assets(lines, closes, notes)
        same: dict[object, list[Line]] = {}
        for line in lines:
            same.setdefault(line.position, []).append(line)
        held = [
            rows[0].holding._replace(
                asset=spelled[rows[0].holding.asset], quantity=_net(rows, options, notes)
            )
            for rows in same.values()
        ]
        held = [one for one in held if one.quantity]
        if strangers := dict.fromkeys(one.asset for one in held if one.asset not in names):
            notes.took(f"not in the data: {name_some(strangers, 12)}")
    return held


def read_holdings(
    source: PathLike | pd.DataFrame,
    panel: pd.DataFrame,
    *,
    shares: bool,
    dayfirst: bool | None = None,
    notes: Notes | None = None,
    **keywords: Unpack[Keywords],
) -> dict[str, float]:
    """Read `{asset: contracts}`, and refuse positions in anything but the panel's own series.

    Args:
        source: A file or DataFrame of tickers and signed quantities.
        panel: The prices.
        shares: Whether they are share prices, so that a share is a contract.
        dayfirst: As in `read_panel`.
        notes: Where to record what was read, and what was passed over.
        keywords: As in `read_panel`.

    Raises:
        DataError: If a row is a listed option, or is shares and the panel holds something else.
    """
    options, notes = Options(dayfirst=dayfirst, **keywords), notes or Notes()
    last, grids = panel.ffill().iloc[-1].dropna(), open_grids(source, options, notes)
    names = [str(asset) for asset in last.index]
    with _showing_the_plain_form(f"{next(iter(names), 'AAA')},-200", notes):
        lines = read_statement(grids, Assets.of(names), options, notes, any_name=True)
        _require_series([line for line in lines if line.holding.quantity], panel, shares=shares)
        if shares:
            _require_assets(lines, panel, notes)
        if doubt := _several_days(lines):
            notes.alert(f"{doubt} All were read.")
        entries = [
            Entry(line.holding.asset, line.holding.quantity, line.place)
            for line in lines
            if line.holding.kind == "shares"
        ]
        return by_asset(entries, names, "holdings", options.duplicates, notes)


@contextmanager
def _showing_the_plain_form(rows: str, notes: Notes) -> Iterator[None]:
    """End each refusal with the form that is always read, and else give the warnings."""
    try:
        yield
    except DataError as error:
        raise type(error)(f"{error}{_PLAIN}    {rows}") from None
    for alert in notes.alerts:
        warn(alert, DataWarning, stacklevel=4)


def _several_days(lines: list[Line]) -> str | None:
    days = dict.fromkeys(day for line in lines for day in line.cells("date"))
    if len(days) < 2:
        return None
    return (
        f"{lines[0].section.grid.origin.label}: its rows differ in 'date' ({name_some(days)}), but "
        f"orders are for one account as it is now. Choose, as in {where_hint('date', [*days][-1])}"
        ", or rename the column 'opened' if it says when each was bought."
    )


def _listed(line: Line) -> Holding:
    """An option that is taken for shares would be hedged, and then bought again."""
    one, place = line.holding, line.place
    if "other" in line.types:
        symbol = line.texts[line.section.key or 0] if one.root else one.asset
        return Holding(f"{symbol} ({line.types['other']})", "other", None, None, one.quantity)
    if one.kind in ("call", "put"):
        if one.quantity % 1:
            raise DataError(f"{place}: {one.quantity:g} is no whole number of options.")
        return one
    sized = one.multiplier not in (None, 1)
    if one.quantity and (one.kind == "option" or line.cells("expiry") or sized):
        raise DataError(
            f"{place}: {one.asset} looks like an option, but its expiry, strike or right cannot be "
            "read. Write its symbol, or fill columns named 'expiry', 'strike' and 'right'."
        )
    if one.quantity and "contracts" in line.types:
        raise DataError(
            f"{place}: {one.asset} is held in contracts, but names no option. With --contracts, "
            "list each call and put, and any shares."
        )
    return Holding(one.asset, "shares", None, None, one.quantity)


def _bare(name: str) -> str:
    """An option's root has no punctuation, so BRKB is BRK.B."""
    key = re.sub(r"[.^$ ]", "", ticker_key(name)).upper()
    return next((index for index, weekly in WEEKLY_ROOTS.items() if weekly == key), key)


def _as_the_data_spells(tickers: set[str], assets: list[str]) -> dict[str, str]:
    listed = sorted(tickers)
    matched = match_tickers(listed, {name: name for name in assets}, "the holdings")
    alike = ([name for name in assets if _bare(name) == _bare(ticker)] for ticker in listed)
    return {
        ticker: match or (near[0] if len(near) == 1 else ticker)
        for ticker, match, near in zip(listed, matched, alike, strict=True)
    }


def _net(lines: list[Line], options: Options, notes: Notes) -> float:
    """Tax lots add up. A row that is there twice, or is the sum of the rest, may be no lot."""
    each, last = [line.holding.quantity for line in lines], lines[-1]
    if len(each) == 1:
        return each[0]
    if options.duplicates != "error":
        return choose_among(each, options.duplicates, notes)
    shapes = {(id(line.section), *map(bool, line.texts)) for line in lines}
    summed = any(x and math.isclose(2 * x, sum(each)) for x in (each[0], each[-1]))
    if len({tuple(line.texts) for line in lines}) < len(lines) or (
        summed and (len(shapes) > 1 or len(set(each)) > 1)
    ):
        raise DataError(
            f"{last.place}: a row of {last.holding.asset} is repeated, or is the sum of its other "
            f"rows. Keep one row with the net quantity, or choose one with {DUPLICATES_HINT}."
        )
    notes.alert(
        f"{len(each)} rows of one position in {last.holding.asset} were added up to {sum(each):g}. "
        "If they are not lots of one account, delete the others.",
        last.place,
    )
    return sum(each)


def _require_assets(lines: list[Line], closes: pd.DataFrame, notes: Notes) -> None:
    columns = {_bare(str(name)): name for name in closes}
    for line in lines:
        if (name := columns.get(_bare(line.holding.asset))) is not None:
            require_asset(line, closes[name], notes)


def _require_series(lines: list[Line], panel: pd.DataFrame, *, shares: bool) -> None:
    """Refuse listed options, and shares unless those are the series."""
    found: dict[str, str] = {}
    for line in lines:
        if line.holding.kind != "shares":
            found.setdefault("listed options", line.place)
        elif "shares" in line.types and not shares:
            found.setdefault("shares", line.place)
    if found:
        places = (f"{kind} ({place.rpartition(', ')[2]})" for kind, place in found.items())
        raise DataError(
            f"{lines[0].section.grid.origin.label}: it holds {' and '.join(places)}, not "
            f"{'shares alone' if shares else 'volatility contracts'}. A holding is a number of "
            "contracts of a series in DATA, each of which gains 1 when the series rises by 1. For "
            "options on a volatility, that is their net vega in the units of DATA."
            f"{_LISTED}{_TRADABLE * (found.keys() == {'shares'})}"
        )
    # A statement may not say what it lists, but a price far from the series' own shows it.
    series = {} if shares else {ticker_key(asset): x.dropna() for asset, x in panel.items()}
    for line in lines:
        values = series.get(ticker_key(line.holding.asset), pd.Series())
        for price in line.cells("price") if len(values) else ():
            if is_far(price, values, _APART):
                raise DataError(
                    f"{line.place}: {line.holding.asset} is priced at {price}, but its series is "
                    f"at {values.iloc[-1]:g}, so these are shares or options, not volatility "
                    f"contracts.{_LISTED}"
                )
