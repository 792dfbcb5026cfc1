"""The panel: a float DataFrame of ascending unique dates by named assets, with NaN for gaps."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats
from meanrev.errors import DataError, DataWarning
from meanrev.panels.calendar import date_text
from meanrev.system.hearing import warn

_SIMULATED_NAME = re.compile(r"SIM\d{3,}")
# What Bloomberg puts after a ticker: a market, a kind of asset, or both.
_US_LISTING = re.compile(r"(\S+) (?:us equity|us|equity)")
_OTHER_EQUITY = re.compile(r"(\S+ [a-z]{2}) equity")
_LISTING = re.compile(r"(\S+) (?:[a-z]{2}|index|comdty|curncy)")
# No market quotes past these, and the squares and ratios of what lies past them overflow. They are
# fixed, so that whether a price is kept depends on no other price.
_SMALLEST, _LARGEST = 1e-18, 1e18

_Entry = TypeVar("_Entry")


def clean_panel(frame: pd.DataFrame) -> pd.DataFrame:
    """Check and sort a dates-by-assets frame, and turn impossible prices into gaps.

    Stamps keep their local date and time. Notes for the report gather in `attrs["warnings"]`.
    """
    if not isinstance(frame, pd.DataFrame) or not isinstance(frame.index, pd.DatetimeIndex):
        raise DataError(
            "A panel is a DataFrame with a DatetimeIndex and a column for each asset. "
            "meanrev.feeds.read_panel makes one from a file or another frame."
        )
    dates = frame.index.tz_localize(None)
    names = pd.Index([str(name) for name in frame.columns])
    if dates.hasnans:
        raise DataError("The panel has a row with no date. Give it one, or drop the row.")
    if dates.has_duplicates:
        raise DataError(
            f"The date {dates[dates.duplicated()][0]} appears twice. Keep one row for each date, "
            "for instance with read_panel(frame, duplicates='last')."
        )
    if names.has_duplicates:
        raise DataError(f"The asset {names[names.duplicated()][0]!r} appears twice. Rename one.")
    try:
        prices = frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The panel holds something other than numbers ({error}). "
            "Pass it through meanrev.feeds.read_panel, which finds the cell."
        ) from error

    notes = []
    impossible = (prices <= 0) | np.isinf(prices)
    if impossible.any():
        prices[impossible] = np.nan
        notes.append(describe_impossible(int(impossible.sum()), names[impossible.any(axis=0)]))
        warn(notes[-1], DataWarning, stacklevel=3)
    if (absurd := is_absurd(prices)).any():
        cells = [(names[j], dates[i], prices[i, j]) for i, j in np.argwhere(absurd)]
        prices[absurd] = np.nan
        notes.append(describe_absurd(cells))
        warn(notes[-1], DataWarning, stacklevel=3)

    panel = pd.DataFrame(prices, index=dates.rename("date"), columns=names).sort_index()
    panel.attrs = dict(frame.attrs)
    add_notes(panel, notes, alerts=notes)
    return panel


def add_notes(panel: pd.DataFrame, notes: Iterable[str], alerts: Collection[str]) -> None:
    """Keep notes for the report. `alerts` are those among them that could change a result."""
    panel.attrs["warnings"] = list(dict.fromkeys([*panel.attrs.get("warnings", ()), *notes]))
    if alerts:
        panel.attrs["alerts"] = list(dict.fromkeys([*panel.attrs.get("alerts", ()), *alerts]))


def price_table(prices: pd.DataFrame | Floats) -> tuple[Floats, pd.Index]:
    """A frame or array of bars by assets as floats, oldest first, and its columns."""
    try:
        frame = pd.DataFrame(prices)
        if any(dtype.kind in "mM" for dtype in frame.dtypes):
            raise TypeError("it has a column of dates, which belongs in the index")
        if isinstance(frame.index, pd.DatetimeIndex):
            frame = frame.sort_index(kind="stable")
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"prices must be a table of numbers, bars by assets ({error}).") from error
    # These series may cross zero, so nothing is too small.
    for i, j in np.argwhere(np.isfinite(values) & (np.abs(values) > _LARGEST))[:1]:
        raise DataError(
            f"{frame.columns[j]} is {values[i, j]:.3g} at {frame.index[i]}, which is too large to "
            f"be a price. Correct it, or rescale the series to lie within {_LARGEST:g}."
        )
    return values, frame.columns


def describe_impossible(count: int, assets: Iterable[str]) -> str:
    """The warning for prices that were turned into gaps."""
    return f"{count} non-positive or infinite values became gaps (in {name_some(assets)})."


def is_absurd(prices: Floats) -> Bools:
    """Where a positive, finite number is too large or too small to be a price."""
    return (prices > 0) & (prices < _SMALLEST) | (prices > _LARGEST) & (prices < np.inf)


def describe_absurd(cells: Iterable[tuple[str, pd.Timestamp, float]]) -> str:
    """The warning for those, from each one's asset, date and value."""
    listed = name_some(f"{asset} on {date_text(date)} ({x:.3g})" for asset, date, x in cells)
    return (
        f"Values too large or too small to be prices became gaps: {listed}. Correct them, or "
        f"rescale the series to lie between {_SMALLEST:g} and {_LARGEST:g}."
    )


