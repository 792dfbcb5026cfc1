"""Which feeds a strategy may use, and what they are called."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import backtrader as bt

from meanrev.errors import DataError, SettingsError
from meanrev.panels.panel import name_some


def select_universe(feeds: Sequence[Any], universe: Any) -> dict[str, Any]:
    """The chosen feeds by name, in Cerebro's order. `universe` holds names or feeds, or is None."""
    names = [str(feed._name or f"data{i}") for i, feed in enumerate(feeds)]
    if universe is None:
        wanted = names
    elif isinstance(universe, str | bt.AbstractDataBase) or not isinstance(universe, Iterable):
        raise SettingsError(
            "universe must be a list of feeds or of their names. "
            "optstrategy sweeps over a list, so wrap it there: universe=[[...]]."
        )
    else:
        by_identity = {id(feed): name for feed, name in zip(feeds, names, strict=True)}
        wanted = [by_identity.get(id(one)) or str(one) for one in universe]

    counts = Counter(names)
    for name in wanted:
        if not counts[name]:
            raise SettingsError(
                f"universe names {name!r}, which is not a feed. The feeds are {name_some(names)}."
            )
        if counts[name] > 1:
            raise DataError(f"Two feeds are named {name!r}. Give each its own with adddata(name=).")
    included = set(wanted)
    chosen = {name: feed for name, feed in zip(names, feeds, strict=True) if name in included}
    if len(chosen) < 2:
        raise DataError(f"A basket needs at least 2 assets, and the universe has {len(chosen)}.")
    for name, feed in chosen.items():
        if feed.replaying:
            raise DataError(
                f"The feed {name} is replayed, so none of its closes is known to be final. "
                "Use resampledata, or leave it out with universe=."
            )
    return chosen
