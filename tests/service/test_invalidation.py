import asyncio
import json

from tests.interop.servers import eventually, free_port
from tests.service.running import http_resource

MEMORY = '[resources.memory]\nadapter = "memory"\ncost = 0\nfill = true\n'
FIXED = 'timeout = 25\nplanner = "fixed"\n'


async def test_every_worker_forgets_the_key(launch, upstream, http):
    config = FIXED + MEMORY + http_resource("origin", upstream.port)
    gateway = await launch(config, "--workers", "2")
    url, anew = f"{gateway.url}/v1/access/a", {"Connection": "close"}

    async def read():
        async with http.get(url, headers=anew) as reply:
            worker = reply.headers["Seqaccess-Id"].partition("-")[0]
            return worker, reply.headers["Seqaccess-Resource"]

    async def both_have_asked(resource):
        seen.update(await asyncio.gather(*(read() for _ in range(20))))
        return len({worker for worker, name in seen if name == resource}) == 2

    seen = set()
    await eventually(lambda: both_have_asked("memory"))
    async with http.delete(url) as reply:
        assert reply.status == 204
    seen.clear()
    await eventually(lambda: both_have_asked("origin"))


async def test_a_read_under_the_previous_config_does_not_put_the_value_back(serve, upstream):
    shelf = '[resources.shelf]\nadapter = "tests.service.puppets:SHELF"\ncost = 0\n'
    config = FIXED + shelf + http_resource("origin", upstream.port)
    gateway = await serve(config)
    held = asyncio.create_task(gateway.get("held"))
    await eventually(lambda: upstream.held)
    await gateway.reload(config)
    assert (await gateway.ask("/v1/access/held", "DELETE")).code == 204
    upstream.release.set()
    await held
    served = [(await gateway.get("held")).headers["Seqaccess-Resource"] for _ in range(2)]
    assert served == ["origin", "shelf"]


async def test_a_cache_that_cannot_be_reached_is_named(serve):
    url = f"redis://127.0.0.1:{free_port()}"
    gateway = await serve(f'{MEMORY}[resources.hot]\nadapter = "redis"\nurl = "{url}"\nfill = true')
    reply = await gateway.ask("/v1/access/a", "DELETE")
    assert (reply.code, list(json.loads(reply.body)["failures"])) == (502, ["hot"])
