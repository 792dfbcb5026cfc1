"""A run's refits, and the trades that did not go as decided, as tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from meanrev.baskets.basket import DIAGNOSTICS, HALF_LIVES
from meanrev.baskets.noise import NoisyAR
from meanrev.baskets.reversion import half_life, half_life_about
from meanrev.results.record import BasketRun

REFIT_COLUMNS = (
    *("date", "basket", "status", "reason", "pools_skipped", "sector", "pool", "weights"),
    *DIAGNOSTICS,
    *("ar_mean", "ar_coefficient", "ar_noise_variance"),
    *HALF_LIVES,
    "noise_share",
)


def refit_records(run: BasketRun) -> list[dict[str, Any]]:
    """A record for each refit and basket, in built-in types. One on the last bar never traded."""
    bars = [bar for bar in run.refits if bar < len(run.market) - 1]
    return [
        record
        for bar, end in zip(bars, [*bars[1:], len(run.market)], strict=False)
        for record in records_of(run, bar, end)
    ]


def records_of(run: BasketRun, bar: int, end: int) -> Iterator[dict[str, Any]]:
    """The records of the refit on this bar, whose book was followed up to bar `end`."""
    refit, names = run.refits[bar], run.assets
    book, later = refit.book, run.market.prices[bar : end + 1]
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


def stale_closes(run: BasketRun) -> pd.DataFrame:
    """Each leg that was closed at its last price, because it had been quiet for too long."""
    held, prices, dates = run.positions, run.market.prices, run.market.dates
    bars, columns = np.nonzero((held[1:] != held[:-1]) & np.isnan(prices[1:]))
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


def shortfalls(run: BasketRun) -> pd.DataFrame:
    """Each market order that was refused, or had not filled by the next decision."""
    rows = [
        (run.market.dates[bar], run.assets[asset], *rest)
        for bar, asset, *rest in (run.broker.shortfalls if run.broker else ())
    ]
    return pd.DataFrame(rows, columns=["date", "asset", "ordered", "filled", "reason"])