def name_some(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and a count of the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def ticker_key(name: object) -> str:
    """The form in which tickers are matched: `brk-b`, `BRK.B` and `BRK/B US Equity` are one share.

    Any other market stays in the key, since `BA LN Equity` is not `BA`.
    """
    key = " ".join(str(name).casefold().split()).replace("-", ".").replace("/", ".")
    match = _US_LISTING.fullmatch(key) or _OTHER_EQUITY.fullmatch(key)
    return match[1] if match else key


def _root(name: str) -> str:
    """A ticker's key without its market."""
    match = _LISTING.fullmatch(key := ticker_key(name))
    return match[1] if match else key


def _is_bare(name: str) -> bool:
    return len(name.split()) == 1


def match_tickers(
    assets: Iterable[object], table: Mapping[str, _Entry], what: str
) -> list[_Entry | None]:
    """Each asset's entry in a table by ticker, or None. `what` names the table in warnings.

    The same spelling comes first, then the same `ticker_key`. Failing those, a bare ticker matches
    one on another market with a warning, if neither side has a second listing of it.
    """
    names = [str(asset) for asset in assets]
    rows, listings = defaultdict(list), defaultdict(set)
    for row in table:
        rows[_root(row)].append(row)
    for name in names:
        listings[_root(name)].add(ticker_key(name))

    matched: list[_Entry | None] = []
    guessed, unsure = [], []
    for name in names:
        related = rows.get(_root(name), [])
        same = [row for row in related if ticker_key(row) == ticker_key(name)]
        if name in table:
            found = [name]
        elif _is_bare(name):
            # A table that spells out its markets does not say which of them is meant.
            found = [row for row in same if _is_bare(row)] or related
        else:
            found = same or [row for row in related if _is_bare(row)]
        rivals = not same and len(listings[_root(name)]) > 1
        if found and (rivals or any(table[row] != table[found[0]] for row in found)):
            unsure.append(name)
            found = []
        elif found and not same:
            guessed.append(f"{name} to {found[0]}")
        matched.append(table[found[0]] if found else None)
    for doubtful, outcome in (
        (guessed, f"Matched in {what} though only one side names a market"),
        (unsure, f"Not matched in {what}, as the ticker has several listings"),
    ):
        if doubtful:
            message = f"{outcome}: {name_some(doubtful)}. Spell the tickers alike in both."
            warn(message, DataWarning, stacklevel=4)
    return matched


def match_sectors(
    assets: Iterable[object], sectors: Mapping[str, str] | pd.Series | None
) -> list[str | None]:
    """The sector of each asset, or None where it has none."""
    if sectors is None:
        return [None for _ in assets]
    if not isinstance(sectors, Mapping | pd.Series):
        raise DataError(
            "sectors must map each asset to its sector. meanrev.feeds.read_sectors reads a table."
        )
    exact = {str(name): str(sector) for name, sector in sectors.items() if pd.notna(sector)}
    matched = match_tickers(assets, exact, "the sector table")
    if exact and not any(matched):
        warn(
            f"No asset is in the sector table (it lists {name_some(exact)}), so all form one "
            "group. Check that both use the same tickers.",
            DataWarning,
            stacklevel=3,
        )
    return matched


def is_simulated(panel: pd.DataFrame) -> bool:
    """Whether `simulate_panel` made this panel."""
    return has_simulated_names(panel.columns) or bool(panel.attrs.get("simulated"))


def has_simulated_names(names: Iterable[object]) -> bool:
    """The simulator's tickers carry its label through files and feeds."""
    return any(_SIMULATED_NAME.fullmatch(str(name)) for name in names)


def hash_panel(panel: pd.DataFrame) -> str:
    """SHA-256 of the names, dates and prices."""
    digest = hashlib.sha256("\0".join(panel.columns).encode())
    digest.update(panel.index.to_numpy().astype("datetime64[us]").astype("<i8").tobytes())
    digest.update(panel.fillna(0.0).to_numpy().astype("<f8").tobytes())
    return digest.hexdigest()
