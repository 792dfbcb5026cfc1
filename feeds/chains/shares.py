"""The share prices beside contracts, checked against what the options say of them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from meanrev.arrays import Bools
from meanrev.errors import DataError
from meanrev.feeds.chains.days import starts_of
from meanrev.feeds.reading.companions import find_splits
from meanrev.feeds.reading.options import Notes
from meanrev.options.contracts import CARRY, Contracts
from meanrev.panels.calendar import DAYS_A_YEAR, date_text
from meanrev.panels.panel import match_tickers, name_some

# Reads the caller's share prices, if there are any: as traded, or else adjusted.
Underlying = Callable[[bool], pd.DataFrame | None]

_NEAR, _FAR = 0.02, 0.15  # in logs
_FEWEST_DAYS, _RECENT_DAYS = 10, 60  # by which a share is known to agree with its forwards
_USUALLY = 0.8
_MANY_TIMES = 10  # the usual daily change in the gap between a share and its forward
_UNADJUSTED = "Strikes are as they were on the day, so give closes that are not adjusted"


def join_shares(
    own: pd.DataFrame, underlying: pd.DataFrame | None, expiries: pd.DataFrame, notes: Notes
) -> pd.DataFrame:
    """The source's `own` prices, taken at the moment of its quotes, and `underlying` in gaps.

    A price that the day's forwards contradict is a gap too.
    """
    given = None
    if underlying is not None:
        given = _matched(underlying, list(own.columns))
        filling = given.where(own.reindex(given.index).isna())
        _, far = _disagreements(filling, expiries)
        if wrong := [text for text, days, total in far if days >= min(3, total)]:
            raise DataError(
                f"underlying (--underlying) is far from the options' own forwards: "
                f"{name_some(wrong, 3)}. {_UNADJUSTED} for splits or dividends."
            )
        if own.notna().any(axis=None):
            notes.took("underlying only where the source has no share price")
            if any(_disagreements(given, expiries)):
                notes.alert(
                    "underlying disagrees with the options' forwards, as adjusted closes do. The "
                    "source's own share prices are used wherever it has them."
                )
        own = own.combine_first(given)[own.columns] if len(own) else given
    own = _without_bad_prints(own, given, expiries, notes)
    near, far = _disagreements(own, expiries)
    if doubtful := dict.fromkeys(text for text, *_ in far + near):
        notes.alert(
            f"Share prices disagree with the options' forwards, so hedges will be off: "
            f"{name_some(doubtful, 3)}. {_UNADJUSTED}, and of the same dates."
        )
    return own.rename_axis("date")


def _without_bad_prints(
    shares: pd.DataFrame, spare: pd.DataFrame | None, expiries: pd.DataFrame, notes: Notes
) -> pd.DataFrame:
    """With the `spare` price in place of each that is contradicted, or else with none."""
    bad, prices = _contradicted(shares, expiries), shares.to_numpy(float)
    if not bad.any():
        return shares
    found = [
        f"{shares.columns[at]} at {prices[row, at]:.6g} on {date_text(shares.index[row])}"
        for row, at in np.argwhere(bad).tolist()
    ]
    notes.alert(
        f"Share prices that the same day's options contradict were set aside: {name_some(found)}. "
        "Unless underlying (--underlying) has a price that agrees, the share has none that day, "
        "and a held straddle and its hedge stand still."
    )
    if spare is None:
        return shares.mask(bad)
    mended = shares.mask(bad, spare.reindex_like(shares))
    return mended.mask(_contradicted(mended, expiries))


def _contradicted(shares: pd.DataFrame, expiries: pd.DataFrame) -> Bools:
    """Where a share's price is at odds with the forwards that are read near the money."""
    table = _beside_shares(expiries.dropna(subset=["forward", "iv"]), shares)
    doubted = table["asset"][table["basis"].abs() - table["carry"] > _NEAR].unique()
    bad = np.zeros(shares.shape, bool)
    for asset, rows in table[table["asset"].isin(doubted)].groupby("asset"):
        bad[:, shares.columns.get_loc(asset)] = shares.index.isin(_bad_dates(rows))
    return bad


def _bad_dates(rows: pd.DataFrame) -> pd.Index:
    """Of one asset. Each date is judged by its own two nearest expiries, and by earlier dates.

    A forward bears a price out if it is near it, or as far from it as on the last date that was
    believed, as it is before a large dividend.
    """
    dates, expiry, basis, carry = (rows[x].to_numpy() for x in ("date", "expiry", "basis", "carry"))
    starts = starts_of(dates)
    ends = np.append(starts[1:], len(dates))
    nearest = np.column_stack([starts, np.minimum(starts + 1, ends - 1)])
    # Any index meets its future at the expiry, so the first expiry alone shows no agreement.
    agrees = (np.abs(basis[nearest]) - carry[nearest]).max(axis=1) <= _NEAR
    gaps = (np.abs(basis[nearest]) - carry[starts, None]).min(axis=1)
    believed = np.ones(len(starts), bool)
    for day in np.flatnonzero(gaps > _NEAR):
        recent = np.flatnonzero(believed[:day])[-_RECENT_DAYS:]
        if len(recent) < _FEWEST_DAYS or agrees[recent].mean() < _USUALLY:
            continue
        usual = np.median(np.abs(np.diff(basis[nearest[recent]], axis=0)), axis=0).max()
        now, then = nearest[day], np.arange(starts[recent[-1]], ends[recent[-1]])
        changes = np.abs(basis[now, None] - basis[then])[expiry[now, None] == expiry[then]]
        believed[day] = changes.min(initial=gaps[day]) <= max(_NEAR, _MANY_TIMES * usual)
    return pd.Index(dates[starts[~believed]])


