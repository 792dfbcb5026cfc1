import io
import json
import os
import signal
import subprocess
import sys
import textwrap
import threading
from contextlib import nullcontext
from dataclasses import fields
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

from meanrev import MeanrevWarning, run_study
from meanrev.feeds import read_panel, read_sectors
from meanrev.results.saved.folder import replace_run
from meanrev.run_backtest import main
from meanrev.settings import flags
from meanrev.settings.catalogue import Settings
from meanrev.strategies import backtest
from meanrev.system.files import write_atomically
from tests.markets import ROOT, SHORT, identity, market, ragged

SHORT_FLAGS = ["--in-sample", "60", "--out-of-sample", "20", "--pool-size", "4", "5"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))  # loading a user's file adds its folder
    ragged().to_csv("iv.csv")
    return tmp_path


def test_a_backtest_writes_what_the_library_returns(folder, capsys):
    assert (
        main(["iv.csv", *SHORT_FLAGS, "--json", "--costs", "0.001,0.002", "--max-leverage", "none"])
        == 0
    )
    summary = json.loads(capsys.readouterr().out)
    out = folder / "results"
    assert summary == json.loads((out / "summary.json").read_text())
    assert (summary["format"], len(summary["data"]["sha256"]), summary["data"]["simulated"]) == (
        1,
        64,
        True,
    )
    expected = backtest(ragged(), costs=[0.001, 0.002], max_leverage=None, **SHORT)
    np.testing.assert_allclose(pd.read_csv(out / "curve.csv")["sharpe"], expected.curve["sharpe"])
    np.testing.assert_allclose(pd.read_csv(out / "equity.csv")["equity"], expected.equity)
    np.testing.assert_allclose(pd.read_csv(out / "positions.csv", index_col=0), expected.positions)
    assert (
        json.loads(pd.read_csv(out / "refits.csv")["weights"][0]) == expected.refits["weights"][0]
    )
    assert (out / "sharpe_vs_cost.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(out.iterdir())) == 20  # and no scratch files


def test_several_criteria_are_compared_and_deflated(folder, capsys):
    assert main([*SHORT_FLAGS, "--criterion", "pca", "crossing", "iv.csv", "--verbose"]) == 0
    printed = capsys.readouterr().out
    assert all(
        word in printed
        for word in ("pca", "crossing", "Deflated", "Break-even", "Slope", "Simulated")
    )
    assert (
        pd.read_csv(folder / "results/curve.csv")["criterion"].tolist()
        == ["pca"] * 8 + ["crossing"] * 8
    )


def test_a_run_in_which_nothing_could_be_fitted_says_why_and_fails(capsys):
    assert main(["iv.csv", *SHORT_FLAGS, "--min-variance", "500", "--verbose"]) == 1
    printed = capsys.readouterr()
    assert "7 of 7" in printed.out
    assert "highest floor" in printed.out
    assert "highest floor" in printed.err.partition("error: Every fit failed")[2]


def test_a_study_in_which_nothing_could_be_fitted_says_why_and_fails(capsys):
    market(2).assign(SIM002=0.3).to_csv("flat.csv")
    assert (
        main(["study", "flat.csv", "--quick", "--jobs", "1", "--criterion", "pca", *SHORT_FLAGS])
        == 1
    )
    printed = capsys.readouterr()
    assert "48 episodes, of which 48 failed" in printed.out
    assert "Too few eligible" in printed.err.partition("error: Every fit failed")[2]


def test_results_are_printed_even_if_they_cannot_be_saved(folder, capsys):
    (folder / "results/report.html").mkdir(parents=True)
    assert main(["iv.csv", *SHORT_FLAGS, "--json"]) == 1
    printed = capsys.readouterr()
    assert json.loads(printed.out)["results"][0]["refits"] == 7
    assert "not saved" in printed.err
    assert [path.name for path in (folder / "results").iterdir()] == ["report.html"]


def test_a_tilde_is_the_home_folder_in_every_path(folder, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder / "home"))
    write_atomically("~/sub/run.toml", 'data = "~/a.csv"\nsectors = "~/b.csv"\nout = "~/c"')
    assert flags.parse(["--config=~/sub/run.toml"])[1] == {
        "data": [str(folder / "home/a.csv")],
        "sectors": str(folder / "home/b.csv"),
        "out": str(folder / "home/c"),
    }
    assert flags.parse(["--costs", "0.001", "~/sub"])[1] == {"costs": [0.001], "data": ["~/sub"]}
    run_study(market(), windows=1, pools=1, criteria=["pca"], checkpoint="~/kept", **SHORT)
    replace_run("~/out", {}, {})
    assert {path.name for path in (folder / "home").iterdir()} == {"sub", "kept", "out"}
    assert not (folder / "~").exists()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_console_that_cannot_show_a_ticker_gets_its_escape(monkeypatch, encoding):
    market().assign(**{"\u4e2d": market().iloc[:, 0]}).to_csv("iv.csv")
    for words in ("inspect iv.csv", "inspect iv.csv --json", "inspect \u4e2d.csv"):
        console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        monkeypatch.setattr(sys, "stdout", console)
        monkeypatch.setattr(sys, "stderr", console)
        assert main(words.split()) == (0 if "iv.csv" in words else 2)
        assert rb"\u4e2d" in console.buffer.getvalue()


