"""What a table's numbers are, which is all that the reader of a layout must be told."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass

from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.cells.dates import Stamps
from meanrev.feeds.reading.cells.numbers import Floats
from meanrev.feeds.reading.options import Notes, Options
from meanrev.feeds.reading.tables import Table

# A name for each of some columns, by position.
Names = dict[int, str]

# Exchanges publish a file for each month or day, as in BTCUSDT-1m-2024-01.
_INSTALMENT = re.compile(r"-\d+(s|m|h|d|w|mo)-\d{4}-\d\d(-\d\d)?$")


@dataclass(frozen=True)
class Contents(ABC):
    """The rules for one kind of numbers in one table."""

    table: Table
    options: Options
    notes: Notes

    @property
    def label(self) -> str:
        return self.table.origin.label

    @property
    def file(self) -> str:
        """What the file or sheet calls a lone series."""
        return self.table.origin.name

    @abstractmethod
    def candidates(self, kinds: dict[int, int], ticker: int | None, stamps: Stamps) -> list[int]:
        """Which of these columns may hold the values. A table with none is refused."""

    @abstractmethod
    def choose(self, fields: Names) -> str:
        """The field to read, given the field of each column."""

    @abstractmethod
    def split(self, names: Names) -> dict[int, tuple[str, str]]:
        """The ticker and the field of each column that names both."""

    @abstractmethod
    def are_assets(self, names: Names, alone: bool) -> bool:
        """Whether the columns are assets, as against the fields of one."""

    @abstractmethod
    def name_lone(self, column: str, alone: bool) -> str:
        """The asset of a table that has one, given the name of the column that is read."""

    @abstractmethod
    def read(self, assets: Names, stamps: Stamps, wide: bool) -> list[Floats]:
        """The values of these columns, each of which is `wide` if its name is its asset's."""


def name_lone_series(column: str, file: str, alone: bool) -> str:
    """A column's name if that is a ticker, and the file's or sheet's if it describes the value."""
    if not file:
        return column or "series"
    file = file if alone else _INSTALMENT.sub("", file)
    describes = words.field_rank(column) is not None and column not in words.TICKERS_LIKE_FIELDS
    if not column or describes:
        return file
    if column.isupper() and (words.could_be_ticker(column) or column.isalnum()):
        return column
    mentions_file = f" {words.words_of(file)} " in f" {words.words_of(column)} "
    return column if alone and not mentions_file else file
