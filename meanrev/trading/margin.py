"""The equity that US strategy-based rules require, with no offset between positions.

They are Regulation T and Cboe's margin manual. It is an estimate: indices need less, a broker may
ask for more, and portfolio margin differs.
"""

import numpy as np

from meanrev.arrays import Floats

OF_SHARES = 0.5  # of their value, long or short
OF_SHORT_STRADDLES = 0.2  # of the value of the shares that they cover, beyond their premium
ESTIMATE = "Margin is an estimate under US strategy-based rules, and your broker's may differ."


def share_margin(shares: Floats, price: Floats) -> Floats:
    return np.asarray(OF_SHARES * np.abs(shares) * price)


def option_margin(
    calls: Floats, puts: Floats, call: Floats, put: Floats, covered: Floats
) -> Floats:
    """For so many calls and puts of one strike, each worth `call` or `put` in money.

    `covered` is the value of one contract's shares. Only one side of a short straddle can lose, so
    it counts once.
    """
    bought = np.maximum(calls, 0) * call + np.maximum(puts, 0) * put
    sold = np.maximum(-np.minimum(calls, puts), 0)
    return np.asarray(bought + OF_SHORT_STRADDLES * sold * covered)
