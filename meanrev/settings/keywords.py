"""The settings as typed keyword arguments, so that an editor completes and checks them.

`make keywords` writes this file from catalogue.py and frictions.py. Edit those, and not this.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

if TYPE_CHECKING:
    import pandas as pd

    from meanrev.arrays import Floats
    from meanrev.settings.parts import OptionChain


class _WindowKeywords(TypedDict, total=False):
    """Those of any refit."""

    rebase: bool
    """Choose baskets on prices over their in-sample mean, so no unit matters. By default
    False."""


class _BasketKeywords(_WindowKeywords, total=False):
    """Those of a fit."""

    criterion: (
        Literal[
            "pca", "sparse_pca", "box_tiao", "johansen", "predictability", "portmanteau", "crossing"
        ]
        | Callable[[pd.DataFrame], Any]
    )
    """The measure of mean reversion to minimise, or a function from a pool's prices to weights.
    By default "crossing"."""
    method: Literal["sdp", "paper", "exact"]
    """paper: sparse eigenvector of the relaxation; sdp: then re-solve on its legs, keeping the
    floor; exact: search all supports and certify the gap. By default "sdp"."""
    min_variance: float
    """Floor on the basket's variance, in multiples of the pool's median variance. By default
    0.3."""
    sparsity: float
    """Legs as a share of the pool, at least two. By default 0.3."""
    size: int | None
    """Number of legs; overrides sparsity."""
    l1_penalty: float
    """Weight of the relaxation's L1 term. By default 0.01."""
    lags: int
    """Autocovariance lags. By default 3."""
    lag_penalty: float
    """Weight of lags 2 and up in crossing. By default 1.0."""
    solver: str
    """An installed cvxpy solver that takes SDPs. By default "CLARABEL"."""
    neutral: Literal["dollar", "beta", "vega"] | None
    """Make each basket's net value, beta to the equally weighted panel, or vega zero at its
    refit."""


class _PoolKeywords(_WindowKeywords, total=False):
    """Those of a search."""

    pool_size: int | Sequence[int]
    """Smallest and largest pool. By default (8, 12)."""
    pools_per_sector: int
    """Most candidate pools kept for each sector. By default 200."""


class BasketKeywords(_BasketKeywords, total=False):
    """Those of `fit_basket`."""

    mean_window: int | None
    """Bars in a moving mean, to which a basket reverts in place of its in-sample mean."""
    preset: Literal["robust", "shares", "pairs"] | None
    """robust: the anchored book, the filtered rule, their band and size, and delay=1; shares:
    five baskets of three legs, on rebased prices with no floor, delay=1, and 2 basis points;
    pairs: the same with two legs and the zscore rule."""


class PoolKeywords(_PoolKeywords, total=False):
    """Those of `find_pools`."""

    mean_window: int | None
    """Bars in a moving mean, to which a basket reverts in place of its in-sample mean."""
    preset: Literal["robust", "shares", "pairs"] | None
    """robust: the anchored book, the filtered rule, their band and size, and delay=1; shares:
    five baskets of three legs, on rebased prices with no floor, delay=1, and 2 basis points;
    pairs: the same with two legs and the zscore rule."""


class _RunKeywords(_BasketKeywords, _PoolKeywords, total=False):
    """Those of every run."""

    in_sample: int
    """Bars that each refit looks at. By default 217."""
    out_of_sample: int
    """Bars between refits. By default 38."""
    rule: Literal["jurek_yang", "literal", "filtered", "zscore"] | Callable[[Floats], Any]
    """How to size a basket, or a function from its past values to baskets held for each unit of
    wealth. By default "jurek_yang"."""
    kelly: float
    """Share of the rule's full position to hold. By default 0.02."""
    max_leverage: float | None
    """Cap on gross contract value over wealth. By default 1.0."""
    delay: int
    """Bars between a signal and its trade. By default 0."""
    band: float
    """Width of the no-trade band round the target. By default 0.0."""
    risk_aversion: float
    """Relative risk aversion; 1 is the log-utility rule. By default 1.0."""
    borrow_rate: Mapping[Any, float] | pd.Series[Any] | float
    """Yearly charge on the value of short legs (0.03 is 3%), or a mapping by asset with "*" for
    the rest. By default 0.0."""
    max_stale: int
    """Stale bars after which a leg closes at its last price. By default 21."""
    periods_per_year: float | None
    """Bars in a year; by default, from the bars traded."""
    blackout: pd.DataFrame | None
    """Dates and tickers after whose close a basket with that leg holds nothing."""
    carry: pd.DataFrame | None
    """Cash earned on each date by one contract held from the previous close."""
    unit: Literal["contract", "bp", "option"]
    """What the commission and costs are: per contract, or basis points. By default
    "contract"."""
    spread: pd.DataFrame | Mapping[Any, float] | pd.Series[Any] | float | None
    """Half of ask less bid, paid on each contract on top of every cost: a number, a mapping or
    a panel."""


