"""Workers, clusters and saved work."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import meanrev
from meanrev import DataError, MeanrevError, MeanrevWarning, SettingsError, run_study
from meanrev.parallel import cluster
from meanrev.parallel.workers import run_tasks
from meanrev.run_backtest import main
from tests.markets import ROOT, SHORT, market

GRID = {"windows": 3, "pools": 2, "min_variances": (0.3,), "sparsities": (0.5,), **SHORT}
STORED = Path(__file__).parent / "format_1"


def assert_same(one, other):
    for table in ("episodes", "baskets", "curves", "frontier"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)


@pytest.fixture(scope="module")
def expected():
    return run_study(market(9, 200), jobs=1, **GRID)


class Computed:
    """A `progress` function that counts windows computed. Those loaded are done at the start."""

    def __init__(self):
        self.windows, self.starting = 0, True

    def __call__(self, done, total):
        self.windows += not self.starting
        self.starting = done == total


@pytest.fixture
def computed():
    return Computed()


def test_any_number_of_workers_gives_the_same_bits(expected):
    assert_same(run_study(market(9, 200), jobs=2, **GRID), expected)


def test_workers_run_any_function():
    assert dict(run_tasks(pow, {"a": (2, 3), "b": (3, 2)}, jobs=1)) == {"a": 8, "b": 9}


def local_cluster(**options):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    return LocalCluster(
        threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **loopback, **options
    )


def test_a_dask_cluster_gives_the_same_bits_or_names_an_unfit_worker(expected, monkeypatch):
    with local_cluster(n_workers=2) as local, local.get_client() as client:
        address = local.scheduler_address
        assert_same(run_study(market(9, 200), scheduler=address, **GRID), expected)
        worker = min(client.nthreads())
        for change, cause in (
            ("import meanrev; meanrev.__version__ = '0.0.1'", "it has 0.0.1"),
            ("import sys; sys.modules['meanrev'] = None", "ModuleNotFoundError"),
        ):
            client.run(exec, change, {}, workers=[worker])
            with pytest.raises(MeanrevError, match=f"worker at {worker} .*{cause}.*Install"):
                run_study(market(9, 200), scheduler=address, **GRID)
        client.run(exec, change, {})
        # Out of reach when it is asked, it is given a task, and lives to say why it cannot run it.
        monkeypatch.setattr(
            type(client), "run", lambda *_, workers, **__: dict.fromkeys(workers, OSError())
        )
        with pytest.raises(MeanrevError, match=r"A Dask worker .*ModuleNotFoundError"):
            run_study(market(9, 200), scheduler=address, **GRID)


def test_a_scheduler_with_no_workers_or_another_meanrev_says_so(monkeypatch):
    from distributed import Client

    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.01)
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.05)
    with local_cluster(n_workers=0) as local:
        options = {"scheduler": local.scheduler_address, **GRID}
        with (
            pytest.warns(MeanrevWarning, match="no workers. Waiting"),
            pytest.raises(MeanrevError, match=r"no workers.*dask worker"),
        ):
            run_study(market(9, 200), **options)

        def on_another_version(*arguments, real=Client.run_on_scheduler):
            with monkeypatch.context() as patch:  # the scheduler shares this process
                patch.setattr(meanrev, "__version__", "0.0.1")
                return real(*arguments)

        monkeypatch.setattr(Client, "run_on_scheduler", on_another_version)
        with pytest.raises(MeanrevError, match=r"scheduler at .*0\.0\.1.*Install"):
            run_study(market(9, 200), **options)


def test_a_scheduler_that_is_gone_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # bound and not listening
        with pytest.raises(SettingsError, match="No Dask scheduler"):
            run_study(market(9, 200), scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}", **GRID)


def test_only_the_same_study_reuses_saved_work(tmp_path, expected, computed):
    panel = market(9, 200)
    run_study(panel, jobs=1, checkpoint=tmp_path, progress=computed, **GRID)
    assert_same(run_study(panel, jobs=1, checkpoint=tmp_path, progress=computed, **GRID), expected)
    assert computed.windows == 3
    nudged = panel.copy()
    nudged.iloc[100, 3] += 1e-9
    others = [
        {"panel": nudged},
        {"kelly": 0.03},
        {"costs": [0.001]},
        {"pools": 1},
        {"sectors": {"SIM001": "x"}},
    ]
    for count, change in enumerate(others, 2):
        run_study(
            **({"panel": panel, **GRID} | change), jobs=1, checkpoint=tmp_path, progress=computed
        )
        assert computed.windows == 3 * count


def test_damaged_or_misplaced_files_are_computed_again(tmp_path, expected):
    run_study(market(9, 200), jobs=1, checkpoint=tmp_path, **GRID)
    first, second, third = sorted(tmp_path.glob("*/*.npz"))
    first.write_bytes(first.read_bytes()[:500])
    shutil.copy(third, second)
    with pytest.warns(MeanrevWarning, match="computed again") as caught:
        assert_same(run_study(market(9, 200), jobs=1, checkpoint=tmp_path, **GRID), expected)
    assert len(caught) == 2
    np.savez(first, format=2)
    with pytest.raises(DataError, match="format 2"):
        run_study(market(9, 200), jobs=1, checkpoint=tmp_path, **GRID)


def rewrite(path, **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | changes)


@pytest.mark.parametrize(
    ("cause", "again"),
    [
        ("Once instance has previously been poisoned", True),
        ("Solver 'SCS' failed. Try another solver", True),
        ("status MaxIterations", False),
    ],
)
def test_a_crash_saved_as_failed_fits_is_computed_again(tmp_path, computed, cause, again):
    options = {**GRID, "windows": 2, "criteria": ["crossing"], "jobs": 1, "checkpoint": tmp_path}
    options["progress"] = computed
    whole = run_study(market(9, 200), **options)
    reason = f"CLARABEL did not solve the relaxation ({cause}). Look for series in different units"
    rewrite(min(tmp_path.glob("*/*.npz")), reason=np.array([[""], [reason]]))
    if again:
        with pytest.warns(MeanrevWarning, match="broken solver, so that window is computed again"):
            assert_same(run_study(market(9, 200), **options), whole)
    assert computed.windows == 2 + again
    statuses = run_study(market(9, 200), **options).baskets["status"].tolist()
    assert statuses == ["ok", "ok" if again else "failed", "ok", "ok"]
    assert computed.windows == 2 + again


def test_work_of_other_versions_is_resumed_with_a_warning(tmp_path, expected, computed):
    run_study(market(9, 200), jobs=1, checkpoint=tmp_path, progress=computed, **GRID)
    first = min(tmp_path.glob("*/*.npz"))
    with np.load(first) as archive:
        versions = json.loads(str(archive["versions"]))
    assert (versions["meanrev"], versions["numpy"]) == (meanrev.__version__, np.__version__)
    rewrite(first, versions=json.dumps(versions | {"numpy": "1.0"}))
    with pytest.warns(MeanrevWarning, match=f"1 saved window .*numpy 1.0, now {np.__version__}"):
        assert_same(
            run_study(market(9, 200), jobs=1, checkpoint=tmp_path, progress=computed, **GRID),
            expected,
        )
    assert computed.windows == 3


def test_a_checkpoint_that_cannot_be_saved_loses_no_result(tmp_path, monkeypatch, expected):
    def full(handle):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(MeanrevWarning, match="No space left") as caught:
        assert_same(run_study(market(9, 200), jobs=1, checkpoint=tmp_path, **GRID), expected)
    assert len(caught) == 1


@pytest.mark.parametrize(("others", "which"), [([], ""), (["pca"], " of crossing")])
def test_a_study_warns_if_every_fit_failed(others, which):
    grid = GRID | {"criteria": [*others, "crossing"], "min_variances": [500]}
    with pytest.warns(MeanrevWarning, match=f"Every fit{which} failed.*highest floor"):
        run_study(market(9, 200), jobs=1, **grid)


def test_checkpoints_of_format_1_still_open(tmp_path, computed):
    """The stored files are never regenerated: they stand for what users have on disk."""
    shutil.copytree(STORED / "checkpoints", tmp_path, dirs_exist_ok=True)
    panel = pd.read_csv(STORED / "simulated.csv", index_col=0, parse_dates=True)
    options = {
        "windows": 2,
        "pools": 1,
        "criteria": ["pca", "crossing"],
        "min_variances": [0.3],
        "sparsities": [0.5],
        "in_sample": 30,
        "out_of_sample": 8,
    }
    with pytest.warns(MeanrevWarning, match="2 saved windows .* did not record"):
        resumed = run_study(panel, jobs=1, checkpoint=tmp_path, progress=computed, **options)
    assert computed.windows == 0
    pd.testing.assert_frame_equal(
        resumed.episodes, run_study(panel, jobs=1, **options).episodes, atol=1e-6
    )


FLAGS = (
    "study --windows 12 --pools 2 --criteria crossing --sparsities 0.3 --min-variances 0 0.3 0.5"
)


def study_words(out, jobs):
    return [*FLAGS.split(), "--jobs", str(jobs), "--out", str(out)]


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    assert main(study_words(out, 1)) == 0
    return out


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
@pytest.mark.parametrize(("how", "status"), [("kill", 137), ("ctrl-c", 130), ("dead worker", 1)])
def test_an_interrupted_study_resumes_to_the_same_result(tmp_path, uninterrupted, how, status):
    command = [sys.executable, ROOT / "run_backtest.py", *study_words(tmp_path, 2)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    # A test run started in the background ignores Ctrl-C, and its children would too.
    pipes["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        while not list(tmp_path.glob("checkpoints/*/*.npz")):
            assert process.poll() is None
            time.sleep(0.01)
        children = psutil.Process(process.pid).children()
        if how == "dead worker":
            next(child for child in children if "popen_loky" in " ".join(child.cmdline())).kill()
        elif how == "kill":
            process.kill()  # and not its workers, which hold the pipe open for as long as they live
        else:
            os.killpg(process.pid, signal.SIGINT)
        try:
            said = process.communicate(timeout=100)[1]
        finally:
            for child in children:
                with suppress(psutil.NoSuchProcess):
                    child.kill()
    # As a shell reports it. Python may end by the signal itself after handling Ctrl-C.
    assert (128 - process.returncode if process.returncode < 0 else process.returncode) == status, (
        said
    )
    assert how == "kill" or "resumes" in said
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("checkpoints/*/*.npz")}
    assert 0 < len(saved) < 12

    assert main(study_words(tmp_path, 1)) == 0
    assert {path: path.stat().st_mtime_ns for path in saved} == saved
    for name in ("episodes.csv", "curves.csv", "frontier.csv", "summary.json"):
        assert (tmp_path / name).read_bytes() == (uninterrupted / name).read_bytes()
