"""The verdict leads, only what could change it looks like a warning, and tables have units."""

import html
import json
import re

import numpy as np
import pytest

from meanrev import backtest, run_study, run_sweep
from meanrev.analyzers import write_report
from meanrev.feeds import simulate_contracts
from meanrev.run_backtest import main
from tests.markets import SHORT, market

pytestmark = pytest.mark.usefixtures("unpainted")

QUICK = {"criterion": "pca", **SHORT}
COMMANDS = {
    "backtest": "--criterion pca --engine arrays",
    "study": "study --windows 2 --pools 1 --criteria pca --jobs 1",
    "sweep": "sweep --criterion pca --grid band=0,1 --jobs 1 --choose-after 20",
}
GAP = "1 non-positive or infinite values became gaps"


def page_of(source, tmp_path):
    return html.unescape(write_report(source, tmp_path / "report.html").read_text("utf-8"))


def warnings_in(page):
    return re.findall('class="alert">Warning: (.*?)</p>', page)


def folded_in(page):
    return " ".join(re.findall("(?s)<details.*?</details>", page))


@pytest.fixture
def faulty(tmp_path, monkeypatch):
    """A file with an impossible price, a stale run, and a repeated date that a flag settles."""
    monkeypatch.chdir(tmp_path)
    panel = market()
    panel.iloc[5, 0] = -1
    panel.iloc[100:110] = panel.iloc[100].to_numpy()
    panel = panel.iloc[[0, *range(len(panel))]].copy()
    panel.iloc[0] *= 1.01
    panel.to_csv("iv.csv")
    return ["iv.csv", "--duplicates", "last", "--in-sample", "60", "--out-of-sample", "25"]


def test_a_short_book_is_folded_away(tmp_path):
    result = backtest(market(), baskets=50, engine="arrays", **QUICK)
    assert result.summary()["short_books"]
    page = page_of(result, tmp_path)
    assert warnings_in(page) == []
    assert "first book short of baskets" in folded_in(page)
    assert "Not charged" not in folded_in(page)


@pytest.mark.parametrize(("blind", "failed", "warned"), [(5, 1, False), (40, 4, True)])
def test_failed_refits_are_a_warning_once_they_are_many(tmp_path, blind, failed, warned):
    panel = market(days=200)
    panel.iloc[:blind, 1:] = np.nan
    result = backtest(panel, criterion="pca", engine="arrays", in_sample=40, out_of_sample=10)
    page, words = page_of(result, tmp_path), f"pca: {failed} of 16 refits failed."
    assert (words in " ".join(warnings_in(page)), words in folded_in(page)) == (warned, not warned)


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_each_warning_is_said_once_and_before_any_table(command, faulty, tmp_path, capsys):
    assert main([*command.split(), *faulty, "--verbose"]) == 0
    out, err = capsys.readouterr()
    page = html.unescape((tmp_path / "results/report.html").read_text("utf-8"))
    printed = re.findall("(?m)^! Warning: (.*)", out.partition("─")[0])
    assert printed == warnings_in(page.partition("<table")[0])
    assert f'class="verdict">{out.splitlines()[0]}<' in page
    for words in (GAP, "runs of 5 or more equal values"):
        assert (out + err).count(words) == page.count(words) == " ".join(printed).count(words) == 1
    routine = "were settled by duplicates"
    assert (out + err).count(routine) == out.partition("Notes:")[2].count(routine) == 1
    assert routine in folded_in(page)
    assert out.count("in price units per contract") == 1


def test_beside_json_or_an_error_warnings_go_to_standard_error(faulty, capsys):
    assert main([*COMMANDS["backtest"].split(), *faulty, "--json"]) == 0
    out, err = capsys.readouterr()
    assert err.count(f"warning: {GAP}") == err.count("note: ") == 1
    assert json.loads(out)["results"][0]["alerts"][0].startswith(GAP)
    assert main([*faulty, "--weights", "NOBODY=1"]) == 2
    err = capsys.readouterr().err
    assert err.index(f"warning: {GAP}") < err.index("error: ")


def test_a_study_leads_with_its_pooled_ratio(tmp_path):
    grid = {"windows": 2, "pools": 1, "jobs": 1, "criteria": ["pca"], **SHORT}
    now, late = (run_study(market(), delay=delay, **grid) for delay in (0, 1))
    one, other = (
        "{pooled_sharpe:.2f} (95%: {pooled_sharpe_low:.2f} to {pooled_sharpe_high:.2f})".format(
            **study.curves.set_index("cost").loc[0.0009]
        )
        for study in (now, late)
    )
    assert re.findall('class="verdict">(.*?)<', page_of(now, tmp_path)) == [
        f"On simulated data, at a commission of 0.0009, pca has a pooled Sharpe ratio of {one}. "
        f"Traded a bar later, it has {other}."
    ]


@pytest.mark.parametrize(
    "run",
    [
        lambda: backtest(simulate_contracts(5, 130), unit="option", engine="arrays", **QUICK),
        lambda: run_sweep(market(), grid={"band": [0, 1]}, choose_after=20, jobs=1, **QUICK),
        lambda: run_study(market(), windows=2, pools=1, jobs=1, criteria=["pca"], **SHORT),
    ],
    ids=["contracts", "sweep", "study"],
)
def test_every_table_of_numbers_says_its_units(run, tmp_path):
    page = page_of(run(), tmp_path)
    after = re.findall(r'(?s)<table class="numbers(?: ladder)?">.*?</table></div>\s*(.{22})', page)
    assert len(after) >= 3
    assert set(after) == {'<p class="note units">'}
    assert not [text for text in warnings_in(page) if "fractions of contracts" in text]
