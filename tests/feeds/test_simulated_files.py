"""`meanrev simulate`, and what is made of its files."""

import json

import numpy as np
import pandas as pd
import pytest

from meanrev import backtest, load_results
from meanrev.feeds import (
    read_contracts,
    read_panel,
    read_sectors,
    simulate_contracts,
    simulate_panel,
)
from meanrev.run_backtest import main

pytestmark = pytest.mark.usefixtures("unpainted")

FILES = ["chain.csv", "iv.csv", "sectors.csv", "shares.csv"]
MARKET = {"assets": 4, "days": 110, "seed": 3, "mispricing": 0.05}
CONTRACTS = simulate_contracts(**MARKET)


def simulate(folder, **market):
    return main(["simulate", "--out", str(folder), *(f"--{k}={x}" for k, x in market.items())])


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "demo"
    assert simulate(folder, **MARKET) == 0
    return folder


def test_the_four_files_are_of_one_market(folder):
    assert sorted(contents(folder)) == FILES
    np.testing.assert_allclose(read_panel(folder / "iv.csv"), CONTRACTS.panel(), atol=1e-6)
    np.testing.assert_allclose(read_panel(folder / "shares.csv"), CONTRACTS.shares, rtol=1e-12)
    assert read_sectors(folder / "sectors.csv") == simulate_panel(4, 1)[1]
    chain = pd.read_csv(folder / "chain.csv", parse_dates=["date", "expiry"])
    assert " ".join(chain) == "date ticker expiry strike type bid ask underlying_price volume"
    shares = chain.pivot_table("underlying_price", "date", "ticker")
    np.testing.assert_allclose(shares, CONTRACTS.shares, rtol=1e-12)
    for kind, rows in chain.sort_values(["date", "ticker", "expiry", "strike"]).groupby("type"):
        mid, half = CONTRACTS.quotes[kind], CONTRACTS.quotes[f"{kind}_spread"]
        np.testing.assert_allclose(rows[["bid", "ask"]].T, [mid - half, mid + half], atol=1e-9)
        np.testing.assert_array_equal(rows["volume"], CONTRACTS.quotes[f"{kind}_volume"])
    away = np.log(chain["strike"] / chain["underlying_price"]).abs()
    assert chain["volume"][away < 0.02].mean() > 2 * chain["volume"][away > 0.1].mean() > 0


def test_a_run_on_them_is_labelled_as_simulated(folder, tmp_path, capsys):
    files = folder / "iv.csv", "--sectors", folder / "sectors.csv"
    more = "--underlying", folder / "shares.csv", "--out", tmp_path, "--json", "--in-sample", 60
    assert main([*map(str, (*files, *more)), "--criterion", "pca", "--pool-size", "4"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["data"]["simulated"]
    assert "(on simulated data)" in summary["results"][0]["verdict_text"]


def test_the_chain_gives_the_results_of_the_simulators_own_object(folder, tmp_path):
    read = read_contracts(folder / "chain.csv")
    assert read.simulated
    assert not read.warnings
    pd.testing.assert_frame_equal(read.panel(), CONTRACTS.panel(), check_index_type=False)
    flags = ["--preset=robust", "--unit=option", "--engine=arrays", "--in-sample=40"]
    assert main(["--contracts", str(folder / "chain.csv"), "--out", str(tmp_path), *flags]) == 0
    found = load_results(tmp_path)
    own = backtest(CONTRACTS, preset="robust", unit="option", engine="arrays", in_sample=40)
    assert len(own.trades) > 100
    pd.testing.assert_frame_equal(found.trades, own.trades, check_dtype=False, rtol=1e-8)
    np.testing.assert_allclose(found.equity, own.equity, rtol=1e-10)
    assert "(on simulated data)" in found.summary()["verdict_text"]


def test_it_replaces_its_own_files_and_never_a_users(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    assert simulate(tmp_path, assets=1, days=5) == simulate(tmp_path, assets=2, days=5) == 0
    assert read_panel(tmp_path / "iv.csv").shape == (5, 2)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "shares.csv").write_text("date,KO\n2015-01-02,42\n")
    before = contents(tmp_path)
    assert simulate(tmp_path, assets=3, days=5) == 2
    assert "shares.csv is not simulated" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_file_that_cannot_be_written_leaves_the_others_as_they_were(tmp_path, capsys):
    assert simulate(tmp_path, assets=2, days=5) == 0
    (tmp_path / "chain.csv").unlink()
    (tmp_path / "chain.csv").mkdir()
    before = contents(tmp_path)
    assert simulate(tmp_path, assets=2, days=5, seed=1) == 2
    assert "chain.csv: a folder has that name" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_bad_size_is_refused_before_a_folder_is_made(tmp_path, capsys):
    assert simulate(tmp_path / "demo", days=0) == 2
    assert "days must be" in capsys.readouterr().err
    assert not contents(tmp_path)
