import itertools
import re
import sys
import time
from types import SimpleNamespace

import pytest

from meanrev import SettingsError, run_study, run_sweep
from meanrev.strategies import backtest
from tests.markets import SHORT, market

QUICK = {"criterion": "pca", "jobs": 1, **SHORT}
RUNS = {
    "backtest": lambda x: backtest(market(), progress=x, **QUICK),
    "study": lambda x: run_study(market(), windows=1, pools=1, progress=x, **QUICK),
    "sweep": lambda x: run_sweep(market(), grid={"band": [0]}, choose_after=9, progress=x, **QUICK),
}


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_progress_is_a_switch_or_a_function(run):
    seen = []
    expected = repr(run(lambda done, total: seen.append(done / total)))
    assert seen[-1] == 1
    assert repr(run(True)) == repr(run(False)) == expected
    with pytest.raises(SettingsError, match="progress must be"):
        run("yes")


@pytest.fixture
def cell(monkeypatch):
    """All that a notebook's cell is sent. IPython is no dependency, so this stands in for it."""
    sent = []

    def display(bundle, raw, display_id=None):
        sent.append(bundle["text/html"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    return sent


@pytest.fixture
def slowly(monkeypatch):
    monkeypatch.setattr(time, "monotonic", itertools.count(time.monotonic(), 2).__next__)


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_a_long_run_in_a_notebook_has_a_bar_unless_told_not_to(run, cell, slowly, capsys):
    run(False)
    assert cell == []
    run(None)
    *_, full, cleared = cell
    assert re.match(r'<progress value="(\d+)" max="\1">', full)
    assert cleared == ""
    assert capsys.readouterr() == ("", "")


def test_a_short_run_has_a_bar_only_if_asked(cell, monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    RUNS["backtest"](None)
    assert cell == []
    RUNS["backtest"](True)
    assert cell[0].startswith("<progress")


def test_a_script_and_ipython_in_a_terminal_stay_silent(cell, slowly, monkeypatch, capsys):
    for shell in (None, SimpleNamespace()):
        monkeypatch.setattr(sys.modules["IPython"], "get_ipython", lambda shell=shell: shell)
        RUNS["backtest"](None)
    assert (cell, *capsys.readouterr()) == ([], "", "")
