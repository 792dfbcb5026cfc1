"""Black's formula on a forward, with no discounting. Time is in years."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from meanrev.arrays import Floats

_LEAST_WIDTH = 1e-12  # at which the formula gives the intrinsic value
_WIDEST = 20.0


class Greeks(NamedTuple):
    """A call and a put of one strike; then the two together, as a straddle."""

    call: Floats
    put: Floats
    delta: Floats  # for each unit of the forward
    vega: Floats  # for each whole unit of volatility, which is 100 points


def black(forward: Floats, strike: Floats, volatility: Floats, years: Floats) -> Greeks:
    root = np.sqrt(np.maximum(years, 0.0))
    width = np.maximum(volatility * root, _LEAST_WIDTH)
    d1 = np.log(forward / strike) / width + width / 2
    up = ndtr(d1)
    call = forward * up - strike * ndtr(d1 - width)
    vega = forward * root * np.sqrt(2 / np.pi) * np.exp(-d1 * d1 / 2)
    return Greeks(call, call - forward + strike, 2 * up - 1, vega)


def implied_volatility(price: Floats, forward: Floats, strike: Floats, years: Floats) -> Floats:
    """The volatility at which a straddle is worth `price`, or NaN where there is none."""
    possible = (price > np.abs(forward - strike)) & (price < forward + strike) & (years > 0)
    price, forward, strike, years = (x[possible] for x in (price, forward, strike, years))
    low, high = np.zeros(len(price)), _WIDEST / np.sqrt(years)
    guess = np.minimum(price / (0.8 * np.sqrt(forward * strike * years)), high / 2)
    for _ in range(100):  # Newton's method, which falls back on bisection
        call, put, _, vega = black(forward, strike, guess, years)
        excess = call + put - price
        if (settled := np.abs(excess) <= 1e-13 * (forward + strike)).all():
            break
        low, high = np.where(excess < 0, guess, low), np.where(excess > 0, guess, high)
        newton = guess - excess / np.maximum(vega, 1e-200)
        better = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        guess = np.where(settled, guess, better)
    found = np.full(possible.shape, np.nan)
    found[possible] = guess
    return found
