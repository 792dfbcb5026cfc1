"""Days of the month that earn far more than the others, as a future's roll days seem to."""

import numpy as np
import pandas as pd

from meanrev.arrays import Bools, Floats, Ints
from meanrev.panels.rolls import monthly_groups

# In standard errors. Some 600 groups are tried, many of them much alike.
_STANDS_OUT = 4.0
_MOST_GROUPS = 4
_CLIPPED = 3  # of the best days, and of the worst: one great day is no cycle


def outstanding_days(returns: Floats, dates: pd.DatetimeIndex) -> tuple[Bools, str]:
    """The bars of each monthly cycle's days that stand out, and when the foremost of them fall."""
    days, day_of = np.unique(dates.to_numpy().astype("datetime64[D]"), return_inverse=True)
    daily = np.bincount(day_of, returns).astype(float)
    if len(days) <= 2 * _CLIPPED:
        return np.zeros(len(returns), dtype=bool), ""
    daily = daily.clip(*np.sort(daily)[[_CLIPPED, -1 - _CLIPPED]])
    found, names = np.zeros(len(days), dtype=bool), list[str]()
    cycles = list(monthly_groups(days))
    while len(names) < _MOST_GROUPS:
        scores = [_scores(daily[~found], groups[~found], len(when)) for when, groups in cycles]
        best = np.array([each.max() for each in scores])
        if not best.max() > _STANDS_OUT:
            break
        cycle = int((best >= 0.98 * best.max()).argmax())  # the plainest name for the same days
        (when, groups), group = cycles[cycle], int(scores[cycle].argmax())
        found |= groups == group
        names.append(when[group])
    return found[day_of], names[0] if names else ""


def _scores(returns: Floats, groups: Ints, count: int) -> Floats:
    """By how many standard errors each group's sum is above that of as many days drawn by lot."""
    sizes = np.bincount(groups, minlength=count)
    variance = returns.var() * sizes * (1 - sizes / len(returns))
    excess = np.bincount(groups, returns - returns.mean(), count)
    return np.asarray(excess / np.sqrt(np.where(variance > 0, variance, np.inf)))
