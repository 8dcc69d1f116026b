"""An outcome as a JSON record: the format of the outcome log and of `seqaccess get --json`."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import pydantic_core

from seqaccess.model.explanation import Explanation, Load, context_label
from seqaccess.model.outcome import Outcome

RECORD_VERSION = 1

_CACHE_BYTES = 4 * 2**20


class RecordEncoder:
    """Turns outcomes into lines of JSON. The plan is most of a record and many requests share
    one, so its text is kept and used again."""

    def __init__(self) -> None:
        # By id. Holding the plan keeps its id from being given to another.
        self._plans: dict[int, tuple[Explanation, bytes]] = {}
        self._cached_bytes = 0

    def encode(self, outcome: Outcome) -> bytes:
        """The record in ASCII, with its line end."""
        plan = outcome.plan
        known = self._plans.get(id(plan))
        ending = known[1] if known else self._remember(plan)
        return _encode(outcome_facts(outcome))[:-1] + ending

    def _remember(self, plan: Explanation) -> bytes:
        fields = plan.to_record()
        # Beside `status`, a bare "success" would be read as what happened.
        fields = {"expected_success": fields.pop("success"), **fields}
        ending = b",%s\n" % _encode(jsonable(fields))[1:]
        if self._cached_bytes > _CACHE_BYTES:
            self._plans.clear()
            self._cached_bytes = 0
        self._plans[id(plan)] = plan, ending
        self._cached_bytes += len(ending)
        return ending


def _encode(fields: dict[str, Any]) -> bytes:
    """pydantic's encoder is several times faster, but only the standard one escapes all text."""
    try:
        if (text := pydantic_core.to_json(fields, inf_nan_mode="null")).isascii():
            return text
    except ValueError:
        pass
    return json.dumps(fields, separators=(",", ":"), allow_nan=False).encode()


def outcome_facts(outcome: Outcome) -> dict[str, Any]:
    """The part of a record that says what happened, as opposed to what was expected."""
    # To six places by way of whole numbers, since round(x, 6) takes longer than all the rest.
    facts = {
        "version": RECORD_VERSION,
        "time": round(outcome.time * 1e6) / 1e6,
        "id": outcome.id,
        "key": outcome.key,
        "status": outcome.status,
        "absent": outcome.absent,
        "rejected": outcome.status == "rejected" or outcome.rejection is not None,
        "resource": outcome.resource,
        "cost": float(outcome.cost),
        "elapsed": round(outcome.elapsed * 1e6) / 1e6,
        "size": outcome.size,
        "coalesced": outcome.coalesced,
        "attempts": [
            {
                "resource": attempt.resource,
                "result": attempt.result,
                "reason": attempt.reason,
                "start": round(attempt.start * 1e6) / 1e6,
                "elapsed": round(attempt.elapsed * 1e6) / 1e6,
                "timeout": round(attempt.timeout * 1e6) / 1e6,
                "cost": float(attempt.cost),
                "context": context_label(attempt.context),
                "p": round(attempt.p * 1e6) / 1e6,
                "error": attempt.error,
                "size": attempt.size,
            }
            for attempt in outcome.attempts
        ],
        "skipped": dict(outcome.skipped),
    }
    if outcome.transfer_seconds is not None:
        facts["transfer_seconds"] = round(outcome.transfer_seconds * 1e6) / 1e6
    if outcome.came_from:
        facts["came_from"] = list(outcome.came_from)
    if outcome.caller_id:
        facts["caller_id"] = outcome.caller_id
    if outcome.trace_id:
        facts["trace_id"] = outcome.trace_id
    return facts


def explanation_record(key: str, plan: Explanation, loads: Iterable[Load]) -> dict[str, Any]:
    """What `seqaccess explain --json` prints and /v1/explain gives."""
    now = {"skipped": dict(plan.skipped), "loads": [*map(asdict, loads)]}
    return {"key": key, **jsonable({**plan.to_record(), **now})}


def verdict(status: str, absent: bool, rejected: bool) -> str:
    """How a request ended, with true answers apart from failures: "success", "absent",
    "rejected", "cancelled" or "failure"."""
    if status in ("success", "rejected", "cancelled"):
        return status
    return "absent" if absent else "rejected" if rejected else "failure"


def jsonable(value: Any) -> Any:
    """Estimates to six digits, which shortens a record. JSON has no infinity, so that is null."""
    if isinstance(value, float) and not value.is_integer():
        return float(f"{value:.6g}") if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [jsonable(item) for item in value]
    return value
