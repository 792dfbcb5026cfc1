"""The volume that backtrader's feeds have delivered, read once a run has ended."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from meanrev.analyzers.feed_info import local_stamp, name_of, zones_of
from meanrev.arrays import Floats
from meanrev.panels.calendar import bar_keys, is_intraday

_ROUNDING = 1e-9  # of a stamp, in days


class FeedFill(NamedTuple):
    """A fill, the feed that it traded, and when. `call` counts the strategy's steps before it."""

    feed: Any
    stamp: float
    call: int
    quantity: float
    value: float


def past_of(line: Any) -> Floats:
    """What a line has shown so far, from its private buffer. With `exactbars=1` it keeps none."""
    return np.zeros(0) if line.useislice else np.array(line.array[: len(line)], dtype=float)


def has_volume(feed: Any) -> bool:
    """A feed with no such column gives zeros or NaN."""
    return bool((past_of(feed.lines.volume) > 0).any())


def fills_by_feed(fills: Sequence[FeedFill], every: Sequence[Any]) -> pd.DataFrame:
    """With an `asset`, which is the feed's place among `every` one, and the feed's own `bar`."""
    places = {id(feed): place for place, feed in enumerate(every)}
    table = pd.DataFrame(
        [(places[id(one.feed)], *one[1:]) for one in fills],
        columns=["asset", *FeedFill._fields[1:]],
        dtype=float,
    ).astype({"asset": int, "call": int})
    bars = np.zeros(len(table), dtype=int)
    for place in table["asset"].unique():
        own, stamps = (table["asset"] == place).to_numpy(), past_of(every[place].lines.datetime)
        found = stamps.searchsorted(table["stamp"].to_numpy()[own] - _ROUNDING)
        bars[own] = np.minimum(found, len(stamps) - 1)
    return table.assign(bar=bars)


def names_of(feeds: Sequence[Any]) -> list[str]:
    return [name_of(feed) or f"data{i}" for i, feed in enumerate(feeds)]


def volume_on(stamps: Floats, timeframe: str, feeds: Sequence[Any]) -> Floats | None:
    """Each feed's on the bars with these local stamps. None if no feed has any.

    Where a live feed sent several quotes for one bar, theirs may or may not add up, so it is NaN.
    """
    if not (given := [i for i, feed in enumerate(feeds) if has_volume(feed)]):
        return None
    zones = {} if is_intraday(timeframe) else zones_of(feeds)
    wanted, table = bar_keys(stamps, timeframe), np.full((len(stamps), len(feeds)), np.nan)
    for i in given:
        own = past_of(feeds[i].lines.datetime)
        if i in zones:
            own = np.array([local_stamp(stamp, zones[i]) for stamp in own.tolist()])
        volume = pd.Series(past_of(feeds[i].lines.volume), bar_keys(own, timeframe))
        table[:, i] = volume[~volume.index.duplicated(keep=False)].reindex(wanted)
    return np.where(np.isfinite(table) & (table >= 0), table, np.nan)
