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
