"""Each friction is a flag and a config key of every command that runs something."""

import pytest

from meanrev.settings.flags import parse
from meanrev.settings.frictions import Frictions

# A friction's words, and what they mean.
WORDS = {
    "commission": ("0.001,KO=0.002", {"*": 0.001, "KO": 0.002}),
    "costs": ("0,0.001", [0, 0.001]),
    "cash": ("2e6", 2_000_000),
    "unit": ("bp", "bp"),
    "min_fee": ("1.5", 1.5),
    "spread": ("0.005,ES=F=0.25", {"*": 0.005, "ES=F": 0.25}),
}
COMMANDS = [["backtest"], ["study"], ["sweep", "--grid", "band=0,1"]]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
def test_every_friction_is_a_flag(command):
    for name in Frictions.defaults():
        word, meaning = WORDS.get(name, ("1", 1))
        assert parse([*command, f"--{name.replace('_', '-')}", word])[1][name] == meaning


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
def test_a_config_file_takes_the_same_words(tmp_path, command):
    config = tmp_path / "run.toml"
    config.write_text("\n".join(f'{name} = "{word}"' for name, (word, _) in WORDS.items()))
    options = parse([*command, "--config", str(config)])[1]
    assert {name: options[name] for name in WORDS} == {name: x for name, (_, x) in WORDS.items()}


def test_a_spread_that_is_no_number_is_a_file_beside_the_config(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text('spread = "spreads.csv"')
    assert parse(["study", "--config", str(config)])[1]["spread"] == str(tmp_path / "spreads.csv")
    assert parse(["study", "--spread", "spreads.csv"])[1]["spread"] == "spreads.csv"


def test_a_study_does_not_offer_what_it_would_refuse(capsys):
    with pytest.raises(SystemExit):
        parse(["study", "--help-all"])
    offered = capsys.readouterr().out
    assert [x for x in ("--spread", "--unit", "--cash", "--min-fee") if x in offered] == [
        "--spread",
        "--unit",
    ]
