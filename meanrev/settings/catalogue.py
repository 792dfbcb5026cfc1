"""Every setting, declared once with its default, check and help text.

Strategy params, command-line flags and config files all derive from these declarations. The module
imports nothing heavy, so `--help` is quick.
"""

from collections.abc import Mapping
from dataclasses import InitVar, dataclass, replace
from functools import cache
from typing import Any, Self

from meanrev.errors import SettingsError, UnsuitableSolverError
from meanrev.settings.declaration import (
    Choice,
    Declared,
    Frequency,
    Many,
    Number,
    SizeRange,
    Switch,
    Text,
    setting,
)
from meanrev.settings.parts import ByAsset, Chain, OwnBaskets, OwnFunction, Part, Parts, Table

SDP_CRITERIA = ("predictability", "portmanteau", "crossing")
BASELINES = ("pca", "sparse_pca", "box_tiao", "johansen")
CRITERIA = BASELINES + SDP_CRITERIA
SPARSE_CRITERIA = ("sparse_pca", *SDP_CRITERIA)

# Clarabel's time grows with about the sixth power of the pool size.
LARGEST_SDP_POOL = 60
ANCHORED_POOL = 6  # an anchor and its hedges

# Chosen on simulated markets alone. A spread of shares that reverts is far calmer than the shares
# are, so any floor on its variance would pull it out of its hedge.
_OF_SHARES = {"rebase": True, "min_variance": 0.0, "baskets": 5, "delay": 1}
SHARE_PRESETS: dict[str, dict[str, Any]] = {
    "shares": _OF_SHARES | {"size": 3, "pool_size": (3, 12)},
    # Without a time stop, pairs that never come back would soon fill every place in the book.
    "pairs": _OF_SHARES | {"size": 2, "pool_size": (2, 2), "rule": "zscore", "max_hold": 38},
}
PRESETS: dict[str, dict[str, Any]] = {
    "robust": {"book": "anchored", "rule": "filtered", "band": 0.25, "kelly": 0.1, "delay": 1},
    **SHARE_PRESETS,
}

_CRITERION = Part(CRITERIA)
SEVERAL_CRITERIA = Parts(_CRITERION)
# A tenor under a day is more likely a slip for years.
TENOR = Number(at_least=1, at_most=3650)
_FLOOR = Number(at_least=0, at_most=1e9)
_PENALTY = Number(at_least=0, at_most=1e9)
# Room for sys.maxsize, which is a way to say "never" or "no cap".
_NEVER = 1e19
_SPARSITY = Number(above=0, at_most=1)


def _count(most: float, least: int = 1) -> Number:
    return Number(at_least=least, at_most=most, whole=True)


