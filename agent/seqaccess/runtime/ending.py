"""What can be said only once a request has ended: why it was not served, and what it teaches."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from seqaccess.estimation.keys.memory import Lookup
from seqaccess.model.errors import Rejected
from seqaccess.policy.progress import Progress
from seqaccess.runtime.engine import Engine
from seqaccess.runtime.line_up import LineUp
from seqaccess.runtime.live_attempt import LiveAttempt


class Verdict(NamedTuple):
    """As in an Outcome."""

    absent: bool = False
    retry_after: float | None = None
    rejection: Rejected | None = None


def verdict(
    line_up: LineUp,
    progress: Progress,
    failed: Sequence[LiveAttempt],
    retry_after: float | None,
    now: float,
) -> Verdict:
    """For a request that no reply has settled. `retry_after` is for those that went unasked."""
    plan = progress.plan
    # A check's miss comes after the request was carried out, which "absent" would deny.
    no = {
        one.resource.name
        for one in failed
        if one.result == "miss" and (progress.idempotent or one.had_no_effect)
    }
    all_say_no = (no | progress.barred | plan.denied).issuperset(plan.candidates)
    if all_say_no and plan.candidates and not line_up.lacks_source:
        return Verdict(absent=True)
    waits = [] if retry_after is None else [retry_after]
    for one in failed:
        guard = one.resource.guard
        if guard.pacer.paused_until > now:
            waits.append(guard.pacer.paused_until - now)
        elif one.result == "error" and one.cause == "traffic":  # it refused for want of room
            waits.append(guard.latency.usual)
    complaints = [one.rejection for one in failed]
    rejection = complaints[0] if complaints and all(complaints) else None
    return Verdict(False, min(waits, default=None), rejection)


def served(
    engine: Engine,
    line_up: LineUp,
    lookup: Lookup | None,
    won: LiveAttempt,
    failed: Sequence[LiveAttempt],
) -> None:
    """Remember where the key was."""
    winner = won.resource.name
    missed = [one.resource.name for one in failed if one.result == "miss"]
    engine.keys.served(lookup, winner, missed)
    if won.start.reason == "hedge":
        engine.hedges.succeeded()
    elif won.start.reason == "probe":
        line_up.plans.allowance.disproved()


def review_waits(
    line_up: LineUp, progress: Progress, failed: Sequence[LiveAttempt], served: bool
) -> None:
    """Tell the resources that may have had too little time whether the request was lost."""
    first = next((one for one in failed if one.result == "timeout"), None)
    if first and first.cause == "resource" and (served or first is not failed[-1]):
        only_there = all(one is first or one.result == "miss" for one in failed)
        first.resource.guard.latency.cut(0 if served else 1 + only_there)
    if not served:
        plan, guards = progress.plan, line_up.guards
        unheard = [
            name
            for name, cost in plan.costs.items()
            if cost < 1 and name in plan.candidates and guards[name].is_unheard(progress.write)
        ]
        if unheard:
            line_up.full_probes.lost(unheard)


def review(
    engine: Engine,
    progress: Progress,
    failed: Sequence[LiveAttempt],
    said: Verdict,
    served: bool,
    out_of_time: bool,
) -> list[str]:
    """Tell the estimator of the misses and complaints, which were held back until now. Returns
    the resources whose misses count against them."""
    missed = []
    for one in failed:
        if one.result == "miss":
            counts, last_resort = True, progress.plan.is_last_resort(one.resource.name)
            # A key that was not found, because some resource failed, may be absent as well. But
            # where time ran out, the order was at fault, and only its misses can change that.
            if said.absent or (last_resort and not (served or out_of_time)):
                counts = engine.keys.absence.counts(last_resort=last_resort)
            one.tell(engine.estimator, counts=counts)
            if counts:
                missed.append(one.resource.name)
        elif one.rejection:
            if served:  # so the fault was not the request's
                one.blame(progress.write)
            one.tell(engine.estimator)
    return missed
