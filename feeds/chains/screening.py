"""Which quotes of a day to believe: no stubs, in line with the strikes beside them, near the money.

A day's pairs are a call and a put for each strike, in order of asset, expiry and strike.
"""

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.feeds.chains.adjustments import ASSET_SHIFT, EXPIRY_SHIFT
from meanrev.feeds.chains.days import Columns
from meanrev.options.contracts import CARRY, FEWEST_DAYS
from meanrev.panels.calendar import DAYS_A_YEAR

_NEIGHBOURS = 7  # live strikes, with the one that is judged
_MANY_TIMES = 5
_A_DIVIDEND = 0.02  # of the forward, which may fall between two expiries however near
# As shares of a straddle's price.
_HARMLESS = 0.03  # an error that is let pass
_WIDE = 0.1  # a half-spread under this is no stub
_UNSEEN_SPREAD = 0.06  # for settlement prices, which come from trades at different times
_LARGE_PART = 0.25

_NEARLY_ALL = 0.8  # of a mid. A half-spread of that much is an ask of nine times the bid
_RECENT_DAYS = 10

_NEAR = 0.5  # standard deviations to expiry. An index's skew adds about two points there
_STEPS_GROW = 2.5  # times, at most, from one listed strike to the next. More is a hole in the list
_COARSEST = 0.1  # in logs


class Screen:
    """Judges pairs by the live ones of their expiry, most of which are taken to be right.

    Args:
        pairs: The day's columns.
        keys: Each pair's asset, expiry and strike, as one sorted number.
        years: The time to each pair's expiry.
    """

    def __init__(self, pairs: Columns, keys: Ints, years: Floats) -> None:
        self._pairs, self._keys, self._years = pairs, keys, years
        self._live = np.flatnonzero(pairs["live"])
        self._live_keys = keys[self._live]
        call, put, one, other = (pairs[x] for x in ("call", "put", "call_spread", "put_spread"))
        self._forwards, self._prices = pairs["strike"] + call - put, call + put
        self._spreads = np.fmax(one + other, np.fmax(one, other))
        self._judged, self._wrong = np.zeros((2, len(keys)), bool)

    def out_of_line(self, at: Ints) -> Bools:
        """Whether each one's spread, forward or price is at odds with those of its neighbours."""
        new = at[~self._judged[at]]
        self._judged[new] = True
        if len(self._live) and len(new) and len(doubtful := new[self._doubtful(new)]):
            self._wrong[doubtful] = self._at_odds(doubtful)
        return np.asarray(self._wrong[at])

    def _doubtful(self, at: Ints) -> Bools:
        """Those that are alone or wide, or differ from some neighbour by the least noise.

        No other can be at odds with the median of its neighbours, which takes far longer to find.
        """
        beside, there = self._beside(at, EXPIRY_SHIFT)
        beside, has_company = beside.T, there[:, 1]
        forward, price, spread = self._measures(at)
        (forwards, prices, spreads), strikes = self._measures(beside), self._pairs["strike"]
        off_price = np.abs(price - prices) - np.abs(strikes[at] - strikes[beside])
        furthest = np.fmax.reduce(np.fmax(np.abs(forward - forwards), off_price))
        least = np.fmin.reduce(prices)
        noise = _HARMLESS * least + 2 * np.fmin(np.fmin.reduce(spreads), _UNSEEN_SPREAD * least)
        return np.asarray(~has_company | (spread > _WIDE * least) | (furthest > noise))

    def _at_odds(self, at: Ints) -> Bools:
        pairs, (beside, there) = self._pairs, self._beside(at, EXPIRY_SHIFT)
        forwards, prices, spreads = (np.where(there, x, np.nan) for x in self._measures(beside))
        forward, price, spread = self._measures(at)
        least, usual = np.fmin.reduce(prices, axis=1), _middles(spreads)[0]

        # A strike that stands alone has only its other half, and the other expiries, to go by.
        legs = np.fmin(pairs["call_spread"][at], pairs["put_spread"][at])
        alone = (there.sum(axis=1) == 1) & pairs["live"][at]
        widest = np.maximum(_MANY_TIMES * np.where(alone, 2 * legs, usual), _WIDE * least)
        stubs = spreads > widest[:, None]
        forwards[stubs] = prices[stubs] = np.nan

        # Premiums are discounted, so the forward that a strike implies leans towards that strike.
        apart = np.where(there, pairs["strike"][at, None] - pairs["strike"][beside], np.nan)
        lean = CARRY * self._years[at] * np.abs(_median(apart))
        off_parity = np.abs(forward - _median(forwards)) - lean
        # Two wrong legs can keep parity, but straddles never differ by more than their strikes do.
        off_price = _median(np.abs(price[:, None] - prices) - np.abs(apart))
        noise = _HARMLESS * least + 2 * np.where(np.isnan(usual), _UNSEEN_SPREAD * least, usual)
        wrong: Bools = (spread > widest) | (off_parity > noise) | (off_price > noise)
        if alone.any():
            wrong[alone] |= self._off_other_expiries(at[alone])
        return wrong

    def _off_other_expiries(self, at: Ints) -> Bools:
        """Whether most of the asset's nearest live pairs imply a forward beyond carry's reach."""
        beside, there = self._beside(at, ASSET_SHIFT)
        own, theirs = self._measures(at)[0][:, None], self._measures(beside)[0]
        most = _A_DIVIDEND + CARRY * np.abs(self._years[at, None] - self._years[beside])
        off = there & (np.abs(own - theirs) > most * theirs)
        return np.asarray(off.sum(axis=1) > there.sum(axis=1) / 2)

    def _beside(self, at: Ints, shift: int) -> tuple[Ints, Bools]:
        """A row of the nearest live pairs in each one's expiry or asset, and its filled places."""
        group = self._keys[at] >> shift
        first, end = (self._live_keys.searchsorted((group + x) << shift) for x in (0, 1))
        centred = self._live.searchsorted(at) - _NEIGHBOURS // 2
        start = np.maximum(np.minimum(centred, end - _NEIGHBOURS), first)
        places = start + np.arange(_NEIGHBOURS)[:, None]  # NumPy is quicker along long rows
        return self._live.take(places, mode="clip").T, (places < end).T

    def _measures(self, at: Ints) -> tuple[Floats, Floats, Floats]:
        """The forward, the straddle's price, and the half-spread of whichever legs have one."""
        return self._forwards[at], self._prices[at], self._spreads[at]


