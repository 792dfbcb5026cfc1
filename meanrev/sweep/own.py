"""What a sweep's saved tasks show of a user's own functions."""

from collections.abc import Sequence

from meanrev.books.window import Window
from meanrev.parallel.checkpoint import Arrays
from meanrev.settings.catalogue import UNUSED_BY, Settings
from meanrev.settings.parts import OwnFunction
from meanrev.sweep.trading import AccountGroup, of_group


def own_in_window(saved: Arrays, window: Window, several: Sequence[Settings]) -> dict[str, bool]:
    """For each own criterion, whether it gave a basket in this window."""
    shown: dict[str, bool] = {}
    for settings, reason in zip(several, saved["reason"], strict=True):
        for name in _own(settings, "criterion"):
            shown[name] = shown.get(name, False) or not reason
    return shown


def own_in_batch(saved: Arrays, groups: Sequence[AccountGroup], *_: object) -> dict[str, bool]:
    """For each own function, whether it led to a trade in this batch.

    The criterion counts, since a sweep at other costs may since have replaced the saved baskets.
    """
    traded = any((of_group(saved, place)["turnover"] > 0).any() for place in range(len(groups)))
    return dict.fromkeys(_own(groups[0].settings[0], "criterion", "rule"), traded)


def _own(settings: Settings, *parts: str) -> list[str]:
    used = {part: getattr(settings, part) for part in parts if part not in UNUSED_BY[settings.book]}
    return [f"{part} {x}" for part, x in used.items() if isinstance(x, OwnFunction)]
