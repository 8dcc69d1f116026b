"""Which upstream reply the proxy's caller gets when no resource served the request."""

from __future__ import annotations

from collections.abc import Iterable

from seqaccess.model.errors import ResourceError
from seqaccess.model.http_call import UnservedReply
from seqaccess.model.outcome import Outcome
from seqaccess.model.resource import Resource


def most_telling(
    replies: Iterable[UnservedReply], outcome: Outcome, resources: Iterable[Resource]
) -> tuple[UnservedReply, Resource] | None:
    """None if the gateway must speak for itself."""
    asked = {attempt.resource for attempt in outcome.attempts}
    sources = {id(one.adapter): one for one in resources if one.name in asked}
    fitting = [
        (reply, source)
        for reply in replies
        if (source := sources.get(id(reply.adapter))) and _is_true_of(reply, outcome)
    ]
    # Of equals the last, as from a plain list.
    return max(reversed(fitting), key=lambda pair: _rank(*pair), default=None)


def _is_true_of(reply: UnservedReply, outcome: Outcome) -> bool:
    if outcome.status == "rejected":
        return reply.error is outcome.rejection
    if outcome.status == "uncertain":  # an earlier refusal would say that nothing was done
        return reply.error is not None and reply.error is outcome.attempts[-1].exception
    is_a_miss = reply.error is None
    return is_a_miss == outcome.absent


def _rank(reply: UnservedReply, source: Resource) -> tuple[bool, ...]:
    status, error = reply.body.status, reply.error
    is_about_the_request = isinstance(error, ResourceError) and error.rejection is not None
    if status == 401:  # of no use unless the caller's answer would get there
        is_about_the_request &= reply.sees_credentials
    return (
        status == 401 and is_about_the_request,
        source.authoritative,
        is_about_the_request,
        is_about_the_request and reply.sees_credentials,
        status == 429 or status >= 500,
    )
