"""`option_carry`: what a delta-hedged straddle earns beyond the change in its volatility."""

import numpy as np
import pandas as pd
from scipy.special import erf

from meanrev.arrays import Floats
from meanrev.errors import DataError, DataWarning, SettingsError
from meanrev.feeds.reading.companions import as_fractions, find_splits, like_source, read_beside
from meanrev.feeds.reading.panels import Source, read_panel
from meanrev.panels.calendar import DAYS_A_YEAR, date_text
from meanrev.panels.panel import name_some
from meanrev.settings.declaration import Number
from meanrev.system.hearing import warn, withheld

_LONGEST_TENOR = 3650


def option_carry(
    iv: Source,
    underlying: Source,
    tenor: float = 30,
    longer: "Source | None" = None,
    longer_tenor: float | None = None,
) -> pd.DataFrame:
    """Gamma less theta, and roll-down, of one unit of vega: a `carry` panel in the units of `iv`.

    At each quote a straddle is struck at the money and delta-hedged. At the asset's next quote,
    `dt` calendar years on, it is revalued by Black-Scholes with zero rates:

        carry = (V(S', v', T - dt) - V(S, v, T) - delta * (S' - S)) / vega - (v' - v)

    Carry is 0 within a gap in `iv`, and all of it falls on the quote that ends the gap. It is NaN
    up to the first quote, and without a share price at either end. A straddle that would expire
    between quotes is struck to expire at the first share price on or after its tenor, and is paid
    its intrinsic value there. A move that looks like a split is warned of, and counted as real.
    Warnings are also listed in `attrs["warnings"]`, and `attrs["roll_down"]` says whether `longer`
    was given.

    Args:
        iv: Implied volatility, as fractions or percent points: whatever `read_panel` takes.
        underlying: The shares' closes, adjusted for splits.
        tenor: The calendar days to expiry at which `iv` is quoted.
        longer: Implied volatility at `longer_tenor`, in either unit. It adds the roll-down.
        longer_tenor: Its calendar days to expiry.

    Returns:
        The `carry` setting: dates by assets, with the cash that one unit of vega earned since the
        previous quote, in the units of `iv`.

    Raises:
        DataError: If a source cannot be read, or shares no assets or dates with `iv`.
        SettingsError: If a tenor is not valid.

    Example:
        While the share stands still, a long straddle loses about `iv / (2 * tenor)` a day.

        >>> import pandas as pd
        >>> from meanrev.feeds import option_carry
        >>> dates = pd.date_range("2024-01-02", periods=3)
        >>> iv, shares = pd.DataFrame({"KO": 0.3}, dates), pd.DataFrame({"KO": 60.0}, dates)
        >>> option_carry(iv, shares, tenor=30)["KO"].round(3).tolist()
        [nan, -0.005, -0.005]
    """
    tenor, longer_tenor = _check_tenors(tenor, longer_tenor, longer is not None)
    with withheld() as caught:
        panel = read_panel(iv)
        vols, scale = as_fractions(panel, "iv")
        shares = read_beside(underlying, iv, panel, "underlying", closes=True)
        if shares.reindex(panel.index).equals(panel):
            raise DataError("underlying holds the same numbers as iv. Pass the shares' closes.")
        forward = None
        if longer is not None and longer_tenor is not None:
            far, _ = as_fractions(read_beside(longer, iv, panel, "longer"), "longer")
            forward = _forward_variance(vols, tenor, far.reindex(panel.index), longer_tenor)
        carry = scale * _carry_panel(vols, shares, tenor, forward)
    for warning in caught:
        warn(str(warning.message), warning.category, stacklevel=2)
    notes = [str(warning.message) for warning in caught if warning.category is DataWarning]
    carry = like_source(carry, iv)
    carry.attrs = {**panel.attrs, "warnings": notes, "roll_down": longer is not None}
    return carry


def _check_tenors(
    tenor: float, longer_tenor: float | None, has_longer: bool
) -> tuple[float, float | None]:
    # A tenor under a day is more likely a slip for years.
    tenor = Number(at_least=1, at_most=_LONGEST_TENOR).check("tenor", tenor)
    if has_longer != (longer_tenor is not None):
        raise SettingsError(
            "longer and longer_tenor go together: the volatility at a longer tenor, and that tenor "
            "in calendar days. Give both, or neither."
        )
    later = Number(above=tenor, at_most=_LONGEST_TENOR, optional=True)
    return tenor, later.check("longer_tenor", longer_tenor)


