"""Noise in the delays of a cheap resource that always serves is no reason to try a dear one."""

import random

import pytest

from seqaccess import Agent, Resource
from tests.runtime.stage import Fake, hits, virtual


@pytest.mark.parametrize("seed", range(20))
@virtual
async def test_a_dear_resource_is_not_tried_while_a_cheap_one_always_hits(seed):
    rng, origin = random.Random(seed), Fake(hits(0.001))
    sibling = hits(lambda: 0.0004 * rng.lognormvariate(0, 1))
    resources = [Resource("origin", origin, 20), Resource("sibling", sibling, 1)]
    async with Agent(resources, timeout=30, seed=1) as agent:
        for key in range(60):
            await agent.access(str(key))
    assert not origin.requests
