"""A batch of a table's rows, and its columns as numbers or as codes of their cells."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from meanrev.arrays import Bools, Floats, Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.layout import Layout
from meanrev.feeds.reading.cells.numbers import read_cell
from meanrev.feeds.reading.options import DECIMAL_HINT
from meanrev.feeds.reading.tables import Origin
from meanrev.feeds.reading.vocabulary import is_gap, text_of

# Each row's place among a column's different cells, and those cells.
Coded = tuple[NDArray[Any], list[Any]]


@dataclass(frozen=True, eq=False)
class Batch:
    """Some rows of a table.

    Attributes:
        columns: Arrow arrays, by position in the table. A dictionary lists only cells in use.
        lines: The number of each row in its file.
    """

    origin: Origin
    layout: Layout
    columns: dict[int, Any]
    lines: Ints

    def refusal(self, row: int, role: str, cause: str) -> DataError:
        at = self.layout.roles[role]
        return DataError(
            f"{self.origin.at(self.lines[row])}, column {self.layout.names[at]!r}: "
            f"{text_of(self.columns[at][int(row)].as_py())[:60]!r} {cause}"
        )


def plain(column: Any) -> Any:
    """Without a dictionary, which may list cells that no row has."""
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def filtered(column: Any, wanted: Any) -> Any:
    """Some rows of a column. Its dictionary, if it has one, lists only their cells."""
    column = column.filter(wanted)
    if not pa.types.is_dictionary(column.type):
        return column
    used = column.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, column.dictionary.take(used.dictionary))


def coded(column: Any) -> Coded:
    """Only cells that some row has are listed, and a null is None."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode(null_encoding="encode")
    if pa.types.is_null(column.type.value_type):
        return np.zeros(len(column), np.intp), [None]
    return column.indices.to_numpy(), column.dictionary.to_pylist()


def column_of(batch: Batch, role: str) -> Coded:
    return coded(batch.columns[batch.layout.roles[role]])


def combined(one: Coded, other: Coded) -> Coded:
    """Two columns as one, whose cells are pairs."""
    if len(other[1]) == 1 or one[0] is other[0]:  # as with one root, or one for each ticker
        return one[0], list(zip(one[1], cycle(other[1])))
    if len(one[1]) == 1:
        return other[0], list(zip(cycle(one[1]), other[1]))
    size = len(other[1])
    codes, used = coded(pa.array(one[0].astype(np.int64) * size + other[0]))
    return codes, [(one[1][both // size], other[1][both % size]) for both in used]


def each(column: Coded, read: Callable[[Any], object], kind: type) -> NDArray[Any]:
    found: NDArray[Any] = np.array(list(map(read, column[1])), kind).take(column[0])
    return found


def require(valid: Bools, batch: Batch, role: str, cause: str) -> None:
    if not valid.all():
        raise batch.refusal(int(valid.argmin()), role, cause)


def blank_rows(batch: Batch) -> Bools:
    """The rows with nothing in any column that is read."""
    blank = np.ones(len(batch.lines), bool)
    columns = [x for at, x in batch.columns.items() if at not in batch.layout.extras]
    for column in sorted(columns, key=lambda x: not pa.types.is_floating(x.type)):
        if pa.types.is_floating(column.type):
            blank &= column.is_null().to_numpy(False)
        else:
            blank[blank] = each(coded(filtered(column, blank)), lambda x: not text_of(x), bool)
        if not blank.any():
            break
    return blank


def numbers_of(batch: Batch, role: str) -> Floats:
    column, decimal = batch.columns[batch.layout.roles[role]], batch.layout.decimal
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        values = np.asarray(column.to_numpy(False), float)
    else:

        def read(cell: object) -> float:
            number = (read_cell(cell) or (np.nan, np.nan))[decimal == ","]
            return np.inf if np.isnan(number) and not is_gap(cell) else number

        values = each(coded(column), read, float)
    if batch.layout.roles[role] in batch.layout.extras:
        wrong = (values < 0) | (values == np.inf)
        return np.where(wrong, np.nan, values) if wrong.any() else values
    cause = (
        f"is no number with {decimal!r} as the decimal mark. Correct it, leave it blank, or "
        f"pass {DECIMAL_HINT}."
    )
    require(~(np.abs(values) > 1e18), batch, role, cause)
    return values
