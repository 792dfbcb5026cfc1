"""A release with one more setting must still find the checkpoints of this one."""

import shutil
import subprocess
import sys

from tests.markets import ROOT

NAMES = """
import os, meanrev
panel, _ = meanrev.feeds.simulate_panel(6, 140)
short = dict(in_sample=60, out_of_sample=20, pool_size=(4, 5), jobs=1, checkpoint="saved")
meanrev.run_sweep(panel, grid={"band": [0, 1]}, criterion="pca", **short)
meanrev.run_study(panel, windows=1, pools=1, criteria=["pca"], **short)
print(hasattr(meanrev.settings.catalogue.Settings, "novelty"), *sorted(os.listdir("saved")))
"""


def test_a_new_setting_renames_no_checkpoint(tmp_path):
    def names():
        shutil.rmtree(tmp_path / "saved", ignore_errors=True)
        command = [sys.executable, "-B", "-W", "ignore", "-c", NAMES]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True).stdout.split()

    no_bytecode = shutil.ignore_patterns("__pycache__")
    for folder in ("meanrev", "feeds", "analyzers", "strategies"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=no_bytecode)
    had_it, *before = names()
    catalogue, line = tmp_path / "meanrev/settings/catalogue.py", "    min_variance: "
    novelty = '    novelty: int = setting(1, _count(_NEVER), "a new basket setting")\n'
    catalogue.write_text(catalogue.read_text("utf-8").replace(line, novelty + line, 1), "utf-8")
    has_it, *after = names()
    assert (had_it, has_it) == (b"False", b"True")
    assert len(before) > 2
    assert after == before
