"""What a saved window shows of a user's own functions."""

from meanrev.parallel.checkpoint import Arrays
from meanrev.settings.parts import OwnFunction
from meanrev.study.plan import Plan
from meanrev.trading.market import Market


def own_in_window(saved: Arrays, plan: Plan, market: Market) -> dict[str, bool]:
    """For each own function, whether it gave a basket or a trade in this window."""
    shown = {
        f"criterion {variant.criterion}": bool((saved["reason"][:, place] == "").any())
        for place, variant in enumerate(plan.variants)
        if isinstance(variant.criterion, OwnFunction)
    }
    if isinstance(plan.settings.rule, OwnFunction):
        shown[f"rule {plan.settings.rule}"] = bool((saved["traded"] > 0).any())
    return shown
