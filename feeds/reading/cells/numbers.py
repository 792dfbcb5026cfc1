"""Columns of cells to exact floats, with one decimal mark for the whole table."""

import re
import unicodedata
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from meanrev.errors import DataError
from meanrev.feeds.reading.options import DECIMAL_HINT, Notes
from meanrev.feeds.reading.tables import Column, Table
from meanrev.feeds.reading.vocabulary import GAPS, is_gap, text_of

Floats = NDArray[np.float64]

_OTHER_MARK = {".": ",", ",": "."}
_NOT_PLAIN = re.compile(r"[^0-9.,eE+\- ]")
# A point that cannot be a separator of thousands, among plain numbers joined by spaces.
_SURE_POINT = re.compile(r"\.(?:(?!\d{3}(?: |$))|(?<!\d\.)|(?<=\d{4}\.)|(?<=(?<!\d)0\.))")
_USUAL_GAPS = frozenset((*GAPS, *map(str.upper, GAPS), "NaN", "None", "#N/A", "#N/A N/A"))
_CURRENCY = "$\u20ac\u00a3\u00a5 "


def _pattern(mark: str) -> re.Pattern[str]:
    group, point = re.escape(_OTHER_MARK[mark]), re.escape(mark)
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|\d+)"
    return re.compile(
        rf"[+-]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d{{1,3}})?|inf(?:inity)?)"
    )


_NUMBER = {mark: _pattern(mark) for mark in _OTHER_MARK}


@dataclass(frozen=True, eq=False)
class _Readings:
    """A column read with each decimal mark. NaN where that mark makes no number of a cell."""

    by_mark: dict[str, Floats]
    percent: NDArray[np.bool_]
    # The first row that only this mark can explain.
    proof: dict[str, int]
    # The first row that is a different number under each mark.
    doubt: int | None

    def sizes(self) -> "_Readings":
        return replace(self, by_mark={mark: np.abs(read) for mark, read in self.by_mark.items()})


def read_cell(cell: object) -> tuple[float, float, bool] | None:
    """A cell with a decimal point, with a decimal comma, and whether it has a percent sign.

    A reading that does not work is NaN. A gap or a word gives None.
    """
    if isinstance(cell, bool | np.bool_):
        return None
    if isinstance(cell, float | np.floating | np.integer | Decimal):
        return None if cell != cell else (float(cell), float(cell), False)
    text = unicodedata.normalize("NFKC", str(cell)).casefold().replace("\u2212", "-").strip()
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1].strip(_CURRENCY)}"
    elif text.startswith("-") and text[1:2] in _CURRENCY.strip():
        text = f"-{text[2:]}"
    percent = text.endswith("%")
    text = text.removesuffix("%").strip(_CURRENCY)
    point, comma = (_convert(text, mark, percent) for mark in _OTHER_MARK)
    return None if point != point and comma != comma else (point, comma, percent)


def read_signed_cell(cell: object) -> tuple[float, float, bool] | None:
    """`read_cell`, and the trailing minus of a statement: `30-`."""
    return read_cell(re.sub(r"^\s*(\d.*)-\s*$", r"-\1", cell) if isinstance(cell, str) else cell)


def _convert(text: str, mark: str, percent: bool) -> float:
    if not _NUMBER[mark].fullmatch(text):
        return np.nan
    plain = re.sub(f"[{_OTHER_MARK[mark]} '\u2019]", "", text).replace(mark, ".")
    # Dividing a float by 100 would miss 0.253 by a bit.
    return float(Decimal(plain).scaleb(-2)) if percent else float(plain)


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return read_cell(cell) is not None


def read_numbers(
    table: Table, positions: list[int], decimal: str | None, notes: Notes, *, signed: bool = False
) -> list[Floats]:
    """The columns at `positions` as floats, with NaN for gaps.

    If they are `signed`, a negative number is checked like any other. Among prices it is a gap.
    """
    columns = {position: _read_column(table, position, signed) for position in positions}
    readings = {at: column.sizes() for at, column in columns.items()} if signed else columns
    mark = decimal or _find_mark(table, readings)
    for position, reading in readings.items():
        if _OTHER_MARK[mark] in reading.proof:
            raise _refuse(
                table,
                reading.proof[_OTHER_MARK[mark]],
                position,
                f"is no number with {mark!r} as the decimal mark, which "
                f"{'decimal (--decimal) says it is' if decimal else 'other cells use'}. "
                "Write all the numbers one way.",
            )
        if not decimal:
            _check_thousands(table, position, reading, mark)
        _check_percents(table, position, reading.by_mark[mark], reading.percent)
    last = max(positions)
    if table.origin.open_line == table.line(-1) and not any(
        column[table.rows[-1]] for column in table.columns[last + 1 :]
    ):
        _check_last_cell(table, last, notes)
    return [columns[position].by_mark[mark] for position in positions]


def _refuse(table: Table, row: int, position: int, cause: str) -> DataError:
    cell = str(table.cells(position)[row]).strip()
    return DataError(f"{table.at(row, position)}: {cell[:60]!r} {cause}")


