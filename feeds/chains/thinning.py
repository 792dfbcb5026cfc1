"""One day of a chain at a time: calls paired with puts, and only what a straddle can use kept."""

import re
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from meanrev.arrays import Bools, Floats, Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.adjustments import (
    ASSET_SHIFT,
    EXPIRY_SHIFT,
    Adjustment,
    adjusted,
    among,
    find_adjustments,
    keys_of,
    of_asset,
)
from meanrev.feeds.chains.days import Columns, Records, starts_of
from meanrev.feeds.chains.parity import Parity
from meanrev.feeds.chains.repeats import Repeats
from meanrev.feeds.chains.roots import RootChooser, new_roots
from meanrev.feeds.chains.rows import RowReader
from meanrev.feeds.chains.screening import RecentSpreads, Screen, is_all_spread, is_nearest_listed
from meanrev.feeds.chains.snapshots import mixes_times, of_one_time
from meanrev.feeds.reading import limits
from meanrev.options.contracts import USUAL_MULTIPLIER
from meanrev.panels.calendar import DAYS_A_YEAR

_SOME_CONTRACTS = 20
_EXPIRY_BITS = 2 ** (ASSET_SHIFT - EXPIRY_SHIFT) - 1


class Thinner:
    """Is handed the days in order, so what it keeps of one depends on no later one.

    Attributes:
        assets: The tickers, sorted. An asset's number is its place here.
        shares: Each day's share prices, by asset.
        adjustments: The day and the asset of each split or dividend that was found.
        adjusted_roots: The day, the asset and the root to which its contracts moved.
        stubs: Each day and asset in which an expiry had only stub quotes at the money.
        mixed_days: Those on which calls and puts were quoted at different times.
        repeats: Some quotes that were chosen by the order of rows, on the day that had most.
    """

    def __init__(self, reader: RowReader, days: Ints, expiries: Ints, duplicates: str) -> None:
        self._reader, self._expiries, self._duplicates = reader, expiries, duplicates
        names, self._root_names = reader.listings.names, list(reader.listings.roots)
        self.assets, self._aside = sorted(set(names)), reader.set_aside
        self._places = pd.Index(self.assets).get_indexer(pd.Index(names))
        self._roots = RootChooser(self._root_names, self.assets)
        self.parity = Parity(len(self.assets), reader.place)
        self.mixed_days: list[int] = []
        self.repeats: Repeats = []
        self._most_repeats = 0
        self._listed: Ints = np.empty(0, np.int64)  # each asset's contracts on its latest day
        self._held: Ints = np.empty(0, np.int64)  # those that were ever at the money
        self._forwards, self._multipliers = np.full((2, len(self.assets)), np.nan)
        self._kept: list[Columns] = []
        self._count = 0
        self.shares: dict[int, Floats] = {}
        self.adjustments: list[tuple[int, int, Adjustment]] = []
        self.adjusted_roots: list[tuple[int, int, str]] = []
        self.stubs: list[tuple[int, int]] = []
        self._spreads = RecentSpreads(len(self.assets), reader.has_spreads)
        self._new_roots = deque(new_roots(reader.adjusted, days, expiries))

    def add(self, day: int, rows: Records, is_last: bool) -> None:
        self.follow_roots(day)
        assets, expiries = self._places.take(rows["asset"]), self._expiries.take(rows["expiry"])
        keys = keys_of(assets.astype(np.int64, copy=False), expiries, rows["strike"])
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            rows, keys = rows.at(order), keys[order]
        if self._reader.has_times:
            rows, keys = self._of_one_time(day, rows, keys)
        self._note_shares(day, keys >> ASSET_SHIFT, rows["share"])
        if expiries.min() < day:
            rows, keys = self._only(_expiry_of(keys) >= day, rows, keys, "past their expiry")
        if not len(rows):
            return
        if len(self._root_names) > 1:
            wanted = self._roots.wanted(day, rows, keys)
            rows, keys = self._only(wanted, rows, keys, "of a second root for one expiry")
        count, (rows, keys) = len(rows), self._without_repeats(rows, keys)
        if len(rows) < count and self._duplicates == "last":  # so the share's price is the last too
            self._note_shares(day, keys >> ASSET_SHIFT, rows["share"])
        if self._reader.has_strikes:
            listed, pairs, wanted = self._usable(day, rows, keys, is_last)
            kept = np.flatnonzero(wanted)
            pairs = {name: column[kept] for name, column in pairs.items()}
            self._keep(day, listed[kept], pairs | _details(rows, keys, listed[kept]))
        else:
            positive, ahead = rows["price"] > 0, _expiry_of(keys) > day
            self._aside["with no positive volatility"] += int((~positive).sum())
            self._aside["on their expiry day"] += int((positive & ~ahead).sum())
            kept = np.flatnonzero(positive & ahead)
            self._keep(day, keys[kept], {"iv": rows["price"][kept], "file": rows["file"][kept]})

    def follow_roots(self, day: int) -> None:
        """Forget the strikes of each asset that has a new adjusted root, up to this day.

        Those that it lists from then on are other contracts, even at the same strikes.
        """
        while self._new_roots and self._new_roots[0][0] <= day:
            first, number, root = self._new_roots.popleft()
            asset = int(self._places[number])
            listed = of_asset(self._listed, asset)
            if listed.start < listed.stop:  # or else the event came before the asset's data
                self.adjusted_roots.append((first, asset, self._root_names[root]))
                self._listed = np.delete(self._listed, listed)

    def table(self) -> pd.DataFrame:
        """All that was kept, in order of date, asset, expiry and strike."""
        names = list(self._kept[0]) if self._kept else []
        columns: dict[str, Any] = {x: np.concatenate([y.pop(x) for y in self._kept]) for x in names}
        if columns:
            keys = columns.pop("key")
            columns["date"], columns["expiry"] = (
                dates_of(columns["date"]),
                dates_of(_expiry_of(keys)),
            )
            columns["asset"] = pd.Index(self.assets).take(keys >> ASSET_SHIFT)
        if "root" in columns:
            # OptionMetrics' hour of settlement tells roots apart, but does not name them.
            roots = [x.upper() if re.search("[A-Za-z]", x) else None for x in self._root_names]
            columns["root"] = pd.Index(["", *roots, None])[1:].take(columns["root"])  # as text
        return pd.DataFrame(columns, copy=False)

    def _keep(self, day: int, keys: Ints, columns: Columns) -> None:
        self._kept.append(columns | {"key": keys, "date": np.full(len(keys), day)})
        self._count += len(keys)
        limits.check_chain(self._reader.origins[0].label, kept=self._count)

    def _note_shares(self, day: int, assets: NDArray[Any], prices: Floats) -> None:
        """From the nearest expiry, since some vendors give each expiry's forward as the price."""
        known = np.flatnonzero(prices > 0)
        if len(known):
            first = known[starts_of(assets[known])]
            today = self.shares.setdefault(day, np.full(len(self.assets), np.nan))
            today[assets[first]] = prices[first]

    def _of_one_time(self, day: int, rows: Records, keys: Ints) -> tuple[Records, Ints]:
        if self._duplicates == "error":
            if mixes_times(rows, keys):
                self.mixed_days.append(day)
            return rows, keys
        wanted, several = of_one_time(rows, keys, self._duplicates == "last")
        # A snapshot's volume may be that of the day so far, or of one interval.
        volumes = np.where(several, np.nan, rows["volume"])
        rows = replace(rows, columns=rows.columns | {"volume": volumes})
        return self._only(wanted, rows, keys, "of another time of day")

    def _only(self, wanted: Bools, rows: Records, keys: Ints, reason: str) -> tuple[Records, Ints]:
        kept = np.flatnonzero(wanted)
        self._aside[reason] += len(rows) - len(kept)
        return (rows, keys) if len(kept) == len(rows) else (rows.at(kept), keys[kept])

    def _without_repeats(self, rows: Records, keys: Ints) -> tuple[Records, Ints]:
        puts, same = rows["put"], keys[1:] == keys[:-1]
        if not ((same & (puts[1:] == puts[:-1])).any() or (same[1:] & same[:-1]).any()):
            return rows, keys
        slots = 2 * _numbered(keys) + puts
        order = np.argsort(slots, kind="stable")
        rows, keys, repeat = rows.at(order), keys[order], np.diff(slots[order]) == 0
        slots, differ = slots[order], np.zeros(len(repeat), bool)
        for name in ("price", "spread"):
            one, other = rows[name][:-1], rows[name][1:]
            differ |= repeat & (one != other) & ~(np.isnan(one) & np.isnan(other))
        if self._duplicates == "error":
            for at in np.flatnonzero(differ)[:1]:
                raise DataError(
                    f"{self._reader.place(rows, at + 1)}: it has another value for the same date "
                    f"and contract of {self.assets[keys[at] >> ASSET_SHIFT]} than "
                    f"{self._reader.place(rows, at)}. If they are of different times, pass "
                    "duplicates='first' or 'last' (--contracts-duplicates). If they are different "
                    "contracts, keep one kind with where= (--contracts-where)."
                )
        if len(chosen := np.unique(slots[1:][differ])) > self._most_repeats:
            places = np.column_stack([rows["file"], rows["line"]])
            some = chosen[:: -(-len(chosen) // _SOME_CONTRACTS)]
            self.repeats = [[(x, y) for x, y in places[slots == one].tolist()] for one in some]
            self._most_repeats = len(chosen)
        self._aside["repeated"] += int(repeat.sum())
        last = self._duplicates == "last"
        wanted = np.flatnonzero(np.append(~repeat, True) if last else np.append(True, ~repeat))
        return rows.at(wanted), keys[wanted]

    def _usable(
        self, day: int, rows: Records, row_keys: Ints, is_last: bool
    ) -> tuple[Ints, Columns, Bools]:
        """The day's pairs, and which of them are at the money or once were."""
        keys, pairs = _paired(day, rows, row_keys)
        self._fill_multipliers(keys >> ASSET_SHIFT, pairs["multiplier"])
        live = np.flatnonzero(pairs["live"] & (_expiry_of(keys) > day))
        firm = live[~is_all_spread(pairs, live)] if self._reader.has_spreads else live
        self.parity.settle(rows, row_keys, pairs, keys, firm)
        if self.parity.in_coins.any():
            live = live[pairs["live"][live]]
            if not self._reader.has_multipliers:
                pairs["multiplier"][self.parity.in_coins[keys >> ASSET_SHIFT]] = 1
        apart, expiries = pairs["call"] - pairs["put"], keys >> EXPIRY_SHIFT
        screen = Screen(pairs, keys, (_expiry_of(keys) - day) / DAYS_A_YEAR)
        once = keys.searchsorted(self._held[among(self._held, keys)])
        in_line = _nearest_in_line(screen, live, once, expiries, np.abs(apart))
        # A stub that is in line has stubs for neighbours, so nothing in its expiry is believed.
        stubbed = self._spreads.stubs(pairs, keys, in_line, at_the_money=True)
        nearest, stubs = in_line[~stubbed], in_line[stubbed]
        self.stubs += [(day, asset) for asset in np.unique(keys[stubs] >> ASSET_SHIFT).tolist()]
        pairs["at_the_money"], pairs["nearest_listed"] = np.zeros((2, len(keys)), bool)
        pairs["at_the_money"][nearest] = True
        pairs["nearest_listed"][nearest] = is_nearest_listed(pairs, expiries, nearest)

        front = nearest[starts_of(keys[nearest] >> ASSET_SHIFT)]
        forwards = np.full(len(self.assets), np.nan)
        forwards[keys[front] >> ASSET_SHIFT] = pairs["strike"][front] + apart[front]
        self._follow_adjustments(day, keys, np.where(forwards > 0, forwards, np.nan))
        held, struck = self._held[_expiry_of(self._held) >= day], keys[nearest]
        self._held = np.sort(np.append(held, struck[~among(struck, held)]), kind="stable")
        wanted = np.full(len(keys), is_last)  # when an order ticket must value whatever is held
        wanted[keys.searchsorted(self._held[among(self._held, keys)])] = True
        kept, legs = np.flatnonzero(wanted), pairs.pop("live_legs")
        wide, odd = among(expiries, expiries[stubs]), np.zeros(len(keys), bool)
        odd[kept] = screen.out_of_line(kept) & ~wide[kept]
        wide[kept] |= self._spreads.stubs(pairs, keys, kept, at_the_money=False) & ~odd[kept]
        self._spreads.add(pairs, keys, in_line)
        wrong = np.flatnonzero(odd | wide)
        for name in ("call", "put", "call_spread", "put_spread"):  # either leg may be at fault
            pairs[name][wrong] = np.nan
        pairs["live"][wrong] = False
        self._aside["out of line with the strikes beside them"] += int(legs[odd].sum())
        self._aside["with a stub's spread"] += int(legs[wide].sum())
        self._aside["not in a live pair at the money"] += int(legs[~wanted & ~wide].sum())
        return keys, pairs, wanted

    def _fill_multipliers(self, assets: Ints, multipliers: Floats) -> None:
        """A blank takes the asset's latest."""
        blank = np.isnan(multipliers)
        self._multipliers[assets[~blank]] = multipliers[~blank]
        multipliers[blank] = np.nan_to_num(self._multipliers[assets[blank]], nan=USUAL_MULTIPLIER)

    def _follow_adjustments(self, day: int, keys: Ints, forwards: Floats) -> None:
        for asset, one in find_adjustments(self._listed, keys, self._forwards, forwards).items():
            self.adjustments.append((day, asset, one))
            held = of_asset(self._held, asset)
            self._held[held] = adjusted(self._held[held], one, keys)
            self._forwards[asset] = self._forwards[asset] / one.ratio - one.shift
        present = np.zeros(len(self.assets), bool)
        present[keys >> ASSET_SHIFT] = True
        absent = self._listed[~present[self._listed >> ASSET_SHIFT]]
        absent = absent[_expiry_of(absent) > day]
        self._listed = np.sort(np.append(keys, absent), kind="stable") if len(absent) else keys
        self._forwards = np.where(present, forwards, self._forwards)


def dates_of(days: Any) -> NDArray[np.datetime64]:
    return (np.asarray(days, np.int64) * 86_400_000_000).view("datetime64[us]")


def _expiry_of(keys: Ints) -> Ints:
    return np.asarray((keys >> EXPIRY_SHIFT) & _EXPIRY_BITS)


def _numbered(keys: Ints) -> Ints:
    """Each sorted key's place among the different ones."""
    return np.cumsum(np.append(False, keys[1:] != keys[:-1]))


def _paired(day: int, rows: Records, keys: Ints) -> tuple[Ints, Columns]:
    starts, puts = starts_of(keys), rows["put"]
    in_turn = len(rows) == 2 * len(starts) and puts[1::2].all()
    slots = None if in_turn else 2 * _numbered(keys) + puts

    def legs(values: NDArray[Any], missing: object) -> NDArray[Any]:
        if in_turn:  # each call is followed by its put
            return values.reshape(-1, 2).T.copy()
        both = np.full(2 * len(starts), missing)
        both[slots] = values
        return both.reshape(-1, 2).T

    # On its expiry day, an exchange may write the share's price as an option's settlement.
    known = (_expiry_of(keys) > day) | ~np.isnan(rows["spread"])
    pairs = {"strike": rows["strike"][starts]}
    pairs["call"], pairs["put"] = legs(np.where(known, rows["price"], np.nan), np.nan)
    pairs["call_spread"], pairs["put_spread"] = legs(rows["spread"], np.nan)
    live = legs(rows["live"] & known, False)
    pairs["live"], pairs["live_legs"] = live[0] & live[1], live[0].astype(np.int8) + live[1]
    pairs["multiplier"] = np.fmax(*legs(rows["multiplier"], np.nan))
    return keys[starts], pairs


def _details(rows: Records, keys: Ints, kept: Ints) -> Columns:
    """The volumes and the root of the pairs that are kept. The root is -1 if its legs differ."""
    ends = np.array([keys.searchsorted(kept), keys.searchsorted(kept, "right") - 1])
    volumes, roots = np.full((2, len(kept)), np.nan), rows["root"][ends].astype(np.int32)
    volumes[rows["put"][ends].astype(int), np.arange(len(kept))] = rows["volume"][ends]
    root = np.where(roots[0] == roots[1], roots[0], -1)
    return {"call_volume": volumes[0], "put_volume": volumes[1], "root": root}


def _nearest_in_line(screen: Screen, live: Ints, held: Ints, expiries: Ints, apart: Floats) -> Ints:
    """Each expiry's live pair whose call and put are least `apart`, of those that are in line."""
    nearest = live[_least_of_each(expiries[live], apart[live])]
    screen.out_of_line(np.union1d(nearest, held))  # which is quicker in one go
    if not (wrong := screen.out_of_line(nearest)).any():
        return nearest
    others = live[among(expiries[live], expiries[nearest[wrong]])]
    others = others[~screen.out_of_line(others)]
    others = others[_least_of_each(expiries[others], apart[others])]
    return np.sort(np.append(nearest[~wrong], others))


def _least_of_each(groups: Ints, values: Floats) -> Ints:
    """The place of each sorted group's least value: the first, in a tie."""
    if not len(groups):
        return np.empty(0, np.int64)
    least = np.minimum.reduceat(values, starts_of(groups))
    tied = np.flatnonzero(values == least[_numbered(groups)])
    return tied[starts_of(groups[tied])]
