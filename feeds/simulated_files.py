"""`meanrev simulate`: one simulated market, in the files that a vendor would supply."""

import os
from pathlib import Path

import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.simulate import simulated_sectors
from meanrev.feeds.simulate_options import contracts_of_chain, simulate_chain
from meanrev.feeds.simulated_shares import simulate_bars, simulate_shares
from meanrev.panels.panel import has_simulated_names
from meanrev.results.saved.folder import replace_files
from meanrev.system.files import as_path, csv_text, make_folder

# How each file of ours can be told from a user's own of the same name.
_MARKS = {
    "iv.csv": b"date,SIM001",
    "sectors.csv": b"\nSIM001,",
    "shares.csv": b"date,SIM001",
    "chain.csv": b",SIM001,",
}
_BARS_MARK = b"Date,Open,High,Low,Close,Adj Close,Volume"


def write_simulated_market(
    out: str | os.PathLike[str],
    assets: int = 12,
    days: int = 504,
    seed: int = 0,
    mispricing: float = 0,
) -> list[Path]:
    """Write the chain of `simulate_contracts`, its 30-day panel, its shares and their sectors."""
    paths = [as_path(out) / name for name in _MARKS]
    for path in filter(Path.is_file, paths):
        if _MARKS[path.name] not in _start_of(path):
            raise DataError(
                f"{path} is not simulated, and would be replaced. Choose another folder."
            )
    chain, shares = simulate_chain(assets, days, seed, mispricing)
    tables = {
        "iv.csv": contracts_of_chain(chain, shares).panel().round(6).reset_index(),
        "sectors.csv": pd.DataFrame(simulated_sectors(assets).items(), None, ["ticker", "sector"]),
        "shares.csv": shares.reset_index(),
        "chain.csv": _row_for_each_option(chain, shares),
    }
    replace_files(make_folder(out), {name: csv_text(table) for name, table in tables.items()})
    return paths


def write_simulated_shares(
    out: str | os.PathLike[str], seed: int = 0, **market: int
) -> tuple[list[Path], list[dict[str, float]]]:
    """Write a price file for each share of `simulate_shares`. Returns them, and what is planted.

    The folder is read as one market, so it must hold no other, and an earlier one is removed.
    """
    earlier = sorted(as_path(out).glob("*.csv"))
    for path in earlier:
        if not (has_simulated_names([path.stem]) and _BARS_MARK in _start_of(path)):
            raise DataError(
                f"{path} is not a simulated share, and would be read as one market with these. "
                "Choose another folder."
            )
    panel = simulate_shares(seed=seed, **market)[0]
    files = {f"{name}.csv": csv_text(x) for name, x in simulate_bars(panel, seed).items()}
    replace_files(make_folder(out), files)
    for path in earlier:
        if path.name not in files:
            path.unlink()
    return [as_path(out) / name for name in files], panel.attrs["planted"]


def _start_of(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(200)


def _row_for_each_option(chain: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    keys = chain[["date", "asset", "expiry", "strike"]].rename(columns={"asset": "ticker"})
    bar = shares.index.get_indexer(pd.Index(chain["date"]))
    asset = shares.columns.get_indexer(pd.Index(chain["asset"]))
    kinds = [
        keys.assign(
            type=kind,
            bid=chain[f"{kind}_bid"],
            ask=chain[f"{kind}_ask"],
            underlying_price=shares.to_numpy()[bar, asset],
            volume=chain[f"{kind}_volume"],
        )
        for kind in ("call", "put")
    ]
    return pd.concat(kinds).sort_index(kind="stable")
