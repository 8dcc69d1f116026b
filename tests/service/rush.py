"""Gateways under a rush, in front of a provider that notes when each attempt arrives."""

import asyncio
import bisect
import contextlib
import os
import signal
import time

import aiohttp
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.interop.servers import eventually
from tests.service.running import Gateway, http_resource


class Rush:
    def __init__(self, price, delay):
        self.arrivals, self.bills, self.gateways = [], [], []
        self.declined = 0
        self._price, self._delay = price, delay

    async def answer(self, request):
        self.arrivals.append(time.monotonic())
        self.bills.append(bill := self._price())
        await asyncio.sleep(self._delay)
        return web.json_response({"bill": bill})

    async def call(self, http, number):
        while True:
            number += 1
            url = f"{self.gateways[number % len(self.gateways)].url}/v1/access/key"
            try:
                async with http.get(url) as reply:
                    await reply.read()
            except aiohttp.ClientError:  # its process was killed
                await asyncio.sleep(0.02)
                continue
            if reply.status == 503:
                self.declined += 1
                await asyncio.sleep(0.02)

    def busiest(self, period):
        """The most that arrived in any period, by the provider's clock."""
        times = self.arrivals
        return max(bisect.bisect_left(times, at + period) - n for n, at in enumerate(times))

    async def used_up(self):
        """Until many requests in a row are declined."""
        while True:
            arrived, enough = len(self.arrivals), self.declined + 60
            await eventually(lambda enough=enough: self.declined >= enough)
            if len(self.arrivals) == arrived:
                return

    async def reload(self):
        def counts():
            return [one.output().count("reloaded /") for one in self.gateways]

        before = counts()
        for gateway in self.gateways:
            gateway.reload()
        await eventually(lambda: all(map(int.__gt__, counts(), before)))

    async def kill_a_worker(self):
        gateway = self.gateways[0]
        os.kill(victim := min(workers := gateway.workers()), signal.SIGKILL)
        await eventually(lambda: len(gateway.workers() - {victim}) == len(workers))

    async def kill_a_gateway(self):
        (gateway := self.gateways[0]).kill()
        gateway.log.unlink()  # which says that it is serving
        await asyncio.to_thread(gateway.start)


@contextlib.asynccontextmanager
async def rushing(
    folder, keys, *, gateways=1, workers=1, state=None, callers=16, price=lambda: 1, delay=0.02
):
    """`keys` are those of the one resource."""
    rush = Rush(price, delay)
    async with contextlib.AsyncExitStack() as running:
        provider = await running.enter_async_context(RawTestServer(rush.answer))
        config = "timeout = 20\n" + (f'state = "{state}"\n' if state else "")
        config += http_resource("paid", provider.port, more=keys)
        for number in range(gateways):
            (own := folder / f"gateway-{number}").mkdir()
            gateway = Gateway(own, config, "--workers", workers, env={"TMPDIR": str(own)})
            rush.gateways.append(gateway)
            running.callback(gateway.kill)
        await asyncio.gather(*(asyncio.to_thread(one.start) for one in rush.gateways))
        fresh = aiohttp.TCPConnector(force_close=True)  # so that any worker may get a request
        http = await running.enter_async_context(aiohttp.ClientSession(connector=fresh))
        tasks = [asyncio.create_task(rush.call(http, number)) for number in range(callers)]
        try:
            yield rush
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
