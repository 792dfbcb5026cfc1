"""The two passes over a source, and the `Contracts` that they leave."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from meanrev.arrays import Ints
from meanrev.errors import DataError, SettingsError
from meanrev.feeds.chains.batches import Batch
from meanrev.feeds.chains.days import DaySorter
from meanrev.feeds.chains.repeats import find_time_column
from meanrev.feeds.chains.rows import RowReader
from meanrev.feeds.chains.screening import far_from_the_money
from meanrev.feeds.chains.shares import Underlying, join_shares, warn_of_splits
from meanrev.feeds.chains.streams import file_batches, frame_batches
from meanrev.feeds.chains.thinning import Thinner, dates_of
from meanrev.feeds.chains.vendors import ChainOptions
from meanrev.feeds.reading.files.folders import PathLike, list_files
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.series.units import check_units
from meanrev.feeds.reading.tables import Origin
from meanrev.options import stored
from meanrev.options.contracts import (
    EXPIRY_COLUMNS,
    FEWEST_DAYS,
    QUOTE_COLUMNS,
    ROOT_COLUMNS,
    Contracts,
    with_volatility,
)
from meanrev.panels.calendar import date_text
from meanrev.panels.panel import name_some

_POINTS_FROM = 3.0  # no market's median volatility is 300%, nor 3 points
_USUAL_VOLATILITY = 0.005, 5.0


def assemble(
    source: PathLike | Iterable[PathLike] | pd.DataFrame,
    underlying: Underlying,
    options: ChainOptions,
    notes: Notes,
) -> Contracts:
    if isinstance(source, pd.DataFrame):
        origin = Origin("The DataFrame", "")
        return _read(
            origin.label, lambda x, _: frame_batches(source, origin, x), underlying, options, notes
        )
    files = list_files(source, notes)
    if saved := [path for path in files if stored.is_saved(path)]:
        return _reopened(saved[0], len(files), underlying, options, notes)
    return _read(name_some(files, 2), partial(file_batches, files), underlying, options, notes)


def _read(
    label: str,
    batches: Callable[[ChainOptions, Notes], Iterator[Batch]],
    underlying: Underlying,
    options: ChainOptions,
    notes: Notes,
) -> Contracts:
    reader, closes = RowReader(options, notes), None
    with closing(DaySorter()) as sorter:
        for batch in batches(options, notes):
            if not reader.origins:  # a fault in the share prices should not wait for a long read
                closes = underlying("iv" not in batch.layout.roles)
            sorter.add(reader.read(batch))
        if not reader.listings.names:
            raise _nothing_usable(label, reader)
        days = reader.dates.days(options.dayfirst, reader.expiries.cells, [*reader.other_dates])
        expiries = reader.expiries.days(options.dayfirst, reader.dates.cells, [*reader.other_dates])
        thinner, last = Thinner(reader, days, expiries, options.duplicates), days.max()
        for day, rows in sorter.by_day(days):
            thinner.add(day, rows, is_last=day == last)
        thinner.follow_roots(last)  # whose last days may have no standard contract
    if thinner.repeats and "time" not in options.columns:
        whole = batches(replace(options, every_column=True), Notes())
        if time := find_time_column(whole, thinner.repeats, label):
            timed = replace(options, columns={**options.columns, "time": time})
            return _read(label, batches, underlying, timed, notes)
    closes = None if closes is None else reader.listings.with_tickers(closes)
    return _contracts(label, reader, thinner, closes, days, notes)


def _reopened(
    path: Path, files: int, underlying: Underlying, options: ChainOptions, notes: Notes
) -> Contracts:
    if files > 1:
        raise DataError(f"{path}: it holds saved contracts, which are read alone. Name only it.")
    if options.where or options.columns or options.ticker or options.date or options.strike_scale:
        raise SettingsError(
            f"{path} holds saved contracts, which are read whole. Leave out the reading options."
        )
    contracts = Contracts(**stored.read(path))
    notes.took("saved contracts")
    closes = underlying(len(contracts.quotes) > 0)
    if closes is None:
        return contracts
    shares = join_shares(contracts.shares, closes, contracts.expiries, notes)
    contracts = replace(contracts, shares=shares)
    warn_of_splits(contracts, notes)
    return replace(contracts, warnings=tuple(dict.fromkeys([*contracts.warnings, *notes.alerts])))


def _contracts(
    label: str,
    reader: RowReader,
    thinner: Thinner,
    closes: pd.DataFrame | None,
    days: Ints,
    notes: Notes,
) -> Contracts:
    table, assets = thinner.table(), thinner.assets
    if table.empty:
        raise _nothing_usable(label, reader)
    prices = np.reshape(list(thinner.shares.values()), (-1, len(assets)))
    own = pd.DataFrame(prices, dates_of(list(thinner.shares)), assets)
    if reader.has_strikes:
        expiries = _expiries(table[table["at_the_money"]], reader, notes)
        if expiries.empty:
            raise _nothing_usable(label, reader)
        contracts = Contracts(expiries, table[QUOTE_COLUMNS], own)
    else:
        contracts = Contracts._of_volatilities(_as_fractions(table, reader, notes), own)
    if not all(map(str.isascii, assets)):  # so a guessed code page may have changed a ticker
        for guess in (text for text in notes.texts if "not UTF-8" in text):
            notes.alert(guess)
    if unquoted := sorted(set(assets) - set(contracts.assets)):
        notes.alert(f"Left out, with no live quote on any day: {name_some(unquoted)}.")
    _check_volatilities(label, contracts, notes)
    _warn_of_stubs(thinner, notes)
    _warn_of_choices(thinner, reader, notes)
    contracts = replace(
        contracts,
        adjustments=_adjustments(thinner, set(contracts.assets), notes),
        adjusted_roots=_adjusted_roots(thinner, set(contracts.assets), notes),
        shares=join_shares(own[contracts.assets], closes, contracts.expiries, notes),
    )
    warn_of_splits(contracts, notes)
    _warn_of_last_days(contracts, days, notes)
    _warn_of_multipliers(contracts, notes)
    described = {
        "files": len(reader.origins),
        "rows": reader.count,
        "read": notes.taken + [text for text in notes.texts if text not in notes.alerts],
        "set_aside": dict(+reader.set_aside),
    }
    return replace(contracts, notes=described, warnings=tuple(notes.alerts))


def _nothing_usable(label: str, reader: RowReader) -> DataError:
    reasons = "; ".join(f"{count:,} {reason}" for reason, count in (+reader.set_aside).items())
    wanted = (
        "a strike whose call and put both have a live quote"
        if reader.has_strikes
        else "a positive volatility"
    )
    return DataError(
        f"{label}: in its {reader.count:,} rows, no later expiry has {wanted}"
        f"{f' (set aside: {reasons})' if reasons else ''}. Export "
        f"{'both calls and puts near the money' if reader.has_strikes else 'it again'}, and check "
        "the dates and any where (--contracts-where)."
    )


def _as_fractions(table: pd.DataFrame, reader: RowReader, notes: Notes) -> pd.DataFrame:
    in_points = table["iv"].median() > _POINTS_FROM
    notes.took(f"volatility in {'percent points' if in_points else 'fractions'}")
    table = table.assign(iv=table["iv"] / 100) if in_points else table
    for key in ("file", "asset"):
        medians = table.groupby(key)["iv"].median()
        for odd, median in medians[~medians.between(*_USUAL_VOLATILITY)].items():
            row = table[table[key] == odd].iloc[0]
            raise DataError(
                f"{reader.origins[row['file']].label}: with the rest in "
                f"{'percent points' if in_points else 'fractions'}, the volatility of "
                f"{row['asset']} from {date_text(row['date'])} comes to {median:.2%}. Write all of "
                "it as fractions, or all as percent points."
            )
    # One expiry in the other unit is the highest of its day among fractions, or else the lowest.
    daily = table.groupby(["date", "asset"])["iv"].agg("min" if in_points else "max").unstack()
    label = name_some((origin.label for origin in reader.origins), 2)
    check_units(daily * (100 if in_points else 1), label, notes, volatility=True)
    return table


def _expiries(nearest: pd.DataFrame, reader: RowReader, notes: Notes) -> pd.DataFrame:
    """From each expiry's nearest live pair. One that is far from the money gives only a forward."""
    priced = with_volatility(nearest).reset_index(drop=True)
    expiries = priced[EXPIRY_COLUMNS].copy()
    reader.set_aside["at a price that no volatility gives"] += 2 * (len(nearest) - len(expiries))
    far = pd.Series(far_from_the_money(expiries, priced["nearest_listed"].to_numpy(bool)))
    if not far.any():
        return expiries
    expiries.loc[far, ["iv", "spread"]] = np.nan
    notes.took(f"a gap in {far.sum():,} of the expiries, with no live strike near the money")
    used = (expiries["expiry"] - expiries["date"]).dt.days >= FEWEST_DAYS
    often = (far & used).groupby(expiries["asset"]).mean() > 0.1
    if often.any():
        notes.alert(
            f"In {name_some(often.index[often])} the nearest live strike is often far from the "
            "money, and an expiry then gives no volatility. Export the strikes near it."
        )
    return expiries


