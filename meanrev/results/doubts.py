"""What a finished run should warn of."""

import warnings

from meanrev.errors import DataWarning, MeanrevWarning
from meanrev.results.record import BasketRun
from meanrev.trading.fees import DEFAULT_COMMISSION, scaled


def warn_of_doubts(run: BasketRun) -> None:
    for doubt, category in ((_unscaled_fee, MeanrevWarning), (_nothing_fitted, DataWarning)):
        if message := doubt(run):
            warnings.warn(message, category, 3)


def _unscaled_fee(run: BasketRun) -> str:
    """The scheme is made before any price is seen, so it cannot rescale its own default."""
    if run.price_scale == 1 or run.tariff.reference() != DEFAULT_COMMISSION:
        return ""
    return (
        f"The commission of {DEFAULT_COMMISSION} suits 40% written as 0.40, and these prices look "
        f"like percent points, where it is {scaled(DEFAULT_COMMISSION, run.price_scale)}."
    )


def _nothing_fitted(run: BasketRun) -> str:
    refits = list(run.refits.values())
    if not refits or any(one.book.count for one in refits):
        return ""
    return f"Every refit failed, so nothing was traded. {refits[0].slots[0].reason}"