def test_every_setting_has_a_flag_and_flags_override_the_config(folder):
    for one in fields(Settings):
        flag, words = one.name.replace("_", "-"), [str(x) for x in np.atleast_1d(one.default)]
        if one.name == "tradable":  # a switch that is left open by default
            assert [flags.parse([f"--{no}{flag}"])[1][flag] for no in ("", "no-")] == [True, False]
            continue
        options = flags.parse([f"--no-{flag}"] if one.default is False else [f"--{flag}", *words])[
            1
        ]
        assert one.name == "criterion" or Settings(**options) == Settings()
    (folder / "sub").mkdir()
    (folder / "sub/run.toml").write_text(
        'data = "iv.csv"\nkelly = 0.1\nmax-leverage = "none"\ndelay = 2\n'
    )
    options = flags.parse(
        ["--config", "sub/run.toml", "--delay", "1", "--commission", "0.001,A=0.002"]
    )[1]
    assert options == {
        "data": [os.path.join("sub", "iv.csv")],  # noqa: PTH118
        "kelly": 0.1,
        "max_leverage": None,
        "delay": 1,
        "commission": {"*": 0.001, "A": 0.002},
    }


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("missing.csv", "missing.csv"),
        ("iv.csv --min-varaince 0.3", "--min-variance"),
        ("iv.csv --sparsity 2", "sparsity"),
        ("iv.csv --criterion pca crosing", "crosing"),
        ("iv.csv --costs cheap", "costs"),
        ("iv.csv --costs -0.1", "costs"),
        ("iv.csv --costs 1e308", "at most 1,000,000,000"),
        pytest.param(f"iv.csv --costs 0 {'1,' * 50_000}", "at most 5,000", id="50,000 costs"),
        ("iv.csv --baskets 1000000000", "at most 10,000"),
        ("iv.csv --pools-per-sector 1000000000", "at most 1,000,000"),
        ("study iv.csv --pools 1e30", "at most 1,000,000"),
        ("iv.csv --solver SCIPY", "semidefinite"),
        ("iv.csv --where source", "COLUMN=VALUE"),
        ("iv.csv --config iv.csv", "TOML"),
        ("iv.csv --out iv.csv", "Cannot write"),
        ("iv.csv", "218 bars"),
        ("--sectors iv.csv", "needs DATA"),
        ("study iv.csv", "274 bars"),
        ("inspect", "needs DATA"),
        ("fetch VIX", "--out"),
    ],
)
def test_bad_input_exits_2_with_one_message(capsys, words, cause):
    assert main(words.split()) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert printed.err.count("error:") == 1
    assert cause in printed.err


def run_with_own_code(folder, code):
    (folder / "mine.py").write_text(textwrap.dedent(code))
    return main(["iv.csv", *SHORT_FLAGS, "--criterion", "mine.py:choose"])


def test_an_error_in_clearing_up_after_ctrl_c_is_still_an_interruption(folder, capsys):
    code = """
        def choose(prices):
            try:
                raise KeyboardInterrupt
            finally:
                raise RuntimeError("a worker had already gone")
    """
    assert run_with_own_code(folder, code) == 130
    assert "resumes" in capsys.readouterr().err


