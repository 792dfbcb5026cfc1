"""One cell as a date and time, with the order of day and month left open where the text does."""

import calendar
import datetime as dt
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

# How a date was written: in full, as 1/2/2024, as 1/2/24, as Excel's count of days, or with no day.
PLAIN, UNORDERED, SHORT_YEAR, SERIAL, MONTH = range(5)

_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_UNIX_EPOCH = dt.datetime(1970, 1, 1)
_MONTH_NAMES = (
    "january januar janvier enero ene",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_ZONE = r"\s*(?:z|utc|gmt|[a-z]{1,3}t|[a-z]+(?:/[a-z_]+){1,2})?\s*(?:[+-]\d\d(?::?\d\d)?)?"
_CLOCK = rf"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]m(?!erica))?{_ZONE}"
_TIME = re.compile(rf"(?:t|[\s,:]+){_CLOCK}$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.\u5e74] ?| )(\d\d?)(?:[-/.\u6708] ?| )(\d\d?)[z\u65e5.]?")
_OFFSET_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)[+-]\d\d:\d\d")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)(\d\d)?z?|\.0)?")
_YEAR_MONTH = re.compile(r"((?:18|19|20)\d\d)(?:(\d\d)(?:\.0)?|[-/m\u5e74](\d\d?)\u6708?)")
_MONTH_YEAR = re.compile(r"(\d\d?|[a-z]{3,10})[-/ ]((?:18|19|20)\d\d)")
_KOREAN_UNITS = str.maketrans("\ub144\uc6d4\uc77c", "\u5e74\u6708\u65e5")


class Stamp(NamedTuple):
    """A local date and time. In the UNORDERED and SHORT_YEAR forms, `month` may be the day."""

    form: int
    year: int
    month: int
    day: int
    time: int = 0  # in microseconds, as every time here is


def parse_stamp(cell: object, *, counts: bool = False) -> Stamp | None:
    """Read a cell, dropping any UTC offset. `counts` admits day counts, Unix times and months."""
    if isinstance(cell, str):
        return _parse_text(cell, counts) if len(cell) <= 64 else None
    if isinstance(cell, np.datetime64):
        cell = pd.Timestamp(cell)
    if isinstance(cell, dt.date):
        return None if cell != cell else _from_datetime(cell, PLAIN)
    if isinstance(cell, int | float | np.number) and 10_000 <= cell < 1e19:
        return _parse_text(str(cell), counts)
    return None


def looks_like_date(cell: object, *, counts: bool = False) -> bool:
    """Whether a cell is written as a date."""
    return parse_stamp(cell, counts=counts) is not None


def is_month(cell: object) -> bool:
    """Whether a cell is a month with no day."""
    stamp = parse_stamp(cell, counts=True)
    return stamp is not None and stamp.form == MONTH


def is_sure_date(cell: object) -> bool:
    """Whether a cell is a date or a Unix time. Months and day counts may be prices or codes."""
    stamp = parse_stamp(cell, counts=True)
    return stamp is not None and stamp.form not in (SERIAL, MONTH)


def runs_like_dates(cells: list[object]) -> bool:
    """Whether cells under no known name are Unix times or months, in order."""
    stamps = [parse_stamp(cell, counts=True) for cell in cells]
    times = [stamp[1:] for stamp in stamps if stamp is not None and stamp.form != SERIAL]
    in_order = times in (sorted(times), sorted(times, reverse=True))
    return in_order and len(set(times)) > 1 and len(times) >= 0.8 * len(cells)


def parse_compact_clocks(texts: list[str]) -> list[int] | None:
    """A column of times written as 93000, or all as 930. None if any is something else."""
    if not all(re.fullmatch(r"\d{1,6}", text) for text in texts):
        return None
    width = 6 if any(len(text) > 4 for text in texts) else 4
    padded = [text.zfill(width) for text in texts]
    times = [_microseconds(text[:2], text[2:4], text[4:], None, None) for text in padded]
    return None if None in times else [time or 0 for time in times]


def parse_clock(cell: object) -> int | None:
    """A time of day that has a column to itself."""
    match = re.fullmatch(_CLOCK, str(cell).strip().casefold())
    return _microseconds(*match.groups()) if match else None


