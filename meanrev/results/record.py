"""What a basket strategy leaves behind: enough to trade it again at any cost or delay."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.baskets.reversion import half_life_about
from meanrev.books.refit import Refit, Slot
from meanrev.errors import BrokerError, DataError
from meanrev.panels.calendar import days_between
from meanrev.settings.catalogue import Settings
from meanrev.trading.fees import Fees, Tariff, price_scale
from meanrev.trading.ledger import Statement
from meanrev.trading.trader import replay

REFIT_COLUMNS = (
    *("date", "basket", "status", "reason", "pools_skipped", "sector", "pool", "weights"),
    *("variance", "objective", "gap", "predictability", "portmanteau", "crossing_rate"),
    *("ar_mean", "ar_coefficient", "ar_noise_variance", "half_life", "half_life_out_of_sample"),
)


@dataclass(frozen=True, eq=False)
class BasketRun:
    """Prices (NaN for gaps), equity and contracts held on every bar, and the refits by bar.

    `skipped` holds the bars on which a subclass took no decision.
    """

    settings: Settings
    tariff: Tariff
    prices: pd.DataFrame
    equity: "pd.Series[float]"
    positions: pd.DataFrame
    refits: Mapping[int, Refit]
    skipped: frozenset[int]
    periods_per_year: float

    @property
    def first_refit(self) -> int:
        return min(self.refits, default=self.settings.in_sample - 1)

    @property
    def price_scale(self) -> float:
        return price_scale(self.prices.to_numpy()[: self.settings.in_sample])

    @property
    def cost_scale(self) -> float:
        """By how much to multiply the default costs of a contract."""
        return self.price_scale * float(np.median(self.tariff.multiplier))

    def statement(self, fees: Fees, extra_delay: int = 0) -> Statement:
        """Trade the same baskets again under each account's fees, from the first refit on.

        Baskets depend on prices alone, so each account is what a separate run would have given.
        Without more delay, one more account pays the broker's fees, and must match the broker.
        """
        if extra_delay:
            return self._replay(fees, self.settings.delay + extra_delay)
        statement = self._replay(
            Fees.stacked([fees, self.tariff.as_charged()]), self.settings.delay
        )
        ours, brokers = statement.wealth[:, -1], self.equity.to_numpy()[self.first_refit :]
        largest = np.maximum.accumulate(np.maximum(np.abs(ours), statement.gross[:, -1]))
        if (wrong := ~(np.abs(ours - brokers) <= 1e-6 * largest)).any():
            bar = int(wrong.argmax())
            raise BrokerError(
                f"At the broker's own commission the curve has {ours[bar]:.2f} on "
                f"{self.prices.index[self.first_refit + bar]}, and the run had {brokers[bar]:.2f}. "
                "So the curve is not this run's. Use meanrev.strategies.rerun_at_costs."
            )
        return statement.accounts(slice(-1))

    def _replay(self, fees: Fees, delay: int) -> Statement:
        first, weights = self.first_refit, [refit.book.weights for refit in self.refits.values()]
        used = np.flatnonzero(np.concatenate(weights or [np.zeros((0, 0))]).any(axis=0))
        books = {
            bar - first: replace(refit.book, weights=refit.book.weights[:, used])
            for bar, refit in self.refits.items()
        }
        trader = replay(
            replace(self.settings, delay=delay),
            float(self.equity.iloc[first]),
            fees.of_assets(used),
            self.prices.to_numpy()[first:].take(used, axis=1),
            days_between(pd.DatetimeIndex(self.prices.index[first:])),
            books,
            skipped={bar - first for bar in self.skipped},
            late=first - (self.settings.in_sample - 1),
        )
        return trader.ledger.statement()

    def refit_records(self) -> list[dict[str, Any]]:
        """A record for each refit and basket, in built-in types."""
        return [
            dict.fromkeys(REFIT_COLUMNS, np.nan) | record
            for bar, refit in self.refits.items()
            for record in self._records_of(bar, refit)
        ]

    def stale_closes(self) -> pd.DataFrame:
        """Each leg that was closed at its last price, because it had been quiet for too long."""
        held = self.positions.to_numpy()
        bars, columns = np.nonzero((held[1:] != held[:-1]) & np.isnan(self.prices.to_numpy()[1:]))
        last = [
            self.prices[self.prices.columns[i]].iloc[: bar + 1].dropna()
            for bar, i in zip(bars.tolist(), columns.tolist(), strict=True)
        ]
        return pd.DataFrame(
            {
                "date": self.prices.index[bars + 1],
                "asset": self.prices.columns[columns],
                "contracts": held[bars, columns],
                "price": [quotes.iloc[-1] for quotes in last],
                "last_quoted": [quotes.index[-1] for quotes in last],
            }
        )

    def _records_of(self, bar: int, refit: Refit) -> Iterator[dict[str, Any]]:
        for place, slot in enumerate(refit.slots):
            record = {
                "date": self.prices.index[bar].to_pydatetime(),
                "basket": place,
                "status": "failed" if slot.failure else "ok",
                "reason": slot.reason,
                "pools_skipped": len(slot.skipped),
                "sector": None,
                "pool": (),
                "weights": {},
            }
            yield record | (
                {} if slot.failure else self._describe(bar, slot, refit.book.weights[place])
            )

    def _describe(self, bar: int, slot: Slot, weights: Floats) -> dict[str, Any]:
        assert slot.pool is not None
        assert slot.fit is not None
        names, legs = self.prices.columns, np.flatnonzero(weights)
        end = min((one for one in self.refits if one > bar), default=len(self.prices))
        later = self.prices.to_numpy()[bar : end + 1, legs]
        return {
            "sector": slot.pool.sector,
            "pool": tuple(names[i] for i in slot.pool),
            "weights": {names[i]: float(weights[i]) for i in legs.tolist()},
            **slot.diagnostics,
            "ar_mean": slot.fit.mean,
            "ar_coefficient": slot.fit.coefficient,
            "ar_noise_variance": slot.fit.noise_variance,
            "half_life": slot.fit.half_life,
            "half_life_out_of_sample": half_life_about(later @ weights[legs], slot.fit.mean),
        }


def require_enough(bars: float, assets: int, settings: Settings) -> None:
    """Raise if a run of this shape could never trade."""
    if assets < 2:
        raise DataError(f"A basket needs at least 2 assets with prices, and there are {assets}.")
    if bars < (needed := settings.in_sample + settings.delay + 1):
        raise DataError(
            f"At least {needed} bars are needed to trade (in_sample={settings.in_sample}, "
            f"delay={settings.delay} and one more), and there are {bars}. "
            "Give more data, or lower in_sample."
        )
