"""The volume that stands beside each share's price, in the unit of that price."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.reading import vocabulary as words
from meanrev.feeds.reading.cells.numbers import Floats, read_numbers
from meanrev.feeds.reading.options import Notes, Options
from meanrev.feeds.reading.series.layout import Piece
from meanrev.feeds.reading.series.merging import merge_pieces
from meanrev.feeds.reading.tables import Table
from meanrev.panels.panel import name_some

_PLAIN = re.compile(r"\d?(px)?volume")  # Alpha Vantage numbers its columns
_ADJUSTED = re.compile(r"adj(usted)?volume")
_OF_FUTURES = re.compile(r"openint(erest)?|oi")
# Yahoo's indices, futures, currencies and coins, whose volume does not count what is priced.
_NO_SHARE = re.compile(r"\^.*|.*(=[FX]|-USDT?|-EUR)", re.I)
_NOT_UNITS = "it may not count units of the price, as for a future, an index or a currency"
_RESTATED = "restated for adjusted closes, so that the money traded is the same"
_AS_IT_IS = "taken as adjusted for splits, like the closes, since no traded close is beside it"


def volume_beside(pieces: Sequence[Piece], options: Options, notes: Notes) -> pd.DataFrame | None:
    """That of these series of prices, by date and asset. None if none has any.

    Nobody asked for it, so what cannot be read is left out with a note, and stops nothing.
    """
    found, fields, read = [], cache(_fields), cache(_read)
    left_out: dict[str, dict[str, None]] = {}
    for piece in pieces:
        if not (own := fields(piece.table).get(piece.position)):
            continue
        try:
            volume, how = read(piece.table, piece.position, own, options.decimal)
            if volume is not None and _NO_SHARE.fullmatch(piece.name):
                raise DataError(_NOT_UNITS)
        except DataError as error:
            left_out.setdefault(str(error).rstrip("."), {})[piece.name] = None
            continue
        if volume is not None:
            found.append(replace(piece, values=volume[piece.rows], signed=True))
            if how:
                notes.took(how)
    for why, names in list(left_out.items())[:3]:
        notes.note(f"The volume of {name_some(names)} was not read: {why}. Give it with --volume.")
    if not any((piece.values > 0).any() for piece in found):
        return None
    try:
        return merge_pieces(found, options.duplicates, "The volume", Notes())
    except DataError as error:
        notes.note(f"No volume was read: {error}")
        return None


def _fields(table: Table) -> dict[int, tuple[tuple[int, str], ...]]:
    """For each column that holds a close, the columns of the same asset and their fields."""
    if not any("volume" in name.casefold() for name in (*table.names, *(table.upper or ()))):
        return {}
    if table.upper is None:
        pairs = [
            (words.field_rank(name) is None and words.split_field(name)) or ("", name)
            for name in table.names
        ]
    else:
        pairs = list(zip(table.upper, table.names, strict=True))
        if not any(map(_is_close, table.names)):
            pairs = [(asset, field) for field, asset in pairs]
    by_asset: dict[str, list[tuple[int, str]]] = {}
    for at, (asset, field) in enumerate(pairs):
        by_asset.setdefault(asset, []).append((at, field))
    return {at: tuple(by_asset[x]) for at, (x, field) in enumerate(pairs) if _is_close(field)}


def _is_close(field: str) -> bool:
    return words.field_rank(field) in (words.CLOSE, words.ADJUSTED, words.LAST, words.PRICE)


def _read(
    table: Table, price: int, own: Sequence[tuple[int, str]], decimal: str | None
) -> tuple[Floats | None, str]:
    """The volume on each row beside this column of prices, and anything to say of its unit."""

    def named(pattern: re.Pattern[str]) -> list[int]:
        return [at for at, field in own if pattern.fullmatch(words.key_of(field))]

    is_adjusted = words.field_rank(dict(own)[price]) == words.ADJUSTED
    traded = [at for at, field in own if words.field_rank(field) == words.CLOSE][: int(is_adjusted)]
    plain, adjusted = named(_PLAIN), named(_ADJUSTED) * is_adjusted
    if not (columns := (plain if traded else adjusted) or adjusted or plain):
        return None, ""
    if len(columns) > 1:
        raise DataError("several columns could hold it")
    if named(_OF_FUTURES) and np.nansum(read_numbers(table, named(_OF_FUTURES), decimal, Notes())):
        raise DataError(_NOT_UNITS)
    # Beside the prices, which settle whether 1,234 has a decimal mark.
    volume, prices, *closes = read_numbers(table, [*columns, price, *traded], decimal, Notes())
    how = _AS_IT_IS * (is_adjusted and columns == plain)
    if closes and columns == plain:
        known = (closes[0] > 0) & (prices > 0)
        volume, how = volume * closes[0] / np.where(known, prices, np.nan), _RESTATED
    return np.where(np.isfinite(volume) & (volume >= 0), volume, np.nan), how