def _from_datetime(moment: dt.date, form: int) -> Stamp:
    time = 0
    if isinstance(moment, dt.datetime):
        time = (moment.hour * 3600 + moment.minute * 60 + moment.second) * 10**6
        time += moment.microsecond
    return Stamp(form, moment.year, moment.month, moment.day, time)


@lru_cache(maxsize=2**15)  # the files of one folder repeat each other's dates
def _parse_text(cell: str, counts: bool) -> Stamp | None:
    text = cell.strip().casefold()
    if not text.isascii():
        text = text.translate(_KOREAN_UNITS)
        text = re.sub("[\u0300-\u036f\ufeff]", "", unicodedata.normalize("NFKD", text))
    if match := _COMPACT.fullmatch(text):
        year, month, day = map(int, match.groups()[:3])
        time = _microseconds(match[4] or "0", match[5] or "0", match[6], None, None)
        if time is not None and 1 <= month <= 12 and 1 <= day <= 31:
            return Stamp(PLAIN, year, month, day, time)
    if counts and (monthly := _parse_month(text)):
        return monthly
    if re.fullmatch(r"\d+([.,]\d+)?", text):
        return _from_count(float(text.replace(",", "."))) if counts else None
    time = 0
    if ":" in text and (match := _TIME.search(text)):
        text, time = text[: match.start()], _microseconds(*match.groups())
    date = _parse_date(_WEEKDAY.sub("", text))
    return None if date is None or time is None else date._replace(time=time)


def _microseconds(
    hours: str, minutes: str, seconds: str | None, fraction: str | None, half: str | None
) -> int | None:
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if hour > (12 if half else 23) or minute > 59 or second > 59:
        return None
    if half:
        hour = hour % 12 + (12 if half == "pm" else 0)
    return (hour * 3600 + minute * 60 + second) * 10**6 + int((fraction or "").ljust(6, "0")[:6])


def _from_count(count: float) -> Stamp | None:
    if 10_000 <= count < 80_000:
        return _from_datetime(_EXCEL_EPOCH + dt.timedelta(seconds=round(count * 86_400)), SERIAL)
    for per_second in (1, 10**3, 10**6, 10**9):
        if 3e8 <= count / per_second < 4.2e9:  # 1979 to 2103
            return _from_datetime(_UNIX_EPOCH + dt.timedelta(seconds=count / per_second), PLAIN)
    return None


def _parse_month(text: str) -> Stamp | None:
    """A month as its last day, since its value is known no sooner."""
    if match := _YEAR_MONTH.fullmatch(text):
        year, month = int(match[1]), int(match[2] or match[3])
    elif match := _MONTH_YEAR.fullmatch(text):
        year, month = (
            int(match[2]),
            int(match[1]) if match[1].isdigit() else _MONTHS.get(match[1], 0),
        )
    else:
        return None
    return (
        Stamp(MONTH, year, month, calendar.monthrange(year, month)[1]) if 1 <= month <= 12 else None
    )


def _parse_date(text: str) -> Stamp | None:
    if match := _YEAR_FIRST.fullmatch(text) or _OFFSET_DATE.fullmatch(text):
        return Stamp(PLAIN, int(match[1]), int(match[2]), int(match[3]))
    if match := _YEAR_LAST.fullmatch(text):
        form = UNORDERED if len(match[3]) == 4 else SHORT_YEAR
        return Stamp(form, _full_year(match[3]), int(match[1]), int(match[2]))
    if _COMPACT.fullmatch(text) and len(text) == 8:
        return Stamp(PLAIN, int(text[:4]), int(text[4:6]), int(text[6:]))
    return _parse_month_name(text)


def _parse_month_name(text: str) -> Stamp | None:
    parts = re.findall(r"\d+|[^\d\s,./-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    numbers = [part for part in parts if part.isdecimal()]
    if (len(parts), len(months), len(numbers)) != (3, 1, 2):
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    if len(day) > 2 or len(year) not in (2, 4):
        return None
    return Stamp(PLAIN, _full_year(year), months[0], int(day))


def _full_year(digits: str) -> int:
    """A history lies in the past, so a two-digit year is at most ten years ahead."""
    if len(digits) == 4:
        return int(digits)
    latest = dt.date.today().year + 10
    return latest - (latest - int(digits)) % 100
