"""Vega held in listed straddles: the contracts, their hedge in shares, and what they cost."""

from typing import NamedTuple

import numpy as np

from meanrev.arrays import Floats
from meanrev.options.straddles import Straddles
from meanrev.trading.fees import Fees, in_lots


class Traded(NamedTuple):
    """One close's orders, as `(accounts, assets)`. A roll trades the old straddle and the new."""

    vega: Floats
    commissions: Floats
    spreads: Floats
    hedging: Floats


class HeldStraddles:
    """Straddles and shares, as `(accounts, assets)`. `lots` are counted in contracts."""

    def __init__(self, shape: tuple[int, ...], lots: Floats | None, close: Straddles) -> None:
        self.contracts: Floats = np.zeros(shape)
        self.shares: Floats = np.zeros(shape)
        self.drift: Floats = np.ones(shape[-1])  # what a unit of vega has become over the last bar
        self._lots, self._close = lots, close
        self._held, self._rolling = close["old"], close["rolled"]

    @property
    def vega(self) -> Floats:
        return np.asarray(self.contracts * self._held["vega"])

    def mark(self, close: Straddles) -> Floats:
        """Move to the next close, and return each account's gain."""
        gain = self.contracts @ close["option_gain"] + self.shares @ close["share_gain"]
        before, after = self._held["vega"], close["old"]["vega"] * close["contracts"]
        self.drift = np.divide(after, before, out=np.ones(len(after)), where=before > 0)
        self.contracts, self.shares = (
            self.contracts * close["contracts"],
            self.shares * close["split"],
        )
        self._close, self._held, self._rolling = close, close["old"], close["rolled"]
        return np.asarray(gain)

    def trade_to(self, vega: Floats, rates: Floats, fees: Fees, spread: Floats | None) -> Traded:
        """Roll what is due, trade to this vega, and hedge. `rates` are the commissions."""
        old, new, rolling = self._held, self._close["new"], self._rolling
        # With no share price any fill would be at an old mark, so even a close must wait.
        untouched = ((vega == self.vega) | ~self._close["share_quoted"]) & ~rolling
        wanted = in_lots(vega / np.where(new["vega"] > 0, new["vega"], np.inf), self._lots)
        contracts = np.where(untouched, self.contracts, wanted)
        closed, opened = self.contracts * rolling, contracts - self.contracts * ~rolling

        shares = self._hedge(contracts, new)
        hedging = np.abs(shares - self.shares) * self._close["share_fee"]
        self.contracts, self.shares = contracts, shares
        self._held, self._rolling = new, np.zeros_like(rolling)
        sides = (np.abs(closed), old), (np.abs(opened), new)
        return Traded(
            np.add(*(size * straddle["vega"] for size, straddle in sides)),
            np.add(*(2 * leg_commission(size, straddle, rates, fees) for size, straddle in sides)),
            np.add(*(size * sum(leg_spreads(straddle, spread)) for size, straddle in sides)),
            hedging,
        )

    def adopt(self, vega: Floats) -> None:
        """Take this vega as held, and hedged, at no cost."""
        self.contracts = vega / np.where(self._held["vega"] > 0, self._held["vega"], np.inf)
        self.shares = -self.contracts * self._held["delta"]

    def _hedge(self, contracts: Floats, straddle: Straddles) -> Floats:
        shares = -contracts * straddle["delta"] + 0.0
        if self._lots is not None:
            shares = np.where(self._lots > 0, np.rint(shares), shares)
        return np.where(self._close["share_quoted"] | (contracts == 0), shares, self.shares)


def leg_commission(size: Floats, straddle: Straddles, rates: Floats, fees: Fees) -> Floats:
    """On an order for `size` calls, or as many puts. A straddle is one order of each."""
    charged = size * (rates if fees.per_option else rates * straddle["vega"] / 2)
    return np.asarray(np.maximum(charged, fees.min_fee * (size > 0)) if fees.min_fee else charged)


def leg_spreads(straddle: Straddles, spread: Floats | None) -> tuple[Floats, Floats]:
    """Paid on one call and on one put: as quoted, or else `spread` in units of volatility."""
    given = 0.0 if spread is None else spread * straddle["vega"] / 2
    call, put = (straddle[f"{kind}_spread"] * straddle["multiplier"] for kind in ("call", "put"))
    return np.where(np.isnan(call), given, call), np.where(np.isnan(put), given, put)
