"""`read_amounts`: from a table of tickers to a number for each, such as its spread."""

from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading.brokers.quantities import read_quantities
from meanrev.feeds.reading.brokers.sections import sections_of
from meanrev.feeds.reading.files.folders import PathLike
from meanrev.feeds.reading.filtering import match_rows
from meanrev.feeds.reading.headers.finder import called, one_of
from meanrev.feeds.reading.lists.listings import Assets, open_grids, without_notes
from meanrev.feeds.reading.options import DUPLICATES_HINT, Keywords, Notes, Options, value_hint
from meanrev.feeds.reading.series.spreads import half_spread_factor
from meanrev.feeds.reading.tables import NoTableError
from meanrev.feeds.reading.vocabulary import text_of
from meanrev.panels.panel import match_tickers, name_some, ticker_key
from meanrev.system.hearing import warn


class Entry(NamedTuple):
    """A row's ticker and amount, and its place in the file."""

    ticker: str
    amount: float | None
    place: str


def read_amounts(
    source: PathLike | pd.DataFrame,
    assets: Iterable[object],
    what: str,
    *,
    names: Iterable[str],
    dayfirst: bool | None = None,
    notes: Notes | None = None,
    **keywords: Unpack[Keywords],
) -> dict[str, float]:
    """Read `{asset: amount}` for the assets that a table lists.

    Args:
        source: A file or DataFrame of tickers and numbers, with or without a header.
        assets: The names by which the result is keyed.
        what: What the amounts are. A "spread" is halved if it is whole, and may be listed for
            other assets too.
        names: The likely headers of the amounts, the plainest first.
        dayfirst: As in `read_panel`. It changes nothing, since no date is read.
        notes: Where to record what was read.
        keywords: As in `read_panel`.

    Raises:
        DataError: If an amount has no asset, or could be read in more than one way.
    """
    options, notes = Options(dayfirst=dayfirst, **keywords), notes or Notes()
    known, headers = [str(asset) for asset in assets], list(names)
    rank, ours = called(options.value) if options.value else one_of(*headers), Assets.of(known)
    grids, entries, found = without_notes(open_grids(source, options, notes), notes), [], False
    for section in (section for grid in grids for section in sections_of(grid, ours, rank)):
        if (key := section.symbols(ours)) is None or not (section.names_any or section.is_sure):
            continue
        columns = section.amounts(key, rank, notes, any_name=not options.value)
        if len(columns) > 1:
            name = section.names[columns[0]]
            raise DataError(
                f"{section.place}: several columns could hold the {what}. Name one "
                f"{headers[0]!r}, and choose it, as in {value_hint(name or headers[0])}."
            )
        found |= bool(columns)
        if columns and section.rows:
            table = section.table(key)
            table = table.keep(match_rows(table, options.where)[0])
            notes.took("tickers", table.title(key))
            notes.took("values", table.title(columns[0]))
            listed, factor = read_quantities(table, columns[0], options.decimal), 1.0
            if what == "spread":
                spreads = np.array(listed, float)
                factor = half_spread_factor(table, columns[0], spreads, options, notes)
            entries += [
                Entry(text_of(ticker), amount and factor * amount, table.at(row))
                for row, (ticker, amount) in enumerate(zip(table.cells(key), listed, strict=True))
            ]
    if not found:
        raise NoTableError(
            f"{grids[0].origin.label}: no tickers and {what} were found. The table needs a column "
            f"named 'ticker' and one named {options.value or headers[0]!r}."
        )
    amounts = by_asset(entries, known, what, options.duplicates, notes)
    for alert in notes.alerts:
        warn(alert, DataWarning, stacklevel=2)
    return amounts


def by_asset(
    entries: list[Entry], assets: list[str], what: str, duplicates: str, notes: Notes
) -> dict[str, float]:
    """Each asset's one amount. A ticker that is no asset's is an error, unless its amount is 0."""
    tickers = [entry.ticker for entry in entries]
    matched = match_tickers(assets, {name: name for name in tickers if name}, f"the {what}")
    # A ticker that is an asset's own name belongs to no other, however alike they are spelled.
    owners: dict[str, list[str]] = {}
    for asset, ticker in zip(assets, matched, strict=True):
        if ticker is not None and (ticker == asset or ticker not in assets):
            owners.setdefault(ticker, []).append(asset)

    # Spreads are often kept for a whole market, but a position in another asset is a fault.
    owned = set(map(ticker_key, [*owners, *assets]))
    strangers = [name for name in tickers if name and ticker_key(name) not in owned]
    spare = set(strangers) if what == "spread" and owners else set()
    if spare:
        notes.took(f"not in the data, so left out: {name_some(dict.fromkeys(strangers))}")
    spellings: dict[str, list[str]] = {}
    for name in tickers:
        spellings.setdefault(ticker_key(name), []).append(name)
    found: dict[str, list[float]] = {}
    for ticker, amount, place in entries:
        mine = owners.get(ticker, [])
        if ticker in spare or (not mine and not amount):
            continue
        alike = spellings[ticker_key(ticker)]
        if ticker and len(alike) > 1 and len(set(alike) & set(assets)) < len(alike):
            if duplicates == "error":
                raise DataError(
                    f"{place}: {ticker} is listed {len(alike)} times. Keep one row for each "
                    "ticker, with its net amount; or filter the rows with where= (--where), or "
                    f"choose among them with {DUPLICATES_HINT}."
                )
            mine = mine or next((owners[name] for name in alike if name in owners), [])
        if len(mine) != 1:
            cause = f"could be any of {name_some(mine)}" if mine else "is not among the assets"
            raise DataError(
                f"{place}: {ticker or 'a row with no ticker'} {cause}. Spell it as the data does "
                f"({name_some(assets)}), or delete the row from the {what}."
            )
        if amount is None:
            raise DataError(f"{place}: {ticker} has no amount. Write one, or 0, or delete the row.")
        found.setdefault(mine[0], []).append(amount)
    return {asset: choose_among(each, duplicates, notes) for asset, each in found.items()}


def choose_among(amounts: list[float], duplicates: str, notes: Notes) -> float:
    """The first, last or mean of the amounts that several rows give for one thing."""
    if len(amounts) > 1:
        notes.took(f"the {duplicates} of a ticker's rows")
    return fmean(amounts) if duplicates == "mean" else amounts[-1 if duplicates == "last" else 0]
