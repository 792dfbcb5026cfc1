"""A call less its put falls by one for each unit of strike, unless a column is misread."""

from collections.abc import Callable

import numpy as np

from meanrev.arrays import Bools, Floats, Ints
from meanrev.errors import DataError
from meanrev.feeds.chains.adjustments import ASSET_SHIFT, EXPIRY_SHIFT
from meanrev.feeds.chains.days import Columns, Records

_FEWEST = 5
_FEW = 0.2  # of the slopes
_CLOSE = np.log(1.25)


class Parity:
    """Is handed the days in order. It refuses other units, except for premiums in coins.

    Attributes:
        in_coins: For each asset, whether its premiums are in units of the asset itself.
    """

    def __init__(self, assets: int, place: Callable[[Records, int], str]) -> None:
        self._place = place
        self.in_coins, self._seen = np.zeros((2, assets), bool)

    def settle(self, rows: Records, row_keys: Ints, pairs: Columns, keys: Ints, firm: Ints) -> None:
        """Put a day's `pairs` into the strikes' unit. They are judged by those that are `firm`."""
        assets = keys >> ASSET_SHIFT

        def shares(at: Ints) -> Floats:
            prices = rows["share"][row_keys.searchsorted(keys[at])]
            return np.where(prices > 0, prices, np.nan)

        def convert(marks: Bools) -> None:
            at = np.flatnonzero(marks)
            for name in ("call", "put", "call_spread", "put_spread"):
                pairs[name][at] *= shares(at)
            pairs["live"][at] &= shares(at) > 0

        if self.in_coins.any():
            convert(self.in_coins[assets])
        at, slopes = _slopes(pairs, keys, firm)
        wrong = ~((slopes > 0.2) & (slopes < 5))
        counts = np.bincount(assets[at[wrong]])
        for asset in np.flatnonzero(counts >= _FEWEST):
            own = assets[at] == asset
            slope = float(np.median(slopes[own]))
            # Stale prices give slopes at random, and another unit gives one slope throughout.
            steady = (np.abs(slopes[own] - slope) < abs(slope) / 2).mean() >= 1 - _FEW
            if not steady or 0.2 < slope < 5:
                continue
            if self._seen[asset] or not _are_coins(
                slope, pairs["strike"][at[own]], shares(at[own])
            ):
                raise self._refusal(rows, int(row_keys.searchsorted(keys[at[own][0]])), slope)
            self.in_coins[asset], wrong[own] = True, False
            convert(assets == asset)
        if len(slopes) >= _FEWEST and wrong.mean() >= 1 - _FEW:
            raise self._refusal(rows, 0, float(np.median(slopes)))
        self._seen[assets[firm]] = True

    def _refusal(self, rows: Records, at: int, slope: float) -> DataError:
        remedy = (
            "Calls and puts seem to be swapped. Correct the column that tells them apart."
            if slope < -0.2
            else "Strikes and prices seem to be in different units. Give every price for one "
            "share, in the strike's currency, so multiply premiums in coins by the coin's price. "
            "If it is the strikes that are not as listed, say what to divide them by with "
            "strike_scale= (--contracts-strike-scale)."
        )
        return DataError(
            f"{self._place(rows, at)}: on this row's date, a call less its put falls by "
            f"{slope:.3g} for each unit of strike, where it must fall by about 1. {remedy}"
        )


def _slopes(pairs: Columns, keys: Ints, firm: Ints) -> tuple[Ints, Floats]:
    """The pairs that have a higher strike in their expiry, and the fall to that one."""
    expiries = keys[firm] >> EXPIRY_SHIFT
    falls, steps = np.diff((pairs["put"] - pairs["call"])[firm]), np.diff(pairs["strike"][firm])
    known = (expiries[1:] == expiries[:-1]) & ~np.isnan(falls)
    return firm[:-1][known], falls[known] / steps[known]


def _are_coins(slope: float, strikes: Floats, shares: Floats) -> bool:
    """Whether the asset's price is the factor. Near 100, it could as well be that of cents."""
    share = float(np.median(shares))
    if not (slope > 0 and strikes.min() / 2 < share < 2 * strikes.max()):
        return False
    return bool(abs(np.log(slope * share)) < _CLOSE < abs(np.log(slope * 100)))
