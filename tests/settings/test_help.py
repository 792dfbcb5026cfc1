"""`--help` is one screen of things that work, and `--help-all` leaves nothing out."""

import re
import shlex
from dataclasses import fields

import pytest

from meanrev.settings.catalogue import Settings
from meanrev.settings.flags import parse
from meanrev.settings.frictions import Frictions
from meanrev.settings.help import COMMANDS


@pytest.fixture
def shown(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")

    def show(*words):
        with pytest.raises(SystemExit, match="0"):
            parse(words)
        return capsys.readouterr().out

    return show


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_one_screen_whose_examples_and_flags_are_real(command, shown):
    text = shown(command, "--help")
    assert len(text.splitlines()) <= 50
    assert max(map(len, text.splitlines())) <= 100
    examples = re.findall(r"(?m)^  meanrev (.*)#", text)
    assert {parse(shlex.split(words))[0] for words in examples} == {command}
    flags = re.compile(r"(?m)^  (--[\w-]+)")
    assert set() < set(flags.findall(text)) <= set(flags.findall(shown(command, "--help-all")))


def test_the_first_screen_names_every_command_and_an_example_on_shares(shown):
    text = shown("-h")
    assert [x for x in COMMANDS if f"meanrev {x}" not in text] == ["backtest"]
    assert "--preset shares" in text
    assert "--help-all" in text


def test_help_all_lists_each_setting_once_under_its_subject(shown):
    text = shown("--help-all")
    flags = re.findall(r"(?m)^  --([\w-]+)", text)
    for one in (*fields(Settings), *fields(Frictions)):
        assert flags.count(one.name.replace("_", "-")) == 1
    assert "--borrow-rate" in re.search(r"(?s)\ncosts:\n(.*?)\n\S", text)[1]
