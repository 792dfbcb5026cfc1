"""Saved work is not used once a user's function answers differently, whatever changed it."""

import numpy as np
import pandas as pd
import pytest

from meanrev import DataWarning, FitError, run_study, run_sweep
from tests.markets import SHORT, market

pytestmark = pytest.mark.filterwarnings("error:A saved .* came out differently")

PANEL = market(7, 145)
COMMON = SHORT | {"jobs": 1, "costs": [0.001]}


@pytest.fixture
def knob(tmp_path):
    """A file that the functions read, which no digest of them can see."""
    path = tmp_path / "knob.txt"
    path.write_text("1")
    return path


def criterion(knob, until=PANEL.index[-1]):
    """It gives no basket in a window that ends after `until`, nor while the knob is at 0."""

    def axis(prices):
        if prices.index[-1] > until or knob.read_text() == "0":
            raise FitError("passed over")
        return np.linalg.eigh(prices.cov())[1][:, int(knob.read_text())]

    return axis


def rule(knob):
    def fade(values):
        return int(knob.read_text()) * (values.mean(axis=0) - values[-1])

    return fade


def study(criterion="box_tiao", **more):
    options = {"windows": 3, "pools": 1, "criteria": ["pca", criterion]}
    return run_study(PANEL, **(COMMON | options | more)).episodes


def sweep(criterion="box_tiao", rule="literal", **more):
    grid = {"criterion": [criterion, "pca"], "rule": [rule, "jurek_yang"]}
    return run_sweep(PANEL, grid=grid, choose_after=20, **(COMMON | more)).table


def saved_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.npz")}


@pytest.mark.parametrize("run", [study, sweep])
@pytest.mark.parametrize(
    ("part", "make", "first"),
    [
        pytest.param("criterion", criterion, "1", id="criterion"),
        pytest.param("criterion", lambda x: criterion(x, PANEL.index[60]), "1", id="one window"),
        pytest.param("criterion", criterion, "0", id="no basket before"),
        pytest.param("rule", rule, "1", id="rule"),
        pytest.param("rule", rule, "0", id="no trade before"),
    ],
)
def test_work_is_resumed_until_the_function_changes(run, part, make, first, knob, tmp_path):
    own = {part: make(knob)}
    knob.write_text(first)
    before = run(checkpoint=tmp_path, **own)
    saved = saved_in(tmp_path)
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path, **own), before, check_exact=True)
    assert saved_in(tmp_path) == saved

    knob.write_text("2")
    with pytest.warns(DataWarning, match=f"your {part} (axis|fade) came out differently"):
        after = run(checkpoint=tmp_path, **own)
    assert not after.equals(before)
    pd.testing.assert_frame_equal(after, run(**own), check_exact=True)
    pd.testing.assert_frame_equal(run(checkpoint=tmp_path, **own), after, check_exact=True)


def test_only_one_window_is_computed_again(tmp_path):
    log = tmp_path / "log.txt"

    def noted(prices):
        with log.open("a") as stream:
            print(prices.index[-1].date(), file=stream)
        return prices.std()

    study(noted, checkpoint=tmp_path)
    dates = log.read_text().split()
    log.unlink()
    study(noted, checkpoint=tmp_path)
    assert len(dates) == 3
    assert log.read_text().split() == dates[-1:]


@pytest.mark.parametrize("run", [study, sweep])
def test_a_stop_while_starting_afresh_leaves_no_old_work(run, knob, tmp_path):
    def stop(done, total):
        if done == 1:
            raise KeyboardInterrupt

    run(criterion(knob), checkpoint=tmp_path)
    knob.write_text("2")
    with pytest.warns(DataWarning, match="differently"), pytest.raises(KeyboardInterrupt):
        run(criterion(knob), checkpoint=tmp_path, progress=stop)
    assert len(saved_in(tmp_path)) == 1
    pd.testing.assert_frame_equal(run(criterion(knob), checkpoint=tmp_path), run(criterion(knob)))


def test_trades_are_not_kept_when_another_sweep_has_replaced_their_baskets(knob, tmp_path):
    sweep(criterion(knob), checkpoint=tmp_path)
    knob.write_text("2")
    with pytest.warns(DataWarning, match="saved window"):
        sweep(criterion(knob), checkpoint=tmp_path, costs=[0.002])
    with pytest.warns(DataWarning, match="saved batch"):
        again = sweep(criterion(knob), checkpoint=tmp_path)
    pd.testing.assert_frame_equal(again, sweep(criterion(knob)))
