import asyncio
import sys
import time

import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.sdk.trace.sampling import ALWAYS_OFF
from opentelemetry.trace import SpanKind, StatusCode

from seqaccess import Agent, Hit, PluginError
from seqaccess_plugins.observers.otel import OtelObserver
from tests.runtime.stage import after, agent_of, fails, hangs, hits, misses, started, virtual


class Tracing:
    def __init__(self, **settings):
        self.provider = TracerProvider(shutdown_on_exit=False, **settings)
        self.exporter = InMemorySpanExporter()
        self.provider.add_span_processor(SimpleSpanProcessor(self.exporter))

    def observers(self, **options):
        return [OtelObserver(tracer_provider=self.provider, **options)]

    def spans(self, name=""):
        return [span for span in self.exporter.get_finished_spans() if span.name.startswith(name)]


@pytest.fixture
def tracing():
    return Tracing()


@virtual
async def test_a_request_has_a_child_for_each_attempt_at_its_true_time(tracing):
    behaviours = misses(0.02), fails(0.03), hangs(), hits(0.05)
    async with agent_of(*behaviours, observers=tracing.observers()) as agent:
        before = time.time_ns()
        outcome = await agent.access("video/42")
    (request,), attempts = tracing.spans("seqaccess.access"), tracing.spans("seqaccess.attempt")

    def seconds(span):
        return [(moment - request.start_time) / 1e9 for moment in (span.start_time, span.end_time)]

    assert before - 1000 <= request.start_time <= time.time_ns() and request.parent is None
    assert seconds(request) == pytest.approx([0, outcome.elapsed])
    gave_up = outcome.elapsed - 0.05
    times = [0, 0.02, 0.02, 0.05, 0.05, gave_up, gave_up, outcome.elapsed]
    assert [moment for span in attempts for moment in seconds(span)] == pytest.approx(times)
    assert dict(request.attributes) == {
        "seqaccess.id": outcome.id,
        "seqaccess.key": "video/42",
        "seqaccess.status": "success",
        "seqaccess.resource": "d",
        "seqaccess.cost": 16.0,
        "seqaccess.coalesced": False,
        "seqaccess.plan": outcome.plan.order,
    }
    assert [
        (span.name, span.attributes["seqaccess.result"], span.status.is_ok) for span in attempts
    ] == [
        ("seqaccess.attempt a", "miss", True),
        ("seqaccess.attempt b", "error", False),
        ("seqaccess.attempt c", "timeout", False),
        ("seqaccess.attempt d", "hit", True),
    ]
    assert attempts[1].status.description == "ConnectionResetError"
    assert all(span.parent == request.context and span.kind is SpanKind.CLIENT for span in attempts)


@pytest.mark.parametrize(
    ("behaviour", "arguments", "error"),
    [
        (hits(), {}, None),
        (misses(), {}, None),
        (fails(), {}, "exhausted"),
        (hangs(), {}, "deadline"),
        (hits(), {"reward": 0.1}, "declined"),
        (fails(), {"idempotent": False}, "uncertain"),
    ],
)
@virtual
async def test_a_failure_is_an_error_unless_all_missed(tracing, behaviour, arguments, error):
    async with agent_of(behaviour, observers=tracing.observers()) as agent:
        await agent.access("key", **arguments)
    (request,) = tracing.spans("seqaccess.access")
    assert request.attributes.get("error.type") == error
    assert request.status.status_code is (StatusCode.ERROR if error else StatusCode.UNSET)


@virtual
async def test_a_miss_is_an_error_if_the_key_may_exist(tracing):
    async with agent_of(misses(), hits(), observers=tracing.observers()) as agent:
        await agent.access("key", reward=1.9)
    (request,) = tracing.spans("seqaccess.access")
    assert request.attributes["seqaccess.absent"] is False
    assert request.attributes["error.type"] == "exhausted"


@virtual
async def test_each_request_hangs_under_its_own_callers_span(tracing):
    tracer = tracing.provider.get_tracer("application")

    async def handle(key):
        with tracer.start_as_current_span(f"handle {key}"):
            await agent.access(key)

    with tracer.start_as_current_span("start-up"):
        agent = agent_of(hits(), observers=tracing.observers())
        await agent.start()
    cancelled = await started(handle("cancelled"))
    cancelled.cancel()
    await asyncio.gather(handle("one"), agent.access("untraced"), handle("two"))
    await agent.close()
    parents = {s.attributes["seqaccess.key"]: s.parent for s in tracing.spans("seqaccess.access")}
    callers = {span.name.split()[1]: span.context for span in tracing.spans("handle")}
    assert parents == {**callers, "untraced": None} and len(callers) == 3


@virtual
async def test_shared_attempts_are_reported_once(tracing):
    async with agent_of(hits(), coalesce=True, observers=tracing.observers()) as agent:
        await asyncio.gather(agent.access("key"), agent.access("key"))
    assert (len(tracing.spans("seqaccess.access")), len(tracing.spans("seqaccess.attempt"))) == (
        2,
        1,
    )


@virtual
async def test_spans_hold_no_secret_payload_or_value_and_the_key_only_if_wanted(tracing):
    behaviours = fails(error=OSError("http://me:secret@host/")), after(0.01, Hit(b"secret"))
    async with agent_of(*behaviours, observers=tracing.observers(keys=False)) as agent:
        await agent.access("secret", payload=b"secret")
    assert len(tracing.spans()) == 3
    assert not any("secret" in span.to_json() for span in tracing.spans())


@virtual
async def test_a_key_that_is_not_utf_8_can_be_exported(tracing):
    async with agent_of(hits(), observers=tracing.observers()) as agent:
        await agent.access("café\udcff")
    assert tracing.spans("seqaccess.access")[0].attributes["seqaccess.key"] == "café\\udcff"


@virtual
async def test_the_sampler_is_obeyed():
    tracing = Tracing(sampler=ALWAYS_OFF)
    async with agent_of(hits(), observers=tracing.observers()) as agent:
        await agent.access("key")
    assert not tracing.spans() and not agent.records_lost


@virtual
async def test_from_a_config_spans_go_to_the_global_provider(tracing, tmp_path, monkeypatch):
    monkeypatch.setattr("opentelemetry.trace.get_tracer_provider", lambda: tracing.provider)
    monkeypatch.setattr("tests.runtime.stage.fetch", hits(), raising=False)
    config = tmp_path / "config.toml"
    config.write_text('observers = ["otel"]\n[resources.a]\nadapter = "tests.runtime.stage:fetch"')
    async with Agent.from_config(config) as agent:
        await agent.access("key")
    assert [span.name for span in tracing.spans()] == ["seqaccess.attempt a", "seqaccess.access"]


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "opentelemetry.trace", None)
    with pytest.raises(PluginError, match=r"\[otel\]"):
        OtelObserver()
