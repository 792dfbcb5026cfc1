"""The roots that an expiry is read from, and adjusted roots such as `XYZ1`.

An adjusted root is an exchange's notice of a spin-off or an odd split.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Bools, Ints
from meanrev.feeds.chains.adjustments import ASSET_SHIFT, EXPIRY_SHIFT
from meanrev.feeds.chains.days import Records, starts_of

# Until then a root had letters for only 26 strikes, so one expiry was spread over several.
_CONSOLIDATED = int(np.datetime64("2010-05-17", "D").astype(int))
_SAME_FORWARD, _DISCOUNT = 0.03, 0.2  # of the forward, and of a strike's distance from it


class RootChooser:
    """An expiry stays with its root while that is listed, so that a held contract does too."""

    def __init__(self, roots: list[str], assets: list[str]) -> None:
        self._names, self._assets = roots, assets
        self._chosen: dict[int, int] = {}  # by asset and expiry

    def wanted(self, day: int, rows: Records, keys: Ints) -> Bools:
        """Which of a day's sorted rows are of the roots that are read."""
        roots, starts = rows["root"], starts_of(keys >> EXPIRY_SHIFT)
        ends, expiries = np.append(starts[1:], len(keys)), (keys[starts] >> EXPIRY_SHIFT).tolist()
        chosen, wanted = np.minimum.reduceat(roots, starts), np.ones(len(keys), bool)
        for at in np.flatnonzero(chosen != np.maximum.reduceat(roots, starts)):
            own, ticker = slice(starts[at], ends[at]), self._assets[keys[starts[at]] >> ASSET_SHIFT]
            held, names = self._chosen.get(expiries[at]), self._names
            ranked = sorted(
                (root == held, names[root] == ticker, count, names[root], root)
                for root, count in zip(*np.unique(roots[own], return_counts=True), strict=True)
            )
            first, *others = (rank[-1] for rank in reversed(ranked))
            chosen[at], wanted[own] = first, roots[own] == first
            for root in others if day < _CONSOLIDATED else ():
                if _continues(rows.at(own), keys[own], wanted[own], roots[own] == root):
                    wanted[own] |= roots[own] == root
        self._chosen.update(zip(expiries, chosen.tolist(), strict=True))
        return wanted


def _continues(rows: Records, keys: Ints, read: Bools, other: Bools) -> bool:
    """Whether another root has other strikes on the same forward. An adjusted one had no digit."""
    contracts = 2 * keys + rows["put"]
    if not set(contracts[read].tolist()).isdisjoint(contracts[other].tolist()):
        return False
    forwards, allowed = [], 0.0
    for own in (read, other):
        signed = np.where(rows["put"], -rows["price"], rows["price"])[own]
        apart = np.where(np.diff(keys[own]) == 0, signed[1:] + signed[:-1], np.nan)
        if np.isnan(apart).all():
            return True
        nearest = np.nanargmin(np.abs(apart))
        forwards.append(rows["strike"][own][nearest] + apart[nearest])
        allowed += _DISCOUNT * abs(apart[nearest])
    return bool(abs(forwards[0] - forwards[1]) <= allowed + _SAME_FORWARD * forwards[0])


class Sighting(NamedTuple):
    """An expiry of an adjusted root on one date, each by the number that the reader gave it."""

    date: int
    asset: int
    root: int
    expiry: int


def sightings_of(records: Records) -> set[Sighting]:
    columns = np.column_stack([records[name] for name in Sighting._fields])
    return set(map(Sighting._make, np.unique(columns, axis=0).tolist()))


def new_roots(
    sightings: Iterable[Sighting], days: Ints, expiries: Ints
) -> list[tuple[int, int, int]]:
    """The day, asset and root of each that appears, in order of day.

    A root may be missing for a while, so it is new again only once all that it listed has expired.
    """
    found, listed_until = [], dict[tuple[int, int], int]()
    dated = ((int(days[x.date]), x.asset, x.root, int(expiries[x.expiry])) for x in sightings)
    for day, asset, root, expiry in sorted(dated):
        until = listed_until.get((asset, root), 0)
        if until < day <= expiry:
            found.append((day, asset, root))
        listed_until[asset, root] = max(until, expiry)
    return found
