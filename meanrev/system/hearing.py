"""Warnings that a result keeps, whatever Python's filters do with them.

A warning about a run's inputs is given where it arises, with `warn`. Whoever makes the result is
`hearing` meanwhile, and adds what was heard to its alerts.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENERS: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


def warn(message: str, category: type[Warning], stacklevel: int = 1) -> None:
    """As `warnings.warn`, and also to all who are `hearing`."""
    for heard in _LISTENERS.get():
        if message not in heard:
            heard.append(message)
    warnings.warn(message, category, stacklevel + 1)


@contextmanager
def hearing(heard: list[str] | None = None) -> Iterator[list[str]]:
    """Add each message of `warn` to this list, or to a new one, once."""
    heard = [] if heard is None else heard
    token = _LISTENERS.set((*_LISTENERS.get(), heard))
    try:
        yield heard
    finally:
        _LISTENERS.reset(token)


@contextmanager
def withheld() -> Iterator[list[warnings.WarningMessage]]:
    """Catch every warning, unheard, for a caller that will give them again or has done so."""
    token = _LISTENERS.set(())
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert caught is not None
            yield caught
    finally:
        _LISTENERS.reset(token)