def is_all_spread(pairs: Columns, at: Ints) -> Bools:
    """Whether a leg's half-spread is nearly all of its mid, and a large part of the straddle's.

    The second test spares a leg that is worth a tick or two.
    """
    call, put = pairs["call"][at], pairs["put"][at]
    least = _LARGE_PART * (call + put)
    return np.asarray(
        (pairs["call_spread"][at] > np.maximum(_NEARLY_ALL * call, least))
        | (pairs["put_spread"][at] > np.maximum(_NEARLY_ALL * put, least))
    )


class RecentSpreads:
    """Each asset's half-spreads at the money on its latest days, which show a day of stubs.

    They are kept as shares of the straddle's price and of its strike. The first grows towards an
    expiry and the second away from it, so only a stub is many times the usual by both.
    """

    def __init__(self, assets: int, has_spreads: bool) -> None:
        self._has_spreads = has_spreads
        self._recent = np.full((2, assets, _RECENT_DAYS), np.nan)

    def stubs(self, pairs: Columns, keys: Ints, at: Ints, *, at_the_money: bool) -> Bools:
        """Whether each of these pairs is a stub, whatever the strikes beside it are.

        Away from the money more is allowed, as the leg that is in it is always quoted wide.
        """
        if not self._has_spreads:
            return np.zeros(len(at), bool)
        stubs, widths = is_all_spread(pairs, at), _widths(pairs, at)
        wide = np.flatnonzero(widths[0] > (_WIDE if at_the_money else _LARGE_PART))
        if len(wide):
            usual = np.array([_median(x[keys[at[wide]] >> ASSET_SHIFT]) for x in self._recent])
            stubs[wide] |= (widths[:, wide] > _MANY_TIMES * usual).all(axis=0)
        return stubs

    def add(self, pairs: Columns, keys: Ints, nearest: Ints) -> None:
        """Note a day's pairs at the money. Wide ones count, so a lasting change becomes usual."""
        if not self._has_spreads:
            return
        nearest = nearest[~is_all_spread(pairs, nearest)]
        assets, places = np.unique(keys[nearest] >> ASSET_SHIFT, return_inverse=True)
        for recent, widths in zip(self._recent, _widths(pairs, nearest), strict=True):
            means = np.bincount(places, widths) / np.bincount(places)
            recent[assets] = np.column_stack([recent[assets, 1:], means])


def _widths(pairs: Columns, at: Ints) -> Floats:
    """Each straddle's half-spread over its price, and over its strike."""
    spread = pairs["call_spread"][at] + pairs["put_spread"][at]
    return np.array([spread / (pairs["call"][at] + pairs["put"][at]), spread / pairs["strike"][at]])


def _middles(rows: Floats) -> tuple[Floats, Floats]:
    """The lower and the upper middle value of each row, leaving out NaN."""
    rows, at, count = np.sort(rows, axis=1), np.arange(len(rows)), (~np.isnan(rows)).sum(axis=1)
    return rows[at, (count - 1) // 2], rows[at, count // 2]


def _median(rows: Floats) -> Floats:
    return np.asarray(np.add(*_middles(rows)) / 2)


def is_nearest_listed(pairs: Columns, groups: Ints, at: Ints) -> Bools:
    """Whether the forward is within half a step of each strike, on its expiry's own grid."""
    strikes, ahead = pairs["strike"], pairs["call"][at] - pairs["put"][at]

    def step(direction: Ints) -> Floats:
        other = (at + direction).clip(0, len(strikes) - 1)
        listed = (other != at) & (groups[other] == groups[at])
        return np.where(listed, np.abs(strikes[other] - strikes[at]), np.nan)

    towards = np.where(ahead > 0, 1, -1)
    usual = np.minimum(step(towards), np.nan_to_num(_STEPS_GROW * step(-towards), nan=np.inf))
    return np.asarray(np.abs(ahead) <= 0.55 * usual)  # a little more, as a forward is not exact


def far_from_the_money(expiries: pd.DataFrame, nearest_listed: Bools) -> Bools:
    """The expiries whose strike is too far from the forward to give the volatility there.

    A cheap share's strikes are far apart, so the nearest one that is listed is allowed more.
    """
    days = (expiries["expiry"] - expiries["date"]).dt.days.clip(lower=FEWEST_DAYS)
    deviation = expiries["iv"] * np.sqrt(days / DAYS_A_YEAR)
    most = np.where(nearest_listed, np.maximum(deviation, _COARSEST), _NEAR * deviation)
    return np.asarray(np.abs(np.log(expiries["forward"] / expiries["strike"])) > most)
