"""From a source to a panel: `read_panel` for prices, and `read_signed` for numbers of any sign."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias, Unpack

import numpy as np
import pandas as pd

from meanrev.errors import DataWarning
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.files.archives import File
from meanrev.feeds.reading.files.folders import PathLike, list_files
from meanrev.feeds.reading.files.sources import Part, open_bytes, read_files
from meanrev.feeds.reading.filtering import choose_sheets
from meanrev.feeds.reading.headers.datastream import is_request_sheet, report_datatypes
from meanrev.feeds.reading.headers.frames import frame_table
from meanrev.feeds.reading.headers.header import find_table
from meanrev.feeds.reading.lists.sectors import is_sector_table
from meanrev.feeds.reading.options import Keywords, Notes, Options
from meanrev.feeds.reading.series.layout import Piece, read_pieces
from meanrev.feeds.reading.series.merging import merge_pieces
from meanrev.feeds.reading.series.signed import date_ranking
from meanrev.feeds.reading.series.tenors import report_changing_contracts
from meanrev.feeds.reading.series.units import check_files_agree, check_units
from meanrev.feeds.reading.tables import Grid, NoTableError, Origin, Table
from meanrev.feeds.reading.vocabulary import CLOSE, IMPLIED, PRICE, date_rank, field_rank
from meanrev.panels.panel import add_notes, clean_panel, name_some
from meanrev.system.hearing import warn

_MOST_NOTES = 20

Source: TypeAlias = "PathLike | Iterable[PathLike] | pd.DataFrame | pd.Series[Any]"


def read_panel(
    source: Source,
    *,
    value: str | None = None,
    where: Mapping[str, object] | None = None,
    dayfirst: bool | None = None,
    duplicates: Literal["error", "first", "last", "mean"] = "error",
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read wide, long or one-asset tables into a float frame of ascending dates by assets.

    Gaps and non-positive values become NaN, and nothing is rescaled, except that "25%" is 0.25.
    What was set aside or assumed is listed in `attrs["warnings"]`.

    Args:
        source: A file, a folder, a zip, a glob, a list of those, a DataFrame or a Series.
        value: The column to read, if not implied volatility or else a close. "*" makes every
            column an asset.
        where: Keep the rows with these values, such as `{"days": 30, "delta": 50}`. A list
            allows several. The key "sheet" chooses among the sheets of a workbook.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date settles it.
        duplicates: What to do with different values for one date and asset.
        decimal: The decimal mark. Needed only if numbers such as 1,234 leave it open.
        encoding: The encoding of text files. Needed only if names come out wrong.

    Returns:
        The panel: a row for each date and a column for each asset, in the source's own unit.

    Raises:
        DataError: If the source cannot be read, could be read in more than one way, or changes
            its units in most series at once.
        SettingsError: If an option is not valid.

    Example:
        >>> import pandas as pd
        >>> from meanrev.feeds import read_panel
        >>> dates = ["2024-01-02", "2024-01-02", "2024-01-03"]
        >>> quotes = {"date": dates, "ticker": ["KO", "PEP", "KO"], "iv": ["15%", "17%", "16%"]}
        >>> read_panel(pd.DataFrame(quotes)).to_dict("list")
        {'KO': [0.15, 0.16], 'PEP': [0.17, nan]}
    """
    options = Options(
        value, {} if where is None else where, dayfirst, duplicates, decimal, encoding
    )
    return clean_panel(read_source(source, options))


