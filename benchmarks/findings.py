"""The experiments behind docs/findings.md that no single `meanrev` command runs.

python -m benchmarks.findings coverage
python -m benchmarks.findings bias
python -m benchmarks.findings noise
python -m benchmarks.findings fair
python -m benchmarks.findings verdicts
python -m benchmarks.findings planted
python -m benchmarks.findings presets DATA
python -m benchmarks.findings prices DATA
python -m benchmarks.findings ladder DATA UNDERLYING [SECTORS]
python -m benchmarks.findings expiries DATA EXPIRIES UNDERLYING
python -m benchmarks.findings exact DATA [SECTORS]
python -m benchmarks.findings trading DATA [SECTORS]
"""

import sys
from typing import Any

import joblib
import numpy as np
import pandas as pd

from benchmarks import edges
from meanrev import BacktestResult, run_study
from meanrev.feeds import (
    option_carry,
    read_contracts,
    read_panel,
    read_sectors,
    simulate_contracts,
    simulate_shares,
)
from meanrev.settings.catalogue import SDP_CRITERIA, SHARE_PRESETS
from meanrev.strategies import backtest

WALKS = 600
TRADING = (
    {},
    {"method": "paper"},
    {"criterion": "pca"},
    {"baskets": 10},
    {"band": 1},
    {"criterion": "pca", "band": 1},
    {"risk_aversion": 4},
    {"preset": "robust", "delay": 0},
    {"preset": "robust", "delay": 0, "book": "factor"},
)


def _interval_on_walks(seed: int) -> tuple[float, float, float]:
    steps = np.random.default_rng(seed).normal(0, 0.005, (1000, 8))
    panel = pd.DataFrame(2 + steps.cumsum(axis=0), pd.bdate_range("2015-01-01", periods=1000))
    point = backtest(panel, commission=0, costs=[0], seed=seed).curve.iloc[0]
    return point["sharpe"], point["sharpe_low"], point["sharpe_high"]


def coverage() -> None:
    """How often the 95% interval covers zero, when there is nothing to find."""
    runs = joblib.Parallel(-1)(map(joblib.delayed(_interval_on_walks), range(WALKS)))
    sharpe, low, high = np.array(runs).T
    print(f"{WALKS} simulated markets of random walks; mean Sharpe {sharpe.mean():.3f}")
    print(f"covers zero {np.mean((low <= 0) & (high >= 0)):.1%}, above it {np.mean(low > 0):.1%}")


def _study_of_walks(seed: int) -> "pd.Series[float]":
    steps = 1 + 0.01 * np.random.default_rng(seed).standard_normal((1760, 14))
    panel = pd.DataFrame(0.4 * steps.cumprod(axis=0), pd.bdate_range("2004", periods=1760))
    one = {"criterion": "crossing", "min_variance": 0.3, "sparsity": 0.3}
    return run_study(panel, pools=4, costs=[0], commission=0, jobs=1, **one).curves.iloc[0]


def bias() -> None:
    """The study's two measures, when there is nothing to find."""
    table = pd.DataFrame(joblib.Parallel(-1)(map(joblib.delayed(_study_of_walks), range(100))))
    print(f"{len(table)} simulated markets of random walks, at no cost")
    for name in ("pooled_sharpe", "sharpe"):
        above, below = (table[f"{name}_low"] > 0).sum(), (table[f"{name}_high"] < 0).sum()
        mean, error = table[name].mean(), table[name].sem()
        print(f"{name}: {mean:.2f} +/- {error:.2f}; bands above zero {above}, below {below}")


