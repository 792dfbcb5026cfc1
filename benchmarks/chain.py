"""A large simulated chain as CSV, and the time that it takes to read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.measure import Stopwatch
from meanrev.feeds import read_contracts
from meanrev.options.black import black

# Ten million rows: 100 tickers, 250 days, 5 expiries, 40 strikes, and calls and puts.
TICKERS, DAYS, EXPIRIES, STRIKES = 100, 250, 5, 40
VOLATILITIES = np.linspace(0.15, 0.45, TICKERS)
NEEDED = "date ticker expiry strike type bid ask volume underlying_price"
OTHERS = "symbol open high low close open_interest iv delta gamma theta vega rho"


def write(watch: Stopwatch, path: Path, wide: bool) -> None:
    """With only the nine columns that matter, or `wide`, with 21, as vendors' files have."""
    rng, shares = np.random.default_rng(0), np.full(TICKERS, 100.0)
    fridays = pd.date_range("2024", "2026", freq="WOM-3FRI")
    asset, month, step, put = np.indices((TICKERS, EXPIRIES, STRIKES, 2)).reshape(4, -1)
    tickers = pa.array([f"SIM{number:03}" for number in range(TICKERS)]).take(asset)
    with watch, path.open("wb") as stream:
        names = [*NEEDED.split(), *(OTHERS.split() if wide else ())]
        stream.write(f"{','.join(names)}\n".encode())
        for date in pd.bdate_range("2024", periods=DAYS):
            shares *= np.exp(VOLATILITIES / 16 * rng.normal(size=TICKERS))
            expiries = fridays[fridays > date][:EXPIRIES]
            lowest = np.maximum(np.round(shares / 2.5) - STRIKES / 2, 1)
            strikes, years = 2.5 * (lowest[asset] + step), (expiries - date).days.to_numpy() / 365
            prices = black(shares[asset], strikes, VOLATILITIES[asset], years[month])
            mids = np.where(put, prices.put, prices.call)
            columns = [
                pa.repeat(date.date(), len(asset)),
                tickers,
                pa.array(expiries.date).take(month),
                strikes,
                pa.array(["C", "P"]).take(put),
                np.maximum(mids - 0.02, 0).round(2),
                (mids + 0.02).round(2),
                rng.integers(1000, size=len(asset)),
                shares[asset].round(2),
            ]
            if wide:
                stamps = pa.array(expiries.strftime("%y%m%d").tolist()).take(month)
                digits = pc.utf8_lpad(pa.array(1000 * strikes, pa.int64()).cast("string"), 8, "0")
                columns.append(pc.binary_join_element_wise(tickers, stamps, columns[4], digits, ""))
                columns += list(rng.random((len(names) - len(columns), len(asset))).round(4))
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns, names), stream, options)


def read(watch: Stopwatch, path: Path) -> tuple[int, bool]:
    """The rows read, and whether the volatilities are those that were planted."""
    with watch:
        contracts = read_contracts(path)
    return contracts.notes["rows"], np.allclose(contracts.panel(), VOLATILITIES, atol=0.005)


def read_with_pandas(watch: Stopwatch, path: Path) -> tuple[int, bool]:
    with watch:
        return len(pd.read_csv(path)), True
