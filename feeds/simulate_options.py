"""A seeded option chain in which volatility reverts, and yet there is nothing to earn.

The market moves on every calendar day and is quoted on weekdays, so a Monday's move holds three
days of variance, as Black's formula assumes. Each option is priced at Black's value averaged over
the variance that its life may bring (Hull and White, 1987).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from meanrev.arrays import Floats, Ints
from meanrev.feeds.simulate import accumulate, simulated_dates, simulated_sectors
from meanrev.options.black import black
from meanrev.options.contracts import USUAL_MULTIPLIER, Contracts
from meanrev.panels.calendar import DAYS_A_YEAR
from meanrev.settings.declaration import SEED, Number

_MOST_ASSET_DAYS = 1_000_000
_FARTHEST = 77  # days to the last listed expiry
# As in the most liquid funds. With three times the spread and half the share price, costs take
# nearly all that a pricing error of 5% earns.
_HALF_SPREAD = 0.001  # of the mid: about 0.035 points of volatility at the money
_FIRST_PRICE = 200.0
_VOLUME = 2000  # contracts a day, on average, in an option at the money that is about to expire
_STRIKES_APART = 0.13  # times the asset's usual volatility, which is about 5% of its price
_DECIMALS = 4  # whole cents would be a reverting pricing error of their own
_ERROR_HALF_LIFE = 7
# A drift changes no option's value, and this one keeps a share from sinking to pennies.
_SHARE_HALF_LIFE = 3 * DAYS_A_YEAR


class _Factor(NamedTuple):
    """A Gaussian AR(1) part of log variance, as `(days, assets)`."""

    path: Floats
    persistence: float
    deviation: float


def simulate_contracts(
    assets: int = 24, days: int = 1260, seed: int = 0, mispricing: float = 0
) -> Contracts:
    """Simulate a liquid option chain, with bids, asks, volumes and monthly expiries out to 77 days.

    Variance reverts, so the series of implied volatility does too. But the options' prices expect
    that, and a hedged straddle gains nothing on average unless a pricing error is planted. Results
    on the chain are labelled as simulated.

    Args:
        assets: The number of shares, which are named SIM001 and so on.
        days: The number of weekdays, from 2 January 2015.
        seed: The seed of the random numbers. The same arguments give the same market.
        mispricing: The standard deviation of an error in each asset's implied volatility, as a
            share of it. So 0.05 is 5%. The error halves in a week, and does not change the shares.

    Returns:
        The strikes near the money, with a half-spread of 0.1% of each price, and the share prices.

    Raises:
        SettingsError: If an argument is out of range, or assets times days would pass a million.

    Example:
        >>> from meanrev.feeds import simulate_contracts
        >>> simulate_contracts(assets=3, days=20)
        Simulated options on 3 assets, 2015-01-02 to 2015-01-29
    """
    return contracts_of_chain(*simulate_chain(assets, days, seed, mispricing))


def contracts_of_chain(chain: pd.DataFrame, shares: pd.DataFrame) -> Contracts:
    """From what `simulate_chain` returns."""
    for kind in ("call", "put"):
        bid, ask = chain[f"{kind}_bid"], chain[f"{kind}_ask"]
        chain = chain.assign(**{kind: (bid + ask) / 2, f"{kind}_spread": (ask - bid) / 2})
    chain = chain.astype({"call_volume": float, "put_volume": float})
    return Contracts._of_quotes(chain.assign(live=True, multiplier=USUAL_MULTIPLIER), shares)


def simulate_chain(
    assets: int, days: int, seed: int, mispricing: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row of quotes and volumes for each date, asset, expiry and strike; and the share prices."""
    assets = Number(at_least=1, at_most=10_000, whole=True).check("assets", assets)
    most_days = min(_MOST_ASSET_DAYS // assets, 25_000)
    days = Number(at_least=1, at_most=most_days, whole=True).check("days", days)
    mispricing = Number(at_least=0, at_most=0.5).check("mispricing", mispricing)
    rng = np.random.default_rng([SEED.check("seed", seed), 2])
    dates, sectors = simulated_dates(days), simulated_sectors(assets)
    quoted = (dates - dates[0]).days.to_numpy()

    def reverting(half_life: float, deviation: float, shared_by: Ints) -> _Factor:
        persistence = 0.5 ** (1 / half_life)
        shocks = rng.normal(0, deviation, (quoted[-1] + 1, shared_by.max() + 1))
        shocks[1:] *= np.sqrt(1 - persistence**2)
        return _Factor(accumulate(shocks, persistence)[:, shared_by], persistence, deviation)

    usual, own = np.exp(rng.normal(np.log(0.33), 0.2, assets)), np.arange(assets)
    factors = [
        reverting(60, 0.35, np.zeros_like(own)),  # the market's
        reverting(45, 0.15, pd.factorize(pd.Series(sectors))[0]),
        reverting(45, 0.15, own),
        reverting(7, 0.4, own),
    ]
    error = reverting(_ERROR_HALF_LIFE, mispricing, own).path[quoted]
    daily = usual**2 / DAYS_A_YEAR
    shares = _share_prices(daily * np.exp(sum(x.path for x in factors)), rng)[quoted]

    expiries = pd.date_range(dates[0], dates[-1] + pd.Timedelta(days=_FARTHEST), freq="WOM-3FRI")
    days_left = (expiries - dates[0]).days.to_numpy() - quoted[:, None]
    bar, expiry = np.nonzero((days_left > 0) & (days_left <= _FARTHEST))
    life = days_left[bar, expiry]
    variance = daily * _expected_variance(factors, quoted, bar, life) * np.exp(2 * error[bar])

    before = shares[np.maximum(bar - 1, 0)]
    row, asset, strike = _strikes(shares[bar], before, np.sqrt(variance), _STRIKES_APART * usual)
    prices = _fair_prices(
        shares[bar[row], asset], strike, variance[row, asset], _uncertainty(factors)[life[row] - 1]
    )
    quotes = {
        f"{kind}_{side}": np.round(price * (1 + sign * _HALF_SPREAD), _DECIMALS)
        for kind, price in zip(("call", "put"), prices, strict=True)
        for side, sign in (("bid", -1), ("ask", 1))
    }
    names = pd.Index(list(sectors))
    keys = {"date": dates[bar[row]], "asset": names[asset], "expiry": expiries[expiry[row]]}
    distance = np.log(strike / shares[bar[row], asset]) / np.sqrt(variance[row, asset])
    chain = pd.DataFrame({**keys, "strike": strike, **quotes, **_volumes(distance, life[row], rng)})
    return chain.query("call_bid > 0 and put_bid > 0"), pd.DataFrame(shares, dates, names)


def _volumes(distance: Floats, life: Ints, rng: np.random.Generator) -> dict[str, Ints]:
    """Most trade near the money and near expiry. `distance` is in standard deviations."""
    usual = _VOLUME * np.exp(-(distance**2) / 2 - life / _FARTHEST)
    drawn = (usual * rng.exponential(size=(2, len(usual)))).astype(np.int64)
    return {"call_volume": drawn[0], "put_volume": drawn[1]}


def _share_prices(variance: Floats, rng: np.random.Generator) -> Floats:
    """Each day's variance is that of the move to the next day."""
    days, assets = variance.shape
    beta = rng.uniform(0.4, 0.7, assets)
    shocks = beta * rng.normal(size=(days, 1)) + np.sqrt(1 - beta**2) * rng.normal(
        size=(days, assets)
    )
    moves = np.concatenate([np.zeros((1, assets)), (shocks * np.sqrt(variance))[:-1]])
    growth = np.exp(accumulate(moves, 0.5 ** (1 / _SHARE_HALF_LIFE)))
    return np.round(_FIRST_PRICE * growth, _DECIMALS)


def _expected_variance(factors: list[_Factor], quoted: Ints, bar: Ints, life: Ints) -> Floats:
    """The mean of `exp(sum of factors)`, summed over each `life`, as it is known on that `bar`."""
    now = [x.path[quoted] for x in factors]
    total, found = np.zeros_like(now[0]), np.empty((len(bar), now[0].shape[1]))
    for ahead in range(_FARTHEST):
        left = [x.persistence**ahead for x in factors]
        unknown = sum(x.deviation**2 * (1 - y**2) for x, y in zip(factors, left, strict=True))
        total += np.exp(sum(x * y for x, y in zip(now, left, strict=True)) + unknown / 2)
        ending = life == ahead + 1
        found[ending] = total[bar[ending]]
    return found


def _uncertainty(factors: list[_Factor]) -> Floats:
    """The standard deviation of mean log variance over lives of one day, two days and so on."""
    ahead = np.arange(_FARTHEST)
    apart, together = np.abs(ahead - ahead[:, None]), ahead + ahead[:, None]
    covariance = np.sum(
        [x.deviation**2 * (x.persistence**apart - x.persistence**together) for x in factors], axis=0
    )
    return np.asarray(np.sqrt(covariance.cumsum(0).cumsum(1).diagonal()) / (ahead + 1))


def _fair_prices(share: Floats, strike: Floats, variance: Floats, uncertainty: Floats) -> Floats:
    """Calls and puts, over two outcomes of total variance that have its mean and its spread.

    A price is concave in variance, so Black's at the mean alone would be too dear.
    """
    outcomes = (variance * (1 + sign * np.tanh(uncertainty)) for sign in (-1, 1))
    prices = [black(share, strike, np.sqrt(x), np.ones(1))[:2] for x in outcomes]
    return np.asarray(np.mean(prices, axis=0))


def _strikes(
    share: Floats, before: Floats, width: Floats, step: Floats
) -> tuple[Ints, Ints, Floats]:
    """The row, asset and value of each strike within `width` of this close or the one before.

    So a straddle that was near enough to the money to be kept is quoted on the next day.
    """
    closes = np.log(np.array([share, before]) / _FIRST_PRICE)
    lowest = np.floor((closes.min(axis=0) - width) / step).astype(int).ravel()
    highest = np.ceil((closes.max(axis=0) + width) / step).astype(int).ravel()
    counts = highest - lowest + 1
    cell = np.repeat(np.arange(len(counts)), counts)
    row, asset = np.divmod(cell, len(step))
    rank = np.arange(len(cell)) - (counts.cumsum() - counts - lowest)[cell]
    strike = _FIRST_PRICE * np.exp(rank * step[asset])
    scale = 10 ** np.minimum(2 - np.floor(np.log10(strike)), 3)  # three figures
    return row, asset, np.round(np.rint(strike * scale) / scale, 3)
