"""One config with HTTP, Redis and NDN resources, whose servers are killed in turn under traffic."""

import asyncio
import itertools
import sys

from redis import Redis

from seqaccess import Agent
from tests.interop.peers import ndnts_forwarder
from tests.interop.servers import HOST, Server, eventually

TIMEOUT = 1.0
CLIENTS = 8
# Each server is the cheapest for some keys, so each is worth finding again. NDN has them all.
KEYS = [f"key-{number}" for number in range(30)]
IN_REDIS, ON_HTTP = KEYS[:10], KEYS[:20]

CONFIG = """
timeout = {timeout}

[resources.redis]
adapter = "redis"
url = "{redis}"
cost = 1

[resources.http]
adapter = "http"
url = "http://127.0.0.1:{http}/{{key}}"
cost = 3

[resources.ndn]
adapter = "ndn"
face = "{ndn}"
prefix = "/echo"
cost = 20
"""


def value_of(key):
    return f"value of {key}".encode()


class Traffic:
    def __init__(self, agent):
        self.outcomes, self.sent, self.running = [], 0, True
        self._agent, self._keys = agent, itertools.cycle(KEYS)

    async def client(self):
        while self.running:
            key, self.sent = next(self._keys), self.sent + 1
            # Far past the deadline, so that only a request that hangs trips it.
            outcome = await asyncio.wait_for(self._agent.access(key), TIMEOUT + 10)
            assert not outcome.ok or outcome.value == value_of(key)
            self.outcomes.append(outcome)
            await asyncio.sleep(0.005)

    async def until(self, count, what, happened):
        """Wait until `happened` holds for `count` outcomes that come from now on."""
        start = len(self.outcomes)
        await eventually(lambda: sum(map(happened, self.outcomes[start:])) >= count, what)


async def kill_and_restart(traffic, name, server):
    def failed(outcome):
        return any(a.resource == name and a.result == "error" for a in outcome.attempts)

    await traffic.until(10, f"{name} to serve", lambda outcome: outcome.resource == name)
    server.kill()
    await traffic.until(1, f"{name}'s death to show", failed)
    await traffic.until(100, f"others to serve without {name}", lambda outcome: outcome.ok)
    await asyncio.to_thread(server.start)
    await traffic.until(30, f"{name} to serve again", lambda outcome: outcome.resource == name)


async def test_no_wrong_value_and_no_missed_return(redis, tmp_path):
    with Redis.from_url(redis.url) as client:
        client.mset({key: value_of(key) for key in IN_REDIS})
        client.save()  # so that it holds them again after a kill
    for key in ON_HTTP:
        (tmp_path / key).write_bytes(value_of(key))
    command = [sys.executable, "-m", "http.server", "-b", HOST, "-p", "HTTP/1.1", "{port}"]

    with Server(command, tmp_path, install="") as http, ndnts_forwarder() as ndn:
        config = tmp_path / "mixed.toml"
        config.write_text(
            CONFIG.format(timeout=TIMEOUT, redis=redis.url, http=http.port, ndn=ndn.faces["tcp"])
        )
        async with Agent.from_config(config) as agent, asyncio.TaskGroup() as clients:
            traffic = Traffic(agent)
            for _ in range(CLIENTS):
                clients.create_task(traffic.client())
            for name, server in {"redis": redis, "http": http, "ndn": ndn}.items():
                await kill_and_restart(traffic, name, server)
            traffic.running = False

    assert len({outcome.id for outcome in traffic.outcomes}) == traffic.sent