def _preset_on_noisy_walks(seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    prices = 2 + rng.normal(0, 0.01, (1260, 14)).cumsum(axis=0) + rng.normal(0, 0.005, (1260, 14))
    panel = pd.DataFrame(prices, pd.bdate_range("2015", periods=1260))
    return _run(panel, None, preset="robust", commission=0).ladder["sharpe"].tolist()[:2]


def noise() -> None:
    """The robust preset on random walks seen through white noise, at no cost."""
    runs = joblib.Parallel(-1)(map(joblib.delayed(_preset_on_noisy_walks), range(100)))
    print(f"{len(runs)} simulated markets")
    print(pd.DataFrame(runs, columns=["at the close", "a bar late"]).agg(["mean", "sem"]).round(2))


def _preset_in_straddles(seed: int, mispricing: float) -> dict[str, Any]:
    contracts = simulate_contracts(seed=seed, mispricing=mispricing)
    settings: dict[str, Any] = {"preset": "robust", "engine": "arrays", "unit": "option"}
    free = backtest(contracts, commission=0, costs=[0], spread_share=0, hedge_cost=0, **settings)
    charged = backtest(contracts, costs=[0.65], **settings).summary()
    return {
        "the series, at no cost": free.ladder["sharpe"]["late"],
        "straddles, at no cost": free.ladder["sharpe"]["contracts"],
        "straddles, with every cost": charged["sharpe"],
        "verdict at no cost": free.summary()["verdict"],
        "verdict with every cost": charged["verdict"],
    }


def fair() -> None:
    """The robust preset a bar late, where options are fairly priced, and where they are not."""
    for mispricing, markets in ((0, 50), (0.05, 20)):
        runs = (joblib.delayed(_preset_in_straddles)(x, mispricing) for x in range(markets))
        table = pd.DataFrame(joblib.Parallel(-1)(runs))
        print(f"{markets} simulated markets, with a mispricing of {mispricing:g}")
        print(table.select_dtypes("number").agg(["mean", "sem", "min", "max"]).T.round(2))
        for name, words in table.filter(like="verdict").items():
            print(f"{name}: {words.value_counts().to_dict()}")


_EDGES = {
    "funds that pay dividends": lambda seed: (edges.dividend_payers(seed)[0], edges.ROBUST),
    "sixty such funds": lambda seed: (edges.dividend_payers(seed, assets=60)[0], edges.ROBUST),
    "continuous futures": lambda seed: (edges.continuous_futures(seed)[0], edges.ROBUST),
}


def _judged(market: str, seed: int) -> dict[str, Any]:
    panel, settings = _EDGES[market](seed)
    summary = backtest(panel, **settings).summary()
    return {
        **{name: summary[name] for name in ("sharpe", "sharpe_without_jumps")},
        "above zero": summary["sharpe_low"] > 0,
        "pays": summary["verdict"] == "pays",
        **dict.fromkeys((f"fails {name}" for name in summary["failed_tests"]), True),
    }


def verdicts() -> None:
    """How often a false edge pays."""
    for market in _EDGES:
        table = pd.DataFrame(
            joblib.Parallel(-1)(joblib.delayed(_judged)(market, seed) for seed in range(20))
        )
        means = table.select_dtypes("float").mean().round(2).to_dict()
        counts = table.select_dtypes(exclude="float").sum().to_dict()
        print(f"{len(table)} simulated markets of {market}:", means, counts, flush=True)


def _of_shares(panel: pd.DataFrame, **settings: Any) -> dict[str, Any]:
    result = _run(panel, None, **settings)
    summary = result.summary()
    names = ("sharpe", "sharpe_low", "sharpe_high", "sharpe_without_jumps", "max_drawdown")
    return {
        "at no cost": result.curve["sharpe"][0],
        **{
            x: summary[x] for x in (*names, "mean_leverage", "half_life", "half_life_out_of_sample")
        },
        "volatility": result.returns.std() * summary["periods_per_year"] ** 0.5,
        "pays": summary["verdict"] == "pays",
        "overfitted": any("are overfitted" in alert for alert in summary["alerts"]),
    }


def _of_simulated_shares(seed: int, baskets: int, preset: str) -> dict[str, Any]:
    return _of_shares(simulate_shares(seed=seed, planted=baskets)[0], preset=preset)


def planted() -> None:
    """How often each preset for shares pays. Its constants were chosen on seeds from 1,000 up."""
    for preset in SHARE_PRESETS:
        for baskets, markets in ((3, 20), (0, 40)):
            runs = (
                joblib.delayed(_of_simulated_shares)(x, baskets, preset) for x in range(markets)
            )
            table = pd.DataFrame(joblib.Parallel(-1)(runs))
            print(f"{preset}, on {markets} simulated markets with {baskets} planted baskets")
            print(table.select_dtypes("float").agg(["mean", "min", "max"]).T.round(3))
            print(table.select_dtypes("bool").sum().to_dict(), flush=True)


def presets(panel: pd.DataFrame) -> None:
    """Each preset for shares, about a fixed mean and about a moving one."""
    rows = {
        f"{preset}, {bars}": _of_shares(panel, preset=preset, mean_window=bars)
        for preset in SHARE_PRESETS
        for bars in (None, 21)
    }
    print(pd.DataFrame.from_dict(rows, "index").round(3).T.to_string())


def ladder(panel: pd.DataFrame, underlying: str, sectors: dict[str, str] | None) -> None:
    """At the paper's highest cost, and then with a half-spread that brings it to 0.005."""
    frictions = {"commission": 0.0017, "carry": option_carry(panel, underlying), "spread": 0.0033}
    for settings in (
        {},
        {"baskets": 10},
        {"preset": "robust"},
        {"preset": "robust", "book": "factor"},
    ):
        table = _run(panel, sectors, **frictions, **settings).ladder
        plain = _run(panel, sectors, **settings).summary()
        print(settings, table.drop(columns=["assumption", "needs"]).round(4).to_string(), sep="\n")
        print(
            {
                x: round(plain[x], 2)
                for x in ("best_days_share", "sharpe_without_best_days", "spike_share")
            }
        )


def expiries(front_month: pd.DataFrame, by_expiry: str, shares: pd.DataFrame) -> None:
    """The ladder down to listed straddles, at no commission and then at the paper's highest."""
    contracts = read_contracts(by_expiry, shares)
    names = front_month.columns.intersection(shares.columns)
    for label, panel in (("front month", front_month), ("30 days", contracts.panel(30))):
        given = {"contracts": contracts, "carry": option_carry(panel[names], shares)}
        for settings in ({}, {"preset": "robust"}):
            for commission in (0, 0.0017):
                result = _run(panel[names], None, commission=commission, **given, **settings)
                rungs = result.ladder[["sharpe", "sharpe_low", "sharpe_high"]].dropna()
                print(label, settings, commission, rungs.round(2).T.to_dict("list"), flush=True)
        series = _run(panel[names], None, preset="robust", carry=given["carry"]).summary()
        print(f"{label}: with carry, roll days give {series['roll_share']:.0%} of the profit")
    rungs = _run(contracts, None, preset="robust", unit="option", spread=0.0025).ladder
    print("$0.65 a contract, and a quarter of a point", rungs.iloc[:, 1:4].round(2), sep="\n")
    free = _run(contracts, None, preset="robust", unit="option", commission=0)
    print("No commission", free.ladder.iloc[:, 1:4].round(2), sep="\n")
    share = (free.margin / free.equity)[free.leverage.index]
    print(
        f"Mean leverage {free.leverage.mean():.2f}. Margin over wealth: mean {share.mean():.2f}, "
        f"peak {share.max():.2f}, above 1 on {(share > 1).mean():.0%} of bars"
    )


def prices(panel: pd.DataFrame) -> None:
    """Share or fund prices, at no cost and at 5 basis points."""
    for settings in ({}, {"baskets": 10}, {"preset": "robust", "delay": 0}):
        result = _run(panel, None, rebase=True, unit="bp", costs=[0, 5], **settings)
        for name, curve in (("on time", result.curve), ("a bar late", result.delayed_curve)):
            print(
                settings,
                name,
                curve[["sharpe", "sharpe_low", "sharpe_high"]].round(2).values.tolist(),
            )


def _run(panel: pd.DataFrame, sectors: dict[str, str] | None, **settings: Any) -> BacktestResult:
    return backtest(panel, None if "preset" in settings else sectors, engine="arrays", **settings)


def exact(panel: pd.DataFrame, sectors: dict[str, str] | None) -> None:
    """How often each method reaches the certified optimum, and how it does out of sample."""
    grid = {"pools": 10, "criteria": SDP_CRITERIA, "min_variance": 0.3, "sparsity": 0.3}
    studies = {m: run_study(panel, sectors, method=m, **grid) for m in ("paper", "sdp", "exact")}
    best = studies["exact"].baskets
    for method, study in studies.items():
        baskets = study.baskets
        meets_floor = baskets["variance"] >= 0.3 - 1e-6
        optimal = meets_floor & (baskets["objective"] <= best["objective"] * (1 + 1e-4))
        table = baskets.assign(
            meets_floor=meets_floor, optimal=optimal, proven=baskets["gap"] < 1e-8
        )
        table = table.groupby("criterion", sort=False)[["meets_floor", "optimal", "proven"]].mean()
        table["sharpe"] = [result["sharpe"] for result in study.summary()["results"]]
        print(method, table.round(3), sep="\n")
    print("largest gap over objective:", (best["gap"] / best["objective"]).max())


def trading(panel: pd.DataFrame, sectors: dict[str, str] | None) -> None:
    """Sharpe at the lowest and the highest default cost, for a few ways of trading."""
    for settings in TRADING:
        result = _run(panel, sectors, **settings)
        low, high = result.curve["sharpe"].iloc[[0, -1]]
        on_time, late = result.curve.iloc[-1], result.delayed_curve.iloc[-1]
        drawdowns = f"{on_time['max_drawdown']:.0%}, delayed {late['max_drawdown']:.0%}"
        print(f"{low:.2f} / {high:.2f} | delayed {late['sharpe']:.2f} | {drawdowns} |", settings)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["coverage"]:
            coverage()
        case ["bias"]:
            bias()
        case ["noise"]:
            noise()
        case ["fair"]:
            fair()
        case ["verdicts"]:
            verdicts()
        case ["planted"]:
            planted()
        case ["presets", data]:
            presets(read_panel(data))
        case ["prices", data]:
            prices(read_panel(data))
        case ["ladder", data, underlying, *table]:
            ladder(read_panel(data), underlying, read_sectors(table[0]) if table else None)
        case ["expiries", data, by_expiry, underlying]:
            expiries(read_panel(data), by_expiry, read_panel(underlying))
        case ["exact" | "trading" as name, data, *table]:
            experiment = exact if name == "exact" else trading
            experiment(read_panel(data), read_sectors(table[0]) if table else None)
        case _:
            sys.exit(__doc__)