def _straddle(share: Floats | float, variance: Floats) -> Floats:
    """Black-Scholes value at a strike of 1, given the total variance that is left."""
    width = np.sqrt(np.where(variance > 0, variance, np.nan))
    d1 = np.log(share) / width + width / 2
    alive = share * erf(d1 / np.sqrt(2)) - erf((d1 - width) / np.sqrt(2))
    return np.where(variance == 0, np.abs(share - 1), alive)


def _hedged_gain(growth: Floats, vol: Floats, years: Floats, variance_left: Floats) -> Floats:
    """The gain for each unit of vega, when the share's price is multiplied by `growth`."""
    variance = vol**2 * years
    delta = erf(np.sqrt(variance / 8))
    vega = np.sqrt(2 * years / np.pi) * np.exp(-variance / 8)
    gain = _straddle(growth, variance_left) - _straddle(1.0, variance) - delta * (growth - 1)
    return np.asarray(gain / np.where(vega > 0, vega, np.nan))


def _forward_variance(
    near: pd.DataFrame, tenor: float, far: pd.DataFrame, longer_tenor: float
) -> pd.DataFrame:
    """The slope of the line in total variance through both tenors."""
    return (far**2 * longer_tenor - near**2 * tenor) / (longer_tenor - tenor)


def _carry_panel(
    vols: pd.DataFrame, shares: pd.DataFrame, tenor: float, forward: pd.DataFrame | None
) -> pd.DataFrame:
    carry = np.full(vols.shape, np.nan)
    splits, unrolled = [], []
    for column, asset in enumerate(vols.columns):
        quotes, closes = vols[asset].dropna(), shares[asset].dropna()
        if quotes.empty or closes.empty:
            continue
        slope = None if forward is None else forward[asset].loc[quotes.index].to_numpy()
        earned, flat = _carry_between_quotes(quotes, closes, tenor, slope)
        for date, growth in find_splits(quotes, closes):
            splits.append(f"{asset} on {date_text(date)} (x{growth:.3g})")
        if flat:
            unrolled.append(f"{asset} ({flat})")
        rows = np.flatnonzero(vols[asset].notna())
        carry[rows[0] + 1 :, column] = 0
        carry[rows[1:], column] = earned
    if splits:
        warn(
            f"These may be unadjusted splits, as the share moved by a split's ratio and its "
            f"volatility hardly did: {name_some(splits, 20)}. They are counted as real moves. If "
            "one is a split, its carry is false, and so is the result: use adjusted closes.",
            DataWarning,
            stacklevel=1,
        )
    if unrolled:
        warn(
            f"Carry has no roll-down on dates where longer is missing, or so high that no variance "
            f"would be left: {name_some(unrolled)}. Fill or correct those quotes.",
            DataWarning,
            stacklevel=1,
        )
    return pd.DataFrame(carry, vols.index, vols.columns)


def _carry_between_quotes(
    quotes: "pd.Series[float]", closes: "pd.Series[float]", tenor: float, slope: Floats | None
) -> tuple[Floats, int]:
    """One asset's carry up to each quote but the first, and how many lack their roll-down."""
    days, share_days = (
        ((series.index - quotes.index[0]) / pd.Timedelta(days=1)).to_numpy()
        for series in (quotes, closes)
    )
    vol, spot = quotes.to_numpy(), closes.reindex(quotes.index).to_numpy()
    # Past expiry, a move would earn gamma and pay no theta. So the life ends on a share price.
    expiry = np.minimum(share_days.searchsorted(days[:-1] + tenor), len(closes) - 1)
    passed = np.diff(days)
    expired = passed >= tenor
    life = np.where(expired, np.maximum(share_days[expiry] - days[:-1], tenor), tenor)
    last = np.where(expired & ~np.isnan(spot[1:]), closes.to_numpy()[expiry], spot[1:])

    left, flat = vol[1:] ** 2 * np.maximum(tenor - passed, 0), 0
    if slope is not None:
        rolled = vol[1:] ** 2 * tenor - slope[1:] * passed
        left = np.where(~expired & (rolled > 0), rolled, left)
        flat = int((~expired & ~(rolled > 0)).sum())
    gain = _hedged_gain(last / spot[:-1], vol[:-1], life / DAYS_A_YEAR, left / DAYS_A_YEAR)
    return gain - np.diff(vol), flat
