"""Notice a change of units, as from fractions to percent points or from pounds to pence."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from meanrev.arrays import Floats
from meanrev.errors import DataError
from meanrev.feeds.reading.options import Notes
from meanrev.panels.calendar import date_text
from meanrev.panels.inspection import LARGEST_FRACTION, UNITS_FACTOR, looks_like_volatility
from meanrev.panels.panel import is_absurd, name_some

# A change of units is a factor of 100 or more, less the series' own move on that bar. Volatility
# may treble. A calm series is held to more, since it may be a share that splits 50 for 1.
_STEP, _CALM_STEP = np.log(30), np.log(60)
_CALM, _NOISY = 0.02, 0.2  # median moves, in logs
_FEWEST = 10  # values, to show that an amount is steady
_LEVEL_BARS, _SIGMAS = 20, 5
_AS_VOLATILITY = "Write all of it as fractions, or all as percent points."
_AS_ANYTHING = "Write all of it in one unit."


def check_units(
    frame: pd.DataFrame, label: str, notes: Notes, *, volatility: bool = False, signed: bool = False
) -> None:
    """Refuse ascending dates by assets if most step as in a change of units; flag it if some do.

    One price may step so in a reverse split, or a collapse, so it is read as it is written.

    Args:
        frame: The series, which are not altered.
        label: What a message calls them.
        notes: Where to flag them.
        volatility: Whether the series are known to be volatilities, which never split.
        signed: Whether they are amounts such as carry, which jump by nature. None is refused.
    """
    values = np.abs(frame.to_numpy(float)) if signed else frame.to_numpy(float)
    values = np.where((values > 0) & np.isfinite(values) & ~is_absurd(values), values, np.nan)
    if not values.size:
        return
    spans = np.log(np.fmax.reduce(values) / np.fmin.reduce(values))
    steps = []
    for asset in np.flatnonzero(spans > _STEP).tolist():
        bars = np.flatnonzero(~np.isnan(values[:, asset]))
        logs = np.log(values[bars, asset])
        found = _steps_in_amounts(logs) if signed else _steps(logs, volatility)
        steps += [(bars[at], asset, values[bars[at - 1], asset]) for at in found]
    if not steps:
        return

    def describe(bar: int, asset: int, before: float) -> str:
        when, after = date_text(frame.index[bar]), values[bar, asset]
        sizes = "" if signed else f" (from {before:.4g} to {after:.4g})"
        return f"{frame.columns[asset]} on {when}{sizes}"

    remedy = _AS_VOLATILITY if volatility else _AS_ANYTHING
    counts = np.bincount([bar for bar, _, _ in steps], minlength=len(values))
    most = (counts >= (2 if volatility else 3)) & (2 * counts > (values > 0).sum(axis=1))
    if most.any() and not signed:
        together = name_some((describe(*step) for step in steps if step[0] == most.argmax()), 3)
        raise DataError(
            f"{label}: the units change, since most series step at once: {together}. {remedy}"
        )
    # The latest come first, since orders are sized on those.
    listed = name_some(describe(*step) for step in sorted(steps, reverse=True))
    notes.alert(
        f"the units seem to change, or some values are wrong: {listed}. The numbers were "
        f"read as they are written. If that is no real move, correct them. {remedy}",
        label,
    )


def _steps(logs: Floats, volatility: bool) -> list[int]:
    """The values that are too far from the one before."""
    moves = np.abs(np.diff(logs))
    least = _STEP if volatility or np.median(moves) > _CALM else _CALM_STEP
    return list((np.flatnonzero(moves > least) + 1).tolist())


def _steps_in_amounts(logs: Floats) -> list[int]:
    """The same for amounts. One that is often near zero is judged by its level over some bars."""
    if len(logs) >= _FEWEST and np.quantile(np.abs(np.diff(logs)), 0.75) < _NOISY:
        return _steps(logs, volatility=False)
    levels = pd.Series(logs).rolling(_LEVEL_BARS).mean()
    shifts = (levels.shift(1 - _LEVEL_BARS) - levels.shift()).abs().fillna(0).to_numpy()
    chance = _SIGMAS * np.diff(logs).std() / np.sqrt(_LEVEL_BARS)
    return [int(shifts.argmax())] if shifts.max() > max(_STEP, chance) else []


def check_files_agree(
    frame: pd.DataFrame, files: Collection[Collection[str]], notes: Notes, *, volatility: bool
) -> None:
    """Flag volatilities that are fractions in some `files`, each a list of assets, but not all.

    Prices cannot be judged so, since a share in pence is like a dear one in pounds.
    """
    values, columns = frame.to_numpy(float), {name: at for at, name in enumerate(frame.columns)}
    own = {name_some(x, 2): values[:, [columns[y] for y in x if y in columns]] for x in files}
    levels = pd.Series({name: np.median(x[x > 0]) for name, x in own.items() if (x > 0).any()})
    small, large = levels[levels < LARGEST_FRACTION], levels[levels >= LARGEST_FRACTION]
    if small.empty or large.empty or large.median() < UNITS_FACTOR * small.median():
        return
    if volatility or looks_like_volatility(frame.to_numpy(float)):
        notes.alert(
            f"The files seem to be in different units: about {small.median():.3g} for "
            f"{name_some(small.index)}, but {large.median():.3g} for {name_some(large.index)}. "
            f"The numbers were read as they are written. {_AS_VOLATILITY}"
        )
