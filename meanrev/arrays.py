"""The array types that the mathematics passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Stamps = NDArray[np.datetime64]


# On the few flags of one bar, searching the bytes takes a fifth of the time of `count_nonzero`.


def any_true(flags: Bools) -> bool:
    return 1 in flags.tobytes()


def all_true(flags: Bools) -> bool:
    return 0 not in flags.tobytes()
