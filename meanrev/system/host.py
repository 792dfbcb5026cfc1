"""One clear message on a fork of backtrader that meanrev cannot run on.

A fork is judged by what it lacks and not by its name or version, so those that work are let be.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from meanrev.errors import HostError

_REMEDY = (
    "meanrev needs the original backtrader 1.9. Install it in an environment of its own with "
    "`pip install backtrader`, and use `import backtrader as bt`."
)


def require_backtrader(bt: Any) -> None:
    """Refuse a backtrader whose params are not made by metaclasses, as in cloudQuant's rewrite."""
    bases = [getattr(bt, name, type) for name in ("Strategy", "Analyzer", "CommInfoBase")]
    if not all(hasattr(type(base), "donew") for base in bases):
        raise HostError(
            f"The installed backtrader ({getattr(bt, '__version__', 'of no version')}) is a fork "
            f"without the original's metaclasses, such as cloudQuant/backtrader. {_REMEDY}"
        )


def refuse_other_cerebros(bt: Any, *classes: Any, needs: Iterable[str] = ()) -> None:
    """Make these classes refuse a fork's Cerebro, or one that lacks the params in `needs`.

    backtrader_next installs beside backtrader, so only the Cerebro in use can give it away.
    """

    def check() -> None:
        cerebro = _calling_cerebro()
        if cerebro is None:
            return
        if not isinstance(cerebro, bt.Cerebro) or not all(hasattr(cerebro.p, x) for x in needs):
            package = _root_of(type(cerebro)).__module__.partition(".")[0]
            raise HostError(f"This Cerebro is from a fork of backtrader ({package}). {_REMEDY}")

    for cls in classes:
        _check_on_use(cls, check, bt)


def _check_on_use(cls: Any, check: Callable[[], None], bt: Any) -> None:
    """Call `check` at the first thing that a Cerebro asks of this kind of class."""

    def setenvironment(self: Any, env: Any) -> None:
        check()
        super(cls, self).setenvironment(env)

    def missing(self: Any, name: str) -> Any:
        check()
        return object.__getattribute__(self, name)

    def doprenew(made: Any, /, *args: Any, **kwargs: Any) -> Any:
        check()
        return type(made).doprenew(made, *args, **kwargs)

    if issubclass(cls, bt.AbstractDataBase):
        cls.setenvironment = setenvironment
    elif issubclass(cls, bt.CommInfoBase):  # a fork's broker asks it for attributes of its own
        cls.__getattr__ = missing
    else:  # the metaclass's first step, before it looks for the owner and finds None
        cls.doprenew = classmethod(doprenew)


def _calling_cerebro() -> Any:
    """The nearest Cerebro on the stack, which is also how backtrader finds an object's owner."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_varnames[:1] == ("self",):
            owner = frame.f_locals.get("self")
            if _root_of(type(owner)) is not object and hasattr(owner, "addstrategy"):
                return owner
    return None


def _root_of(cls: type) -> type:
    """The first class named Cerebro that `cls` derives from, or else `object`."""
    return next((base for base in reversed(cls.__mro__) if base.__name__ == "Cerebro"), object)
