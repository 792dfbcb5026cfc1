"""`meanrev basket`."""

import json

import pytest

import meanrev
from meanrev.feeds import simulate_shares
from meanrev.run_backtest import main

PAIR = ["--weights", "SIM001=1,sim002=-0.6"]


@pytest.fixture(autouse=True)
def panel(tmp_path, monkeypatch, unpainted):
    monkeypatch.chdir(tmp_path)
    panel = simulate_shares(8, 400, planted=1)[0]
    panel.to_csv("prices.csv")
    return panel


def as_json(capsys, *words):
    assert main(["basket", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_it_prints_the_tests_and_saves_the_picture(panel, tmp_path, capsys, monkeypatch):
    monkeypatch.undo()  # so that the picture is painted
    monkeypatch.chdir(tmp_path)
    assert main(["basket", "prices.csv", *PAIR, "--in-sample", "100", "--out", "new"]) == 0
    out, err = capsys.readouterr()
    assert out.strip() == repr(meanrev.inspect_basket(panel, {"SIM001": 1, "SIM002": -0.6}, 100))
    assert err.strip().replace("\\", "/") == "Its picture is new/basket.png."
    assert [x.read_bytes()[:4] for x in (tmp_path / "new").iterdir()] == [b"\x89PNG"]


def test_json_is_the_summary_with_null_for_a_test_that_was_not_made(capsys):
    found = as_json(capsys, "prices.csv", *PAIR, "--in-sample", "362")
    assert found["weights"] == {"SIM001": 1, "SIM002": -0.6}
    assert (found["bars_out_of_sample"], found["adf_pvalue_out_of_sample"]) == (38, None)
    assert "has 38" in found["notes"][0]


@pytest.mark.parametrize("preset", ["shares", "pairs"])
def test_a_preset_reads_a_folders_adjusted_closes_and_fits_as_in_a_backtest(preset, panel, capsys):
    main(["simulate", "--shares", "--assets=8", "--days=400", "--planted=1", "--out=prices"])
    capsys.readouterr()
    given = as_json(capsys, "prices", "--preset", preset, *PAIR)
    assert given["mean"] == pytest.approx((panel["SIM001"] - 0.6 * panel["SIM002"])[:217].mean())
    first = meanrev.backtest(panel[:230], preset=preset, engine="arrays").refits["weights"][0]
    assert as_json(capsys, "prices", "--preset", preset)["weights"] == pytest.approx(first)


def test_it_takes_the_thresholds(panel, capsys):
    found = as_json(capsys, "prices.csv", "--rule", "zscore", *PAIR, "--z-entry", "1000")
    assert found["round_trips"] == 0 < as_json(capsys, "prices.csv", *PAIR)["round_trips"]


def test_without_weights_it_takes_the_backtests_first_basket(panel, capsys):
    found = as_json(capsys, "prices.csv", "--rebase", "--size", "2", "--min-variance", "0")
    settings = {"rebase": True, "size": 2, "min_variance": 0, "out_of_sample": 1000}
    first = meanrev.backtest(panel, unit="bp", engine="arrays", **settings).refits.iloc[0]
    assert found["weights"] == pytest.approx(first["weights"])
    for name in ("half_life", "half_life_out_of_sample"):
        assert found[name] == pytest.approx(first[name])


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        ([*PAIR, "--commission", "2", "--delay", "1"], 2, "no use for --commission, --delay"),
        ([*PAIR, "--rule", "literal"], 2, "--rule zscore, and of no other"),
        ([*PAIR, "--preset", "robust"], 2, "preset='robust' would do nothing"),
        (["--engine", "arrays"], 2, "no use for --engine"),
        ([*PAIR, *PAIR], 2, "Give --weights once"),
        ([*PAIR, "--size", "2"], 2, "size would do nothing"),
        (["--weights", "KO=1"], 2, "'KO', which is not in the panel"),
        (["--criterion", "pca", "crossing"], 2, "one criterion"),
        (["--min-variance", "1e6"], 1, "or give --weights"),
        ([*PAIR, "--rebase"], 0, "warning: rebase has no effect"),
    ],
)
def test_what_has_no_use_is_refused_or_named(words, status, said, capsys):
    assert main(["basket", "prices.csv", *words]) == status
    assert said in capsys.readouterr().err
