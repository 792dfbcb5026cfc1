"""Records that come in any order, handed back one date at a time."""

import pickle
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from meanrev.arrays import Ints
from meanrev.errors import DataError
from meanrev.feeds.reading.cells.dates import read_distinct
from meanrev.feeds.reading.cells.stamps import MONTH, parse_stamp
from meanrev.feeds.reading.tables import Origin
from meanrev.feeds.reading.vocabulary import text_of

Columns = dict[str, Any]  # by name: arrays, or one value for every row

# A call or a put on one day. In a table of volatility by expiry, `price` is the volatility.
_FIELDS = {
    **dict.fromkeys(("strike", "price", "spread", "share", "multiplier", "volume"), np.float64),
    **dict.fromkeys(("file", "line", "root", "time"), np.uint32),  # a time is in milliseconds
    **dict.fromkeys(("date", "expiry", "asset"), np.uint16),
    **dict.fromkeys(("put", "live"), np.bool_),
}
_RECORD_BYTES = sum(np.dtype(kind).itemsize for kind in _FIELDS.values())
_ROWS_IN_MEMORY = 2**20
_LAST_DAY = 2**16 - 1  # since 1970: a day in 2149


@dataclass(frozen=True, eq=False)
class Records:
    """Quotes, by column. A column that has one value throughout is kept as that value alone."""

    columns: Columns
    size: int

    @classmethod
    def of(cls, columns: Columns) -> "Records":
        """From some of the fields, among them `line`. The others are zero."""
        typed: Columns = {x: np.asarray(columns.get(x, 0), kind) for x, kind in _FIELDS.items()}
        return cls(typed, len(columns["line"]))

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, name: str) -> NDArray[Any]:
        column: NDArray[Any] = self.columns[name]
        return column if column.ndim else np.broadcast_to(column, self.size)

    def at(self, places: NDArray[Any] | slice) -> "Records":
        columns = {name: x[places] if x.ndim else x for name, x in self.columns.items()}
        return Records(columns, len(columns["line"]))


class Calendar:
    """Numbers a column's dates as they come. Which is day and which month is settled at the end."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._numbers: dict[object, int] = {}
        self.cells: list[object] = []
        self._places: list[str] = []

    def numbered(self, column: tuple[NDArray[Any], list[Any]], origin: Origin, lines: Ints) -> Ints:
        codes, cells = column
        numbers = []
        for code, cell in enumerate(cells):
            stamp = parse_stamp(cell, counts=True)
            key = stamp[:4] if stamp and stamp.form != MONTH else None
            if key not in self._numbers:
                self._numbers[key] = len(self.cells)
                self.cells.append(cell)
                self._places.append(origin.at(lines[np.argmax(codes == code)]))
            if key is None or len(self.cells) > _LAST_DAY:
                raise self._refusal(-1, "cannot be read as a day. Write it as YYYY-MM-DD.")
            numbers.append(self._numbers[key])
        return np.array(numbers, np.int64).take(codes)

    def days(self, dayfirst: bool | None, *others: Sequence[object]) -> Ints:
        """Each number's day since 1970. If these dates leave the order open, `others` may not."""
        try:
            return self._days(dayfirst)
        except DataError:
            for cells in others if dayfirst is None else ():
                orders = [x for x in (None, True, False) if _reads(list(cells), x)]
                if orders in ([None, True], [None, False]):
                    with suppress(DataError):
                        return self._days(orders[1])
            raise

    def _days(self, dayfirst: bool | None) -> Ints:
        stamps = read_distinct(self.cells, dayfirst, self._refusal)
        days = stamps.astype("datetime64[D]").astype(np.int64)
        for at in np.flatnonzero((days <= 0) | (days > _LAST_DAY))[:1]:
            raise self._refusal(at, "is not between 1970 and 2149. Correct or delete the row.")
        return days

    def _refusal(self, at: int, cause: str) -> DataError:
        cell = text_of(self.cells[at])[:60]
        return DataError(f"{self._places[at]}: the {self._role} {cell!r} {cause}")


def _reads(cells: list[object], dayfirst: bool | None) -> bool:
    with suppress(DataError):
        return bool(cells) and len(read_distinct(cells, dayfirst, lambda *_: DataError())) > 0
    return False


class DaySorter:
    """An external sort: past a million records, they wait in a temporary file that has no name."""

    def __init__(self) -> None:
        self._pending: list[Records] = []
        self._file: IO[bytes] | None = None
        self._spilled: defaultdict[int, list[int]] = defaultdict(list)
        self._waiting = 0

    def add(self, records: Records) -> None:
        self._pending += [records] if len(records) else []
        self._waiting += len(records)
        if self._waiting < _ROWS_IN_MEMORY:
            return
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115 - see `close`
            for date, rows in self._take_pending():
                self._spilled[date].append(self._file.tell())
                pickle.dump(rows, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise DataError(
                f"A large chain is sorted in the temporary folder, which refused it "
                f"({error.strerror}). Set TMPDIR to a folder with {_RECORD_BYTES} bytes free for "
                "each quote."
            ) from error

    def _take_pending(self) -> Iterator[tuple[int, Records]]:
        """As runs of one date. They are sorted only if they would otherwise be short."""
        parts, most, self._pending, self._waiting = self._pending, self._waiting / 1000, [], 0
        starts = [starts_of(part["date"]) for part in parts]
        if sum(map(len, starts)) > most:
            rows = joined(parts)
            parts = [rows.at(np.argsort(rows["date"], kind="stable"))]
            starts = [starts_of(parts[0]["date"])]
        for part, first in zip(parts, starts, strict=True):
            for start, end in pairwise([*first, len(part)]):
                yield int(part["date"][start]), part.at(slice(start, end))

    def by_day(self, days: Ints) -> Iterator[tuple[int, Records]]:
        """Each day's records, in the order that they came. `days` has each date number's day."""
        last = defaultdict(list)
        for date, rows in self._take_pending():
            last[date].append(rows)
        for day in np.unique(days):
            dates = np.flatnonzero(days == day).tolist()
            parts = [self._read(place) for date in dates for place in self._spilled[date]]
            rows = joined(parts + [part for date in dates for part in last[date]])
            if len(dates) > 1:
                rows = rows.at(np.lexsort((rows["line"], rows["file"])))
            if len(rows):
                yield int(day), rows

    def _read(self, start: int) -> Records:
        assert self._file is not None
        self._file.seek(start)
        rows: Records = pickle.load(self._file)  # which only this object can have written
        return rows

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # what a full disk did not take is no longer wanted
                self._file.close()


def joined(parts: list[Records]) -> Records:
    if len(parts) < 2:
        return parts[0] if parts else Records.of({"line": []})

    def column(name: str) -> Any:
        own = [part.columns[name] for part in parts]
        if not any(x.ndim for x in own) and len({x.tobytes() for x in own}) == 1:
            return own[0]
        return np.concatenate([part[name] for part in parts])

    return Records({name: column(name) for name in _FIELDS}, sum(map(len, parts)))


def starts_of(keys: NDArray[Any]) -> Ints:
    """Where each run of equal keys begins."""
    new = np.ones(len(keys), bool)
    new[1:] = keys[1:] != keys[:-1]
    return np.flatnonzero(new)
