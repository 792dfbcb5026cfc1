"""A day that was quoted at several times, of which one is read."""

import numpy as np

from meanrev.arrays import Bools, Ints
from meanrev.feeds.chains.adjustments import ASSET_SHIFT
from meanrev.feeds.chains.days import Records, starts_of

_LONGEST = 5 * 60_000  # milliseconds that it may take to record one asset's chain


def of_one_time(rows: Records, keys: Ints, last: bool) -> tuple[Bools, Bools]:
    """Which sorted rows are of each asset's first or last snapshot, and whose asset has several.

    A snapshot's rows may be stamped seconds apart. So the last one is all that came after the last
    quote that was replaced, and a contract that it lacks is not filled in from an earlier one.
    """
    times = rows["time"].astype(np.int64) * (1 if last else -1)
    order = np.lexsort((times, rows["put"], rows["root"], keys))
    same = np.all(
        [x[order[1:]] == x[order[:-1]] for x in (keys, rows["root"], rows["put"])], axis=0
    )
    replaced = order[:-1][same & (np.diff(times[order]) > 0)]
    starts = starts_of(keys >> ASSET_SHIFT)
    sizes = np.diff(starts, append=len(keys))
    too_old = np.repeat(np.maximum.reduceat(times, starts) - _LONGEST, sizes)
    too_old[replaced] = np.maximum(too_old[replaced], times[replaced])
    wanted = times > np.repeat(np.maximum.reduceat(too_old, starts), sizes)
    return wanted, np.repeat(~np.logical_and.reduceat(wanted, starts), sizes)


def mixes_times(rows: Records, keys: Ints) -> bool:
    """Whether most calls among these sorted rows were quoted at another time than their puts."""
    paired = np.flatnonzero(keys[1:] == keys[:-1])
    apart = np.abs(np.diff(rows["time"].astype(np.int64)))[paired]
    return bool(2 * (apart >= _LONGEST).sum() > len(paired))
