"""A second panel, such as share prices, read and checked to go with a panel of volatilities."""

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.errors import DataError, DataWarning
from meanrev.feeds.reading.options import Options
from meanrev.feeds.reading.panels import Source, read_source
from meanrev.panels.calendar import DAYS_A_YEAR, TRADING_DAYS, days_between, has_intraday_bars
from meanrev.panels.panel import clean_panel, match_tickers, name_some
from meanrev.system.hearing import warn
from meanrev.trading.fees import price_scale

_EARLY = 20  # quotes from which a unit is judged
_APART = 10  # times the usual level: with the look of the other unit, that is no mere outlier
_SWITCH = 40  # times an asset's own early level: more than any crisis

# Splits besides whole ratios. Real news often looks like 5-for-4 or 4-for-3, so those are left out.
_UNEVEN_FACTORS = (2 / 3, 2 / 5)
# In the standard deviations that the options imply: the least move, and its distance from a ratio.
_SURPRISE, _NEAR = 6, 3
# As shares of the move, in logs: its distance from a ratio, and a volatility that ignored it.
_FARTHEST, _CALM = 0.15, 0.3


def read_beside(
    source: Source, original: Source, panel: pd.DataFrame, what: str, *, closes: bool = False
) -> pd.DataFrame:
    """Read `source` into the columns of `panel`, which was read from `original`, on its own dates.

    `what` names it in messages. `closes` asks for share prices, where there are several fields.
    """
    intraday = has_intraday_bars(pd.DatetimeIndex(panel.index))
    if intraday and isinstance(source, pd.DataFrame | pd.Series):
        zones = [getattr(getattr(one, "index", None), "tz", None) for one in (source, original)]
        source = source.tz_convert(zones[1]) if all(zones) else source
    try:
        other = clean_panel(read_source(source, Options(closes=closes)))
    except DataError as error:
        if "(--" not in str(error):  # it advises no option
            raise
        remedy = f"Give that option to read_panel, and pass its result as {what}."
        raise DataError(f"{error} {remedy}") from None
    if has_intraday_bars(pd.DatetimeIndex(other.index)) != intraday:
        raise DataError(f"Of iv and {what}, only one is intraday. Resample them to one frequency.")
    names = match_tickers(panel.columns, {name: name for name in other.columns}, what)
    if not any(names):
        raise DataError(
            f"{what} has none of the assets: it lists {name_some(other.columns)}, and they are "
            f"{name_some(panel.columns)}. Use the same tickers in both."
        )
    matched = other.reindex(columns=names).set_axis(panel.columns, axis="columns")
    shared = (matched.reindex(panel.index).notna() & panel.notna()).any()
    if not shared.any():
        raise DataError(
            f"{what} has no value on any date on which iv has one: it runs from {other.index[0]} "
            f"to {other.index[-1]}. Use the same dates in both."
        )
    if closes and (lacking := list(panel.columns[panel.notna().any() & ~shared])):
        _warn(f"No share prices, so no carry, for {name_some(lacking, 20)}. Add them to {what}.")
    return matched


def like_source(frame: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Give back the labels and order of the wide frame from which a panel was read."""
    if not isinstance(source, pd.DataFrame) or not isinstance(source.index, pd.DatetimeIndex):
        return frame
    if source.shape != frame.shape or source.columns.nlevels > 1 or source.index.has_duplicates:
        return frame
    rows = source.index.tz_localize(None).argsort().argsort()
    return pd.DataFrame(frame.to_numpy()[rows], source.index, source.columns)


def as_fractions(vols: pd.DataFrame, what: str) -> tuple[pd.DataFrame, float]:
    """Volatilities as fractions, and what they were divided by. Those in another unit are gaps."""
    early = vols.dropna(how="all").head(_EARLY).to_numpy()
    if not early.size:
        raise DataError(f"{what} has no positive value. Check how it was made.")
    scale, usual = price_scale(early), float(np.nanmedian(early))
    strangers, switched = [], []
    for asset in vols.columns[vols.notna().any()]:
        quotes = vols[asset].dropna()
        first = quotes.head(_EARLY).to_numpy()
        level = float(np.median(first))
        if price_scale(first) != scale and not 1 / _APART < level / usual < _APART:
            strangers.append(asset)
        elif (np.abs(np.log(quotes.rolling(5).median() / level)) > np.log(_SWITCH)).any():
            switched.append(asset)
    unit = "percent points" if scale > 1 else "fractions"
    if strangers:
        _warn(
            f"{what} has mixed units: it is in {unit}, but not for {name_some(strangers)}, whose "
            "quotes were left out of the carry. Write all in one unit."
        )
    if switched:
        _warn(
            f"{what} begins in {unit}, but seems to change units for {name_some(switched)}. If "
            "so, their carry is wrong from then on. Write all in one unit."
        )
    return vols.drop(columns=strangers).reindex(columns=vols.columns) / scale, scale


def _warn(message: str) -> None:
    warn(message, DataWarning, stacklevel=3)


def find_splits(
    vols: "pd.Series[float]", closes: "pd.Series[float]"
) -> list[tuple[pd.Timestamp, float]]:
    """The date and the price's factor of each possible split between two volatility quotes.

    Both series are free of gaps, and `vols` are fractions. A split leaves volatility alone, but
    a real crash can look just the same.
    """
    dates, prices = pd.DatetimeIndex(closes.index), closes.to_numpy()
    following = vols.index.searchsorted(dates[1:])
    padded = np.concatenate([[np.nan], vols.to_numpy(), [np.nan]])
    before, after = padded[following], padded[following + 1]
    growth = prices[1:] / prices[:-1]
    move = np.abs(np.log(growth))
    usual = before * np.sqrt(np.maximum(days_between(dates) / DAYS_A_YEAR, 1 / TRADING_DAYS))
    likely = (
        (move > _SURPRISE * usual)
        & (_distance_from_ratio(np.log(growth)) < np.minimum(_NEAR * usual, _FARTHEST * move))
        & (np.abs(np.log(after / before)) < _CALM * move)
    )
    return [(dates[at + 1], float(growth[at])) for at in np.flatnonzero(likely).tolist()]


def _distance_from_ratio(move: Floats) -> Floats:
    whole = np.maximum(np.rint(np.exp(np.abs(move))), 2) ** np.sign(move)
    return np.asarray(np.min([np.abs(move - np.log(x)) for x in (whole, *_UNEVEN_FACTORS)], axis=0))
