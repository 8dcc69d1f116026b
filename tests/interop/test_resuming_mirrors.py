"""Streams from nginx mirrors, one of which is killed on the way."""

import os
import random
from contextlib import ExitStack, asynccontextmanager

import pytest

from seqaccess import Agent, Resource, StreamBroken
from seqaccess.plugin import HttpCall
from seqaccess_plugins.adapters.http import HttpAdapter
from tests.interop.servers import HOST, nginx_server

FILE, OTHER = (random.Random(seed).randbytes(2_000_000) for seed in (1, 2))
DIGEST = 'add_header Repr-Digest "sha-256=:AAAA:";'


@asynccontextmanager
async def mirrors(folder, second, *, modified=1e9, both="", options=""):
    """Yields a function that downloads. The first mirror sends 500 kB, and is then killed."""
    with ExitStack() as running:
        servers = []
        for name, content, when, more in (
            ("a", FILE, 1e9, "limit_rate_after 500k; limit_rate 1;"),
            ("b", second, modified, options),
        ):
            (root := folder / name).mkdir()
            (root / "file").write_bytes(content)
            os.utime(root / "file", (when, when))
            servers.append(running.enter_context(nginx_server(root, f"root {root}; {both} {more}")))
        resources = [
            Resource(name, HttpAdapter(url=f"http://{HOST}:{s.port}/{{key}}", max_body=1000), cost)
            for name, cost, s in zip("ab", (1, 2), servers, strict=True)
        ]

        async def download(**arguments):
            got = bytearray()
            async with agent.stream("file", **arguments) as reply:
                async for chunk in reply:
                    got += chunk
                    if len(got) > 400_000:
                        servers[0].kill()
            return got, reply

        async with Agent(resources, timeout=60, planner="fixed") as agent:
            yield download


@pytest.mark.parametrize(
    "setting",
    [{}, {"both": "etag off;"}, {"both": DIGEST, "modified": 2e8}],
    ids=["tag", "date", "digest"],
)
async def test_the_rest_comes_from_a_mirror_of_the_same_file(tmp_path, setting):
    async with mirrors(tmp_path, FILE, **setting) as download:
        got, reply = await download()
    assert (got == FILE, reply.resource) == (True, "b")
    assert sum(attempt.size for attempt in reply.attempts) <= 1.01 * len(FILE)


async def test_a_mirror_without_ranges_is_read_from_the_start(tmp_path):
    async with mirrors(tmp_path, FILE, options="max_ranges 0;") as download:
        assert (await download())[0] == FILE


@pytest.mark.parametrize(
    ("asked", "part"),
    [("1000-", FILE[1000:]), ("5-999999", FILE[5 : 10**6])],
    ids=["open", "closed"],
)
async def test_a_callers_own_range_is_resumed(tmp_path, asked, part):
    async with mirrors(tmp_path, FILE) as download:
        call = HttpCall("GET", "file", [("Range", f"bytes={asked}")])
        got, reply = await download(received=call)
    assert (reply.status, reply.resource, got == part) == (206, "b", True)


@pytest.mark.parametrize(
    ("second", "modified"), [(FILE, 2e8), (OTHER, 1e9)], ids=["another tag", "the same tag"]
)
async def test_versions_are_never_spliced(tmp_path, second, modified):
    async with mirrors(tmp_path, second, modified=modified) as download:
        with pytest.raises(StreamBroken) as error:
            await download()
    assert [attempt.result for attempt in error.value.outcome.attempts] == ["error", "miss"]
