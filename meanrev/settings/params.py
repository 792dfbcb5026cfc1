"""Settings as backtrader params, where a default must be told from the same value given."""

from typing import Any

from meanrev.settings.catalogue import Settings


class _Int(int):
    pass


class _Float(float):
    pass


class _Text(str):
    pass


# A default is equal to its value in every way but its type.
_NOT_GIVEN = {int: _Int, float: _Float, str: _Text}


def default_params() -> list[tuple[str, Any]]:
    defaults = Settings.defaults().items()
    return [(name, _NOT_GIVEN[type(x)](x) if type(x) in _NOT_GIVEN else x) for name, x in defaults]


def settings_of(params: Any) -> Settings:
    """From the params that were given, so that one beside a preset wins even at its default."""
    given = {}
    for name, default in Settings.defaults().items():
        value = getattr(params, name)
        if value is not default or type(default) in _NOT_GIVEN:
            given[name] = value
    return Settings.of({x: one for x, one in given.items() if type(one) not in _NOT_GIVEN.values()})
