"""Sending off what OpenTelemetry's SDK still holds when a worker ends.

The SDK does that from `atexit`, which a forked process skips.
"""

from __future__ import annotations

import sys
from contextlib import suppress

_PROVIDERS = {
    "opentelemetry.trace": "get_tracer_provider",
    "opentelemetry.metrics": "get_meter_provider",
    "opentelemetry._logs": "get_logger_provider",
}
_PATIENCE_MS = 5000


def flush() -> None:
    for module, getter in _PROVIDERS.items():
        # Without the SDK there is no such module or method, and an exporter logs its own errors.
        with suppress(Exception):
            getattr(sys.modules[module], getter)().force_flush(_PATIENCE_MS)
