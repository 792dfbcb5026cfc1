"""mypy and pyright flag each slip in a user's script, and nothing else there or in the examples.

Run it with the Python of an environment that has meanrev and its `lint` extra.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"

SCRIPT = """\
import numpy as np
import pandas as pd

import meanrev
from meanrev.feeds import simulate_panel

panel, sectors = simulate_panel()
grid = {"band": [0.0, 0.5]}
meanrev.backtest(panel, min_variance=0.2, book="anchored", lags=3, max_leverage=None)
meanrev.backtest(panel, sectors, {"*": 0.001}, unit="bp", min_fee=1, spread=panel / 100)
meanrev.backtest(panel, weights={"KO": 1, "PEP": -0.6}, lot={"KO": 100}, pool_size=(4, 5))
meanrev.backtest(panel, weights=[pd.Series({"KO": 1.0})], rule=lambda values: -values[-1])
meanrev.fit_basket(panel, criterion=lambda prices: np.ones(prices.shape[1]), size=3)
meanrev.find_pools(panel, sectors, pool_size=4)
meanrev.run_study(panel, criterion="pca", commission=0.001, spread={"*": 0.001}, jobs=1)
meanrev.run_sweep(panel, grid=grid, preset="robust", cash=5000, commission={"KO": 0.001})
"""
CALLS = ("backtest(panel", "run_study(panel", "run_sweep(panel, grid=grid", "fit_basket(panel")
SLIPS = [
    *(f"meanrev.{call}, {slip})" for call in CALLS for slip in ("min_varience=0.2", 'lags="3"')),
    'meanrev.backtest(panel, book="anchor")',
    'meanrev.run_sweep(panel, grid=grid, book="anchor")',
    'meanrev.strategies.backtest(panel, unit="bps")',
    'meanrev.run_study(panel, book="anchored")',  # which a study does not take
    "meanrev.find_pools(panel, pool_sise=4)",
    "meanrev.run_swep",
    "from meanrev import run_swep",
]
CHECKERS = {
    # backtrader has no types, which is no fault of a script that imports it.
    "mypy": ["--disable-error-code", "import-untyped", "--check-untyped-defs"],
    "pyright": ["--pythonpath", sys.executable],
}


def check(checker: str, folder: Path) -> None:
    """Exit unless the lines with errors are just the slips."""
    names = sorted(path.name for path in folder.glob("*.py"))
    command = [sys.executable, "-m", checker, *CHECKERS[checker], *names]
    quiet = os.environ | {"PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"}  # or it looks for a new version
    run = subprocess.run(command, cwd=folder, env=quiet, capture_output=True, text=True)
    found = {
        (folder / name.strip()).read_text(encoding="utf-8").splitlines()[int(line) - 1]
        for name, line in re.findall(r"(?m)^(.+?\.py):(\d+):(?:\d+ -)? error:", run.stdout)
    }
    if found != set(SLIPS):
        missed, wrong = sorted(set(SLIPS) - found), sorted(found - set(SLIPS))
        sys.exit(f"{run.stdout}{run.stderr}\n{checker} missed {missed}, and flagged {wrong}.")
    print(f"{checker} flagged all {len(SLIPS)} slips, and passed the examples.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        user = Path(scratch)
        for example in EXAMPLES.glob("*.py"):
            shutil.copy(example, user)
        (user / "script.py").write_text(SCRIPT + "\n".join(SLIPS) + "\n", encoding="utf-8")
        for name in CHECKERS:
            check(name, user)
