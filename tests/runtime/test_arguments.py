import math

import numpy as np
import pytest

from seqaccess import Agent, Hint, Hit, InputError, Miss, Resource
from tests.runtime.stage import Fake, Recorder, agent_of, hangs, hits, line_up, virtual

NO_AMOUNT = [-1, math.nan, math.inf, "1", True]
NOT_POSITIVE = [0, *NO_AMOUNT]
NO_CHANCE = [1.01, *NO_AMOUNT]
NO_COUNT = [1.5, *NOT_POSITIVE]


def cases(**values):
    return [(name, value) for name, bad in values.items() for value in bad]


@pytest.mark.parametrize(
    ("name", "value"),
    cases(
        timeout=[None, *NOT_POSITIVE],
        reward=NOT_POSITIVE,
        penalty=NO_AMOUNT,
        time_cost=NO_AMOUNT,
        overlap_budget=NO_AMOUNT,
        max_parallel=NO_COUNT,
        planner=["gredy", 3],
        estimator=["learner"],
        observers=[Recorder()],
    ),
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(InputError, match=name):
        agent_of(hits(), **{name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    cases(
        cost=NO_AMOUNT,
        p=NO_CHANCE,
        delay=NO_AMOUNT,
        attempt_timeout=NOT_POSITIVE,
        max_in_flight=NO_COUNT,
        group=[3],
        summary=["edge.bloom"],
    ),
)
def test_a_bad_figure_of_a_resource_is_named_with_it(name, value):
    with pytest.raises(InputError, match=f"resource 'edge': {name} must be"):
        Resource("edge", hits(), **{name: value})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Agent([]), "at least one resource"),
        (lambda: Agent(line_up(hits()) * 2), "two resources are named 'a'"),
        (lambda: Agent([hits()]), "must be a Resource"),
        (lambda: Agent(Resource("a", hits())), "resources"),
        (lambda: Resource("", hits()), "name"),
        (lambda: Resource("a", Fake), "pass an instance"),
        (lambda: Resource("a", "http"), "an Adapter or an async function"),
        (lambda: Hint(p=2), "hint's p"),
        (lambda: Hint(cost=-1), "hint's cost"),
        (lambda: Hint(delay=math.nan), "hint's delay"),
        (lambda: Hit(cost=-1), "hit's cost"),
        (lambda: Miss(cost=math.nan), "miss's cost"),
    ],
)
def test_other_mistakes(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("name", "value"),
    cases(
        key=[None, b"key", 42],
        timeout=NOT_POSITIVE,
        deadline=[math.nan, math.inf, "1"],
        reward=NOT_POSITIVE,
    ),
)
@virtual
async def test_a_bad_request_is_refused_before_anything_is_tried(name, value):
    async with Agent(resources := line_up(hits())) as agent:
        with pytest.raises(InputError, match=f"{name} must be"):
            await agent.access(**{"key": "key", name: value})
    assert not resources[0].adapter.requests


@pytest.mark.parametrize("number", [int, float, np.float32, np.int64])
@virtual
async def test_any_kind_of_number_will_do(number, tmp_path):
    figures = {"p": 1, "delay": 0, "attempt_timeout": 1, "max_in_flight": 2, "cost": 1}
    settings = {"timeout": 2, "reward": 50, "penalty": 1, "time_cost": 1, "max_parallel": 2}
    figures, settings = ({k: number(v) for k, v in one.items()} for one in (figures, settings))
    resources = [Resource("a", hangs(), **figures), Resource("b", hits(), number(3))]
    async with Agent(resources, **settings, log=tmp_path / "log") as agent:
        assert (await agent.access("key")).ok
        assert (await agent.access("key", timeout=number(3), reward=number(70))).ok
    assert agent.records_lost == 0