def test_an_error_that_hides_ctrl_c_is_still_an_interruption(folder):
    as_an_extension_module_does = """
        import pytest, signal
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        raise ImportError("initialization failed")
    """
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored in the background
    try:
        assert run_with_own_code(folder, as_an_extension_module_does) == 130
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("error", "cause"), [(OSError(28, "No space left"), "No space"), (MemoryError(), "memory")]
)
def test_a_machine_that_runs_short_gives_one_message(folder, capsys, error, cause):
    assert run_with_own_code(folder, f"def choose(prices): raise {error!r}") == 1
    assert cause in capsys.readouterr().err


def test_inspect_flags_a_copy_and_alters_nothing(folder, capsys):
    market().assign(**{"[red]COPY": market().iloc[:, 0]}).to_csv("iv.csv")
    before = (folder / "iv.csv").read_bytes()
    assert main(["inspect", "iv.csv"]) == 0
    assert "[red]COPY" in capsys.readouterr().out
    assert main(["inspect", "iv.csv", "--json"]) == 0
    assert [one["kind"] for one in json.loads(capsys.readouterr().out)["findings"]] == ["duplicate"]
    assert [path.read_bytes() for path in folder.iterdir()] == [before]


def test_fetch_saves_what_a_loopback_server_has_and_names_what_it_lacks(folder, capsys):
    (folder / "ABC_History.csv").write_text("DATE,ABC\n01/15/2024,20.5\n01/16/2024,21.0\n")
    with HTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        where = ["--out", "got", "--base-url", f"http://127.0.0.1:{server.server_port}"]
        statuses = [main(["fetch", symbol, *where, "--retries", "0"]) for symbol in ("ABC", "XYZ")]
        server.shutdown()
    assert statuses == [0, 1]
    assert "XYZ" in capsys.readouterr().err.splitlines()[-1]
    assert read_panel("got")["ABC"].tolist() == [20.5, 21.0]


@pytest.mark.parametrize(
    ("flag", "shown"), [("--help", "--preset"), ("--help-all", "--min-variance")]
)
def test_help_imports_nothing_heavy(flag, shown):
    command = [sys.executable, "-X", "importtime", ROOT / "run_backtest.py", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert shown in done.stdout
    assert "meanrev.settings.flags" in done.stderr
    assert "numpy" not in done.stderr


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar():
    import pty

    ours, theirs = pty.openpty()
    command = [sys.executable, ROOT / "run_backtest.py", "iv.csv", *SHORT_FLAGS]
    shown = b""
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env={**os.environ, "TERM": "xterm"}
    ):
        os.close(theirs)
        while b"Saved" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert b"200/200" in shown


@pytest.mark.parametrize("name", ["stocks_2004_2010.csv", "stocks_2018_2025.csv"])
@pytest.mark.filterwarnings("ignore::meanrev.DataWarning")
def test_real_panels_run_to_the_end_and_pca_falls_faster_with_cost(vendor_folder, name):
    panel, sectors = read_panel(vendor_folder / "data" / name), vendor_folder / "data/sectors.csv"
    too_few = pytest.warns(MeanrevWarning, match="No sector has enough assets")
    with too_few if panel.shape[1] == 20 else nullcontext():
        whole = backtest(panel, sectors)
    np.testing.assert_allclose(
        whole.equity, identity(panel, whole.positions, 1e5, 0.0009), rtol=1e-9
    )
    # PCA's twelve orders a bar are slow in Cerebro, so the slopes come from the study's episodes.
    grid = {"pools": 1, "criteria": ["pca", "crossing"], "min_variance": 0.3, "sparsity": 0.3}
    sectors = None if panel.shape[1] == 20 else read_sectors(sectors)
    pca, crossing = run_study(panel, sectors, jobs=1, **grid).frontier["slope"]
    assert pca < 2 * crossing < 0


def test_a_folder_of_real_indices_needs_no_flags(vendor_folder, capsys):
    assert main([str(vendor_folder / "data/cboe"), "--json"]) == 0
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert result["commission"] == 0.09
    assert np.isfinite(result["sharpe"])
