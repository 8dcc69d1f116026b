"""An eager task may have ended before create_task returns. `make test-newest` runs these."""

import asyncio
import gc
import sys
import weakref
from concurrent.futures import Future, ThreadPoolExecutor

import pytest

from seqaccess import Adapter, Agent, Hit, Miss, Resource

pytestmark = pytest.mark.skipif(sys.version_info < (3, 12), reason="Python 3.12 has eager tasks")


class Shelf(Adapter):
    """It never suspends, but does not say so."""

    def __init__(self, fills, **values):
        self.fills, self.values = fills, values

    async def access(self, request, timeout):
        return Hit(self.values[request.key]) if request.key in self.values else Miss()

    async def store(self, request, hit):
        self.values[request.key] = hit.value

    async def delete(self, request):
        self.values.pop(request.key, None)


class Instantly(ThreadPoolExecutor):
    """As a thread would be that ends before its future is looked at."""

    def submit(self, function, *arguments):
        (job := Future()).set_result(function(*arguments))
        return job


@pytest.fixture(autouse=True)
async def eager():
    asyncio.get_running_loop().set_task_factory(asyncio.eager_task_factory)


async def test_a_key_is_filled_again_after_each_invalidation():
    resources = [Resource("cache", cache := Shelf(True)), Resource("db", Shelf(False, a=1), 30)]
    async with Agent(resources, timeout=30) as agent:
        for _ in range(3):
            assert (await agent.access("a")).value == 1
            await asyncio.sleep(0)
            assert cache.values == {"a": 1}
            await agent.invalidate("a")
            assert not cache.values


async def test_the_log_goes_on_after_a_write_that_took_no_time(tmp_path):
    asyncio.get_running_loop().set_default_executor(Instantly())
    log = tmp_path / "log"
    async with Agent([Resource("db", Shelf(False))], timeout=30, log=log) as agent:
        for key in ("first", "second"):
            await agent.access(key)
            async with asyncio.timeout(20):
                while key not in log.read_text():
                    await asyncio.sleep(0.01)


async def test_a_resource_that_closes_at_once_is_let_go():
    class Check:
        def __call__(self, request, hit):
            return True

    async with Agent([Resource("db", shared := Shelf(False))], timeout=30) as agent:
        await agent.add(Resource("twin", shared, check=(check := Check())))
        kept = weakref.ref(check)
        del check
        await agent.remove("twin")
        gc.collect()
        assert kept() is None
