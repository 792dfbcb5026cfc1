"""Report a series that is pieced together from different contracts, such as two tenors."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from meanrev.feeds.reading.cells.dates import Stamps, distinct
from meanrev.feeds.reading.filtering import find_columns
from meanrev.feeds.reading.options import Notes, where_hint
from meanrev.feeds.reading.series.layout import Piece
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import field_rank, is_gap, key_of, text_of
from meanrev.panels.panel import name_some

# Columns that say which of an asset's series a row belongs to.
_CONTRACT = re.compile(
    r"(tenor|term|maturity|horizon|expiry|expiration)(date|in|code)?(days?|months?|years?|[dmy])?|"
    r"n?days|dte|dtm|ttm|tte|(days|time)to(exp|mat)\w*|exdate|expir(date)?|"
    r"futures|contract(month)?|deliverymonth|delta|moneyness|cpflag|callput|putcall|optiontype|"
    r"right|side|field|variable|measure|currency|\w*(tenor|laufzeit)\w*|期限|到期日|限月|만기"
)
_TENOR = re.compile(r"\d{1,3} ?(d|w|m|y|days?|wk|weeks?|mo|months?|yr|years?)", re.I)
_MEASURED = ("delta", "moneyness")  # labels on a surface, but measurements beside a quote


def report_changing_contracts(
    pieces: list[Piece], where: Mapping[str, object], notes: Notes
) -> None:
    """Rows of different tenors on different dates never clash, so nothing else would show them."""
    by_table: dict[int, list[Piece]] = defaultdict(list)
    for piece in pieces:
        by_table[id(piece.table)].append(piece)
    titles: dict[str, str] = {}
    codes: dict[str, int] = {}
    seen: dict[tuple[str, str], list[tuple[Stamps, NDArray[np.intp]]]] = defaultdict(list)
    for own in by_table.values():
        table = own[0].table
        taken = {table.date, *(piece.position for piece in own)}
        taken.update(at for name in where for at in find_columns(table.names, name))
        for position, name in enumerate(table.names):
            if position in taken or not _names_contracts(table, position):
                continue
            title = titles.setdefault(key_of(name), name)
            labels = _code_labels(table, position, codes)
            for piece in own:
                used = piece.usable & (labels[piece.rows] >= 0)
                seen[title, piece.name].append((piece.stamps[used], labels[piece.rows][used]))

    texts = list(codes)
    changing: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for (title, asset), parts in seen.items():
        stamps, labels = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        if _changes(stamps, labels):
            changing[title][asset] = [texts[code] for code in dict.fromkeys(labels.tolist())]
    for title, assets in changing.items():
        first = next(iter(assets.values()))
        notes.alert(
            f"{title!r} changes between dates for {name_some(assets)} ({name_some(first)}), so one "
            f"series mixes different contracts, and its jumps are not moves in price. Keep one, "
            f"as in {where_hint(title, first[0])}."
        )


def _names_contracts(table: Table, position: int) -> bool:
    """Whether a column is named like a tenor or, under any name, holds such as 1M and 30d."""
    name = table.names[position]
    if _CONTRACT.fullmatch(key_of(name)):
        return True
    # 3M is also a volume, but not on every row.
    return (
        bool(name)
        and field_rank(name) is None
        and all(_TENOR.fullmatch(text_of(cell)) for cell in table.sample(position))
    )


def _code_labels(table: Table, position: int, codes: dict[str, int]) -> NDArray[np.intp]:
    """A number for each row's label, the same in every table, and -1 for none."""
    rows, cells = distinct(table.cells(position))
    texts = [re.sub(r"(?<=\d)\.0+$", "", text_of(cell)).upper() for cell in cells]
    if key_of(table.names[position]) in _MEASURED and len(texts) > max(2, len(rows) / 4):
        return np.full(len(rows), -1)
    numbers = [-1 if is_gap(text) else codes.setdefault(text, len(codes)) for text in texts]
    return np.array(numbers, dtype=np.intp)[rows]


def _changes(stamps: Stamps, labels: NDArray[np.intp]) -> bool:
    """Whether some date lacks a label. With all on every date, `duplicates` decides among them."""
    kinds, which = np.unique(labels, return_inverse=True)
    if len(kinds) < 2:
        return False
    dates, when = np.unique(stamps, return_inverse=True)
    return len(np.unique(when * len(kinds) + which)) < len(dates) * len(kinds)
