"""The `prometheus` observer."""

from __future__ import annotations

from typing import Any

from pydantic import Field, field_validator
from pydantic.json_schema import SkipJsonSchema

from seqaccess import Outcome, plugin
from seqaccess.plugin import Observer, hookimpl


class PrometheusObserver(Observer):
    """Counts requests, attempts, cost and time in a prometheus-client registry.

    Agents that share a registry add to the same counters, which outlive them.
    """

    class Options(plugin.Options):
        registry: SkipJsonSchema[Any] = Field(
            None, description="From Python: a CollectorRegistry instead of the default one."
        )
        max_resources: int = Field(
            256, ge=1, description='Resources past this many share the label "(other)".'
        )

        @field_validator("registry")
        @classmethod
        def _check_registry(cls, registry: object) -> object:
            if registry is not None and not hasattr(registry, "register"):
                raise ValueError("should be a prometheus_client.CollectorRegistry")
            return registry

    def __init__(self, **options: Any) -> None:
        from seqaccess_plugins.observers._counters import counters_in

        super().__init__(**options)
        self._counters = counters_in(self.options.registry)
        self._max_resources: int = self.options.max_resources

    async def observe(self, outcome: Outcome) -> None:
        self._counters.count(outcome, self._max_resources)


@hookimpl
def seqaccess_observers() -> dict[str, type[Observer]]:
    return {"prometheus": PrometheusObserver}
