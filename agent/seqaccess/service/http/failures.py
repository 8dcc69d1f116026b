"""What to tell an HTTP caller whose request was not served."""

from __future__ import annotations

import math

from aiohttp import web

from seqaccess.model.errors import LocalError, Rejected, ResourceError
from seqaccess.model.http_call import HttpRejected
from seqaccess.model.outcome import Attempt, Outcome
from seqaccess.model.record import outcome_facts
from seqaccess.policy.wording import SKIPS
from seqaccess.service.http import forwarding, replies

_REASONS = {
    404: "the key does not exist",
    502: "a resource failed, and no other served the request",
    503: "no resource could take the request",
    504: "no resource served the request in time",
}
# A budget also holds attempts back while what has been spent can't be read.
_SKIPS = SKIPS | {"over_budget": "its budget allows no more attempts now"}
_UNCERTAIN = "the request may have taken effect, so no other resource was tried"


def failure_reply(outcome: Outcome, via: str, *, with_headers: bool = False) -> web.Response:
    """`with_headers` passes a rejection's own on, as a proxy does."""
    headers = replies.accounts(outcome.status, outcome.cost, len(outcome.attempts), via)
    headers["Seqaccess-Id"] = outcome.id
    if with_headers and isinstance(said := outcome.rejection, HttpRejected):
        passed = [*forwarding.reply_headers(said.headers), *headers.items()]
        return web.Response(body=said.value, status=said.code or 400, headers=passed)
    if outcome.rejection is not None:
        return _rejection_reply(outcome, outcome.rejection, headers)
    code = _code(outcome)
    reason = _UNCERTAIN if outcome.status == "uncertain" else _REASONS[code]
    if code == 503:
        reason = "; ".join([reason, *_hindrances(outcome)])
        headers["Retry-After"] = str(max(math.ceil(_time_to_wait(outcome)), 1))
    return replies.json_reply({"error": reason, **outcome_facts(outcome)}, code, headers)


def _rejection_reply(outcome: Outcome, said: Rejected, headers: dict[str, str]) -> web.Response:
    code = said.code if said.code in range(400, 600) else None  # other protocols have their own
    if said.value is None:
        facts = {"error": str(said), **outcome_facts(outcome)}
        return replies.json_reply(facts, code or 400, headers)
    body, content_type = replies.as_bytes(said.value, said.content_type)
    return replies.own_reply(body, content_type, code or 400, headers)


def _code(outcome: Outcome) -> int:
    if outcome.absent:
        return 404
    if outcome.status == "deadline":
        return 504
    if outcome.status == "uncertain":
        return 502 if outcome.attempts[-1].result in ("error", "miss") else 504
    # A fault may pass at any moment, so the caller is not told to sit out another's pause.
    faults = {attempt.result for attempt in outcome.attempts if not _pause(attempt)}
    if "error" in faults:
        return 502
    return 504 if "timeout" in faults else 503


def _hindrances(outcome: Outcome) -> list[str]:
    refused = {
        one.resource: one.error if isinstance(one.exception, LocalError) else _SKIPS["paused"]
        for one in outcome.attempts
        if _pause(one)
    }
    skipped = {name: _SKIPS[why] for name, why in outcome.skipped.items()}
    return [f"{name}: {why}" for name, why in (refused | skipped).items()]


def _pause(attempt: Attempt) -> float | None:
    error = attempt.exception
    if isinstance(error, LocalError):
        return 1.0
    return error.retry_after if isinstance(error, ResourceError) else None


def _time_to_wait(outcome: Outcome) -> float:
    waits = [outcome.retry_after, *map(_pause, outcome.attempts)]
    return min((wait for wait in waits if wait is not None), default=0.0)
