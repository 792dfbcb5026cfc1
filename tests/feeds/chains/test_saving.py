"""Saved contracts: what they hold, the formats of earlier releases, and damage."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from meanrev import DataError, DataWarning
from meanrev.feeds import read_contracts, simulate_contracts
from tests.chains import KEYS, chain

ROWS = chain(2, 12)
PLAIN = read_contracts(ROWS)
BARE = ROWS.drop(columns="underlying_price")
ASSET, EXPIRIES = ROWS["ticker"].min(), np.unique(ROWS["expiry"])
DETAILED = ROWS.assign(
    root=np.where(ROWS["expiry"] == EXPIRIES[0], "WEEK", "MONTH"),
    open_interest=7,
    volume=np.arange(len(ROWS)),
)
FORMAT_1, FORMAT_2 = (Path(__file__).parent / f"format_{x}" / "contracts.parquet" for x in (1, 2))


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: read_contracts(BARE, PLAIN.shares * 0.95),
        lambda: read_contracts(BARE),
        lambda: read_contracts(DETAILED),
        lambda: read_contracts(PLAIN.expiries[["date", "asset", "expiry", "iv"]], PLAIN.shares),
        lambda: simulate_contracts(3, 30),
    ],
)
def test_saved_contracts_are_read_again_whole(make, tmp_path):
    contracts = make()
    again = read_contracts(contracts.save(tmp_path / "chain.parquet"))
    assert again.digest == contracts.digest
    assert again.quotes.to_csv() == contracts.quotes.to_csv()
    assert (again.notes, list(again.warnings)) == (contracts.notes, list(contracts.warnings))
    assert again.simulated
    assert [x.name for x in tmp_path.iterdir()] == ["chain.parquet"]


def test_roots_and_volumes_change_no_fingerprint():
    assert read_contracts(DETAILED).digest == PLAIN.digest


def test_a_root_is_known_only_where_the_source_says_it():
    contracts = read_contracts(DETAILED)
    assert [contracts.root_of(ASSET, x, 100) for x in EXPIRIES[:2]] == ["WEEK", "MONTH"]
    assert contracts.root_of(ASSET, EXPIRIES[0], 101) is None
    assert contracts.root_of("KO", EXPIRIES[0], 100) is None
    for silent in (PLAIN, read_contracts(ROWS.assign(am_settlement=1)), simulate_contracts(1, 2)):
        assert silent.root_of(*silent.quotes.loc[0, ["asset", "expiry", "strike"]]) is None


@pytest.mark.parametrize("name", ["volume", "Vol"])
@pytest.mark.parametrize("written", ["{}", "{:,}"])
def test_each_leg_keeps_its_own_volume(name, written, tmp_path):
    rows = DETAILED.sample(frac=0.9, random_state=0)
    cells = rows.drop(columns="volume").assign(**{name: rows["volume"].map(written.format)})
    cells.to_csv(tmp_path / "chain.csv", index=False)
    quotes = read_contracts(tmp_path / "chain.csv").quotes.set_index(["date", "asset", *KEYS[2:]])
    expected = rows.pivot(index=KEYS, columns="type", values="volume").reindex(quotes.index)
    np.testing.assert_array_equal(quotes[["call_volume", "put_volume"]], expected)


@pytest.mark.parametrize(
    "columns", [{"open_interest": 7}, {"vol": 0.25}, {"volume": "1.2K"}, {"volume": -1}], ids=str
)
def test_what_is_no_volume_is_unknown(columns):
    quotes = read_contracts(ROWS.assign(**columns)).quotes
    assert quotes[["call_volume", "put_volume"]].isna().all(axis=None)


def test_the_volume_of_an_earlier_day_is_none_today():
    traded = ROWS["date"] - pd.to_timedelta(np.where(ROWS["type"] == "put", 1, -0.6), "D")
    quotes = read_contracts(ROWS.assign(volume=5, lastTradeDate=traded)).quotes.query("live")
    assert (set(quotes["call_volume"]), set(quotes["put_volume"])) == ({5}, {0})


def test_contracts_saved_in_format_1_still_open():
    """The file has two days at 40%, with a split of 2 for 1. Never write it again."""
    with pytest.warns(DataWarning, match="hedges will be off"):
        contracts = read_contracts(FORMAT_1)
    np.testing.assert_allclose(contracts.panel(), [[0.4], [0.4]])
    assert contracts.adjustments.to_numpy().tolist() == [[pd.Timestamp("2026-01-06"), "KO", 2, 0]]
    assert list(contracts.quotes["strike"]) == [100, 100, 50, 50]
    assert list(contracts.shares["KO"]) == [95, 47.5]
    assert contracts.notes["rows"] == 152
    assert contracts.digest.startswith("dd45ed8c62671bee")  # as the release that wrote it had
    assert contracts.quotes[["call_volume", "put_volume", "root"]].isna().all(axis=None)


def test_contracts_saved_in_format_2_still_open():
    """The file has two invented days at 40%, and an adjusted root. Never write it again."""
    with pytest.warns(DataWarning, match="adjusted root"):
        contracts = read_contracts(FORMAT_2)
    np.testing.assert_allclose(contracts.panel(), [[0.4], [0.4]])
    assert contracts.root_of("KO", "2026-02-20", 100) == "KOW"
    assert (set(contracts.quotes["call_volume"]), set(contracts.quotes["put_volume"])) == ({3}, {8})
    assert list(contracts.adjusted_roots.iloc[0]) == [pd.Timestamp("2026-01-06"), "KO", "KO1"]
    assert list(contracts.shares["KO"]) == [101, 101]


@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
@pytest.mark.parametrize("path", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_a_flipped_bit_never_changes_what_is_read(path, tmp_path):
    def contents(source):
        contracts = read_contracts(source)
        return contracts.digest, contracts.notes, contracts.warnings

    raw, right, rng, refused = path.read_bytes(), contents(path), np.random.default_rng(0), 0
    for at in rng.integers(4, len(raw) - 8, 200):
        damaged = bytearray(raw)
        damaged[at] ^= 1 << rng.integers(8)
        (tmp_path / "damaged.parquet").write_bytes(damaged)
        try:
            assert contents(tmp_path / "damaged.parquet") == right
        except DataError as error:
            refused += "saved contracts are damaged" in str(error)
    assert refused == 200 if path == FORMAT_2 else refused > 100


def test_a_later_format_is_refused(tmp_path):
    table = pq.read_table(FORMAT_1).replace_schema_metadata(
        {"meanrev.contracts": json.dumps({"format": 3})}
    )
    pq.write_table(table, tmp_path / "later.parquet")
    with pytest.raises(DataError, match=r"format 3.*Upgrade meanrev"):
        read_contracts(tmp_path / "later.parquet")
