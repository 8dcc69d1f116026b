"""A scenario with a [network] table in place of resources."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from seqaccess.config.settings import Count, Delay, Fraction
from seqaccess.lab.simulation.workload import Label, Positive, Workload
from seqaccess.model.options import ConfigPath, Duration, Options

MAX_REQUESTS = 200_000

# Their names, or how many to draw.
Nodes = Annotated[tuple[Label, ...], Field(min_length=1)] | Count


class _NamesNodes(Options):
    @field_validator("nodes", "producers", "consumers", mode="wrap", check_fields=False)
    @classmethod
    def _names_or_count(cls, value: object, check: Callable[[object], Any]) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError('should be a number of nodes, or their names: ["a", "b"]') from None


class NodeCache(_NamesNodes):
    size: Count
    nodes: Nodes | None = None  # all
    refresh: Duration | None = None  # without it there is no summary
    false_positive_rate: float = Field(0.01, ge=0, lt=1)


class Failures(Options):
    """Each link fails by itself. The lengths of its spells are exponential, with these means."""

    up: Duration
    down: Duration


class Cut(Options):
    start: Delay
    end: Duration
    link: tuple[Label, Label] | None = None
    node: Label | None = None

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must come after start")
        if (self.link is None) == (self.node is None):
            raise ValueError('give either link = ["a", "b"] or node = "a"')
        return self


class Network(_NamesNodes):
    graph: ConfigPath
    unit: Literal["s", "ms", "us"] | None = None  # of the graph's delays that have none
    columns: tuple[str, ...] = ()  # headings for the figures of an edge list
    latencies: ConfigPath | None = None  # an edge list of the same links, with their delays
    # For links of which the graph does not say.
    delay: Duration = 0.005
    loss: Annotated[Fraction, Field(lt=1)] = 0.0
    cost: Positive = 1.0
    jitter: Annotated[Fraction, Field(lt=1)] = 0.1
    producers: Nodes = 1
    consumers: Nodes | None = None  # all the others
    cache: NodeCache | None = None
    failures: Failures | None = None
    outages: tuple[Cut, ...] = ()
    reroute: Delay = 10.0
    max_attempts: Annotated[Count, Field(le=100)] = 1


class NetworkScenario(Workload):
    network: Network
    hop_limit: Annotated[Count, Field(le=255)] = 32

    @model_validator(mode="after")
    def _fits_a_network(self) -> Self:
        if self.requests > MAX_REQUESTS:
            raise ValueError(f"requests: at most {MAX_REQUESTS:,} in a network")
        if self.keys.absent or self.keys.slow or any(phase.absent for phase in self.phases):
            raise ValueError("in a network, no key is absent or slow")
        return self

    def inputs(self) -> list[Path]:
        return [*super().inputs(), self.network.graph, *filter(None, [self.network.latencies])]