def _read_column(table: Table, position: int, signed: bool) -> _Readings:
    cells = table.cells(position)
    percent = np.zeros(len(cells), dtype=bool)
    if cells.dtype.kind in "fiu":
        return _Readings(dict.fromkeys(_OTHER_MARK, cells.astype(float)), percent, {}, None)
    if quick := _read_plain(cells, percent):
        return quick
    point, comma = np.full((2, len(cells)), np.nan)
    read = read_signed_cell if signed else read_cell
    for row, cell in enumerate(cells):
        if reading := read(cell):
            point[row], comma[row], percent[row] = reading
        elif not is_gap(cell):
            raise _refuse(
                table,
                row,
                position,
                "is text among the numbers. Correct it or leave it blank; if the values are in "
                "another column, name that with value= (--value).",
            )
    only = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    doubts = np.flatnonzero((point < comma) | (point > comma))
    proof = {mark: int(rows.argmax()) for mark, rows in only.items() if rows.any()}
    return _Readings(
        {".": point, ",": comma}, percent, proof, int(doubts[0]) if len(doubts) else None
    )


def _read_plain(cells: Column, percent: NDArray[np.bool_]) -> _Readings | None:
    """The quick way, for text that holds only gaps and bare numbers with one kind of mark."""
    try:
        texts = ["" if cell in _USUAL_GAPS else cell for cell in cells.tolist()]
        joined = " ".join(texts)
        if "%" in joined and joined.count("%") == len(texts) - texts.count(""):
            percent = np.array([text.endswith("%") for text in texts])
            texts = [text.removesuffix("%") for text in texts]
            joined = " ".join(texts)
        mark = "," if "," in joined else "."
        if _NOT_PLAIN.search(joined) or _OTHER_MARK[mark] in joined:
            return None
        if mark == ",":
            texts = [text.replace(",", ".") for text in texts]
        values = _floats(texts, percent)
    except (TypeError, ValueError):
        return None
    marked = next((row for row, text in enumerate(texts) if "." in text), None)
    if marked is None:
        return _Readings(dict.fromkeys(_OTHER_MARK, values), percent, {}, None)
    if _SURE_POINT.search(joined.replace(",", ".")):
        sure = next(row for row, text in enumerate(texts) if _SURE_POINT.search(text))
        return _Readings(dict.fromkeys(_OTHER_MARK, values), percent, {mark: sure}, None)
    thousands = _floats([text.replace(".", "") for text in texts], percent)
    return _Readings({mark: values, _OTHER_MARK[mark]: thousands}, percent, {}, marked)


def _floats(texts: list[str], percent: NDArray[np.bool_]) -> Floats:
    exponent = "e-2" if percent.any() else ""
    return np.array([float(text + exponent) if text else np.nan for text in texts])


def _find_mark(table: Table, readings: dict[int, _Readings]) -> str:
    """The mark that most columns prove. Without proof, 1.234 and 1,234 may be thousands."""
    proofs = [mark for reading in readings.values() for mark in reading.proof]
    if proofs:
        return max(_OTHER_MARK, key=proofs.count)
    for position, reading in readings.items():
        if reading.doubt is None:
            continue
        point, comma = reading.by_mark["."], reading.by_mark[","]
        # Beside 998, or between semicolons, a point may well mark thousands.
        crosses_thousand = ((point == comma) & (point >= 100)).any() and np.nanmin(point) < 10
        if (point > comma).any() or crosses_thousand or table.origin.delimiter == ";":
            low, high = sorted((point[reading.doubt], comma[reading.doubt]))
            cause = f"is ambiguous: it may be {low:g} or {high:g}. Pass {DECIMAL_HINT}."
            raise _refuse(table, reading.doubt, position, cause)
    return "."


def _check_thousands(table: Table, position: int, reading: _Readings, mark: str) -> None:
    """A lone 1,234 among values like 0.9 is more likely a slip than a thousand."""
    values, other = reading.by_mark[mark], reading.by_mark[_OTHER_MARK[mark]]
    grouped = values > np.abs(other)
    rest = values[~grouped & (values > 0)]
    if grouped.any() and len(rest) and values[grouped].min() > 30 * rest.max():
        raise _refuse(
            table,
            int(grouped.argmax()),
            position,
            f"is ambiguous: read with thousands, it is far above the rest of its column. Correct "
            f"it, or confirm the decimal mark with {DECIMAL_HINT}.",
        )


def _check_percents(
    table: Table, position: int, values: Floats, percent: NDArray[np.bool_]
) -> None:
    """25% beside 0.25 is one unit; 25% beside 25 has lost a sign."""
    signed = values[percent & (values > 0)]
    if len(signed):
        unsigned = ~percent & np.isfinite(values) & (values > 10 * np.median(signed))
        if unsigned.any():
            raise _refuse(
                table,
                int(unsigned.argmax()),
                position,
                "has no percent sign, but others in its column do, so it would be 100 times "
                "their size. Write the whole column one way.",
            )


def _check_last_cell(table: Table, position: int, notes: Notes) -> None:
    """A download that stopped inside its last number leaves a shorter number, and no line end."""
    *earlier, last = (text_of(cell) for cell in table.cells(position)[-100:])
    tails = [re.sub(r"^[^.,]*", "", cell) for cell in earlier if is_number(cell)]
    shortest = min(map(len, tails), default=0)
    if len(tails) < 3 or not is_number(last) or len(re.sub(r"^[^.,]*", "", last)) >= shortest:
        return
    refusal = _refuse(
        table,
        len(table.rows) - 1,
        position,
        "has fewer decimals than the rows above and no line end, so the file may be cut short. "
        "Download it again or, if it is whole, add a line end.",
    )
    # Trailing zeros show that the writer never drops digits, which makes the cut certain.
    if len(set(map(len, tails))) == 1 and any(tail.endswith("0") for tail in tails):
        raise refusal
    notes.alert(str(refusal))
