"""Datastream's exports: rows of labels in place of a header, and a sheet of requests."""

import re
from collections import defaultdict
from collections.abc import Iterable

from meanrev.feeds.reading.cells.stamps import looks_like_date
from meanrev.feeds.reading.options import Notes
from meanrev.feeds.reading.tables import Grid, Heading
from meanrev.feeds.reading.vocabulary import date_rank, key_of, text_of
from meanrev.panels.panel import name_some

_MOST_LABELS = 40
_LEADING_COLUMNS = 4
_NAMES = ("name", "code")
_CODES = ("mnem", "mnemonic", "loc", "ric", "isin", "sedol", "dscd", "type")
_PRICES = ("P", "P#T", "P#S", "PS", "PI", "RI", "UP")  # in order of preference
# What is appended to a company's name for each datatype but the price.
_DESCRIPTIONS = {
    "TOT RETURN IND": "RI",
    "PRICE INDEX": "PI",
    "UNADJUSTED PRICE": "UP",
    "SETT. PRICE": "PS",
    "OPENING PRICE": "PO",
    "PRICE HIGH": "PH",
    "PRICE LOW": "PL",
    "BID PRICE": "PB",
    "ASK PRICE": "PA",
    "MARKET VALUE": "MV",
    "DIVIDEND YIELD": "DY",
    "TURNOVER BY VOLUME": "VO",
    "TURNOVER BY VALUE": "VA",
    "NUMBER OF SHARES": "NOSH",
    "EARNINGS PER SHR": "EPS",
    "PER": "PE",
}
_CODE_AND_TYPE = re.compile(r"([^\s()]+)\(([A-Z][A-Z0-9#]{0,7})\)(~\S+)?")


def is_request_sheet(grid: Grid) -> bool:
    """Whether cells list what was asked for. Its dates and row counts would pass for data."""
    if key_of(grid.origin.sheet or "") == "requesttable":
        return True
    rows = (grid.cells[row, :20].tolist() for row in range(min(10, len(grid.lines))))
    return any({"Request Type", "Series Lookup"} <= set(map(str, row)) for row in rows)


def recognise_datastream(grid: Grid, notes: Notes) -> Heading | None:
    """A column of dates, under labels such as Name, Code, DATATYPE and CURRENCY."""
    width = grid.cells.shape[1]
    edges = sorted({*range(min(width, _LEADING_COLUMNS)), width - 1})
    return next(filter(None, (_read_labels(grid, date) for date in edges)), None)


def _read_labels(grid: Grid, date: int) -> Heading | None:
    cells = list(map(text_of, grid.cells[:_MOST_LABELS, date].tolist()))
    keys = list(map(key_of, cells))
    # Under "Code" alone, five digits are more likely a share's code than a count of days.
    counts = not {"frequency", "datatype"}.isdisjoint(keys)
    start = next((row for row, cell in enumerate(cells) if looks_like_date(cell, counts=counts)), 0)
    labels = {key: row for row, key in enumerate(keys[:start])}
    naming = sorted((labels[key] for key in _NAMES if key in labels), reverse=True)
    if naming or "datatype" in labels:
        naming += [labels[key] for key in _CODES if key in labels]

    def beside(row: int) -> list[str]:
        return ["" if at == date else text for at, text in enumerate(grid.texts(row))]

    # Over a header of its own, "Name" is only a detail of some other vendor's export.
    below = range(min(naming, default=start) + 1, start)
    if not naming or any(not _is_label(cells[row]) and any(beside(row)) for row in below):
        return None

    rows = list(map(beside, naming))
    types = beside(labels["datatype"]) if "datatype" in labels else None
    names = _first_distinct(rows, types)
    assets = [_split(name)[0] for name in names]
    if types is None:
        implied = ([_split(name)[1] for name in row] for row in (names, *rows))
        types = max(implied, key=lambda row: len(set(row)))
        series = [pair for pair in zip(assets, types, strict=True) if pair[0] not in ("", "#ERROR")]
        if len(set(series)) < len(series):  # some other row must tell the columns apart
            return None
        if len(series) == len(dict(series)):  # one datatype for each asset
            return Heading(naming[0], start, date, names)
    price = next((kind for kind in _PRICES if kind in types), "")
    return Heading(naming[0], start, date, types, assets, price)


def _is_label(text: str) -> bool:
    """Datatypes are in capitals."""
    known = key_of(text) in (*_NAMES, *_CODES, "datatype", "currency", "start", "end", "frequency")
    return known or (text.isupper() and date_rank(text) is None)


def _first_distinct(rows: list[list[str]], types: list[str] | None) -> list[str]:
    """The first row of names that tells the columns apart. Share classes can have one name."""
    for row in rows:
        keys = [
            (name, types[at] if types else "")
            for at, name in enumerate(row)
            if name and not name.startswith(("#ERROR", "$$ER"))
        ]
        if keys and len(set(keys)) == len(keys):
            return [
                name or next((other[at] for other in rows if other[at]), "")
                for at, name in enumerate(row)
            ]
    return rows[0]


def _split(name: str) -> tuple[str, str]:
    """The asset and the datatype in `ALFA(MV)` or `ALPHA MILLS - MARKET VALUE`."""
    if match := _CODE_AND_TYPE.fullmatch(name):
        return match[1] + (match[3] or ""), match[2]
    company, _, description = name.rpartition(" - ")
    if company and description in _DESCRIPTIONS:
        return company, _DESCRIPTIONS[description]
    return name, "P" if name else ""


def report_datatypes(assets: Iterable[str], notes: Notes) -> None:
    """A sheet or file for each datatype gives one company several names."""
    spellings = defaultdict(list)
    for asset in assets:
        spellings[_split(asset)[0]].append(asset)
    if several := [name for names in spellings.values() if len(names) > 1 for name in names]:
        notes.alert(
            f"{name_some(several)} were read as assets, but look like datatypes of the same ones. "
            "Read only the file or sheet of prices (--where sheet=NAME)."
        )
