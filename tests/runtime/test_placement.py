"""The agent remembers where a key was found, and where keys like it are."""

import random
import zlib

import pytest

from seqaccess import Agent, Resource
from tests.runtime.stage import estimate, hits, served_by, share, virtual
from tests.runtime.test_hints import holding

SHARDS = 5


def shards(place):
    return [Resource(f"s{k}", holding(lambda key, k=k: place(key) == k)) for k in range(SHARDS)]


def spread(text):
    return zlib.adler32(text.encode() * 3) % SHARDS


async def attempts(agent, keys):
    outcomes = [await agent.access(key) for key in keys]
    assert all(outcome.ok for outcome in outcomes)
    return sum(len(outcome.attempts) for outcome in outcomes) / len(outcomes)


@virtual
async def test_a_key_is_asked_for_where_it_was_found_until_it_moves():
    draw, moved = random.Random(1), 0
    async with Agent(shards(lambda key: (spread(key) + moved) % SHARDS)) as agent:
        keys = [str(number) for number in range(100)]
        await attempts(agent, draw.choices(keys, k=600) + keys)
        assert await attempts(agent, keys) < 1.05
        assert "had this key last time" in agent.explain("7").reasons[f"s{spread('7')}"]
        moved = 2
        await attempts(agent, keys * 2)
        assert await attempts(agent, keys * 3) < 1.15


@pytest.mark.parametrize(
    ("form", "family"),
    [
        ("{}/file{}", lambda key: key.split("/")[0]),
        ("/pool/main/{}/file{}.deb", lambda key: key.split("/")[3]),
        ("{}:{}", lambda key: key.split(":")[0]),
        ("files/{1}.{0}", lambda key: key.split(".")[1]),
    ],
    ids=["folder", "deep folder", "colon", "extension"],
)
@virtual
async def test_a_new_key_is_asked_for_where_keys_like_it_are(form, family):
    draw = random.Random(1)
    keys = [form.format(f"k{draw.randrange(20)}", number) for number in range(900)]
    async with Agent(shards(lambda key: spread(family(key)))) as agent:
        await attempts(agent, keys[:600])
        assert await attempts(agent, keys[600:]) < 1.1
        key = form.format("k3", "new")
        assert "keys like this one" in agent.explain(key).reasons[f"s{spread(family(key))}"]


@virtual
async def test_a_mirror_with_the_index_pages_and_no_packages_serves_the_pages():
    mirror = Resource("mirror", holding(lambda key: key.startswith("simple")), 1)
    keys = [f"packages/{n}.whl" if n % 10 else f"simple/{n}/" for n in range(1, 1000)]
    async with Agent([mirror, Resource("origin", hits(), 3)]) as agent:
        outcomes = [await agent.access(key) for key in keys][300:]
    assert share([one for one in outcomes if one.key[0] == "s"], served_by("mirror")) > 0.95
    assert share([one for one in outcomes if one.key[0] == "p"], lambda o: o.cost > 3) < 0.05


@virtual
async def test_folders_that_say_nothing_are_ignored():
    draw = random.Random(1)
    cache = Resource("cache", holding(lambda key: draw.random() < 0.5), 1)
    async with Agent([cache, Resource("origin", hits(), 5)]) as agent:
        outcomes = [await agent.access(f"{draw.randrange(9)}/{n}") for n in range(1000)]
        chances = [estimate(agent, "cache", f"{folder}/new").p for folder in range(9)]
    assert share(outcomes[100:], lambda one: one.attempts[0].resource == "cache") > 0.98
    assert all(0.35 < chance < 0.65 for chance in chances)
