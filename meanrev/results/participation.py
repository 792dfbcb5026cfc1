"""Each fill's share of the volume that it traded in, and the alert where that is large."""

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.measures.impact import participation
from meanrev.panels.panel import match_tickers, name_some
from meanrev.results.record import RunRecord
from meanrev.system.hearing import withheld

LARGE = 0.1  # of a bar's volume
_OPTION = ["date", "asset", "expiry", "strike"]


def has_volume(run: RunRecord) -> bool:
    """Whether the volume of anything that it could hold is known."""
    if (contracts := run.settings.contracts) is None:
        return run.volume is not None
    return bool(contracts.quotes[["call_volume", "put_volume"]].notna().any(axis=None))


def with_participation(run: RunRecord, trades: pd.DataFrame) -> pd.DataFrame:
    """The run's `trades`, with that column. It is NaN where the volume is not known."""
    if run.settings.contracts is not None:
        volume = _option_volumes(run, trades)
    elif run.volume is not None:
        volume = run.volume[run.journal.fills.bar, run.journal.fills.asset]
    else:
        volume = np.full(len(trades), np.nan)
    return trades.assign(participation=participation(trades["quantity"].to_numpy(float), volume))


def _option_volumes(run: RunRecord, trades: pd.DataFrame) -> Floats:
    """NaN for a hedge, and for what no order did: an adjustment, or a close at an old mark."""
    if not len(trades) or not has_volume(run):
        return np.full(len(trades), np.nan)
    contracts = run.settings.contracts
    with withheld():  # given once already
        listed = match_tickers(run.assets, {x: x for x in contracts.assets}, "contracts")
    tickers = dict(zip(run.assets, listed, strict=True))
    wanted = _keys(trades.assign(asset=trades["asset"].map(tickers)))
    quotes = contracts.quotes[contracts.quotes["strike"].isin(trades["strike"].unique())]
    known = _keys(quotes).assign(call=quotes["call_volume"], put=quotes["put_volume"])
    found = wanted.merge(known.drop_duplicates(_OPTION), "left", _OPTION)
    ordered = (trades["price_source"] != "last_mark") & (wanted["date"] <= wanted["expiry"])
    kinds = [ordered & (trades["kind"] == kind) for kind in ("call", "put")]
    return np.select(kinds, [found["call"].to_numpy(float), found["put"].to_numpy(float)], np.nan)


def _keys(table: pd.DataFrame) -> pd.DataFrame:
    days = {x: table[x].dt.normalize().astype("datetime64[s]") for x in ("date", "expiry")}
    return table[_OPTION].assign(asset=table["asset"].astype(object), **days)


def large_fills(assets: "pd.Series[str]", shares: Floats, in_options: bool) -> str:
    """The alert for fills of these assets and shares of volume, or the empty string."""
    if not (large := shares > LARGE).any():
        return ""
    counts = assets[large].value_counts()
    named = name_some(f"{name} {count:,}" for name, count in counts.items())
    whose = "that option's volume for the day" if in_options else "their bar's volume"
    whole = f", and {beyond:,} were more than all of it" if (beyond := (shares > 1).sum()) else ""
    return (
        f"{large.sum():,} of the {(~np.isnan(shares)).sum():,} fills whose volume is known were "
        f"more than {LARGE:.0%} of {whose} ({named}){whole}. Orders so large would move the "
        "price, which the equity does not allow for. Use a smaller account, or more liquid assets."
    )
