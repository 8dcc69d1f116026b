import json
import urllib.request

import pytest

from tests.service.running import Gateway

# What opentelemetry-instrument does, with an exporter that would otherwise wait for an hour.
SITE = """
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, ConsoleSpanExporter

exporter = ConsoleSpanExporter(out=open("spans", "a"), formatter=lambda s: s.to_json(None) + "\\n")
provider = TracerProvider()
provider.add_span_processor(BatchSpanProcessor(exporter, schedule_delay_millis=3_600_000))
trace.set_tracer_provider(provider)
"""


def test_workers_export_their_spans_when_they_stop(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SITE)
    config = 'timeout = 20\nobservers = ["otel"]\n[resources.cache]\nadapter = "memory"\n'
    get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with Gateway(tmp_path, config, "--workers", "2", env={"PYTHONPATH": str(tmp_path)}) as gateway:
        for key in range(20):
            with pytest.raises(urllib.error.HTTPError):
                get(f"{gateway.url}/v1/access/{key}")
        assert gateway.stop() == 0
    names = [json.loads(line)["name"] for line in (tmp_path / "spans").read_text().splitlines()]
    assert names.count("seqaccess.access") == 20