def _beside_shares(expiries: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    """Those with a `share`, the log `basis` of the forward over it, and what `carry` explains."""
    dates, ends, forwards = (expiries[x].to_numpy() for x in ("date", "expiry", "forward"))
    codes, assets = pd.factorize(expiries["asset"])
    rows, columns = shares.index.get_indexer(pd.Index(dates)), shares.columns.get_indexer(assets)
    blank = np.full((1, shares.shape[1]), np.nan)  # for a date with no prices
    prices = np.vstack([shares.to_numpy(float), blank])[rows, columns[codes]]
    basis, years = np.log(forwards / prices), (ends - dates) // np.timedelta64(1, "D") / DAYS_A_YEAR
    return expiries.assign(share=prices, basis=basis, carry=CARRY * years).dropna(subset="basis")


def without_splits(closes: pd.DataFrame, adjustments: pd.DataFrame) -> pd.DataFrame:
    """Closes as traded, with those before each adjustment scaled so that it is no move."""
    closes, names = closes.copy(), {str(name).removeprefix("^"): name for name in closes.columns}
    for date, asset, ratio, shift in adjustments.itertuples(index=False):
        (name,), earlier = match_tickers([asset], names, "underlying"), closes.index < date
        if name is None:
            continue
        prices = closes[name].to_numpy(float)
        before, after = (prices[side & ~np.isnan(prices)] for side in (earlier, ~earlier))
        if len(before) and len(after):
            factor, move = 1 / ratio - shift / before[-1], after[0] / before[-1]
            if ratio == 1 or abs(move - factor) < abs(move - 1):  # or else it is adjusted already
                closes[name] = np.where(earlier, factor * prices, prices)
    return closes


def _matched(underlying: pd.DataFrame, assets: list[str]) -> pd.DataFrame:
    names = {str(name).removeprefix("^"): name for name in underlying.columns}
    found = match_tickers(assets, names, "underlying")
    if not any(found):
        raise DataError(
            f"underlying (--underlying) has none of the contracts' tickers: it lists "
            f"{name_some(names)}, and they are {name_some(assets)}. Use the same in both."
        )
    closes = underlying.groupby(pd.DatetimeIndex(underlying.index).normalize().as_unit("us")).last()
    return closes.reindex(columns=[name or "" for name in found]).set_axis(assets, axis=1)


def _disagreements(
    shares: pd.DataFrame, expiries: pd.DataFrame
) -> tuple[list[tuple[str, int, int]], list[tuple[str, int, int]]]:
    """The assets that are often a little off, and those ever far off: words, days off, all days."""
    front = expiries[expiries["forward"].notna()].drop_duplicates(["date", "asset"])
    front = _beside_shares(front, shares)
    front = front.assign(gap=front["basis"].abs() - front["carry"])
    near, far = [], []
    for asset, days in front[front["asset"].isin(front["asset"][front["gap"] > _NEAR])].groupby(
        "asset"
    ):
        worst = days.iloc[int(days["gap"].argmax())]
        text = (
            f"{asset} is {worst['share']:.6g} on {date_text(worst['date'])}, against "
            f"{worst['forward']:.6g}"
        )
        if count := int((days["gap"] > _FAR).sum()):
            far.append((text, count, len(days)))
        elif (count := int((days["gap"] > _NEAR).sum())) > len(days) / 10:
            near.append((text, count, len(days)))
    return near, far


def warn_of_splits(contracts: Contracts, notes: Notes) -> None:
    """Name each jump by about a split's ratio that no change of strikes or of root explains."""
    expiries, roots = contracts.expiries, contracts.adjusted_roots
    explained = set(zip(roots["date"], roots["asset"], strict=True))
    closes = without_splits(contracts.shares, contracts.adjustments).loc[
        expiries["date"].min() : expiries["date"].max()
    ]
    moves = pd.DataFrame(np.log(closes / closes.ffill().shift()))
    jumped = expiries[expiries["asset"].isin(closes.columns[moves.abs().max() > _FAR])]
    found = [
        f"{asset} on {date_text(date)} (x{factor:.3g})"
        for asset, rows in jumped.groupby("asset")
        for date, factor in find_splits(
            rows.groupby("date")["iv"].median(), closes[str(asset)].dropna()
        )
        if (date, asset) not in explained
    ]
    if found:
        remedy = (
            "No change of strikes was found there, so keep out of it with blackout= (--blackout)"
            if expiries["strike"].notna().any()
            else "Beside a table of volatility, give share prices that are adjusted for splits"
        )
        notes.alert(
            f"A share price jumps as in a split: {name_some(found)}. If it is one, a held straddle "
            f"will show a gain or loss that never was. {remedy}."
        )
