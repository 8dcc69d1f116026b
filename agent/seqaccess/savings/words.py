"""A saving in words, the same in a report and on the status page."""

from __future__ import annotations

from collections.abc import Callable

from seqaccess.savings.estimate import Range, Saving

_COMMON = (
    "Where a resource was asked, its result stands. Where it was not, its chance is inferred from "
    "the times that it was, allowing for requests that are hard for all. Ranges are 95% intervals. "
)
_METHODS = {
    "agent": "The list is replayed on the same requests. "
    + _COMMON
    + "This assumes that resources would answer the list's load as they did the agent's.",
    "fixed": "The order that an agent would have learned is replayed on the same requests. "
    + _COMMON
    + "This assumes that a resource could also serve what those before it did, and at the same "
    "load, which is untrue of shards. While it learns, an agent saves less.",
}


def title(saving: Saving) -> str:
    return "What the agent saved" if saving.made_by == "agent" else "What the agent would save"


def describe(saving: Saving) -> dict[str, str]:
    """Sentences by their labels. They are plain text, and hold the names of resources."""
    if not (saving.saving and saving.other_cost and saving.other_served):
        return {"Saving": f"There is no estimate: {saving.unsupported}."}
    paid = f"paid {_amount(saving.cost)} and served {saving.served:.1%}"
    paid += f" of {saving.requests:,} requests"
    would = f"would have paid {_ranged(saving.other_cost, _amount)}"
    would += f" and served {_ranged(saving.other_served, '{:.1%}'.format)}"
    agent, listed = (paid, would) if saving.made_by == "agent" else (would, paid)
    return {
        "Saving": f"{_ranged(saving.saving, _percent)} of the list's cost",
        "Agent": agent,
        "List": listed,
        "Order": ", ".join(saving.order),
        "Method": _METHODS[saving.made_by],
    }


def _ranged(figure: Range, form: Callable[[float], str]) -> str:
    low, high = form(figure.low), form(figure.high)
    return form(figure.estimate) + f" ({low} to {high})" * (low != high)


def _percent(share: float) -> str:
    return f"{round(100 * share)}%"


def _amount(cost: float) -> str:
    return f"{cost:,.0f}" if 1000 <= cost < 1e15 else f"{cost:.4g}"
