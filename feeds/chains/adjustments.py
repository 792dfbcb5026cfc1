"""Splits and large dividends, found by comparing a day's strikes with those of the day before.

A listing is a sorted array of keys, each of an asset, an expiry and a strike in thousandths.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from meanrev.arrays import Bools, Floats, Ints
from meanrev.feeds.chains.days import starts_of

ASSET_SHIFT, EXPIRY_SHIFT = 48, 32
_STRIKE_BITS = 2**EXPIRY_SHIFT - 1
_ROUNDING = 51  # thousandths by which an exchange may round a strike that it adjusts
_MOST = 0.8
_JUMP = 0.15  # in the log of the forward. The split of 5 for 4 is 0.22
_FEWEST_FOR_A_PATTERN = 30
# In logs: how far the share itself may move on the day of an event, and on that of a doubtful one.
_OWN_MOVE, _LITTLE_MOVE = 0.1, 0.02
_ROUND = 500  # thousandths, of which an exchange's own strikes are a multiple


class Adjustment(NamedTuple):
    """A strike becomes the old one over `ratio`, less `shift`. It is `sure` if no other fits."""

    ratio: float
    shift: float
    sure: bool = True


def keys_of(assets: Ints, expiries: Ints, strikes: Floats) -> Ints:
    thousandths = np.rint(strikes * 1000).astype(np.int64)
    return np.asarray((assets << ASSET_SHIFT) + (expiries << EXPIRY_SHIFT) + thousandths)


def of_asset(keys: Ints, asset: int) -> slice:
    return slice(*keys.searchsorted([asset << ASSET_SHIFT, (asset + 1) << ASSET_SHIFT]))


def among(keys: Ints, listing: Ints) -> Bools:
    if not len(listing):
        return np.zeros(len(keys), bool)
    return np.asarray(listing.take(listing.searchsorted(keys), mode="clip") == keys)


def adjusted(keys: Ints, adjustment: Adjustment, listing: Ints) -> Ints:
    """What these contracts have become: as `listing` rounds them, where it has them."""
    strikes = (keys & _STRIKE_BITS) / adjustment.ratio - 1000 * adjustment.shift
    moved = (keys & ~_STRIKE_BITS) + np.rint(strikes.clip(0, _STRIKE_BITS)).astype(np.int64)
    after = listing.searchsorted(moved)
    below, above = (listing.take(at, mode="clip") for at in (after - 1, after))
    nearest = np.where(np.abs(moved - below) < np.abs(above - moved), below, above)
    return np.asarray(np.where(np.abs(nearest - moved) <= _ROUNDING, nearest, moved))


def find_adjustments(
    before: Ints, today: Ints, old_forwards: Floats, forwards: Floats
) -> dict[int, Adjustment]:
    """By asset. Strikes come and go every day, so only an asset that shows a sign is searched."""
    lost = ~among(before, today)
    first, last = _span(before, today)
    shared = first <= last  # whose expiry is still listed
    if not (lost & shared).any():
        return {}
    old, lost, first, last = before[shared], lost[shared], first[shared], last[shared]
    assets = old >> ASSET_SHIFT

    def count(marks: Bools) -> Ints:
        return np.bincount(assets[marks], minlength=len(forwards))

    inside = (today[first] <= old) & (old <= today[last])
    off_grid = count(lost & inside) > count(inside) / 2
    jumped = np.abs(np.log(old_forwards / forwards)) > _JUMP
    jumped |= np.isnan(old_forwards + forwards) & (count(lost) > count(~lost))
    # A dividend that is a whole number of steps leaves the grid, and lowers each highest strike.
    starts = starts_of(old >> EXPIRY_SHIFT)
    ends = np.append(starts[1:], len(old)) - 1
    lowered = (today[last[ends]] < old[ends]) & (last[ends] - first[ends] >= ends - starts)
    slid = np.bincount(assets[ends][~lowered], minlength=len(forwards)) == 0
    # Evenly spaced strikes that follow the share look the same, so the gaps must be uneven.
    within = np.diff(old >> EXPIRY_SHIFT) == 0
    uneven = (np.abs(np.diff(old, 2)) > _ROUNDING) & within[1:] & within[:-1]
    slid &= np.bincount(assets[2:][uneven], minlength=len(forwards)) > 0
    found = {}
    for asset in np.flatnonzero((off_grid | jumped | slid) & (count(lost) > 0)).tolist():
        own, new = old[of_asset(old, asset)], today[of_asset(today, asset)]
        moves = old_forwards[asset], forwards[asset]
        if off_grid[asset] or jumped[asset]:
            candidates = _splits(own, new, *moves, any_ratio=off_grid[asset])
            candidates += _dividends(own, new) if off_grid[asset] else []
            if best := _best(candidates, own, new, *moves):
                found[asset] = best
        if asset not in found and slid[asset] and (whole := _whole_steps(own, new, *moves)):
            found[asset] = whole
    return found


def _span(keys: Ints, listing: Ints) -> tuple[Ints, Ints]:
    """The first and the last place in a listing of each key's expiry."""
    starts = starts_of(keys >> EXPIRY_SHIFT)
    expiries, sizes = keys[starts] & ~_STRIKE_BITS, np.diff(starts, append=len(keys))
    first, end = (listing.searchsorted(expiries + x) for x in (0, _STRIKE_BITS))
    return np.repeat(first, sizes), np.repeat(end - 1, sizes)


