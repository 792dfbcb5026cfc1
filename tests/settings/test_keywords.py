"""The keyword arguments that an editor sees are the declared settings."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from meanrev.settings import keywords
from meanrev.settings.catalogue import BACKTEST_ONLY, BasketSettings, PoolSettings, Settings
from meanrev.settings.frictions import Frictions

ROOT = Path(__file__).resolve().parents[2]
OF_WINDOW = ("rebase", "mean_window", "preset")
SETTINGS, FRICTIONS = set(Settings.defaults()), set(Frictions.defaults())


def statements(source):
    return ast.unparse(ast.parse(source)).splitlines()


def test_the_keywords_are_written_from_the_declarations():
    wanted = runpy.run_path(ROOT / ".ci" / "write_keywords.py")["source"]()
    found = Path(keywords.__file__).read_text(encoding="utf-8")
    assert statements(found) == statements(wanted), "keywords.py is stale. Run `make keywords`."


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        (keywords.BasketKeywords, {*BasketSettings.defaults(), *OF_WINDOW}),
        (keywords.PoolKeywords, {*PoolSettings.defaults(), *OF_WINDOW}),
        (keywords.BacktestKeywords, (SETTINGS | FRICTIONS) - {"commission", "costs", "cash"}),
        (keywords.SweepKeywords, (SETTINGS | FRICTIONS) - {"costs"}),
        (
            keywords.StudyKeywords,
            (SETTINGS | FRICTIONS) - {*BACKTEST_ONLY, "costs", "cash", "min_fee"},
        ),
    ],
)
def test_each_function_is_offered_its_own_settings_and_needs_none(typed, names):
    assert typed.__optional_keys__ == names
    assert not typed.__required_keys__


def test_the_keywords_import_nothing_heavy():
    script = "import sys, meanrev.settings.keywords; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
