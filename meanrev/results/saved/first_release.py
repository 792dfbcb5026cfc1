"""The folders of meanrev 0.1.0, which recorded neither schemas nor SHA-256s.

Its columns are known, and its summary repeats enough of them to show a cut or a mix of two runs.
Such a folder may mix several runs, so each file is known by its exact name and its content.
"""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meanrev.measures.curve import CostCurve, CurveLine
from meanrev.measures.performance import by_year, simple_returns
from meanrev.results.result import distinct_labels
from meanrev.results.saved.cells import JSON
from meanrev.results.saved.csv_files import header_of
from meanrev.results.saved.opened import OpenedFolder
from meanrev.results.saved.schema import Schema

Tables = dict[str, Any]

_DATE = "datetime64[us]"
_FIT = "variance objective gap predictability portmanteau crossing_rate"
_LIVES = "half_life half_life_out_of_sample"
_VARIANT = "criterion min_variance sparsity"
_MEASURES = "cost_bp total_return max_drawdown turnover"
_HEADERS = {
    "curve": f"cost sharpe {_MEASURES} ruined sharpe_low sharpe_high probabilistic_sharpe",
    "equity": "date equity",
    "refits": f"date basket status reason pools_skipped sector pool weights {_FIT} ar_mean "
    f"ar_coefficient ar_noise_variance {_LIVES}",
    "stale_closes": "date asset contracts price last_quoted",
    "baskets": f"window date pool {_VARIANT} status reason sector assets score weights {_FIT} "
    f"{_LIVES}",
    "episodes": f"window date pool {_VARIANT} cost sharpe sharpe_delayed {_MEASURES} ruined status "
    "reason",
    "curves": f"{_VARIANT} cost sharpe sharpe_delayed {_MEASURES} episodes failed flat ruined "
    "sharpe_low sharpe_high sharpe_delayed_low sharpe_delayed_high probabilistic_sharpe "
    "deflated_sharpe",
    "frontier": f"{_VARIANT} intercept slope break_even break_even_extrapolated break_even_low "
    f"break_even_high {_LIVES}",
}
_DTYPES = {
    name: dtype
    for dtype, names in {
        _DATE: "date last_quoted",
        "int64": "basket pools_skipped window pool episodes failed flat",
        "bool": "ruined break_even_extrapolated",
        "str": "criterion status reason asset sector",
        JSON: "assets weights",
    }.items()
    for name in names.split()
}
_OTHERWISE = {"refits": {"pool": JSON}, "curves": {"ruined": "int64"}}
# How each table starts. The first of a kind is the one that no other program would write.
_FIRST_LINES = (
    {
        "curve.csv": (b"cost,criterion,sharpe,cost_bp,total_return,",),
        "equity.csv": (b"date,equity\n", b"date,criterion,equity\n"),
        "positions.csv": (b"date,",),
        "refits.csv": (b"date,criterion,basket,status,reason,",),
        "stale_closes.csv": (b"date,criterion,asset,contracts,",),
    },
    {
        "episodes.csv": (b"window,date,pool,criterion,min_variance,sparsity,cost,",),
        "baskets.csv": (b"window,date,pool,criterion,min_variance,sparsity,status,",),
        "curves.csv": (b"criterion,min_variance,sparsity,cost,sharpe,",),
        "frontier.csv": (b"criterion,min_variance,sparsity,intercept,slope,",),
    },
)
_CRITERIA = ("pca", "sparse_pca", "box_tiao", "predictability", "portmanteau", "crossing")
_FIGURES = ("sharpe_vs_cost", "series", "close_up", *(f"frontier_{name}" for name in _CRITERIA))
# A PNG's resolution, in pixels a metre: 140 an inch, where a user's own savefig gives 100.
_RESOLUTION = b"pHYs" + (5512).to_bytes(4) * 2


def first_release_tables(folder: OpenedFolder) -> dict[str, Tables]:
    """By criterion's label; a study's own are under the empty one."""
    results = folder.summary["results"]
    if folder.summary["kind"] == "study":
        return {"": _study(folder)}
    labels = distinct_labels([one["criterion"] for one in results])
    return {x: _backtest(folder, x, one) for x, one in zip(labels, results, strict=True)}


