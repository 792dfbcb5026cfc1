"""The notebook runs from top to bottom, and stores no output that could go stale."""

import json
import subprocess
import sys

from tests.markets import ROOT

NOTEBOOK = json.loads((ROOT / "examples/ladder_and_sweep.ipynb").read_bytes())
CODE = [cell for cell in NOTEBOOK["cells"] if cell["cell_type"] == "code"]
# As in Jupyter, a cell shows the value of its last line.
KERNEL = """
import ast, json, sys
names = {}
for cell in json.load(sys.stdin):
    for statement in (body := ast.parse(cell).body)[:-1]:
        exec(compile(ast.Module([statement], []), "cell", "exec"), names)
    exec(compile(ast.Interactive(body[-1:]), "cell", "single"), names)
"""


def test_it_stores_no_output():
    assert [(cell["outputs"], cell["execution_count"]) for cell in CODE] == [([], None)] * len(CODE)


def test_it_runs_and_says_that_it_is_simulated(tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", KERNEL],
        input=json.dumps(["".join(cell["source"]) for cell in CODE]),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert run.returncode == 0, run.stderr
    assert "DataWarning" not in run.stderr
    assert run.stdout.count("No edge (on simulated data): ") == 4
    for words in ("Wrote simulated data", "a bar late", "on simulated data", "walk_forward_sharpe"):
        assert words in run.stdout
