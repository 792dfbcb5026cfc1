"""Whether a series comes back: its crossings of a mean, and the augmented Dickey-Fuller test."""

import inspect
import math
import warnings

import numpy as np

from meanrev.arrays import Floats

# With fewer bars the test misses most series whose half-life is five bars, and at the 5% level it
# passes about 9% of random walks.
FEWEST_TO_TEST = 100


def crossings(deviations: Floats) -> int:
    """The changes of side. A gap, or a bar on the mean itself, is on neither side."""
    sides = np.sign(deviations[np.abs(deviations) > 0])
    return int(np.count_nonzero(np.diff(sides)))


def adf_pvalue(values: Floats) -> tuple[float, str]:
    """statsmodels' `adfuller` at its defaults, with gaps left out; or NaN, and the reason."""
    values = values[~np.isnan(values)]
    if len(values) < FEWEST_TO_TEST:
        return math.nan, f"it needs {FEWEST_TO_TEST} bars, and has {len(values)}"
    if not np.ptp(values) > 1e-12 * np.abs(values).max():
        return math.nan, "the basket's value does not move"
    from statsmodels.tsa.stattools import adfuller  # which takes a second to load

    # From 0.15 on, it warns unless it is told which form of answer to give.
    form = (
        {"result_object": True} if "result_object" in inspect.signature(adfuller).parameters else {}
    )
    # The test has a constant, so this only spares it the rounding of very large or small units.
    standard = (values - values.mean()) / values.std()
    with warnings.catch_warnings(record=True) as trouble:
        warnings.simplefilter("always")
        answer = adfuller(standard, **form)
    pvalue = float(answer.pvalue if form else answer[1])
    if math.isnan(pvalue) or any("rank" in str(x.message) for x in trouble):
        return math.nan, "the basket's value moves too seldom, or too regularly"
    return pvalue, ""