def _check_volatilities(label: str, contracts: Contracts, notes: Notes) -> None:
    """For other units on some days, or in a chain with too few strikes to show them by parity."""
    levels = contracts.expiries.groupby(["date", "asset"])["iv"].median().unstack()
    check_units(levels, label, notes, volatility=True)
    if len(low := levels.columns[(levels < _USUAL_VOLATILITY[0]).sum() > levels.count() / 2]):
        notes.alert(
            f"The volatility of {name_some(low)} is under {_USUAL_VOLATILITY[0]:.1%}. Check that "
            "prices are for one share, in the strike's currency."
        )


def _warn_of_choices(thinner: Thinner, reader: RowReader, notes: Notes) -> None:
    if coins := list(compress(thinner.assets, thinner.parity.in_coins)):
        size = "" if reader.has_multipliers else " A contract was taken to be on one coin, not 100."
        notes.alert(
            f"The premiums of {name_some(coins)} are in coins, as calls less puts show, and were "
            f"multiplied by each row's underlying price.{size} Gains are in the strikes' currency."
        )
    if thinner.mixed_days:
        dates = map(date_text, pd.DatetimeIndex(dates_of(thinner.mixed_days)))
        notes.alert(
            f"Calls were paired with puts of other times of day on {name_some(dates)}. To read "
            "only each day's latest quotes, pass duplicates='last' (--contracts-duplicates)."
        )


