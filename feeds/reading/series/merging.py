"""Pieces of series from any number of tables to one frame of dates by assets."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.cells.dates import Stamps
from meanrev.feeds.reading.cells.numbers import Floats
from meanrev.feeds.reading.filtering import SHEET, suggest_filter
from meanrev.feeds.reading.options import DUPLICATES_HINT, Notes, where_hint
from meanrev.feeds.reading.series.layout import Piece
from meanrev.panels.panel import name_some

# A series is intraday if more of its days than this have several stamps. A daily file with a
# live quote appended stays daily, and the two values for that day are a conflict.
_INTRADAY_SHARE = 0.1


def merge_pieces(pieces: list[Piece], duplicates: str, label: str, notes: Notes) -> pd.DataFrame:
    """Line the pieces up on the union of their dates."""
    assets = _group_by_asset(pieces, notes)
    limits.check_series(len(assets), label)
    # The columns of a wide table share one array of stamps, which is worked on once.
    stamps = {id(piece.stamps): piece.stamps for piece in pieces}
    if not _is_intraday(pieces, assets):
        stamps = {key: times.astype("datetime64[D]") for key, times in stamps.items()}
    dates = np.sort(pd.unique(np.concatenate(list(stamps.values())).astype("datetime64[us]")))
    limits.check_shape(len(dates), len(assets), label)
    bars = {key: np.searchsorted(dates, times.astype(dates.dtype)) for key, times in stamps.items()}

    prices = np.full((len(assets), len(dates)), np.nan)
    settled = 0
    for series, (name, own) in zip(prices, assets.items(), strict=True):
        at = np.concatenate([bars[id(piece.stamps)] for piece in own])
        values = np.concatenate([piece.values for piece in own])
        # A zero price is a gap to be, so it yields to any real value and never enters a mean.
        usable = np.concatenate([piece.usable for piece in own])
        impossible = ~usable & ~np.isnan(values)
        series[at[impossible]] = values[impossible]
        series[at[usable]] = values[usable]
        clashes = usable & (series[at] != values)
        if clashes.any() and duplicates == "error":
            bar = at[clashes].min()
            raise _conflict(name, dates[bar], own, usable & (at == bar))
        if clashes.any():
            contested = usable & np.isin(at, at[clashes])
            settled += _settle(series, own, at, values, contested, duplicates)
    if settled:
        notes.note(
            f"{settled} dates with conflicting values were settled by duplicates={duplicates!r}."
        )
    # The unit that this version of pandas gives to parsed dates, so that indexes compare equal.
    index = pd.DatetimeIndex(dates).as_unit(pd.to_datetime(["2000-01-01"]).unit)
    return pd.DataFrame(prices.T, index=index, columns=list(assets), copy=False)


def _group_by_asset(pieces: list[Piece], notes: Notes) -> dict[str, list[Piece]]:
    """`aapl` is `AAPL`, unless one table gives each a column of its own."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    columns: dict[tuple[str, int], dict[str, int]] = defaultdict(dict)
    for piece in pieces:
        spellings[piece.name.casefold()][piece.name] += len(piece.values)
        columns[piece.name.casefold(), id(piece.table)][piece.name] = piece.position
    apart = {key for (key, _), found in columns.items() if len(set(found.values())) > 1}
    usual = {key: counts.most_common(1)[0][0] for key, counts in spellings.items()}
    varied = {key: "/".join(counts) for key, counts in spellings.items() if len(counts) > 1}
    for are_apart, outcome, say in (
        (True, "kept apart", notes.note),
        (False, "read as one", notes.alert),
    ):
        if names := [both for key, both in varied.items() if (key in apart) == are_apart]:
            say(f"Tickers that differ only in case were {outcome}: {name_some(names)}.")

    # London's BP. is not New York's BP, so these stay apart.
    if dotted := [name for key, name in usual.items() if key[-1] == "." and key[:-1] in usual]:
        notes.alert(f"Kept apart from the same ticker without its full stop: {name_some(dotted)}")

    assets: dict[str, list[Piece]] = defaultdict(list)
    for piece in pieces:
        key = piece.name.casefold()
        assets[piece.name if key in apart else usual[key]].append(piece)
    return assets


def _is_intraday(pieces: list[Piece], assets: dict[str, list[Piece]]) -> bool:
    shared = {id(piece.stamps): piece for piece in pieces}.values()
    timed = {id(p.table) for p in shared if (p.stamps != p.stamps.astype("datetime64[D]")).any()}
    if not timed:
        return False
    verdicts = {id(piece.stamps): _has_intraday_bars(piece.stamps) for piece in shared}
    intraday = next((piece for piece in shared if verdicts[id(piece.stamps)]), None)
    if intraday is None:
        return False
    for name, own in assets.items():
        daily = next((piece for piece in own if id(piece.table) not in timed), None)
        if daily is not None:
            # Stamped at midnight, a daily close would be known before that day's bars.
            raise DataError(
                f"{daily.table.origin.label} has daily values of {name}, but "
                f"{intraday.table.origin.label} has intraday ones. Resample them to one "
                "frequency, or read them apart."
            )
    return True


def _has_intraday_bars(stamps: Stamps) -> bool:
    _, counts = np.unique(np.unique(stamps).astype("datetime64[D]"), return_counts=True)
    return bool(np.mean(counts > 1) > _INTRADAY_SHARE)


def _settle(
    series: Floats,
    own: list[Piece],
    at: NDArray[np.intp],
    values: Floats,
    contested: NDArray[np.bool_],
    rule: str,
) -> int:
    """Apply the rule to the contested bars: by time of day, then in the order read."""
    order = np.argsort(np.concatenate([piece.stamps for piece in own]), kind="stable")
    order = order[contested[order]]
    chosen = pd.Series(values[order]).groupby(at[order]).agg(rule)
    series[chosen.index.to_numpy()] = chosen.to_numpy()
    return len(chosen)


def _conflict(
    name: str, date: np.datetime64, own: list[Piece], involved: NDArray[np.bool_]
) -> DataError:
    masks = np.split(involved, np.cumsum([len(piece.values) for piece in own])[:-1])
    entries = [
        (piece, int(piece.rows[at]), float(piece.values[at]))
        for piece, mask in zip(own, masks, strict=True)
        for at in np.flatnonzero(mask)
    ]
    first, first_row, first_value = entries[0]
    second, second_row, second_value = next(entry for entry in entries if entry[2] != first_value)
    sheet = first.table.origin.sheet
    suggestion = None
    if first.table is second.table and first.position == second.position:
        rows = np.array([row for piece, row, _ in entries if piece.table is first.table])
        suggestion = suggest_filter(first.table, rows, first.position)
    elif first.table is second.table:
        suggestion = "Two columns have that name. Rename one"
    elif sheet is not None and sheet != second.table.origin.sheet:
        suggestion = f"Read one sheet, with {where_hint(SHEET, sheet)}"
    remedy = f"{suggestion}, or choose" if suggestion else "Choose"
    remedy += f" between duplicates with {DUPLICATES_HINT}"
    if not first.signed and any("expir" in name.casefold() for name in first.table.names):
        remedy += ". A table by expiry is for read_contracts (--contracts)"
    if first.signed:
        remedy = f"Keep one row for each date and asset, adding up what is paid twice. {remedy}"
    when = str(pd.Timestamp(date)).removesuffix(" 00:00:00")
    return DataError(
        f"{name} has two different values for {when}: {first_value} ({first.table.at(first_row)}) "
        f"and {second_value} ({second.table.at(second_row)}). {remedy}."
    )
