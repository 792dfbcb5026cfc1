"""What tells apart different quotes of one date and contract, where no time was read."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.chains.batches import Batch
from meanrev.feeds.chains.layout import times_of
from meanrev.feeds.chains.vendors import columns_hint
from meanrev.feeds.reading.cells.numbers import read_cell
from meanrev.feeds.reading.cells.stamps import parse_stamp
from meanrev.feeds.reading.vocabulary import key_of, text_of
from meanrev.panels.panel import name_some

# For each of some contracts, the file's number and the line of each of its quotes on one day.
Repeats = list[list[tuple[int, int]]]

_CLOCK_OR_UNIX = re.compile(r".*\d:\d\d.*|1\d{9}(\d{3}){0,3}(\.\d+)?")
_OF_OTHER_EVENTS = re.compile(r"trade|sale|expir")


def find_time_column(batches: Iterable[Batch], repeats: Repeats, label: str) -> str | None:
    """The unread column that has their times, or None if only the order of rows parts them.

    Raises:
        DataError: If a column tells them apart, and it is not plainly the only time.
    """
    found = {x: cells for x, cells in _unread(batches, repeats).items() if _tells_apart(cells)}
    times = [x for x in found if _times(found[x]) and not _OF_OTHER_EVENTS.search(key_of(x))]
    if len(times) == 1 or not found:
        return next(iter(times), None)
    name = min(times or found, key=lambda x: len({y for own in found[x] for y in own}))
    values = sorted(set(found[name][0]), key=_rank)
    remedy = (
        f"Name the time of the quotes, as in {columns_hint('time', name)}."
        if times
        else f"Keep one kind, as in where={{{name!r}: {values[-1]!r}}} (--contracts-where), or "
        "write each row's time as HH:MM:SS in a column named 'time'. To go by the order of the "
        "rows, delete what is named here."
    )
    raise DataError(
        f"{label}: quotes of one date and contract differ in {name_some(map(repr, found))}, so "
        f"which is first or last is in doubt ({name!r} has {name_some(values, 3)}). {remedy}"
    )


def _unread(batches: Iterable[Batch], repeats: Repeats) -> dict[str, list[list[str]]]:
    """By column, each contract's cells."""
    contracts = {place: number for number, own in enumerate(repeats) for place in own}
    files, lines = zip(*contracts, strict=True)
    cells: dict[str, list[list[str]]] = defaultdict(lambda: [[] for _ in repeats])
    file, origin = -1, None
    for batch in batches:
        file, origin = file + (batch.origin is not origin), batch.origin
        if file > max(files):
            break
        for row in np.flatnonzero(np.isin(batch.lines, lines)).tolist():
            number = contracts.get((file, int(batch.lines[row])))
            for at in batch.layout.labels if "time" not in batch.layout.roles else ():
                if number is not None:
                    text = text_of(batch.columns[at][row].as_py())
                    cells[batch.layout.names[at]][number].append(text)
    return cells


def _tells_apart(cells: list[list[str]]) -> bool:
    """A snapshot's mark is shared by its contracts, or nearly. A delta is each one's own."""
    differing = [own for own in cells if len(set(own)) > 1]
    if 2 * len(differing) <= len(cells):
        return False
    shared = 2 * len({x for own in differing for x in own}) <= sum(map(len, differing))
    ranks = [list(map(_rank, own)) for own in differing]
    return shared or _times(cells) or max(map(min, ranks)) < min(map(max, ranks))


def _times(cells: list[list[str]]) -> bool:
    """Whether all are clocks, or stamps of one day, so that the time of day gives their order."""
    texts = [text for own in cells for text in own]
    days = {x and x[:4] for x in (parse_stamp(text, counts=True) for text in texts)}
    return all(map(_CLOCK_OR_UNIX.fullmatch, texts)) and len(days) == 1 and all(times_of(texts))


def _rank(text: str) -> tuple[Any, ...]:
    return (read_cell(text) or (np.inf,))[0], text
