"""The robust preset from the command line, timed from the start of Python to its exit."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.jobs import market, real_folder
from benchmarks.measure import Stopwatch
from meanrev.orders.ticket import order_ticket
from meanrev.strategies import backtest

CASH = 250_000.0


def prepare(watch: Stopwatch, folder: Path) -> Any:
    """Write an account, and the panel if it is simulated. The answer is a whole run's orders."""
    panel, _ = market()
    if not real_folder():
        panel.to_csv(folder / "panel.csv")
    result = backtest(panel, preset="robust", engine="arrays")
    held = result.positions.iloc[-1].round()
    held = held[held != 0].rename_axis("ticker").rename("contracts")
    held.to_csv(folder / "holdings.csv")
    return _orders(order_ticket(result, CASH, {str(name): x for name, x in held.items()}))


def signal(watch: Stopwatch, folder: Path) -> Any:
    account = ["--holdings", str(folder / "holdings.csv"), "--cash", str(CASH)]
    return _orders(json.loads(_run(watch, "signal", folder, *account, "--json")))


def robust_backtest(watch: Stopwatch, folder: Path, engine: str) -> Any:
    """With its report and its files. The answer is the sum of the saved equity."""
    _run(watch, "backtest", folder, "--engine", engine, "--out", str(folder / engine))
    return float(pd.read_csv(folder / engine / "equity.csv").iloc[:, -1].sum())


def _orders(ticket: dict[str, Any]) -> list[float]:
    return [row["order"] for row in ticket["positions"]]


def _run(watch: Stopwatch, command: str, folder: Path, *flags: str) -> bytes:
    real = real_folder()
    data = real / "stocks_2018_2025.csv" if real else folder / "panel.csv"
    script = Path(sys.executable).with_name("meanrev")
    words = [sys.executable, str(script), command, str(data), "--preset", "robust", *flags]
    with watch:
        return subprocess.run(words, capture_output=True, check=True).stdout