def _warn_of_last_days(contracts: Contracts, days: Ints, notes: Notes) -> None:
    dates = pd.DatetimeIndex(dates_of(np.unique(days)))
    last = contracts.expiries.loc[contracts.expiries["iv"].notna(), "date"].max()
    if len(lost := dates[dates > last]):
        notes.alert(
            f"The source's last dates were set aside, with no live quote at the money: "
            f"{name_some(map(date_text, lost))}. Results and orders are as of {date_text(last)}. "
            "Export those dates again."
        )


def _warn_of_multipliers(contracts: Contracts, notes: Notes) -> None:
    """An exchange gives a new lot size to new expiries, and to listed ones at a split."""
    quotes = contracts.quotes
    if quotes["multiplier"].nunique() < 2:
        return
    before = quotes.groupby(["asset", "expiry", "strike"])[["date", "multiplier"]].shift()
    changed = quotes.assign(since=before["date"], old=before["multiplier"])
    changed = changed[changed["old"].notna() & (changed["old"] != changed["multiplier"])]
    changed = changed[["asset", "since", "date", "old", "multiplier"]].drop_duplicates()
    events = [
        (asset, date)
        for table in (contracts.adjustments, contracts.adjusted_roots)
        for asset, date in table[["asset", "date"]].to_numpy()
    ]
    found = dict.fromkeys(
        f"{asset} on {date_text(date)} ({old:g} to {new:g})"
        for asset, since, date, old, new in changed.to_numpy()[::-1]
        if not any(name == asset and since < day <= date for name, day in events)
    )
    if found:
        notes.alert(
            f"The multiplier of contracts that were already listed changes with no split: "
            f"{name_some(found)}. From then on, the numbers of options and their hedges follow the "
            "new one, and are wrong if it is. Correct that column before you trade."
        )


def _warn_of_stubs(thinner: Thinner, notes: Notes) -> None:
    dates = pd.DatetimeIndex(dates_of([day for day, _ in thinner.stubs]))
    if found := [
        f"{thinner.assets[asset]} on {date_text(date)}"
        for date, (_, asset) in zip(dates, thinner.stubs, strict=True)
    ]:
        notes.alert(
            f"Quotes at the money are stubs, with a spread that is nearly the whole price or many "
            f"times the usual one: {name_some(found)}. Each such expiry was set aside for the day, "
            "so it gives no volatility, and a straddle that is held in it is marked by a model."
        )


def _adjustments(thinner: Thinner, assets: set[str], notes: Notes) -> pd.DataFrame:
    found = [x for x in thinner.adjustments if thinner.assets[x[1]] in assets]
    table = pd.DataFrame(
        {
            "date": dates_of([day for day, _, _ in found]),
            "asset": pd.Index(thinner.assets).take(np.array([x[1] for x in found], np.int64)),
            "ratio": np.array([x[2].ratio for x in found], float),
            "shift": np.array([x[2].shift for x in found], float),
        }
    )
    if unsure := [
        f"{asset} on {date_text(date)} (over {ratio:g}, less {shift:g})"
        for (date, asset, ratio, shift), x in zip(table.itertuples(index=False), found, strict=True)
        if not x[2].sure
    ]:
        notes.alert(
            f"Strikes were adjusted, and more than one amount fits them: {name_some(unsure)}. The "
            "one nearest the share's move was taken. Check it, or export every strike of that day "
            "and the one before."
        )
    return table


def _adjusted_roots(thinner: Thinner, assets: set[str], notes: Notes) -> pd.DataFrame:
    found = [(day, thinner.assets[at], root) for day, at, root in thinner.adjusted_roots]
    table = pd.DataFrame([x for x in found if x[1] in assets], columns=ROOT_COLUMNS)
    if len(table):
        table["date"] = dates_of(table["date"])
        moves = (f"{asset} on {date_text(date)}" for date, asset, _ in table.to_numpy())
        notes.alert(
            f"Contracts moved to an adjusted root, as after a spin-off or an uneven split: "
            f"{name_some(moves)}. They cannot be followed there, so a straddle that is held then "
            "is closed at its last mark before."
        )
    return table