class StudyKeywords(_RunKeywords, total=False):
    """Those of `run_study`."""

    commission: Mapping[Any, float] | pd.Series[Any] | float | None
    """The fee on each contract, or a mapping from asset to fee with "*" for the rest; by
    default 0.0009, or 0.09 on percent points, or 10 in basis points."""


class BacktestKeywords(_RunKeywords, total=False):
    """Those of `backtest`."""

    baskets: int
    """Baskets traded at once, with equal shares of wealth. By default 1."""
    weights: (
        Mapping[Any, float] | pd.Series[Any] | Sequence[Mapping[Any, float] | pd.Series[Any]] | None
    )
    """Your own baskets, as contracts by asset; only their AR fit is refitted."""
    mean_window: int | None
    """Bars in a moving mean, to which a basket reverts in place of its in-sample mean."""
    lot: Mapping[Any, float] | pd.Series[Any] | float | None
    """Hold contracts in multiples of this number, or of a mapping's."""
    execution: Literal["auto", "close", "market"]
    """close: fill at the signal's close; market: ordinary market orders; auto: close where that
    is exact. By default "auto"."""
    book: Literal["pools", "anchored", "factor"]
    """pools: the paper's best pools; anchored: a sparse basket for each asset; factor: each
    asset against the first principal component. By default "pools"."""
    preset: Literal["robust", "shares", "pairs"] | None
    """robust: the anchored book, the filtered rule, their band and size, and delay=1; shares:
    five baskets of three legs, on rebased prices with no floor, delay=1, and 2 basis points;
    pairs: the same with two legs and the zscore rule."""
    refit_every: str | None
    """Refit on the first bar of each such period, as MS or W-FRI, and not every out_of_sample
    bars."""
    tradable: bool | None
    """Whether the data holds prices at which its assets trade; by default it is inferred. It
    changes only the verdict."""
    contracts: OptionChain | None
    """Listed options, in whose hedged straddles each asset's vega is held."""
    tenor: float
    """Calendar days to expiry of the volatility that is traded. By default 30.0."""
    spread_share: float
    """With contracts, the share of the quoted half-spread that a trade pays. By default 1.0."""
    hedge_cost: float
    """With contracts, basis points on the shares traded. By default 1.0."""
    dry_run: bool
    """Live only: log each order, and send none. By default False."""
    max_order: float | None
    """Live only: the most value in one order, as a share of wealth."""
    z_entry: float
    """With rule zscore, the size of z at which a trade opens. By default 2.0."""
    z_exit: float
    """With rule zscore, how near to 0 z must come back. By default 0.0."""
    z_stop: float | None
    """With rule zscore, the size of z beyond which a trade is stopped out."""
    max_hold: int | None
    """With rule zscore, the bars after which a trade is closed."""
    max_margin: float | None
    """Cap on margin over wealth, as estimated under US rules."""
    volume: pd.DataFrame | None
    """The units traded in each bar, from which capacity is found; it changes no trade."""
    impact: float
    """With volume, the coefficient of the square-root law of market impact. By default 1.0."""
    min_fee: float
    """The minimum commission of an order. By default 0."""


class SweepKeywords(BacktestKeywords, total=False):
    """Those of `run_sweep`."""

    commission: Mapping[Any, float] | pd.Series[Any] | float | None
    """The fee on each contract, or a mapping from asset to fee with "*" for the rest; by
    default 0.0009, or 0.09 on percent points, or 10 in basis points."""
    cash: float
    """Starting wealth. By default 100000."""
