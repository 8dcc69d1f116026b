"""Work is counted in lines of Python, so these pass on a busy machine too."""

import asyncio
import contextlib
import sys
from collections import Counter

import pytest

from seqaccess import Agent, Resource
from seqaccess.estimation import learner
from tests.runtime.stage import now, virtual
from tests.runtime.test_hints import holding


@contextlib.contextmanager
def counting_lines():
    lines, tracer = [0], sys.gettrace()

    def count(frame, event, argument):
        lines[0] += event == "line"
        return count

    sys.settrace(count)
    try:
        yield lines
    finally:
        sys.settrace(tracer)


async def lines_for_an_absent_key(resources, price, planner):
    """For each resource, with the learning and planning that follow."""
    adapter = holding(lambda key: key == "held")
    line_up = [Resource(f"r{k}", adapter, price(k)) for k in range(resources)]
    async with Agent(line_up, timeout=100, reward=1e12, planner=planner) as agent:
        await agent.access("held")
        with counting_lines() as lines:
            outcome = await agent.access("absent")
            await asyncio.sleep(0)
    assert outcome.absent and len(outcome.attempts) == resources
    return lines[0] / resources


@pytest.mark.parametrize(
    ("price", "planner"),
    [(lambda k: 1, "auto"), (lambda k: 1.03**k, "auto"), (lambda k: 1, "greedy")],
    ids=["equal prices", "different prices", "a planner that is asked after each miss"],
)
@virtual
async def test_the_work_for_an_absent_key_grows_only_as_the_resources_do(price, planner):
    few = await lines_for_an_absent_key(100, price, planner)
    many = await lines_for_an_absent_key(600, price, planner)
    assert many < 1.1 * few


@virtual
async def test_what_many_misses_teach_is_digested_a_part_at_a_time(monkeypatch):
    made, forecast_of = [], learner.forecast_of

    def counted(model, figures):
        made.append((now(), model.resource.name))
        return forecast_of(model, figures)

    monkeypatch.setattr(learner, "forecast_of", counted)
    adapter = holding(lambda key: key == "held")
    async with Agent([Resource(f"r{k}", adapter) for k in range(300)], timeout=100) as agent:
        for key in ["absent", *["held"] * 1000]:
            await agent.access(key)
    assert len({name for _, name in made}) == 300
    assert max(Counter(moment for moment, _ in made).values()) < 150
