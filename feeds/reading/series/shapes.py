"""Know the fields of one asset by their numbers, where their names say nothing."""

import re
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from meanrev.errors import DataError
from meanrev.feeds.reading.cells.dates import Stamps
from meanrev.feeds.reading.cells.numbers import Floats, read_cell
from meanrev.feeds.reading.options import WIDE_HINT, Notes, value_hint
from meanrev.feeds.reading.tables import Table
from meanrev.feeds.reading.vocabulary import key_of
from meanrev.panels.panel import name_some

_MOST_COLUMNS = 30
_SAMPLE_ROWS = 250
_LONG = 20  # rows after which a pattern is no accident
_NEARLY_ALWAYS = 0.97  # vendors' bars have their errors
# The usual ratio of high to low, by the number of columns between them: a quote has none.
_WIDEST = (1.01, 1.05, 1.3)
_TIGHT = 1.001  # closer than two assets stay, whatever their names
_MOST_VOLATILE = 250  # percent
_TICKER = re.compile(r"[A-Z]{1,5}|.*\d.*|\^.*|[A-Z]+[./=-][A-Z]+|.* (Equity|Index|Comdty|Curncy)")


@dataclass(frozen=True)
class _Band:
    """Columns of which one is always the highest and one the lowest, close together."""

    high: int
    low: int
    inside: list[int]


def check_assets_are_not_fields(
    names: list[str], columns: list[Floats], stamps: Stamps, label: str, notes: Notes
) -> None:
    """Refuse supposed assets that are plainly one asset's bars, and report those that may be."""
    if not 1 < len(names) <= _MOST_COLUMNS or len(stamps) < 2:
        return
    rows = np.argsort(stamps, kind="stable")[-_SAMPLE_ROWS:]
    values = np.array([column[rows] for column in columns])
    values[~(np.isfinite(values) & (values > 0))] = np.nan
    worded = [not _TICKER.fullmatch(name) for name in names]
    for band in _find_bands(values):
        members = sorted((band.high, band.low, *band.inside))
        sure, in_words = _is_bar(values, band), any(worded[at] for at in members)
        tight = np.nanmax(values[band.high] / values[band.low]) < _TIGHT
        if not (sure or in_words or tight):
            continue
        listed = name_some(names[at] for at in members)
        shape = "the prices of one bar" if band.inside else "a bid and an ask"
        remedy = _remedy(names[_likely_close(values, band)])
        if sure and in_words:
            raise DataError(f"{label}: {listed} move like {shape}, not like assets. {remedy}")
        notes.alert(f"{listed} were read as assets, but move like {shape}. {remedy}", label)
        return
    volumes = [at for at, column in enumerate(values) if worded[at] and _is_volume(column)]
    if 0 < len(volumes) < len(names):
        price = next(name for at, name in enumerate(names) if at not in volumes)
        listed = name_some(names[at] for at in volumes)
        notes.alert(
            f"{listed} was read as an asset, but moves like a volume. {_remedy(price)}", label
        )


def check_vol_is_no_volume(table: Table, position: int, name: str) -> None:
    """`Vol` is read as a volatility for want of a close, but beside prices it counts shares."""
    if key_of(name) != "vol":
        return
    readings = filter(None, map(read_cell, table.sample(position)))
    counts = [np.fmin(point, comma) for point, comma, _ in readings]
    if counts and np.median(counts) > _MOST_VOLATILE:
        raise DataError(
            f"{table.origin.label}: {name!r} is too large for a volatility, and no other column is "
            "named like a close. Name the one to read with value= (--value)."
        )


def _remedy(likely: str) -> str:
    return (
        f"If the columns are fields of one asset, name the one to read, as in "
        f"{value_hint(likely)}; if each is an asset, pass {WIDE_HINT}."
    )


def _find_bands(values: Floats) -> list[_Band]:
    """The bands among (columns, rows) values, the fullest first."""
    known = ~np.isnan(values)
    shared = (known[:, None] & known).sum(axis=2)
    above = ((values[:, None] >= values).sum(axis=2) >= _NEARLY_ALWAYS * shared) & (shared > 1)
    bands = []
    for high, low in np.argwhere(above & ~above.T).tolist():
        between = np.flatnonzero(above[high] & above[:, low]).tolist()
        inside = [at for at in between if at not in (high, low)]
        if np.nanmedian(values[high] / values[low]) < _WIDEST[min(len(inside), 2)]:
            bands.append(_Band(high, low, inside))
    return sorted(bands, key=lambda band: -len(band.inside))


def _is_bar(values: Floats, band: _Band) -> bool:
    """Whether two inner columns trade places as an open and a close do, within a bar's range."""
    for pair in combinations(band.inside, 2):
        bars = values[[band.high, band.low, *pair]]
        high, low, first, second = bars[:, ~np.isnan(bars).any(axis=0)]
        sides = np.sign(first - second)
        swaps = np.count_nonzero(np.diff(sides[sides != 0]))
        if len(high) >= _LONG and swaps >= len(high) / 5:
            return bool(np.mean(high - low) < 6 * np.mean(np.abs(np.diff(second))))
    return False


def _likely_close(values: Floats, band: _Band) -> int:
    """The inner column that another one starts from on the next row."""

    def jump(pair: tuple[int, ...]) -> float:
        return float(np.nansum(np.abs(values[pair[0], :-1] - values[pair[1], 1:])))

    return min(permutations(band.inside, 2), key=jump, default=(*band.inside, band.low))[0]


def _is_volume(column: Floats) -> bool:
    """Large whole numbers that change by a tenth or more on most rows, as no price does."""
    counts = column[~np.isnan(column)]
    if len(counts) < 4 or (counts % 1).any() or np.median(counts) < 1000:
        return False
    return bool(np.median(np.abs(np.diff(np.log(counts)))) > 0.1)
