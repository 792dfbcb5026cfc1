"""The examples and the documentation's code run, and the README shows what is printed."""

import re
import shlex
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from dataclasses import fields
from io import StringIO

import pandas as pd
import pytest

from meanrev.feeds import simulate_panel
from meanrev.run_backtest import main
from meanrev.settings.catalogue import Settings, StudyGrid
from tests.markets import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIALS = [ROOT / f"docs/{name}.md" for name in ("commissions", "baskets", "shares", "options")]
FIRST_PAGES = [ROOT / "README.md", *TUTORIALS]
# These need a new environment, so .ci/run and .ci/check-install run them.
RUN_BY_CI = {'pip install "git+file://$PWD"', "make run", "make test"}


def blocks(page, language):
    text = page if isinstance(page, str) else page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def printed_by(script, folder):
    command = [sys.executable, script]
    return subprocess.run(
        command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True, timeout=170
    ).stdout


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_says_that_it_is_simulated(script, tmp_path):
    printed = printed_by(script, tmp_path)
    assert "sharpe" in printed.lower()
    assert "simulated data" in printed.lower()
    assert "NaN" not in printed


def follow(page, folder):
    """Run a page's commands and then its Python, and look for the output that it shows."""
    by_commands = StringIO()
    for command in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(command, comments=True)
        if program == "meanrev":
            with chdir(folder), redirect_stdout(by_commands):
                assert main(words) == 0
        else:
            assert command.split("#")[0].strip() in RUN_BY_CI
    (folder / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    printed = printed_by("page.py", folder)
    for shown in blocks(page, "text"):
        assert " ".join(shown.split()) in " ".join((by_commands.getvalue() + printed).split())
    return printed


@pytest.mark.parametrize("page", FIRST_PAGES, ids=lambda path: path.name)
def test_every_block_of_a_first_page_is_one_that_is_run(page):
    text = page.read_text(encoding="utf-8")
    # A block of any other kind, or an indented one, would not be run.
    assert set(re.findall(r"^```(.*)", text, re.M)[::2]) <= {"sh", "python", "text"}
    assert "\n\n    " not in re.sub(r"^```.*?^```", "", text, flags=re.S | re.M)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda path: path.name)
def test_a_newcomer_can_follow_a_page_in_an_empty_folder(page, tmp_path):
    assert follow(page, tmp_path)


@pytest.mark.parametrize(
    ("way", "picture"), list(enumerate(["costs.png", "results/basket.png", "curve.png"]))
)
def test_each_way_in_runs_by_itself_and_ends_in_a_picture(way, picture, tmp_path):
    opening, *ways = (ROOT / "README.md").read_text(encoding="utf-8").split("\n### ")
    assert len(ways) == 3
    follow(opening + ways[way], tmp_path)
    assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "page",
    [one for one in PAGES if blocks(one, "python") and one not in FIRST_PAGES],
    ids=lambda path: path.name,
)
def test_a_pages_code_runs_and_prints_what_it_shows(page, tmp_path):
    panel, sectors = simulate_panel(12, 320)
    panel.to_csv(tmp_path / "iv.csv")
    pd.Series(sectors, name="sector").to_csv(tmp_path / "sectors.csv", index_label="ticker")
    assert follow(page, tmp_path)


def test_the_reference_gives_every_setting_with_its_default():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for one in (*fields(Settings), *fields(StudyGrid)):
        assert f"| `{one.name}` | `{one.default!r}` |".replace("'", '"') in reference


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
