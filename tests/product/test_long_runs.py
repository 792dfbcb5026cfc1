"""A long run in a Cerebro names the quicker engine."""

import pytest

from meanrev import run_backtest
from meanrev.feeds import simulate_panel

pytestmark = pytest.mark.usefixtures("unpainted")


@pytest.mark.parametrize(
    ("long_after", "flags", "said"),
    [
        (0, "", True),
        (600, "", False),
        (0, "--engine arrays", False),
        (0, "--execution market", False),
    ],
)
def test_arrays_are_offered_only_where_they_would_help(
    long_after, flags, said, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run_backtest, "_LONG_RUN_SECONDS", long_after)
    simulate_panel(4, 90)[0].to_csv("panel.csv")
    assert run_backtest.main(f"panel.csv --in-sample 60 --json {flags}".split()) == 0
    out, err = capsys.readouterr()
    assert ("--engine arrays gives the same result sooner" in err) == said
    assert "sooner" not in out
