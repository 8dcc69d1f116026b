"""The yardstick of benchmarks.gateway: python bare_proxy.py PORT UPSTREAM [stripped]

It has one upstream and no deadline, limits, metrics or access log, and it uses uvloop if the
gateway would. "stripped" also does without aiohttp's router, cookie jar and default timeout.
"""

import asyncio
import sys

import aiohttp
from aiohttp import web


async def serve(port: int, upstream: str, stripped: bool) -> None:
    lean = {"cookie_jar": aiohttp.DummyCookieJar(), "timeout": aiohttp.ClientTimeout()}
    connector = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(connector=connector, **(lean if stripped else {})) as session:

        async def forward(request: web.BaseRequest) -> web.Response:
            async with session.get(upstream + request.raw_path) as reply:
                headers = {"Content-Type": reply.headers["Content-Type"]}
                return web.Response(body=await reply.read(), status=reply.status, headers=headers)

        if stripped:
            runner = web.ServerRunner(web.Server(forward, access_log=None))
        else:
            app = web.Application()
            app.router.add_get("/{key:.*}", forward)
            runner = web.AppRunner(app, access_log=None)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port).start()
        await asyncio.Event().wait()


if __name__ == "__main__":
    try:
        from uvloop import run
    except ImportError:
        from asyncio import run
    run(serve(int(sys.argv[1]), sys.argv[2], "stripped" in sys.argv[3:]))
