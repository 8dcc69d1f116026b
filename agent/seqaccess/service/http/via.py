"""Where an HTTP request has been, by its Via header (RFC 9110, 7.6.3), and its caller's ids."""

from __future__ import annotations

import re
from typing import Any

from multidict import MultiMapping

from seqaccess.model.errors import LoopError
from seqaccess.model.messages import HOP_LIMIT, Request
from seqaccess.service.http.refusal import Refusal

_NODE = re.compile(r" ([\w.-]{1,64}) \(seqaccess\)", re.ASCII)
_ID = re.compile(r"[\w.-]{1,64}", re.ASCII)
_HOPS = re.compile(r"[0-9]{1,3}")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_TRACEPARENT = re.compile(r"[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}")
_LONGEST_CALLER_ID = 200
_DIRECT = Request("", received="")


def read_via(headers: MultiMapping[str]) -> Request:
    """For `Agent.access(via=)`. An id and a hop limit are taken only from another agent."""
    if not ("Via" in headers or "X-Request-Id" in headers or "traceparent" in headers):
        return _DIRECT
    caller_id = headers.get("X-Request-Id", "")[:_LONGEST_CALLER_ID]
    caller_id = caller_id if caller_id.isprintable() else ""
    trace = _TRACEPARENT.match(headers.get("traceparent", ""))
    ids: dict[str, Any] = {"caller_id": caller_id or None, "trace_id": trace and trace[1]}
    via = ", ".join(filter(None, headers.getall("Via", ())))
    via = _CONTROL.sub(" ", via)
    if not (path := tuple(_NODE.findall(via))):
        return Request("", received=via, **ids)
    given = headers.get("Seqaccess-Id") or headers.get("Idempotency-Key", "")
    hops = headers.get("Max-Forwards", "")
    return Request(
        "",
        id=given if _ID.fullmatch(given) else "",
        path=path,
        hops_left=int(hops) if _HOPS.fullmatch(hops) else HOP_LIMIT + 1 - len(path),
        received=via,
        **ids,
    )


def own_entry(name: str) -> str:
    """Last in a reply's Via, it tells an agent whom it has reached."""
    return f"1.1 {name} (seqaccess)"


def refusal(error: LoopError, name: str) -> Refusal:
    status = "out-of-hops" if error.out_of_hops else "loop"
    return Refusal(508, str(error), {"Seqaccess-Status": status, "Via": own_entry(name)})