def _fullest(old: Ints, new: Ints) -> tuple[Floats, Floats]:
    """The strikes, then and now, of the expiry that had most."""
    expiries, counts = np.unique(old >> EXPIRY_SHIFT, return_counts=True)
    expiry = expiries[counts.argmax()]
    then, now = ((x[x >> EXPIRY_SHIFT == expiry] & _STRIKE_BITS) / 1000 for x in (old, new))
    return then, now


def _splits(
    old: Ints, new: Ints, old_forward: float, forward: float, any_ratio: bool
) -> list[Adjustment]:
    """The ratios that take a middling strike to a new one, and that the forward bears out."""
    then, now = _fullest(old, new)
    pivot, found = then[len(then) * 2 // 3], []
    for strike in now:
        ratio, move = pivot / strike, np.log(old_forward / forward)
        if ratio == 1 or abs(move - np.log(ratio)) > max(abs(np.log(ratio)) / 2, 0.05):
            continue
        simple = Fraction(max(ratio, 1 / ratio)).limit_denominator(10) ** (1 if ratio > 1 else -1)
        if simple != 1 and abs(pivot / float(simple) - strike) <= _ROUNDING / 1000:
            found.append(Adjustment(float(simple), 0.0))
        elif any_ratio:  # as after a rights issue
            nearest = now[np.abs(then[:, None] / ratio - now).argmin(axis=1)]
            near = np.abs(then / ratio - nearest) <= 3 * _ROUNDING / 1000
            found.append(Adjustment(float(then[near].sum() / nearest[near].sum()), 0.0))
    return found


def _dividends(old: Ints, new: Ints) -> list[Adjustment]:
    then, now = _fullest(old, new)
    pivot = then[len(then) // 2]
    return [Adjustment(1.0, round(float(pivot - x), 3)) for x in now[now < pivot][-40:]]


def _best(
    candidates: list[Adjustment], old: Ints, new: Ints, old_forward: float, forward: float
) -> Adjustment | None:
    """The one that carries every strike over or, in a chain cut to a range, those within it."""
    first, last = _span(old, new)
    scores = []
    for one in candidates:
        moved = adjusted(old, one, new)
        found = among(moved, new)
        inside = (new[first] <= moved) & (moved <= new[last])
        fit = found.sum() / max(inside.sum(), 1)
        if fit < _MOST or found.mean() < 0.5 or len(np.unique(moved[found] & _STRIKE_BITS)) < 3:
            continue
        # Any strike times two is on the grid, so a share that doubles would pass for a split.
        if one.ratio < 1 and found.sum() < _MOST * len(new[_among_expiries(new, old)]):
            continue
        miss = abs(old_forward / one.ratio - one.shift - forward)
        scores.append((not found.all(), -round(fit, 2), np.nan_to_num(miss), one))
    ranked = sorted(scores)
    for place, best in enumerate(ranked):
        if _borne_out(best[-1], old, new, old_forward, forward):
            others = ranked[:place] + ranked[place + 1 :]
            return best[-1]._replace(sure=all(other[:2] > best[:2] for other in others))
    return None


def _borne_out(one: Adjustment, old: Ints, new: Ints, old_forward: float, forward: float) -> bool:
    """Whether the old strikes are gone, and the forward has moved as the adjustment would have it.

    An export that follows the share loses strikes at its ends daily, so those prove no dividend.
    """
    telling = ~among(old, np.sort(adjusted(old, one, new)))  # whose place no other one has taken
    if one.shift:
        first, last = _span(old, new)
        telling &= (new[first] <= old) & (old <= new[last])
    gone = telling & ~among(old, new)
    if gone.sum() <= telling.sum() / 2 or len(np.unique(old[gone] & _STRIKE_BITS)) < 2:
        return False
    if (expected := old_forward / one.ratio - one.shift) <= 0:
        return False
    by_chance = len(old) < _FEWEST_FOR_A_PATTERN and not ((new & _STRIKE_BITS) % _ROUND).any()
    allowed = max(abs(np.log(expected / old_forward)) / 2, _LITTLE_MOVE if by_chance else _OWN_MOVE)
    return not abs(np.log(forward / expected)) > allowed  # with no live quote, the strikes decide


def _among_expiries(keys: Ints, listing: Ints) -> Bools:
    return among(keys >> EXPIRY_SHIFT, listing >> EXPIRY_SHIFT)


def _whole_steps(old: Ints, new: Ints, old_forward: float, forward: float) -> Adjustment | None:
    if len(old) < _FEWEST_FOR_A_PATTERN:
        return None
    then, now = _fullest(old, new)
    shift = round(then[-1] * 1000) - round(now[-1] * 1000)
    one = Adjustment(1.0, shift / 1000)
    fits = among(old - shift, new).all() and _borne_out(one, old, new, old_forward, forward)
    return one if fits else None
