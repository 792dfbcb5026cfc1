"""Known chains in seeded layouts. Each is read rightly or refused, and never differently."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from meanrev import DataError
from meanrev.feeds import read_contracts
from tests.feeds.chains.planted import assert_planted, occ, quotes

pytestmark = pytest.mark.filterwarnings("ignore::meanrev.DataWarning")

PLANTED = {"KO": (60, 0.2), "PEP": (160, 0.35)}
DATES = pd.date_range("2026-03-04", periods=2)
STRIKES = {"KO": np.arange(57.0, 64), "PEP": np.arange(145.0, 176, 5)}


def market(hour, dearer=1.0):
    rows = pd.concat(
        quotes(share, dearer * vol, f"{date:%F} {hour}", name, (16 - at, 44 - at), STRIKES[name])
        for at, date in enumerate(DATES)
        for name, (share, vol) in PLANTED.items()
    )
    return rows.assign(volume=np.where(rows["type"] == "C", 3, 1200)).reset_index(drop=True)


CLOSE, MORNING = market("16:00"), market("10:00", 1.2)
NAMES = {
    "date": ["date", "Quote Date", "TRADE_DATE", "DataDate"],
    "ticker": ["ticker", "Underlying", "Symbol", "Ticker Symbol"],
    "expiry": ["expiry", "Expiration Date", "option_expiration", "exp"],
    "strike": ["strike", "Strike Price"],
    "type": ["type", "Call/Put", "right", "option_type"],
    "bid": ["bid", "Bid Price", "best_bid"],
    "ask": ["ask", "Ask Price", "Offer"],
    "spot": ["spot", "underlying_price", "stock_price_close"],
    "volume": ["volume", "Vol", "trade_volume"],
}
EXTRAS = {
    "Open Interest": [70, 9000],
    "bid_size": [1, 50],
    "Last": [7.5, 0.25],
    "IV": [0.9, 55.5],
    "delta": [-0.5, 0.4],
    "exchange": ["CBOE", "ISE"],
    "inTheMoney": ["TRUE", "FALSE"],
    "remark": ["", "late print, checked"],
}


def ordinary(rng, rows, fault=None):
    """The rows as some program would write them, with a fault of `FAULTS` in the columns."""
    rows = rows.sample(frac=1, random_state=rng) if rng.random() < 0.5 else rows.copy()
    if rng.random() < 0.3:
        rows["contract"] = occ(rows)
        rows = rows.drop(columns=[x for x in ("expiry", "strike", "type") if rng.random() < 0.5])
    elif rng.random() < 0.5:
        rows["type"] = rows["type"].map({"C": "Call", "P": "Put"})
    forms = ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y"]
    form = forms[rng.integers(4) if "expiry" in rows else 0]  # or else 04.03 would be in doubt
    if rng.random() < 0.5:
        rows["time"], rows["date"] = (
            rows["date"].dt.strftime("%H:%M"),
            rows["date"].dt.strftime(form),
        )
    else:
        rows["date"] = rows["date"].dt.strftime(f"{form} %H:%M:%S")
    if "expiry" in rows:
        rows["expiry"] = rows["expiry"].dt.strftime(form)
    for name in rng.choice(list(EXTRAS), rng.integers(5), replace=False):
        rows[str(name)] = rng.choice(EXTRAS[name], len(rows))
    names = {role: str(rng.choice(known)) for role, known in NAMES.items()}
    if fault == "unknown name":
        names[rng.choice(["date", "ticker", "expiry", "strike", "type", "bid", "ask"])] = "Feld"
    if fault == "no tickers":
        names["ticker"] = "Feld"
    return rows[rng.permutation(rows.columns)].rename(columns=names)


def write(rng, table, folder, fault=None):
    kind = "csv" if fault else rng.choice(["csv", "csv.gz", "zip", "parquet", "json", "folder"])
    path = folder / f"export.{kind}"
    if kind in ("parquet", "json"):
        table.to_parquet(path) if kind == "parquet" else table.to_json(path, orient="records")
        return path
    sep, decimal = [(",", "."), (";", ","), ("\t", "."), ("|", ".")][rng.integers(4)]
    header, *lines = table.to_csv(index=False, sep=sep, decimal=decimal).splitlines()
    at = rng.integers(1, len(lines))
    if fault == "heading":
        lines.insert(at, "Prices in cents from here")
    elif fault == "section":
        later = table.iloc[at:, ::-1]
        lines[at:] = later.to_csv(index=False, sep=sep, decimal=decimal).splitlines()
    elif fault == "stray cell":
        lines[at] = f"7{sep}{lines[at]}"
    between = rng.choice(["", header, sep * 3])
    title = rng.choice(["", "Option quotes\n", "Bids and asks by strike\n\n"])
    footer = rng.choice(["", "Source: a vendor\n", "\n(112 rows affected)\n"])
    texts = [
        title + "\n".join([header, *part]) + f"\n{footer}"
        for part in ([*lines[:at], between, *lines[at:]], lines[:at], lines[at:])
    ]
    if kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in zip("abc", (texts[1], "", texts[2]), strict=True):
                archive.writestr(f"{name}.csv", text)
    elif kind == "folder":
        for name, text in zip("ab", texts[1:], strict=True):
            (path / name).mkdir(parents=True)
            (path / name / "part.csv").write_text(text)
    else:
        raw = texts[0].replace("\n", rng.choice(["\n", "\r\n"]))
        raw = raw.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        path.write_bytes(gzip.compress(raw) if kind == "csv.gz" else raw)
    return path


def assert_right(contracts):
    assert_planted(contracts, **PLANTED)
    assert list(contracts.expiries["date"]) == list(DATES.repeat(4))
    assert set(contracts.expiries["expiry"].astype(str)) == {"2026-03-20", "2026-04-17"}
    assert contracts.shares.to_numpy().tolist() == [[60, 160]] * 2
    assert set(contracts.quotes["call_volume"].dropna()) <= {3}
    assert set(contracts.quotes["put_volume"].dropna()) <= {1200}


@pytest.mark.parametrize("seed", range(40))
def test_an_ordinary_layout_is_read(seed, tmp_path):
    rng, intraday = np.random.default_rng(seed), seed % 4 == 0
    rows = pd.concat([CLOSE, MORNING], ignore_index=True) if intraday else CLOSE
    path = write(rng, ordinary(rng, rows), tmp_path)
    contracts = read_contracts(path, duplicates="last" if intraday else "error")
    assert_right(contracts)
    assert contracts.quotes["put_volume"].notna().all() != intraday


FAULTS = [
    "unknown name",
    "no tickers",
    "heading",
    "section",
    "stray cell",
    "units",
    "swap",
    "times",
]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("fault", FAULTS)
def test_a_doubtful_layout_is_read_rightly_or_refused(fault, seed, tmp_path):
    rng, rows = np.random.default_rng([seed, FAULTS.index(fault)]), CLOSE.copy()
    some = (rows["ticker"] == rng.choice(list(PLANTED))) & (
        rows["date"].dt.day == rng.choice([4, 5])
    )
    if fault == "units":
        rows.loc[some, ["bid", "ask"]] *= rng.choice([0.01, 100])
    elif fault == "swap":
        rows.loc[some, "type"] = rows["type"].map({"C": "P", "P": "C"})
    elif fault == "times":
        rows = pd.concat([rows, MORNING[some]], ignore_index=True)
    try:
        contracts = read_contracts(write(rng, ordinary(rng, rows, fault), tmp_path, fault))
    except DataError:
        return
    assert_right(contracts)
