"""`meanrev simulate`: one simulated market, in the files that a vendor would supply."""

import os
from pathlib import Path

import pandas as pd

from meanrev.errors import DataError
from meanrev.feeds.simulate import simulated_sectors
from meanrev.feeds.simulate_options import contracts_of_chain, simulate_chain
from meanrev.results.saved.folder import replace_files
from meanrev.system.files import as_path, csv_text, make_folder

# How each file of ours can be told from a user's own of the same name.
_MARKS = {
    "iv.csv": b"date,SIM001",
    "sectors.csv": b"\nSIM001,",
    "shares.csv": b"date,SIM001",
    "chain.csv": b",SIM001,",
}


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
        with path.open("rb") as stream:
            if _MARKS[path.name] not in stream.read(200):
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
        )
        for kind in ("call", "put")
    ]
    return pd.concat(kinds).sort_index(kind="stable")