def _backtest(folder: OpenedFolder, label: str, result: dict[str, Any]) -> Tables:
    several = label if len(folder.summary["results"]) > 1 else None
    curve = _read(folder, "curve", label=label, index=["cost"])
    equity = _read(folder, "equity", label=several, index=["date"], series=True)
    refits = _read(folder, "refits", label=label)
    stale_closes = _read(folder, "stale_closes", label=label, rows=result["stale_closes"])
    _require(folder, "curve", _agree(curve, result["curve"]))
    _require(folder, "refits", refits["date"].nunique() == result["refits"])
    _require(folder, "refits", refits["date"].is_monotonic_increasing)

    # A refit on the last bar has no row.
    traded = equity[equity.index >= refits["date"].min()] if len(refits) else equity.iloc[-1:]
    returns = pd.Series(simple_returns(traded.to_numpy()), traded.index[1:], name="returns")
    _require(folder, "equity", equity.index.is_monotonic_increasing and equity.index.is_unique)
    _require(folder, "equity", _earned(returns, result))
    positions = _positions(folder, several, len(equity))
    _require(folder, "positions", positions.index.equals(equity.index))
    for name, table in (("equity", equity), ("positions", positions)):
        if table.isna().to_numpy().any():
            raise folder.damaged(f"{name}.csv", "it has an empty cell")
    named = {asset for pool in refits["pool"] for asset in pool} | set(stale_closes["asset"])
    _require(folder, "positions", named <= set(positions.columns))

    delayed = pd.DataFrame(result["delayed"]["curve"]).set_index("cost")
    for table, line in ((curve, result), (delayed, result["delayed"])):
        table.attrs = {one.name: line[one.name] for one in fields(CurveLine)}
        table.attrs |= {name: result[name] for name in ("cost_unit", "periods_per_year")}
        table.attrs |= {"bars": len(returns), "reason": _reason(table, len(returns))}
    return {
        "curve": curve,
        "delayed_curve": delayed,
        "equity": equity,
        "positions": positions,
        "returns": returns,
        "yearly": by_year(returns, result["periods_per_year"]),
        "refits": refits,
        "stale_closes": stale_closes,
        # That release filled every order at the close.
        "shortfalls": pd.DataFrame([], columns=["date", "asset", "ordered", "filled", "reason"]),
    }


def _study(folder: OpenedFolder) -> Tables:
    summary = folder.summary
    tables = {name: _read(folder, name, rows=summary[name]) for name in ("baskets", "episodes")}
    variants = len(tables["baskets"].drop_duplicates(_VARIANT.split()))
    tables["frontier"] = _read(folder, "frontier", rows=variants)
    tables["curves"] = _read(folder, "curves", rows=variants * len(summary["results"][0]["curve"]))
    for result in summary["results"]:
        line = [{name: result[name] for name in _HEADERS["frontier"].split()[3:]}]
        for name, records in (("curves", result["curve"]), ("frontier", line)):
            keys = tables[name][_VARIANT.split()].fillna(-1)
            own = (keys == pd.Series(result)[keys.columns].fillna(-1)).all(axis=1)
            _require(folder, name, _agree(tables[name][own], records))
    return tables


def _read(folder: OpenedFolder, name: str, **known: Any) -> Any:
    header = _HEADERS[name].split()
    types = _DTYPES | _OTHERWISE.get(name, {})
    dtypes = [types.get(column, "float64") for column in header]
    table = folder.table(Schema(header, dtypes, f"{name}.csv", **known))
    if "sector" in header:
        table["sector"] = pd.Series([sector or None for sector in table["sector"]])
    return table


def _positions(folder: OpenedFolder, label: str | None, rows: int) -> Any:
    with folder.blaming("positions.csv"):
        assets = header_of(folder.read("positions.csv"))[2 if label else 1 :]
        if len(assets) != (count := folder.summary["data"]["assets"]):
            raise ValueError(f"its first line names {len(assets)} assets, and {count} were saved")
    header, dtypes = ["date", *assets], [_DATE, *["float64"] * len(assets)]
    return folder.table(Schema(header, dtypes, "positions.csv", "", label, rows, ["date"]))


def _agree(table: pd.DataFrame, records: list[dict[str, Any]]) -> bool:
    expected = pd.DataFrame(records)
    found = table.reset_index()[expected.columns].to_numpy(float)
    return len(found) == len(expected) and np.allclose(
        found, expected.to_numpy(float), rtol=1e-12, atol=0, equal_nan=True
    )


def _earned(returns: "pd.Series[float]", result: dict[str, Any]) -> bool:
    """Whether these are the summary's returns, which came from the ledger and not the broker."""
    growth = float(np.prod(1 + returns.to_numpy()))
    return bool(np.isclose(growth, 1 + result["total_return"], rtol=1e-8))


def _reason(curve: pd.DataFrame, bars: int) -> str:
    return CostCurve(curve, CurveLine(0, 0, 0, False, 0, 0), 0, "", bars).reason


def _require(folder: OpenedFolder, name: str, holds: bool) -> None:
    if not holds:
        raise folder.damaged(f"{name}.csv", "it does not agree with the rest of its run's files")


def files_of_first_release(folder: Path) -> list[str]:
    """The names of the tables and figures in `folder` that 0.1.0 wrote."""
    names = [f"{name}.png" for name in _FIGURES if _RESOLUTION in _head(folder / f"{name}.png")]
    for tables in _FIRST_LINES:
        found = [name for name, starts in tables.items() if _head(folder / name).startswith(starts)]
        if next(iter(tables)) in found:
            names += found
    return names


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(256)
    except OSError:
        return b""
