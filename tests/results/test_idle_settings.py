"""A setting that has no effect, or that makes a run hold nothing, is named."""

from dataclasses import replace

from meanrev.settings.catalogue import Settings


def test_a_presets_values_and_switches_left_off_are_not_given():
    settings = Settings.of({"preset": "robust", "lags": 3, "size": None, "dry_run": False})
    assert settings.given() == ["lags", "preset"]
    assert replace(settings, delay=2).given() == ["lags", "preset"]
    assert Settings.of(settings.as_given() | {"band": 1}).given() == ["band", "preset"]