@dataclass(frozen=True, kw_only=True)
class BasketSettings(Declared):
    """How one basket is estimated from one pool."""

    criterion: str = setting(
        "crossing",
        _CRITERION,
        "the measure of mean reversion to minimise, or a function from a pool's prices to weights",
    )
    method: str = setting(
        "sdp",
        Choice(("sdp", "paper", "exact")),
        "paper: sparse eigenvector of the relaxation; sdp: then re-solve on its legs, keeping "
        "the floor; exact: search all supports and certify the gap",
    )
    min_variance: float = setting(
        0.3, _FLOOR, "floor on the basket's variance, in multiples of the pool's median variance"
    )
    sparsity: float = setting(0.3, _SPARSITY, "legs as a share of the pool, at least two")
    size: int | None = setting(
        None,
        Number(at_least=1, at_most=10_000, whole=True, optional=True),
        "number of legs; overrides sparsity",
    )
    l1_penalty: float = setting(0.01, _PENALTY, "weight of the relaxation's L1 term")
    lags: int = setting(3, _count(1_000), "autocovariance lags")
    lag_penalty: float = setting(1.0, _PENALTY, "weight of lags 2 and up in crossing")
    solver: str = setting("CLARABEL", Text(), "an installed cvxpy solver that takes SDPs")
    neutral: str | None = setting(
        None,
        Choice(("dollar", "beta", "vega"), optional=True),
        "make each basket's net value, beta to the equally weighted panel, or vega zero at its "
        "refit",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.solver != "CLARABEL":
            check_solver(self.solver, self.criterion in SDP_CRITERIA)
        if self.neutral and self.size == 1:
            raise SettingsError("One leg cannot be neutral. Raise size, or leave out neutral.")
        if self.neutral and isinstance(self.criterion, OwnFunction):
            raise SettingsError(
                f"Your criterion {self.criterion} gives the weights, and neutral would have to "
                "change them. Make them neutral in the function, or use a built-in criterion."
            )

    @property
    def fewest_bars(self) -> int:
        """The shortest sample that defines every autocovariance and the AR(1) fit."""
        return self.lags + 3


@dataclass(frozen=True, kw_only=True)
class PoolSettings(Declared):
    """How candidate pools are searched for."""

    pool_size: tuple[int, int] = setting((8, 12), SizeRange(), "smallest and largest pool")
    pools_per_sector: int = setting(
        200, _count(1_000_000), "most candidate pools kept for each sector"
    )


@dataclass(frozen=True, kw_only=True)
class Settings(PoolSettings, BasketSettings):
    """Everything that decides a backtest, apart from the data and the commission."""

    in_sample: int = setting(217, _count(1e9, least=4), "bars that each refit looks at")
    out_of_sample: int = setting(38, _count(_NEVER), "bars between refits")
    rule: str = setting(
        "jurek_yang",
        Part(("jurek_yang", "literal", "filtered", "zscore")),
        "how to size a basket, or a function from its past values to baskets held for each unit of "
        "wealth",
    )
    kelly: float = setting(
        0.02, Number(above=0, at_most=1e9), "share of the rule's full position to hold"
    )
    max_leverage: float | None = setting(
        1.0,
        Number(above=0, at_most=_NEVER, optional=True),
        "cap on gross contract value over wealth",
    )
    delay: int = setting(0, _count(1_000_000, least=0), "bars between a signal and its trade")
    baskets: int = setting(1, _count(10_000), "baskets traded at once, with equal shares of wealth")
    band: float = setting(
        0.0, Number(at_least=0, at_most=1e9), "width of the no-trade band round the target"
    )
    risk_aversion: float = setting(
        1.0, Number(at_least=1, at_most=1e9), "relative risk aversion; 1 is the log-utility rule"
    )
    borrow_rate: Any = setting(
        0.0,
        ByAsset(Number(at_least=0, at_most=1_000)),
        'yearly charge on the value of short legs (0.03 is 3%), or a mapping by asset with "*" for '
        "the rest",
    )
    max_stale: int = setting(
        21, _count(_NEVER), "stale bars after which a leg closes at its last price"
    )
    periods_per_year: float | None = setting(
        None,
        Number(above=0, at_most=1e15, optional=True),
        "bars in a year; by default, from the bars traded",
    )
    weights: Any = setting(
        None, OwnBaskets(), "your own baskets, as contracts by asset; only their AR fit is refitted"
    )
    blackout: Any = setting(
        None,
        Table("a DataFrame: a boolean panel, or a table of dates and tickers"),
        "dates and tickers after whose close a basket with that leg holds nothing",
    )
    carry: Any = setting(
        None,
        Table("a DataFrame of dates by assets"),
        "cash earned on each date by one contract held from the previous close",
    )
    rebase: bool = setting(
        False, Switch(), "choose baskets on prices over their in-sample mean, so no unit matters"
    )
    mean_window: int | None = setting(
        None,
        Number(at_least=2, at_most=1e9, whole=True, optional=True),
        "bars in a moving mean, to which a basket reverts in place of its in-sample mean",
    )
    lot: Any = setting(
        None,
        ByAsset(Number(above=0, at_most=1e18, optional=True)),
        "hold contracts in multiples of this number, or of a mapping's",
    )
    execution: str = setting(
        "auto",
        Choice(("auto", "close", "market")),
        "close: fill at the signal's close; market: ordinary market orders; auto: close where "
        "that is exact",
    )
    book: str = setting(
        "pools",
        Choice(("pools", "anchored", "factor")),
        "pools: the paper's best pools; anchored: a sparse basket for each asset; factor: each "
        "asset against the first principal component",
    )
    preset: str | None = setting(
        None,
        Choice(tuple(PRESETS), optional=True),
        "robust: the anchored book, the filtered rule, their band and size, and delay=1; shares: "
        "five baskets of three legs, on rebased prices with no floor, delay=1, and 2 basis points; "
        "pairs: the same with two legs and the zscore rule",
    )
    refit_every: str | None = setting(
        None,
        Frequency(),
        "refit on the first bar of each such period, as MS or W-FRI, and not every out_of_sample "
        "bars",
    )
    tradable: bool | None = setting(
        None,
        Switch(optional=True),
        "whether the data holds prices at which its assets trade; by default it is inferred. It "
        "changes only the verdict",
    )
    contracts: Any = setting(
        None, Chain(), "listed options, in whose hedged straddles each asset's vega is held"
    )
    tenor: float = setting(30.0, TENOR, "calendar days to expiry of the volatility that is traded")
    spread_share: float = setting(
        1.0,
        Number(at_least=0, at_most=1_000),
        "with contracts, the share of the quoted half-spread that a trade pays",
    )
    hedge_cost: float = setting(
        1.0, Number(at_least=0, at_most=10_000), "with contracts, basis points on the shares traded"
    )
    dry_run: bool = setting(False, Switch(), "live only: log each order, and send none")
    max_order: float | None = setting(
        None,
        Number(above=0, at_most=_NEVER, optional=True),
        "live only: the most value in one order, as a share of wealth",
    )
    z_entry: float = setting(
        2.0, Number(above=0, at_most=1e9), "with rule zscore, the size of z at which a trade opens"
    )
    z_exit: float = setting(
        0.0, Number(at_least=0, at_most=1e9), "with rule zscore, how near to 0 z must come back"
    )
    z_stop: float | None = setting(
        None,
        Number(above=0, at_most=_NEVER, optional=True),
        "with rule zscore, the size of z beyond which a trade is stopped out",
    )
    max_hold: int | None = setting(
        None,
        Number(at_least=1, at_most=_NEVER, whole=True, optional=True),
        "with rule zscore, the bars after which a trade is closed",
    )
    max_margin: float | None = setting(
        None,
        Number(above=0, at_most=_NEVER, optional=True),
        "cap on margin over wealth, as estimated under US rules",
    )
    volume: Any = setting(
        None,
        Table("a DataFrame of dates by assets"),
        "the units traded in each bar, from which capacity is found; it changes no trade",
    )
    impact: float = setting(
        1.0,
        Number(above=0, at_most=1_000),
        "with volume, the coefficient of the square-root law of market impact",
    )
    # The names that `of` was given. As no field, it is in no flag, comparison or fingerprint.
    named: InitVar[frozenset[str] | None] = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """As given, over any preset's values."""
        settings = super().of({**preset_values(given), **given})
        # A whole set of settings, as a result holds, says nothing of which were meant.
        if len(given) < len(cls.defaults()):
            settings = replace(settings, named=frozenset(given))
        return settings

    def __post_init__(self, named: frozenset[str] | None) -> None:
        super().__post_init__()
        object.__setattr__(self, "named", named)  # where `replace` finds it
        largest = self.pool_size[1] if self.book == "pools" and not self.weights else ANCHORED_POOL
        if self.in_sample < max(self.fewest_bars, largest + 2):
            raise SettingsError(
                f"in_sample={self.in_sample} is too short for lags={self.lags} and pools of "
                f"{largest} (pool_size). Use at least {max(self.fewest_bars, largest + 2)} bars."
            )
        least = max(self.fewest_bars, largest + 2)
        if self.mean_window and self.in_sample < (needed := least + self.mean_window - 1):
            raise SettingsError(
                f"in_sample={self.in_sample} is too short for mean_window={self.mean_window}: the "
                f"first {self.mean_window - 1} bars of a window have no moving mean, and the fit "
                f"needs {least} more. Raise in_sample to at least {needed}, or lower mean_window."
            )
        if self.size is not None and self.size > largest:
            raise SettingsError(
                f"size={self.size} is above the largest pool, {largest}. "
                "Lower size or raise pool_size."
            )
        if self.criterion in SDP_CRITERIA and largest > LARGEST_SDP_POOL:
            raise SettingsError(
                f"pool_size allows {largest} assets, but the limit for an SDP is "
                f"{LARGEST_SDP_POOL}. Lower pool_size."
            )
        if self.rule != "jurek_yang" and self.risk_aversion != 1:
            raise SettingsError(
                f"risk_aversion needs rule='jurek_yang': {self.rule} has no hedging demand."
            )
        if self.max_margin and self.tradable is False and self.contracts is None:
            raise SettingsError(
                "A series that cannot be traded has no margin. Leave out max_margin, or give the "
                "options that would be held as contracts=."
            )
        if not self.z_exit < self.z_entry:
            raise SettingsError(
                f"z_exit={self.z_exit:g} must be below z_entry={self.z_entry:g}, or a trade would "
                "close as it opens. Both are sizes of z, on either side of 0."
            )
        if self.z_stop is not None and not self.z_entry < self.z_stop:
            raise SettingsError(
                f"z_stop={self.z_stop:g} must be above z_entry={self.z_entry:g}, or a trade would "
                "be stopped as it opens. It is a size of z, and not a distance from the entry."
            )
        if self.book == "anchored" and self.criterion in BASELINES:
            raise SettingsError(
                f"book='anchored' needs one of {', '.join(SDP_CRITERIA)}, or a function, and not "
                f"criterion={self.criterion!r}. Its baseline is book='factor'."
            )
        if self.book == "anchored" and not 2 <= (self.size or 2) <= ANCHORED_POOL:
            raise SettingsError(f"With book='anchored', size must be from 2 to {ANCHORED_POOL}.")
        if self.neutral and self.weights:
            raise SettingsError(
                "weights gives the baskets, and neutral would have to change them. Leave one out."
            )
        if self.neutral and self.book == "factor":
            raise SettingsError(
                "book='factor' takes its weights from the first principal component, which leaves "
                "none to make neutral. Leave out neutral, or use another book."
            )
        if self.contracts is not None and self.preset in SHARE_PRESETS:
            raise SettingsError(
                f"preset={self.preset!r} trades the prices of shares, and contracts hold their "
                "volatility. Use preset='robust', or leave out contracts."
            )
        if self.contracts is not None and self.execution == "market":
            raise SettingsError(
                "contracts are filled at their quoted close, so they cannot take market orders. "
                "Leave out execution, and use delay=1 to fill at the next close."
            )
        if self.contracts is not None and self.borrow_rate:
            raise SettingsError(
                "With contracts a short leg is options that are sold, and nothing is borrowed. "
                "Leave out borrow_rate."
            )
        if self.weights and (unused := [x for x in self.changed() if x in CHOOSING]):
            raise SettingsError(
                f"weights gives the baskets, so {unused[0]} would do nothing. Leave one out."
            )

    def given(self) -> list[str]:
        """The settings that the user chose: not a preset's values, nor a switch left off."""
        changed, named = self.changed(), vars(self).get("named")
        if named is None:
            preset = PRESETS.get(self.preset or "", {})
            return [name for name, x in changed.items() if name not in preset or preset[name] != x]
        return [
            name
            for name, default in self.defaults().items()
            if name in named and (name in changed or default)
        ]

    def left_to_preset(self, name: str) -> bool:
        """Whether the preset chose this setting. If it cannot be met, the user made no mistake."""
        return name in PRESETS.get(self.preset or "", {}) and name not in self.given()

    def without_tables(self) -> Self:
        """For workers, which are sent what the tables say and need not be sent those."""
        return replace(self, blackout=None, carry=None, contracts=None, volume=None)

    @property
    def holds_trades(self) -> bool:
        """Whether the rule enters and leaves, where the others size the position on every bar."""
        return self.rule == "zscore"

    @property
    def has_band(self) -> bool:
        """Whether a no-trade band is in force, so that it trades less at a higher cost."""
        return self.band > 0 and not self.holds_trades

    @property
    def label(self) -> str:
        """What a run is called in tables and figures."""
        name = (
            "weights"
            if self.weights
            else "factor"
            if self.book == "factor"
            else str(self.criterion)
        )
        return f"{name}, {self.rule}" if isinstance(self.rule, OwnFunction) else name


def _as_in_a_backtest(name: str) -> Any:
    declared = Settings.__dataclass_fields__[name]
    return setting(declared.default, declared.metadata["kind"], declared.metadata["help"])


@dataclass(frozen=True, kw_only=True)
class WindowSettings(Declared):
    """What `find_pools` and `fit_basket` share with a backtest, so that they repeat its refit."""

    rebase: bool = _as_in_a_backtest("rebase")
    mean_window: int | None = _as_in_a_backtest("mean_window")
    preset: str | None = _as_in_a_backtest("preset")

    def bars_for(self, fitted: int) -> int:
        """The length of a window that leaves so many bars to fit."""
        return fitted + (self.mean_window or 1) - 1


THRESHOLDS = ("z_entry", "z_exit", "z_stop", "max_hold")
OF_CONTRACTS = ("tenor", "spread_share", "hedge_cost")
OF_CAPACITY = ("volume", "impact")
_SEARCHING = {"method", "min_variance", "sparsity", "baskets", "pools_per_sector"}
_FITTING = {"criterion", "size", "l1_penalty", "lag_penalty", "solver"}
UNUSED_BY = {"pools": set(), "anchored": _SEARCHING, "factor": _SEARCHING | _FITTING}
CHOOSING = {*_SEARCHING, *_FITTING, "book"}


def refuse_capacity(given: Mapping[str, Any], where: str) -> None:
    """Raise if these arguments ask for what only a backtest reports."""
    asked = Settings(**{name: given[name] for name in OF_CAPACITY if name in given}).changed()
    for name in asked:
        raise SettingsError(
            f"{name} changes only a backtest's capacity, and {where} has none. Leave it out, or "
            "run a backtest."
        )


def preset_values(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that the given preset adds, made to fit the other settings that are given."""
    preset = given.get("preset")
    values = dict(PRESETS.get(preset, {}) if isinstance(preset, str) else {})
    book = given.get("book", values.get("book", "pools"))
    unused: set[str] = set()
    if given.get("weights") is not None:
        unused = {*CHOOSING, "pool_size"}
    elif isinstance(book, str) and book != "pools":
        unused = {*UNUSED_BY.get(book, ()), "pool_size"}
    elif "size" in values:
        values |= _legs_and_pools(values["size"], values["pool_size"], given)
    if "rule" in given and not (isinstance(given["rule"], str) and given["rule"] == "zscore"):
        unused |= set(THRESHOLDS)
    return {name: x for name, x in values.items() if name not in unused}


def _legs_and_pools(size: int, pools: tuple[int, int], given: Mapping[str, Any]) -> dict[str, Any]:
    """A preset's `size` and `pool_size`, each of which yields to what is given for the other."""
    pool_size = PoolSettings(pool_size=given.get("pool_size", pools)).pool_size
    if _CRITERION.check("criterion", given.get("criterion", "crossing")) not in SPARSE_CRITERIA:
        return {"size": None, "pool_size": (size, size)}  # it weighs every asset of its pool
    if "sparsity" in given and "size" not in given:
        return {"size": None, "pool_size": PoolSettings.pool_size}
    legs = BasketSettings(size=given.get("size", size)).size or size
    return {"size": min(size, pool_size[1]), "pool_size": tuple(max(x, legs) for x in pools)}


# What `meanrev basket` takes: the settings that choose a basket, and those that give its z.
OF_ONE_BASKET = (
    *BasketSettings.defaults(),
    *PoolSettings.defaults(),
    *("weights", "preset", "book", "rebase", "mean_window", "in_sample", "rule", *THRESHOLDS),
)


@dataclass(frozen=True, kw_only=True)
class StudyGrid(Declared):
    """What the study varies."""

    windows: int = setting(20, _count(100_000), "sliding windows, evenly spaced")
    pools: int = setting(50, _count(1_000_000), "best pools traded in each window")
    criteria: tuple[str, ...] = setting(
        ("pca", "sparse_pca", *SDP_CRITERIA), SEVERAL_CRITERIA, "estimators to compare"
    )
    min_variances: tuple[float, ...] = setting(
        (0.0, 0.1, 0.2, 0.3, 0.4, 0.5), Many(_FLOOR), "variance floors to compare"
    )
    sparsities: tuple[float, ...] = setting(
        (0.3, 0.5, 0.7), Many(_SPARSITY), "sparsities to compare"
    )


QUICK_GRID: dict[str, Any] = {
    "windows": 6,
    "pools": 4,
    "min_variances": (0.0, 0.3),
    "sparsities": (0.3, 0.5),
}
# A setting that the study varies, and the list that takes its place there.
GRID_NAMES = {"criterion": "criteria", "min_variance": "min_variances", "sparsity": "sparsities"}
LIVE_ONLY = ("dry_run", "max_order")
BACKTEST_ONLY = (
    *("baskets", "max_margin", "weights", "lot", "execution", "book", "preset"),
    *(
        "mean_window",
        "refit_every",
        "tradable",
        "contracts",
        *OF_CONTRACTS,
        *OF_CAPACITY,
        *LIVE_ONLY,
        *THRESHOLDS,
    ),
)


@cache
def check_solver(solver: str, for_sdp: bool) -> None:
    """Raise unless cvxpy has this solver here, and it takes SDPs if it has to."""
    import cvxpy  # only to ask, since it is slow to load

    installed = cvxpy.installed_solvers()
    if solver in installed and (not for_sdp or _takes_sdps(solver)):
        return
    remedy = f"Choose from {', '.join(filter(_takes_sdps, installed))}."
    if solver not in installed:
        raise SettingsError(f"solver={solver!r} is not installed. {remedy}")
    raise UnsuitableSolverError(
        f"solver={solver!r} cannot solve semidefinite programs, so every fit would fail. {remedy}"
    )


def _takes_sdps(solver: str) -> bool:
    import cvxpy

    matrix = cvxpy.Variable((3, 3), PSD=True)
    try:
        cvxpy.Problem(cvxpy.Minimize(matrix[0, 1]), [matrix[0, 0] == 1]).get_problem_data(solver)
    except cvxpy.SolverError:
        return False
    return True
