"""Agents with something to learn: the cheap resource never has the key, and the dear one does."""

import asyncio

from seqaccess import Agent, Hit, Miss, Resource

NAMES = ("empty", "full")


async def empty(request, timeout):
    return Miss()


async def full(request, timeout):
    await asyncio.sleep(0)
    return Hit(b"value")


def resource(name):
    return Resource(name, empty, cost=4) if name == "empty" else Resource(name, full, cost=5)


def make_agent(state, names=NAMES, **options):
    return Agent(map(resource, names), state=state, timeout=30, **options)


async def teach(agent, requests=40):
    for number in range(requests):
        await agent.access(str(number))


async def taught(state, names=NAMES, requests=40):
    """The attempts on each resource of an agent that has come, learned and gone."""
    async with make_agent(state, names) as agent:
        await teach(agent, requests)
        return samples(agent)


def samples(agent):
    """The agent's own attempts on each resource. Those in its estimates may lag."""
    snapshots = {one.name: agent.estimator.snapshot(one.name) for one in agent.resources}
    return {
        name: sum(context["samples"] for context in snapshot["contexts"]) if snapshot else 0
        for name, snapshot in snapshots.items()
    }


def knows(agent):
    return agent.explain("key").order[0] == "full"
