"""A batch's cells as records of numbers: one for each call or put, or for each volatility."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from meanrev.arrays import Bools, Floats, Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.batches import (
    Batch,
    Coded,
    blank_rows,
    coded,
    column_of,
    each,
    filtered,
    numbers_of,
    require,
)
from meanrev.feeds.chains.days import Calendar, Columns, Records, joined
from meanrev.feeds.chains.layout import times_of
from meanrev.feeds.chains.listings import Listings, partition
from meanrev.feeds.chains.roots import Sighting, sightings_of
from meanrev.feeds.chains.symbols import NO_OPTION, PUT, Symbols, right_of, rights_of
from meanrev.feeds.chains.vendors import ChainOptions, columns_hint
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.cells.stamps import PLAIN, parse_stamp
from meanrev.feeds.reading.filtering import matches
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Origin
from meanrev.feeds.reading.vocabulary import text_of
from meanrev.options.contracts import USUAL_MULTIPLIER

_LARGEST_STRIKE = 4e6  # in thousandths, it must fit 32 bits
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")


class RowReader:
    """Numbers the dates and files that it meets, and counts what it sets aside."""

    def __init__(self, options: ChainOptions, notes: Notes) -> None:
        self._options, self._notes = options, notes
        self.dates, self.expiries = Calendar("date"), Calendar("expiry")
        self.listings = Listings(options.ticker, notes)
        self.adjusted: set[Sighting] = set()
        self.origins: list[Origin] = []
        self.set_aside: Counter[str] = Counter()
        self.count, self.has_strikes = 0, True
        self.has_times = self.has_multipliers = self.has_spreads = False
        self.other_dates: dict[object, None] = {}

    def place(self, rows: Records, at: int) -> str:
        return self.origins[int(rows["file"][at])].at(rows["line"][at])

    def read(self, batch: Batch) -> Records:
        roles = batch.layout.roles
        if not self.origins or batch.origin is not self.origins[-1]:
            self._begin(batch)
        self.count += len(batch.lines)
        limits.check_chain(batch.origin.label, rows=self.count)
        for at, wanted in batch.layout.filters.items():
            codes, cells = coded(batch.columns[at])
            unwanted = np.array([not matches(x, wanted) for x in cells], bool)[codes]
            batch = self._without(batch, unwanted, "left out by where")
        batch = self._without(batch, blank_rows(batch), "blank")
        if {"right", "strike"} <= roles.keys():
            rights = column_of(batch, "right")
            if NO_OPTION in map(right_of, rights[1]):
                futures = (each(rights, right_of, int) == NO_OPTION) & ~(
                    numbers_of(batch, "strike") > 0
                )
                batch = self._without(batch, futures, "not options")
        return self._records(batch) if len(batch.lines) else joined([])

    def _begin(self, batch: Batch) -> None:
        layout, label = batch.layout, batch.origin.label
        if self.origins and self.has_strikes == ("iv" in layout.roles):
            raise DataError(
                f"Of {self.origins[-1].label} and {label}, one is a chain and the other a table of "
                "volatility by expiry. Read one kind at a time."
            )
        self.origins.append(batch.origin)
        self.has_strikes = "iv" not in layout.roles
        for role, at in layout.roles.items():
            self._notes.took(role.removeprefix("spare_"), repr(layout.names[at]))
        self.has_multipliers |= "multiplier" in layout.roles
        self.other_dates |= dict.fromkeys(layout.other_dates)
        if layout.strike_scale != 1:
            self._notes.took(f"strikes divided by {layout.strike_scale:g}")
        if layout.roles.keys() & {"settlement", "last"} and "volume" not in layout.roles:
            self._notes.alert(
                "there is no bid, ask or volume, so every price counts as live, and a stale one "
                f"may be traded. Name a column of volumes with {columns_hint('volume')}.",
                label,
            )
        if self.has_strikes and "multiplier" not in layout.roles:
            self._notes.took(f"a multiplier of {USUAL_MULTIPLIER:g}")

    def _without(self, batch: Batch, unwanted: Bools, reason: str) -> Batch:
        if not unwanted.any():
            return batch
        self.set_aside[reason] += int(unwanted.sum())
        wanted = pa.array(~unwanted)
        columns = {at: filtered(column, wanted) for at, column in batch.columns.items()}
        return Batch(batch.origin, batch.layout, columns, batch.lines[~unwanted])

    def _records(self, batch: Batch) -> Records:
        roles = batch.layout.roles
        symbols = Symbols(batch) if "symbol" in roles else None
        rows: Columns = {"file": len(self.origins) - 1, "line": batch.lines}
        dates = self._dates(batch)
        rows["date"] = self.dates.numbered(dates, batch.origin, batch.lines)
        rows["time"] = self._times(batch, dates)
        expiries = symbols.expiries() if symbols and "expiry" not in roles else None
        expiries = expiries or column_of(batch, "expiry")
        rows["expiry"] = self.expiries.numbered(expiries, batch.origin, batch.lines)
        rows["asset"], rows["root"], adjusted = self.listings.read(batch, symbols)
        rows["share"] = _share_prices(batch)
        special = np.zeros(len(batch.lines), bool)
        if "special" in roles:
            special = each(
                column_of(batch, "special"), lambda x: text_of(x) not in ("", "0", "0.0"), bool
            )
        if not self.has_strikes:
            rows["price"] = numbers_of(batch, "iv")
            return self._standard(Records.of(rows), special)

        adjusted = adjusted | special
        if symbols and "strike" not in roles:
            strikes, role = symbols.strikes(), "symbol"
        else:
            strikes, role = numbers_of(batch, "strike") / batch.layout.strike_scale, "strike"
        require(
            ((strikes >= 0.001) & (strikes <= _LARGEST_STRIKE)) | special,
            batch,
            role,
            f"gives no strike from 0.001 to {_LARGEST_STRIKE:,.0f}. Correct or delete the row or, "
            "if strikes are in thousandths, pass strike_scale=1000 (--contracts-strike-scale).",
        )
        rows["strike"], rows["multiplier"] = strikes, USUAL_MULTIPLIER
        if "multiplier" in roles:
            sizes = numbers_of(batch, "multiplier")
            rows["multiplier"] = np.where(sizes > 0, sizes, np.nan)
        if "call_bid" in roles:
            puts = rows | {"put": True}
            self._quote(rows, batch, "call_", ~adjusted)
            self._quote(puts, batch, "put_", ~adjusted)
            records, adjusted = joined([Records.of(rows), Records.of(puts)]), np.tile(adjusted, 2)
        else:
            rows["put"] = rights_of(batch, symbols) == PUT
            if "bid" in roles:
                self._quote(rows, batch, "", ~adjusted)
            else:
                self._settle(rows, batch, ~adjusted)
            records = Records.of(rows)
        return self._standard(records, adjusted)

    def _standard(self, records: Records, adjusted: Bools) -> Records:
        """Without those that deliver something else, of which only a sighting is kept."""
        self.set_aside["with a non-standard deliverable"] += int(adjusted.sum())
        if not adjusted.any():
            return records
        self.adjusted |= sightings_of(records.at(np.flatnonzero(adjusted)))
        return records.at(np.flatnonzero(~adjusted))

    def _quote(self, rows: Columns, batch: Batch, leg: str, counted: Bools) -> None:
        bid, ask = numbers_of(batch, f"{leg}bid"), numbers_of(batch, f"{leg}ask")
        bidden, self.has_spreads = bid > 0, True
        live = bidden & (bid <= ask)
        self.set_aside["with no bid"] += int(np.count_nonzero(counted & ~bidden))
        crossed = np.count_nonzero(counted & bidden & ~live)
        self.set_aside["with no ask, or one under the bid"] += int(crossed)
        half = np.where(live, 0.5, np.nan)
        rows["price"], rows["spread"], rows["live"] = half * (bid + ask), half * (ask - bid), live
        rows["volume"] = self._volumes(batch, f"{leg}volume")

    def _volumes(self, batch: Batch, role: str) -> Floats | float:
        if role not in batch.layout.roles:
            return np.nan
        volumes = numbers_of(batch, role)
        if "last_trade" not in batch.layout.roles:
            return volumes
        # Yahoo repeats the volume of an option's last trading day, however long ago that was.
        codes, cells = column_of(batch, "last_trade")
        days = pc.utf8_slice_codeunits(pa.array(cells).cast(pa.string()), 0, 10)
        traded = each(coded(days), _day_number, float).take(codes)
        since = each(self._dates(batch), _day_number, float) - traded
        return np.where(since > 0, 0, np.where(since == 0, volumes, np.nan))

    def _settle(self, rows: Columns, batch: Batch, counted: Bools) -> None:
        settled = "settlement" in batch.layout.roles
        price = numbers_of(batch, "settlement" if settled else "last")
        live, rows["volume"] = price > 0, self._volumes(batch, "volume")
        if "volume" in batch.layout.roles:
            live &= rows["volume"] > 0
        self.set_aside["not traded that day"] += int((counted & ~live).sum())
        # An exchange settles what did not trade at a model's value, but a last price is stale.
        rows["price"] = np.where(price > 0 if settled else live, price, np.nan)
        rows["spread"], rows["live"] = np.nan, live

    def _dates(self, batch: Batch) -> Coded:
        if "date" in batch.layout.roles:
            return column_of(batch, "date")
        date, label = self._options.date, batch.origin.label
        if date is None and (date := batch.layout.stated.get("date")):
            self._notes.took("date", "above the header")
        if date is None:
            found = _DATE_IN_NAME.findall(partition(label, "date") or batch.origin.name)
            if len(found) != 1:
                raise DataError(
                    f"{label}: no column has the date of the quotes. Name one with "
                    f"{columns_hint('date')}, put the date in the file's name, or give it as "
                    "date='2026-01-16' (--contracts-date)."
                )
            date = "-".join(found[0])
            self._notes.took("date", "the file's name")
        return np.zeros(len(batch.lines), np.intp), [date]

    def _times(self, batch: Batch, dates: Coded) -> Ints | int:
        """In milliseconds of the day."""
        role = "time" if "time" in batch.layout.roles else "date"
        codes, cells = column_of(batch, role) if role == "time" else dates
        if role == "date":
            times = [x.time if (x := parse_stamp(cell, counts=True)) else 0 for cell in cells]
        else:
            read = times_of(cells)
            known = np.array([x is not None for x in read])[codes]
            require(known, batch, role, "is no time of day. Write it as HH:MM:SS.")
            times = [x or 0 for x in read]
        self.has_times |= any(times)
        return (np.array(times, np.int64) // 1000).take(codes) if any(times) else 0


def _share_prices(batch: Batch) -> Floats | float:
    """Each row's, which is known only if it is above zero."""
    roles = batch.layout.roles
    found = [numbers_of(batch, role) for role in ("share", "spare_share") if role in roles]
    if {"share_bid", "share_ask"} <= roles.keys():
        bid, ask = numbers_of(batch, "share_bid"), numbers_of(batch, "share_ask")
        found.append(np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan))
    prices = found.pop() if found else float(batch.layout.stated.get("share", np.nan))
    for column in reversed(found):
        prices = np.where(column > 0, column, prices)
    return prices


def _day_number(cell: object) -> float:
    """A number that grows with the day, or NaN if the cell leaves the day in doubt."""
    stamp = parse_stamp(cell, counts=True)
    if stamp is None or stamp.form != PLAIN:
        return np.nan
    return 10_000 * stamp.year + 100 * stamp.month + stamp.day
