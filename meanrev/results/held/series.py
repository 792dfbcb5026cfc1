"""The journal of a run that held the series themselves."""

from typing import Any

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.results.held.protocol import Legs
from meanrev.results.record import RunRecord
from meanrev.trading.margin import share_margin

_ROUNDING = 1e-9  # of the largest position so far, which a sum of fills carries


class HeldSeries:
    """The `Held` whose every fill is of an asset."""

    in_options = False
    itemised: tuple[str, ...] = ()

    def __init__(self, run: RunRecord) -> None:
        self._run = run

    def trades(self) -> pd.DataFrame:
        run, fills = self._run, self._run.journal.fills
        multiplier = run.commissions.multiplier[fills.asset]
        quantity = pd.Series(fills.quantity / multiplier)
        after = quantity.groupby(fills.asset).cumsum()
        if run.broker and run.broker.inferred is not None:  # a live account may start with holdings
            after += run.positions[0, fills.asset]
        flat = _ROUNDING * (after.abs() + quantity.abs()).groupby(fills.asset).cummax()
        changes = (after - quantity).abs() <= flat, after.abs() <= flat
        unquoted = np.isnan(run.market.prices[fills.bar, fills.asset])
        return pd.DataFrame(
            {
                "bar": fills.bar,
                "asset": fills.asset,
                "kind": "asset",
                "expiry": np.full(len(quantity), "NaT", dtype="datetime64[us]"),
                "strike": np.nan,
                "quantity": quantity,
                "multiplier": multiplier,
                "price": fills.quote.value,
                "fee": fills.fee,
                "reason": np.select(changes, ["open", "close"], "rebalance"),
                "price_source": np.where(unquoted, "last_mark", "market"),
            }
        )

    def gains(self) -> dict[str, Floats]:
        gains, none = self._run.journal.gains, np.zeros((1, len(self._run.assets)))
        return {name: gains.get(name, none).sum(axis=0) for name in ("gain", "carry")}

    def margin(self) -> Floats:
        run = self._run
        return np.asarray(share_margin(run.positions, run.closes) @ run.commissions.multiplier)

    def greeks(self) -> None:
        return None

    def decided(self) -> Bools:
        return np.asarray(self._run.positions[1:] != self._run.positions[:-1])

    def counts(self) -> dict[str, Ints]:
        return {}

    def legs(self, columns: Ints) -> Legs:
        run = self._run
        prices, closes = run.market.prices[:, columns], run.closes[:, columns]
        gains = np.diff(closes, axis=0)
        if run.market.carry is not None:
            gains += np.nan_to_num(run.market.carry[1:, columns])
        value = run.positions[:-1, columns] * run.commissions.multiplier[columns] * closes[:-1]
        # A trade made a bar late can meet an old price only once that has stood for three bars.
        stale = np.isnan(prices)
        stale[2:] |= (prices[2:] == prices[1:-1]) & (prices[2:] == prices[:-2])
        known, none = (closes[:-1] > 0) & ~np.isnan(prices[1:]), np.zeros(value.shape)
        moves = gains / np.where(known, closes[:-1], np.nan)
        return Legs(value, moves, (stale[1:] | stale[:-1]) & (value != 0), none, none, none, none)

    def numbers(self, attribution: pd.DataFrame) -> dict[str, Any]:
        return {}

    def unquoted_bars(self) -> str:
        return ""

    def events(self) -> list[str]:
        return []
