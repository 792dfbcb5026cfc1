"""A sweep gives one result however its work is cut short or shared out."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from meanrev import MeanrevWarning, run_sweep
from meanrev.feeds import simulate_panel
from tests.markets import ROOT
from tests.second_release import SWEEP_TABLES

PANEL = simulate_panel(7, 145)[0]
GRID = {"criterion": ["pca", "box_tiao"], "band": [0, 1]}
FIXED = {"in_sample": 60, "out_of_sample": 20, "pool_size": (4, 5), "choose_after": 20}
FIXED |= {"grid": GRID, "costs": [0, 0.001], "jobs": 1}
WINDOWS, BATCHES = 5, 2


def run(panel=PANEL, **more):
    """The sweep, and how many of its tasks were computed and not loaded."""
    seen = []
    sweep = run_sweep(panel, progress=lambda *now: seen.append(now), **(FIXED | more))
    assert seen == sorted(seen)
    assert seen[-1][0] == seen[-1][1]
    return sweep, len(seen) - 2


def assert_same(one, other):
    for name in SWEEP_TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
def test_a_killed_sweep_resumes_to_the_same_result(tmp_path):
    script = f"""
import os, meanrev, meanrev.feeds.simulate as market
def die(done, total): done == 3 and os.kill(os.getpid(), 9)
panel = market.simulate_panel(7, 145)[0]
meanrev.run_sweep(panel, checkpoint={str(tmp_path)!r}, progress=die, **{FIXED!r})
"""
    killed = subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=False, timeout=120)
    assert killed.returncode == -signal.SIGKILL

    def interrupt(done, total):
        if done == WINDOWS + 1:
            raise KeyboardInterrupt

    assert len(list(tmp_path.rglob("window-*.npz"))) == 3
    with pytest.raises(KeyboardInterrupt):
        run_sweep(PANEL, checkpoint=tmp_path, progress=interrupt, **FIXED)
    resumed, computed = run(checkpoint=tmp_path)
    assert computed == BATCHES - 1
    assert_same(resumed, run()[0])
    for path in tmp_path.rglob("*.npz"):
        with np.load(path, allow_pickle=False) as archive:
            assert dict(archive)["format"] == 1


def test_saved_work_serves_only_the_sweep_that_it_fits(tmp_path):
    whole, computed = run(checkpoint=tmp_path)
    assert computed == WINDOWS + BATCHES
    assert run(checkpoint=tmp_path, seed=1)[1] == 0
    for change in (
        {"costs": [0, 0.002]},
        {"cash": 5},
        {"min_fee": 1},
        {"spread": 0.001},
        {"unit": "bp"},
        {"choose_every": 5},
        {"choose_after": 25},
        {"grid": GRID | {"band": [0, 2]}},
        {"rule": lambda values: 1.0},
        {"rule": lambda values: 2.0},
    ):
        assert run(checkpoint=tmp_path, **change)[1] == BATCHES, change
    for change in ({"panel": PANEL * 1.01}, {"lags": 2}, {"out_of_sample": 19}):
        assert run(checkpoint=tmp_path, **change)[1] == WINDOWS + BATCHES, change
    for path in tmp_path.rglob("batch-0001.npz"):
        path.write_bytes(b"torn")
    with pytest.warns(MeanrevWarning, match="damaged"):
        assert_same(run(checkpoint=tmp_path)[0], whole)


def test_two_processes_give_the_same_result():
    assert_same(run(jobs=2)[0], run()[0])


def test_a_dask_cluster_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        assert_same(run(scheduler=cluster.scheduler_address)[0], run()[0])
