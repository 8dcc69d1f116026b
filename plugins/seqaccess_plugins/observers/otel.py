"""OpenTelemetry spans, made from an outcome after the fact, so that a request pays for none."""

from __future__ import annotations

import contextvars
from importlib import metadata
from typing import Any

from pydantic import Field

from seqaccess import Attempt, Outcome, plugin
from seqaccess.plugin import Observer, context_label, hookimpl, require

_NANOSECONDS = 1e9


class OtelObserver(Observer):
    """Reports each request as an OpenTelemetry span, with a child span for each attempt.

    Spans go to `tracer_provider`, or else to the global one. Its owner shuts it down.
    """

    class Options(plugin.Options):
        keys: bool = Field(True, description="Put each request's key on its span")

    def __init__(self, *, tracer_provider: Any = None, **options: Any) -> None:
        super().__init__(**options)
        self._trace = require("opentelemetry.trace", extra="otel")
        self._context = require("opentelemetry.context", extra="otel")
        version = metadata.version("seqaccess")
        self._tracer = self._trace.get_tracer("seqaccess", version, tracer_provider)

    async def observe(self, outcome: Outcome) -> None:
        caller = (outcome.caller or contextvars.Context()).run(self._context.get_current)
        began = round(outcome.time * _NANOSECONDS)
        span = self._tracer.start_span("seqaccess.access", caller, start_time=began)
        if span.is_recording():
            span.set_attributes(self._describe(outcome))
            # A coalesced request lists attempts that belong to another's span.
            if not outcome.coalesced:
                parent = self._trace.set_span_in_context(span, caller)
                for attempt in outcome.attempts:
                    self._report(attempt, parent, began)
            if _is_failure(outcome):
                self._fail(span, outcome.status, outcome.status)
        span.end(began + round((outcome.elapsed + (outcome.transfer_seconds or 0)) * _NANOSECONDS))

    def _describe(self, outcome: Outcome) -> dict[str, Any]:
        return _attributes(
            id=outcome.id,
            key=outcome.key if self.options.keys else None,
            status=outcome.status,
            absent=None if outcome.ok else outcome.absent,
            resource=outcome.resource,
            cost=float(outcome.cost),
            size=outcome.size if outcome.transfer_seconds is not None else None,
            coalesced=outcome.coalesced,
            plan=outcome.plan.order,
            skipped=[_encodable(f"{n}: {why}") for n, why in outcome.skipped.items()] or None,
        )

    def _report(self, attempt: Attempt, parent: Any, request_began: int) -> None:
        span = self._tracer.start_span(
            f"seqaccess.attempt {attempt.resource}",
            parent,
            self._trace.SpanKind.CLIENT,
            _attributes(
                resource=attempt.resource,
                result=attempt.result,
                reason=attempt.reason,
                context=context_label(attempt.context),
                cost=float(attempt.cost),
                timeout=float(attempt.timeout),
                p=float(attempt.p),
            ),
            start_time=request_began + round(attempt.start * _NANOSECONDS),
        )
        if attempt.result in ("error", "timeout"):
            self._fail(span, attempt.result, attempt.error or attempt.result)
        span.end(request_began + round((attempt.start + attempt.elapsed) * _NANOSECONDS))

    def _fail(self, span: Any, kind: str, description: str) -> None:
        span.set_attribute("error.type", kind)
        span.set_status(self._trace.StatusCode.ERROR, _encodable(description))


def _is_failure(outcome: Outcome) -> bool:
    """A key that does not exist has had its answer. A rejected request is an error, as a 4xx is
    on an HTTP client's span."""
    return outcome.status not in ("success", "cancelled") and not outcome.absent


def _attributes(**facts: object) -> dict[str, Any]:
    return {
        f"seqaccess.{name}": _encodable(fact) if isinstance(fact, str) else fact
        for name, fact in facts.items()
        if fact is not None
    }


def _encodable(text: str) -> str:
    """A key may hold bytes that are not UTF-8, which an exporter would refuse."""
    return text.encode(errors="backslashreplace").decode()


@hookimpl
def seqaccess_observers() -> dict[str, type[Observer]]:
    return {"otel": OtelObserver}
