"""A chain in JSON that is nested by right, expiry or strike, as brokers' servers send it."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from meanrev.feeds.chains.vendors import NAMES
from meanrev.feeds.reading.tables import NoTableError, Origin
from meanrev.feeds.reading.vocabulary import key_of

# An outer object's bid or volume is the share's, so only these are handed down to its options.
_INHERITED = {key for role in ("date", "ticker", "expiry", "share") for key in NAMES[role]}
_RIGHTS = ("call", "calls", "put", "puts")


def flattened(raw: bytes, origin: Origin) -> tuple[pd.DataFrame, Origin] | None:
    """A row for each object that has a strike and a bid. None if the JSON is a table already."""
    try:
        document = json.loads(raw)
        records = list(_options(document, {}))
    except (ValueError, RecursionError):  # the reader of tables has said what is wrong
        return None
    if records:
        return pd.DataFrame(records, dtype=object), replace(origin, unit="record")
    first = document[0] if isinstance(document, list) and document else document
    if isinstance(first, dict) and any(isinstance(x, dict | list) for x in first.values()):
        raise NoTableError(
            f"{origin.label}: no object in the JSON has both a strike and a bid. Write it as a "
            "list with one flat record for each option, as pandas.json_normalize does, or save it "
            "as CSV with the columns date, ticker, expiry, strike, type, bid and ask."
        )
    return None


def _options(part: Any, outer: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if isinstance(part, list):
        for item in part:
            yield from _options(item, outer)
    elif isinstance(part, dict):
        own = {name: x for name, x in part.items() if not isinstance(x, dict | list)}
        keys = set(map(key_of, own))
        if not keys.isdisjoint(NAMES["strike"]) and not keys.isdisjoint(NAMES["bid"]):
            yield {name: x for name, x in outer.items() if key_of(name) not in keys} | own
            return
        outer = outer | {name: x for name, x in own.items() if key_of(name) in _INHERITED}
        for name, inner in part.items():
            yield from _options(inner, outer | {"side": name} if key_of(name) in _RIGHTS else outer)