def read_signed(
    source: Source,
    what: str,
    dayfirst: bool | None = None,
    *,
    dates: str | None = None,
    notes: Notes | None = None,
    **options: Unpack[Keywords],
) -> pd.DataFrame:
    """Read wide, long or one-asset tables into a float frame of ascending dates by assets.

    Every number stays as written, except that a whole spread is halved. An empty cell is NaN.
    What was set aside or assumed is listed in `attrs["warnings"]`.

    Args:
        source: Whatever `read_panel` takes.
        what: "carry" or "spread": the name of the column of values, where there are others.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date settles it.
        dates: The column that dates the rows, if not `date` or a dividend's ex-date.
        notes: Where to record what was read.
        options: As in `read_panel`.

    Raises:
        DataError: If the source cannot be read, or could be read in more than one way. If it has
            no dated table, this is a `NoTableError`.
    """
    reading = Options(dayfirst=dayfirst, signed=what, dates=dates, **options)
    frame = read_source(source, reading, notes)
    stamps = pd.DatetimeIndex(frame.index).tz_localize(None).rename("date")
    return frame.set_axis(stamps).rename(columns=str).sort_index()


def read_source(source: Source, options: Options, notes: Notes | None = None) -> pd.DataFrame:
    """Read any source, and issue its warnings. The result is not yet cleaned."""
    notes = notes or Notes()
    if isinstance(source, pd.Series):
        source = source.to_frame("series" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        frame = _read_frame(source, options, notes)
    else:
        frame = _read_files(list_files(source, notes), options, notes)
    texts, alerts = notes.texts, notes.alerts
    if len(texts) > _MOST_NOTES:
        # Alerts first, so that a thousand routine notes cannot crowd one out.
        kept = list(dict.fromkeys(alerts + texts))[:_MOST_NOTES]
        texts = [*kept, f"{len(texts) - _MOST_NOTES} more notes on the data are not shown."]
    for alert in texts if len(alerts) > _MOST_NOTES else alerts:
        warn(alert, DataWarning, stacklevel=3)
    add_notes(frame, texts, [text for text in texts if text in alerts])
    return frame


def read_content(raw: bytes, label: str, name: str, options: Options) -> pd.DataFrame:
    """Read bytes that are in no file, such as a download. The result is not yet cleaned."""
    notes = Notes()
    parts = open_bytes(raw, Origin(label, name), None, limits.ByteBudget(), notes)
    pieces = _read_parts(parts, options, notes, alone=True)
    return merge_pieces(pieces, options.duplicates, label, notes)


def _read_frame(source: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    label = "The DataFrame"
    if _is_panel(source) and options.value is None and not options.where:
        limits.check_series(source.shape[1], label)
        return source.copy(deep=False)
    pieces = _read_parts([(Origin(label, ""), source)], options, notes, alone=True)
    frame = _merge(pieces, options, label, notes)
    if isinstance(source.index, pd.DatetimeIndex) and source.index.tz is None:
        frame.index = pd.DatetimeIndex(frame.index).as_unit(source.index.unit)
        if frame.index.equals(source.index):
            frame.index = source.index  # with its frequency
    frame.attrs = dict(source.attrs)
    return frame


def _is_panel(frame: pd.DataFrame) -> bool:
    """Whether `clean_panel` made this frame: then its columns are assets, whatever their names."""
    return (
        "warnings" in frame.attrs
        and not frame.empty
        and isinstance(frame.index, pd.DatetimeIndex)
        and frame.index.is_unique
        and frame.columns.nlevels == 1
        and frame.columns.is_unique
        and all(dtype == np.float64 for dtype in frame.dtypes)
    )


def _read_files(files: dict[Path, bool], options: Options, notes: Notes) -> pd.DataFrame:
    label, budget = name_some(files, 2), limits.ByteBudget()

    def read(file: File) -> list[Piece]:
        parts = open_bytes(file.read(), file.origin, options.encoding, budget, notes)
        return _read_parts(parts, options, notes, alone=len(files) == 1 and file.alone)

    pieces: list[Piece] = []
    names: set[str] = set()
    skipped: list[NoTableError] = []
    # `where` may leave nothing of a file, even of one that was named outright.
    needed = dict.fromkeys(files, False) if options.where else files
    for piece in read_files(needed, read, options.encoding, budget, notes, skipped):
        pieces.append(piece)
        names.add(piece.name.casefold())
        limits.check_series(len(names), label)
    for error in skipped:
        if isinstance(error, _SectorTableError):
            notes.alert(f"{error.label} is a sector table, and was not read as prices.")
        else:
            notes.alert(f"Skipped {error}")
    if not options.signed:
        _note_mixed_fields(pieces, notes)
    return _merge(pieces, options, label, notes)


def _merge(pieces: list[Piece], options: Options, label: str, notes: Notes) -> pd.DataFrame:
    frame = merge_pieces(pieces, options.duplicates, label, notes)
    notes.pieces = pieces
    report_changing_contracts(pieces, options.where, notes)
    volatility = all(field_rank(x.table.names[x.position]) == IMPLIED for x in pieces)
    check_units(frame, label, notes, volatility=volatility, signed=bool(options.signed))
    files = defaultdict(list)
    for piece in pieces:
        files[id(piece.table)].append(piece.name)
    if len(files) > 1 and not options.signed:
        check_files_agree(frame, files.values(), notes, volatility=volatility)
    if options.value is None:
        report_datatypes(frame.columns, notes)
    return frame


class _SectorTableError(NoTableError):
    """A sector table lies among the data, as it does when a shell expands `data/*.csv`."""

    harmless = True

    def __init__(self, label: str) -> None:
        super().__init__(label)
        self.label = label

    def __str__(self) -> str:
        return (
            f"{self.label}: it is a table of sectors, with no prices. Pass it as sectors= "
            "(--sectors)."
        )


def _read_parts(parts: list[Part], options: Options, notes: Notes, *, alone: bool) -> list[Piece]:
    """The series in the sheets of one file."""
    ranking = date_ranking(options) if options.signed else date_rank
    tables: list[Table] = []
    skipped: list[NoTableError] = []
    for origin, content in choose_sheets(parts, options.where):
        if isinstance(content, Grid) and is_request_sheet(content):
            notes.note("it lists Datastream requests, and was not read.", origin.label)
            continue
        try:
            if is_sector_table(content):
                raise _SectorTableError(origin.label)
            if isinstance(content, Grid):
                tables.append(find_table(content, notes, ranking))
            else:
                tables.append(frame_table(content, origin, ranking))
        except NoTableError as error:
            skipped.append(error)
    pieces = []
    for table in tables:
        try:
            found = read_pieces(table, options, notes, alone=alone and len(tables) == 1)
            if not any((~np.isnan(piece.values)).any() for piece in found):
                raise NoTableError(
                    f"{table.origin.label}: every value is a gap. Export it again, or name "
                    "another column with value= (--value)."
                )
            pieces += found
            _note_columns(table, found, notes)
            # Code pages agree on digits, but a name decides what is read, and its sector.
            names = [*table.names, *(piece.name for piece in found)]
            if table.origin.guess and not all(map(str.isascii, names)):
                notes.alert(table.origin.guess, table.origin.label)
        except NoTableError as error:
            skipped.append(error)
    if not pieces:
        requests = f"{parts[0][0].label}: it only lists Datastream requests. Export their results."
        raise skipped[-1] if skipped else NoTableError(requests)
    for problem in skipped:
        notes.alert(f"Skipped {problem}")
    return pieces


def _note_columns(table: Table, pieces: list[Piece], notes: Notes) -> None:
    notes.took("dates", table.title(table.date))
    columns = {piece.position for piece in pieces}
    several = len(columns) > 1
    notes.took("values", "a column for each asset" if several else table.title(columns.pop()))


def _note_mixed_fields(pieces: list[Piece], notes: Notes) -> None:
    """One file without its volatility column would put a share price among volatilities."""
    ranks = {piece.name: field_rank(piece.table.names[piece.position]) for piece in pieces}
    closes = [name for name, rank in ranks.items() if rank is not None and CLOSE <= rank <= PRICE]
    if closes and IMPLIED in ranks.values():
        notes.alert(
            f"Implied volatility was read for some assets, but a price or close for "
            f"{name_some(closes)}. To insist on one column, name it with value= (--value)."
        )
