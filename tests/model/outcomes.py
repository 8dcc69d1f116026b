"""Outcomes made by hand, for testing what consumes them."""

from seqaccess import Attempt, Outcome
from seqaccess.model.explanation import Estimate, Explanation, Step


def make_plan(names=("edge", "origin"), success=0.9, delay_p95=0.02):
    estimates = tuple(
        Estimate(name, None, 0.5, 0.4, 0.6, 0.3, 0.1, 0.1, 1.0, 0.01, delay_p95, 7, 0.0, None, 0.0)
        for name in names
    )
    steps = tuple(Step(name, 0.05 * index, 0.05, False) for index, name in enumerate(names))
    reasons = dict.fromkeys(names, "worth its cost")
    return Explanation("adaptive", 0.2, 100.0, steps, success, 2.0, estimates, reasons)


PLAN = make_plan()


def make_attempt(
    resource="edge", result="hit", *, start=0.0, elapsed=0.01, cost=1, p=0.5, error=None
):
    return Attempt(resource, result, start, elapsed, 0.05, cost, None, p, error)


def make_outcome(key="key", *attempts, time=1_800_000_000.0, status=None, plan=PLAN):
    attempts = attempts or (make_attempt(),)
    winner = next((attempt.resource for attempt in attempts if attempt.result == "hit"), None)
    return Outcome(
        id="0123456789abcdef",
        key=key,
        status=status or ("success" if winner else "exhausted"),
        value=b"the value",
        content_type=None,
        resource=winner,
        cost=sum(attempt.cost for attempt in attempts),
        elapsed=max(attempt.start + attempt.elapsed for attempt in attempts),
        attempts=attempts,
        time=time,
        _explain=lambda: plan,
    )
