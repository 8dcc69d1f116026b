"""What the demos share: one stream sent through several contenders, and the figures from it."""

from __future__ import annotations

import asyncio
import itertools
import random
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from seqaccess.config.loader import Config, load_config

AGENT = "seqaccess"

# Called with the share of the demo that was just done; the shares add up to 1.
Advance = Callable[[float], None]

# On a slow machine the stream is cut short, with its phases in proportion, rather than run long.
_MAX_SECONDS = 18.0
_MAX_IN_FLIGHT = 128
_LAG_SECONDS = 0.005
_MAX_PAUSE_SECONDS = 0.1


class Contender(Protocol):
    """An Agent, or a baseline's Failover."""

    async def access(self, key: str, *, payload: bytes | None = None) -> Any: ...


@dataclass(frozen=True, slots=True)
class Phase:
    """A part of the stream. `begin` is called when `start`, a share of the stream, is reached."""

    name: str
    start: float = 0.0
    begin: Callable[[], object] | None = None
    pace: float = 1.0  # times the usual rate


@dataclass(frozen=True, slots=True)
class Sample:
    phase: str
    ok: bool
    resource: str | None
    cost: float
    elapsed: float
    attempts: int


@dataclass(frozen=True, slots=True)
class Demo:
    story: str  # the setting, in a few sentences
    config: str  # the TOML that the agent was built from
    samples: Mapping[str, Sequence[Sample]]  # by contender

    def to_record(self) -> dict[str, Any]:
        results = {}
        for name, samples in self.samples.items():
            phases = dict.fromkeys(sample.phase for sample in samples)
            results[name] = _figures(samples) | {
                "phases": {p: _figures([s for s in samples if s.phase == p]) for p in phases}
            }
        return {"story": self.story, "config": self.config, "results": results}


def _figures(samples: Sequence[Sample]) -> dict[str, Any]:
    latencies = sorted(sample.elapsed for sample in samples)
    served = Counter(sample.resource for sample in samples if sample.ok)
    return {
        "requests": len(samples),
        "success_rate": served.total() / len(samples),
        "mean_cost": statistics.fmean(sample.cost for sample in samples),
        "mean_attempts": statistics.fmean(sample.attempts for sample in samples),
        "latency": {
            "mean": statistics.fmean(latencies),
            "p50": latencies[len(latencies) // 2],
            "p99": latencies[len(latencies) * 99 // 100],
        },
        "served": dict(served.most_common()),
    }


def load_text(text: str) -> Config:
    """A config through the same door as a user's file. It can't use relative paths."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "demo.toml")
        path.write_text(text, encoding="utf-8")
        return load_config(path)


def skewed(keys: Sequence[str], *, seed: int, exponent: float = 0.8) -> Iterator[str]:
    """An endless stream of `keys` with Zipf's popularity: the first is asked for most."""
    generator = random.Random(seed)
    weights = list(itertools.accumulate(rank**-exponent for rank in range(1, len(keys) + 1)))
    while True:
        yield generator.choices(keys, cum_weights=weights)[0]


async def compare(
    contenders: Mapping[str, Contender],
    keys: Sequence[str],
    *,
    per_second: float,
    advance: Advance,
    phases: Sequence[Phase] = (Phase("all"),),
    payload: bytes | None = None,
    expected: Callable[[str], object] | None = None,
) -> dict[str, list[Sample]]:
    """Give each key to all the started contenders at once, so that they meet the same conditions.

    With `expected`, only the right value counts as a success.
    """
    samples: dict[str, list[Sample]] = {name: [] for name in contenders}
    names = list(contenders)
    room = asyncio.Semaphore(_MAX_IN_FLIGHT)

    async def measure(name: str, key: str, phase: str) -> None:
        began = time.perf_counter()
        outcome = await contenders[name].access(key, payload=payload)
        elapsed = time.perf_counter() - began
        ok = outcome.ok and (expected is None or outcome.value == expected(key))
        samples[name].append(
            Sample(phase, ok, outcome.resource, outcome.cost, elapsed, len(outcome.attempts))
        )

    async def send(key: str, first: int, phase: str) -> None:
        # They take turns at going first, since they share one event loop.
        await asyncio.gather(*(measure(name, key, phase) for name in names[first:] + names[:first]))
        room.release()

    waiting, phase, done, began = list(phases), "", 0.0, time.monotonic()
    due, gap = began, 1 / per_second
    async with asyncio.TaskGroup() as requests:
        for index, key in enumerate(keys):
            await asyncio.sleep(due - time.monotonic())
            await room.acquire()
            now = time.monotonic()
            # Back off when this process can't keep up. Its queues would pass for the servers'
            # delays, and would hurt most the contender that makes most attempts.
            lag = now - due
            due = (now + min(2 * lag, _MAX_PAUSE_SECONDS) if lag > _LAG_SECONDS else due) + gap
            reached = max(index / len(keys), (now - began) / _MAX_SECONDS)
            if reached >= 1:
                break
            advance(reached - done)
            done = reached
            while waiting and waiting[0].start <= reached:
                phase, gap = waiting[0].name, 1 / per_second / waiting[0].pace
                if begin := waiting.pop(0).begin:
                    begin()
            requests.create_task(send(key, index % len(names), phase))
    advance(1 - done)
    return samples
