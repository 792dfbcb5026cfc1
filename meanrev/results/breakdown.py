"""A run's record as tables: its refits, its profit by asset, and trades that went amiss."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.baskets.basket import DIAGNOSTICS, HALF_LIVES
from meanrev.baskets.reversion import NoisyAR, half_life, half_life_about
from meanrev.measures.performance import per_wealth
from meanrev.panels.inspection import spike_changes
from meanrev.results.held import held_in
from meanrev.results.held.protocol import TRADE_COLUMNS
from meanrev.results.participation import with_participation
from meanrev.results.record import RunRecord
from meanrev.trading.costs import Borrow, Commission, Spread

LARGE_BOOK = 12  # baskets
_ONLY_IN_TOTALS = (Commission.name, Spread.name, Borrow.name)
REFIT_COLUMNS = (
    *("date", "basket", "status", "reason", "pools_skipped", "sector", "pool", "weights"),
    *DIAGNOSTICS,
    *("ar_mean", "ar_coefficient", "ar_noise_variance"),
    *HALF_LIVES,
    "noise_share",
)


def refit_records(run: RunRecord) -> list[dict[str, Any]]:
    """A record for each refit and basket, in built-in types. One on the last bar never traded."""
    bars = [bar for bar in run.refits if bar < len(run.market) - 1]
    return [
        record
        for bar, end in zip(bars, [*bars[1:], len(run.market)], strict=False)
        for record in records_of(run, bar, end)
    ]


def records_of(run: RunRecord, bar: int, end: int) -> Iterator[dict[str, Any]]:
    """The records of the refit on this bar, whose book was followed up to bar `end`."""
    refit, names = run.refits[bar], run.assets
    book, later = refit.book, run.market.prices[bar : end + 1] - run.moving_means[bar : end + 1]
    noise = (1 - NoisyAR.of(book.history - book.mean).signal_share).tolist()
    blank = dict.fromkeys(REFIT_COLUMNS, np.nan) | {"date": run.market.dates[bar].to_pydatetime()}
    for place, slot in enumerate(refit.slots):
        record: dict[str, Any] = blank | {
            "basket": place,
            "status": "failed" if slot.failure else "ok",
            "reason": slot.reason,
            "pools_skipped": len(slot.skipped),
            "sector": None,
            "pool": (),
            "weights": {},
        }
        if slot.pool is not None:
            legs, weights = book.legs(place)
            mean, coefficient = float(book.mean[place]), float(book.coefficient[place])
            record |= {
                "sector": slot.pool.sector,
                "pool": tuple(names[i] for i in slot.pool),
                "weights": dict(
                    zip([names[i] for i in legs.tolist()], weights.tolist(), strict=True)
                ),
                **slot.diagnostics,
                "ar_mean": mean,
                "ar_coefficient": coefficient,
                "ar_noise_variance": float(book.noise_variance[place]),
                "half_life": half_life(coefficient),
                "half_life_out_of_sample": half_life_about(later[:, legs] @ weights, mean),
                "noise_share": noise[place],
            }
        yield record


def stale_closes(run: RunRecord) -> pd.DataFrame:
    """Each leg that was closed at its last price, because it had been quiet for too long."""
    held, prices, dates = run.positions, run.market.prices, run.market.dates
    bars, columns = np.nonzero(held_in(run).decided() & np.isnan(prices[1:]))
    quoted = [
        int(np.flatnonzero(~np.isnan(prices[: bar + 1, i]))[-1])
        for bar, i in zip(bars.tolist(), columns.tolist(), strict=True)
    ]
    return pd.DataFrame(
        {
            "date": dates[bars + 1],
            "asset": pd.Index(run.assets)[columns],
            "contracts": held[bars, columns],
            "price": prices[quoted, columns],
            "last_quoted": dates[quoted],
        }
    )


def shortfalls(run: RunRecord) -> pd.DataFrame:
    """Each market order that was refused, or had not filled by the next decision."""
    rows = [
        (run.market.dates[bar], run.assets[asset], *rest)
        for bar, asset, *rest in (run.broker.shortfalls if run.broker else ())
    ]
    return pd.DataFrame(rows, columns=["date", "asset", "ordered", "filled", "reason"])


def attribution(run: RunRecord) -> pd.DataFrame:
    """By asset, `profit = gain + carry - fees - interest`. It adds up to the change in equity.

    `fees` are all the costs of trading, and `interest` all those of holding. Some of each have
    columns of their own as well.
    """
    held, journal, none = held_in(run), run.journal, np.zeros(len(run.assets))
    gain, carry = (gains := held.gains()).values()
    fees, interest = journal.fees_by_asset(len(none)), journal.charges_by_asset()
    traded, kept = sum(fees.values(), none), sum(interest.values(), none)
    parts = gains | fees | interest
    added = [name for name in fees | interest if name not in (*held.itemised, *_ONLY_IN_TOTALS)]
    columns = {
        "profit": gain + carry - traded - kept,
        **{"gain": gain, "carry": carry, "fees": traded, "interest": kept},
        "missing_carry": run.missing_carry,
        **{name: parts.get(name, none) for name in (*held.itemised, *added)},
        **held.counts(),
    }
    return pd.DataFrame(columns, pd.Index(list(run.assets), name="asset"))


def trades(run: RunRecord) -> pd.DataFrame:
    """A row for each fill."""
    table = held_in(run).trades()
    names = pd.Index(list(run.assets))[table["asset"]]
    table = table.assign(date=run.market.dates[table["bar"]], asset=names)
    return with_participation(run, table[list(TRADE_COLUMNS)].reset_index(drop=True))


def spike_share(run: RunRecord) -> float:
    """The share of the summed returns that legs made going into and out of their own spikes.

    It is NaN for a run that lost.
    """
    held = np.flatnonzero(run.positions.any(axis=0))
    exposure, wealth = run.positions[:-1, held] * run.commissions.multiplier[held], run.equity[:-1]
    quoted = np.where(np.isnan(run.market.prices[:, held]), np.nan, run.closes[:, held])
    gains = (exposure * spike_changes(quoted)[1:]).sum(axis=1)
    paid_in = run.broker.deposits[1:] if run.broker else 0.0
    total = per_wealth(np.diff(run.equity) - paid_in, wealth).sum()
    return float(per_wealth(gains, wealth).sum() / total) if total > 0 else np.nan


def mean_positions(run: RunRecord, baskets: "pd.Series[Any]") -> pd.DataFrame | None:
    """For a large book, each asset's mean share of wealth from one refit to the next.

    `baskets` has the date of each basket's refit.
    """
    if not (baskets.value_counts() > LARGE_BOOK).any():
        return None
    return _mean_by_refit(run, run.positions * run.closes, baskets)


def mean_sizes(run: RunRecord, baskets: "pd.Series[Any]") -> pd.DataFrame | None:
    """The same for a book of a few baskets, with short positions counted as long ones."""
    if not 1 < baskets.value_counts().max() <= LARGE_BOOK:
        return None
    return _mean_by_refit(run, np.abs(run.positions * run.closes), baskets)


def _mean_by_refit(run: RunRecord, values: Floats, baskets: "pd.Series[Any]") -> pd.DataFrame:
    refits, first = pd.DatetimeIndex(baskets.unique()), run.first_refit
    shares = per_wealth(values * run.commissions.multiplier, run.equity[:, None])
    periods = refits[refits.searchsorted(run.market.dates[first:], side="right") - 1]
    return pd.DataFrame(shares[first:], periods, list(run.assets)).groupby(level=0).mean()
