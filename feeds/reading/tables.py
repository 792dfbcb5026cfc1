"""The two shapes that data takes on its way to a panel: a grid of cells, then a table."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading.vocabulary import text_of

Column = NDArray[Any]

HEADER_ROWS = 200  # how far down a header is looked for


class NoTableError(DataError):
    """A file or sheet holds nothing to read. Among others that do, it is skipped aloud.

    Attributes:
        harmless: Whether it is skipped even if it was named outright.
    """

    harmless = False


@dataclass(frozen=True)
class Origin:
    """Where cells came from, for messages and for naming a lone series.

    Attributes:
        label: The file, with the sheet if it has any.
        name: What to call a series that the cells do not name.
        unit: What a row is called here: line, row or record.
        delimiter: The separator of a text file.
        open_line: The number of the last line, if it has no line end and so may be cut short.
        guess: What to say of a guessed code page, should a name depend on it.
    """

    label: str
    name: str
    unit: str = "row"
    sheet: str | None = None
    delimiter: str | None = None
    open_line: int | None = None
    guess: str | None = None

    @property
    def words(self) -> list[str]:
        """The parts of the name. `BRK-B_2024-01` has `BRK-B`, `2024` and `01`."""
        return re.split(r"[_ ]+|[-.](?=\w{3})|-(?=\w?\d)", self.name)

    def at(self, line: int) -> str:
        return f"{self.label}, {self.unit} {line}"


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a text file or sheet, with no header identified yet.

    Attributes:
        cells: (rows, columns), padded with empty text.
        lines: (rows,) the number of each row in its file.
        widths: (rows,) how many cells each row had before padding.
    """

    origin: Origin
    cells: NDArray[Any]
    lines: NDArray[np.int64]
    widths: NDArray[np.int64]

    def column(self, position: int) -> Column:
        return self.cells[:, position].astype(object)

    def texts(self, row: int) -> list[str]:
        """One row, as names."""
        return [text_of(cell) for cell in self.cells[row].tolist()]


@dataclass(frozen=True)
class Heading:
    """Where a grid's table begins, and what its columns are called. The rest is as in `Table`.

    Attributes:
        row: The row of the header, if the file has one.
        start: The first row of data.
    """

    row: int | None
    start: int
    date: int
    names: list[str]
    upper: list[str] | None = None
    price: str | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of raw cells, one of which holds the dates.

    Attributes:
        columns: Whole columns, shared with the grid. `rows` says which of their cells count.
        lines: The number in its file of each cell of a whole column.
        upper: The other level of a two-level header, such as yfinance's.
        date: The position of the date column.
        price: Given where the layout is known, so that `names` are fields and `upper` assets: the
            field to read unless another is asked for, or "" if none is a price.
    """

    origin: Origin
    names: list[str]
    columns: list[Column]
    rows: NDArray[np.intp]
    lines: NDArray[np.int64]
    date: int
    upper: list[str] | None = None
    price: str | None = None

    def cells(self, position: int, most: int | None = None) -> Column:
        """A column's cells: numbers or dates if it is typed, and Python objects otherwise."""
        rows = self.rows[:most]
        column = self.columns[position][: rows[-1] + 1]
        return (column.astype(object) if column.dtype.kind == "T" else column)[rows]

    def sample(self, position: int) -> Column:
        return self.cells(position, 50)

    def keep(self, wanted: NDArray[np.bool_]) -> "Table":
        return replace(self, rows=self.rows[wanted])

    def line(self, row: int) -> int:
        return int(self.lines[self.rows[row]])

    def at(self, row: int, position: int | None = None) -> str:
        """The place of a row, or of a cell, as messages give it."""
        place = self.origin.at(self.line(row))
        return place if position is None else f"{place}, column {self.title(position)}"

    def title(self, position: int) -> str:
        levels = [self.upper[position] if self.upper else "", self.names[position]]
        title = " ".join(filter(None, levels))
        return repr(title) if title else str(position + 1)
