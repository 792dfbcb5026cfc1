"""Excel workbooks to a grid for each sheet."""

import io
import re
import zipfile
import zlib
from dataclasses import replace

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.reading import limits
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Grid, Origin
from meanrev.feeds.reading.vocabulary import TICKERS_LIKE_FIELDS, field_rank, text_of

ZIP_MARK = b"PK\x03\x04"
XLS_MARK = b"\xd0\xcf\x11\xe0"

_GENERIC_SHEET = re.compile(r"((work)?sheet|tabelle|feuil|hoja) ?\d*|data|prices|history", re.I)
_CELL_COLUMN = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)\d""")
_CELL_ROW = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d{1,18})""")


def read_workbook(
    raw: bytes, origin: Origin, budget: limits.ByteBudget, notes: Notes
) -> list[Grid]:
    """The visible sheets that hold anything."""
    import python_calamine as calamine

    grids = []
    try:
        if raw.startswith(ZIP_MARK):
            _check_archive(raw, origin.label, budget)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        for sheet in book.sheets_metadata:
            label = f"{origin.label}, sheet {sheet.name!r}"
            if sheet.visible != calamine.SheetVisibleEnum.Visible:
                notes.note(f"{label} is hidden, and was not read.")
            elif sheet.typ == calamine.SheetTypeEnum.WorkSheet:
                content = book.get_sheet_by_name(sheet.name)
                if content.end is None:
                    continue
                cells = np.array(content.to_python(skip_empty_area=False), dtype=object)
                filled = np.flatnonzero((cells != "").any(axis=1))
                widths = np.full(len(filled), cells.shape[1])
                name = _series_name(sheet.name, origin.name, len(book.sheet_names))
                place = replace(origin, label=label, name=name, sheet=sheet.name)
                grids.append(Grid(place, cells[filled], filled + 1, widths))
    except (
        calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
    ) as error:
        raise DataError(
            f"{origin.label}: the workbook is damaged or has a password ({error}). "
            "Save it again as xlsx or CSV."
        ) from error
    return [grid for grid in grids if len(grid.lines)]


def _series_name(sheet: str, file: str, sheets: int) -> str:
    """A sheet names its asset, unless it is the only one, or is called `Sheet1` or `IV`."""
    generic = _GENERIC_SHEET.fullmatch(sheet) or field_rank(sheet) is not None
    return file if sheets == 1 or (generic and sheet not in TICKERS_LIKE_FIELDS) else text_of(sheet)


def _check_archive(raw: bytes, label: str, budget: limits.ByteBudget) -> None:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError(
                f"{label}: it is a zipped document, but no xlsx workbook. Save it as xlsx or CSV."
            )
        size = sum(member.file_size for member in archive.infolist())
        budget.spend(size, label)
        limits.check_ratio(size, len(raw), label)
        for member in archive.infolist():
            limits.check_shape(*_extent(archive, member), label, sheet=True)


def _extent(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[int, int]:
    """The farthest row and column that a part names.

    calamine allocates the whole rectangle, so one stray cell far away would end the process.
    Reading each part through also proves the size that the archive declares for it.
    """
    rows, letters, overlap = 0, {b""}, b""
    with archive.open(member) as stream:
        while chunk := stream.read(2**22):
            if "calcChain" not in member.filename:  # it names the cells of all sheets at once
                text, overlap = overlap + chunk, chunk[-64:]
                rows = max(rows, *map(int, set(_CELL_ROW.findall(text))), 0)
                letters.update(_CELL_COLUMN.findall(text))
    last = max((name.upper() for name in letters), key=lambda name: (len(name), name))
    return rows, sum((letter - 64) * 26**power for power, letter in enumerate(last[::-1][:8]))
