"""Exposure held as vega: listed straddles, and their hedge in shares."""

import numpy as np

from meanrev.arrays import Bools, Floats
from meanrev.options.straddles import Straddles
from meanrev.trading.costs import Quote
from meanrev.trading.fees import in_lots
from meanrev.trading.holdings.protocol import Gain, Orders
from meanrev.trading.margin import option_margin, share_margin
from meanrev.trading.market import Bar

# The rows of a close's instruments: the straddle that is rolled out of, the one that is held after
# it, and the shares.
OLD, NEW, HEDGE = range(3)


class StraddleHoldings:
    """The `Holdings` of `(accounts, assets)` straddles and shares. `lots` are in contracts."""

    def __init__(self, first: Bar, accounts: int, lots: Floats | None) -> None:
        assets = len(first.prices)
        self._contracts: Floats = np.zeros((accounts, assets))
        self._shares: Floats = np.zeros((accounts, assets))
        self._lots, self._none = lots, np.zeros(assets)
        self._assets = np.tile(np.arange(assets), 3)
        self._options = np.repeat([2.0, 2.0, 0.0], assets)
        self.drift: Floats | None = np.ones(assets)
        self.prices: Floats = self._none
        self._move_to(first)
        self.unit_values: Floats = np.nan_to_num(first.unit_values)

    def _move_to(self, bar: Bar) -> None:
        assert bar.straddles is not None
        self._bar, self._close = bar, bar.straddles
        self._held, self._new = bar.straddles["old"], bar.straddles["new"]
        self._rolling, unquoted = bar.straddles["rolled"], np.isnan(bar.prices)
        self.prices = np.where(unquoted, self.prices, bar.prices)
        self.unit_values = bar.unit_values
        self.stale: Bools = unquoted | ~self._new["live"]
        self.lapsed: Bools | None = self._new["expiry"] == 0
        self.exposure: Floats = self._contracts * self._held["vega"]

    def quote(self) -> Quote:
        spread = _over_vega(np.add(*leg_spreads(self._new, self._bar.spread)), self._new)
        return Quote(slice(None), self.unit_values, options=self._bar.options, half_spread=spread)

    def margins(self) -> tuple[Floats, Floats]:
        new, share = self._new, self._close["share"]
        long, short = (margin_of(new, share, np.array(x), new["delta"]) for x in (1.0, -1.0))
        return _over_vega(long, new), _over_vega(short, new)

    def lot_sizes(self) -> Floats | None:
        return None if self._lots is None else self._lots * self._new["vega"]

    def plan(self, wanted: Floats) -> Orders:
        """Roll what is due, trade to this vega, and hedge."""
        old, new, rolling, none = self._held, self._new, self._rolling, self._none
        # With no share price any fill would be at an old mark, so even a close must wait.
        untouched = ((wanted == self.exposure) | ~self._close["share_quoted"]) & ~rolling
        contracts = in_lots(_over_vega(wanted, new), self._lots)
        contracts = np.where(untouched, self._contracts, contracts)
        shares, closed = self._hedge(contracts), self._contracts * rolling
        quantity = -closed, contracts - (self._contracts - closed), shares - self._shares

        vega = np.concatenate([old["vega"], new["vega"], none])
        spreads = (np.add(*leg_spreads(one, self._bar.spread)) for one in (old, new))
        quote = Quote(
            asset=self._assets,
            value=vega * self.unit_values[self._assets],
            exposure=vega,
            options=self._options,
            orders=self._options,
            half_spread=np.concatenate([*spreads, none]),
            hedge_fee=np.concatenate([none, none, self._close["share_fee"]]),
        )
        return Orders(np.concatenate(quantity, axis=1), quote, (contracts, shares))

    def _hedge(self, contracts: Floats) -> Floats:
        shares = -contracts * self._new["delta"] + 0.0
        if self._lots is not None:
            shares = np.where(self._lots > 0, np.rint(shares), shares)
        return np.where(self._close["share_quoted"] | (contracts == 0), shares, self._shares)

    def fill(self, orders: Orders) -> None:
        self._contracts, self._shares = orders.after
        self._held, self._rolling = self._new, np.zeros_like(self._rolling)
        self.exposure = self._contracts * self._held["vega"]

    def adopt(self, exposure: Floats) -> None:
        """Take this vega as held, and as hedged."""
        self._contracts = _over_vega(exposure, self._held)
        self._shares = -self._contracts * self._held["delta"]
        self.exposure = self._contracts * self._held["vega"]

    def mark(self, bar: Bar) -> list[Gain]:
        close, contracts, shares = bar.straddles, self._contracts, self._shares
        assert close is not None
        before, after = self._held["vega"], close["old"]["vega"] * close["contracts"]
        self.drift = np.divide(after, before, out=np.ones(len(after)), where=before > 0)
        self._contracts, self._shares = contracts * close["contracts"], shares * close["split"]
        self._move_to(bar)
        return [
            Gain("options", contracts, close["option_gain"]),
            Gain("hedge", shares, close["share_gain"]),
        ]

    def positions(self) -> dict[str, Floats]:
        return {"exposure": self.exposure, "contracts": self._contracts, "shares": self._shares}


def margin_of(straddle: Straddles, share: Floats, contracts: Floats, hedge: Floats) -> Floats:
    """That of so many straddles, and of a `hedge` of so many shares."""
    call, put, covered = (
        straddle["multiplier"] * x for x in (straddle["call"], straddle["put"], share)
    )
    return option_margin(contracts, contracts, call, put, covered) + share_margin(hedge, share)


def _over_vega(amounts: Floats, straddle: Straddles) -> Floats:
    """Amounts over each straddle's vega, and 0 where there is no straddle."""
    return np.asarray(amounts / np.where(straddle["vega"] > 0, straddle["vega"], np.inf))


def leg_spreads(straddle: Straddles, spread: Floats | None) -> tuple[Floats, Floats]:
    """Paid on one call and on one put: as quoted, or else `spread` in units of volatility."""
    given = 0.0 if spread is None else spread * straddle["vega"] / 2
    call, put = (straddle[f"{kind}_spread"] * straddle["multiplier"] for kind in ("call", "put"))
    return np.where(np.isnan(call), given, call), np.where(np.isnan(put), given, put)
