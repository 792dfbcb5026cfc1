"""Adjusted roots such as `XYZ1`, which are an exchange's notice of a spin-off or an odd split."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Ints
from meanrev.feeds.chains.days import Records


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
