"""The yardstick of benchmarks.gateway: python bare_proxy.py PORT UPSTREAM [stripped|streaming]

It has one upstream and no deadline, limits, metrics or access log, and it uses uvloop if the
gateway would. "stripped" also does without aiohttp's router, cookie jar and default timeout.
"streaming" passes headers both ways, and the body as it arrives.
"""

import asyncio
import contextlib
import sys

import aiohttp
from aiohttp import web

HOP_BY_HOP = {"connection", "keep-alive", "transfer-encoding", "host"}


def end_to_end(headers):
    return [pair for pair in headers.items() if pair[0].lower() not in HOP_BY_HOP]


async def serve(port: int, upstream: str, kind: str) -> None:
    stripped = kind == "stripped"
    lean = {"cookie_jar": aiohttp.DummyCookieJar(), "timeout": aiohttp.ClientTimeout()}
    connector = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(connector=connector, **(lean if stripped else {})) as session:

        async def forward(request: web.BaseRequest) -> web.Response:
            async with session.get(upstream + request.raw_path) as reply:
                headers = {"Content-Type": reply.headers["Content-Type"]}
                return web.Response(body=await reply.read(), status=reply.status, headers=headers)

        async def stream(request: web.BaseRequest) -> web.StreamResponse:
            url, headers = upstream + request.raw_path, end_to_end(request.headers)
            async with session.get(url, headers=headers, auto_decompress=False) as reply:
                response = web.StreamResponse(
                    status=reply.status, headers=end_to_end(reply.headers)
                )
                with contextlib.suppress(ConnectionError):
                    await response.prepare(request)
                    async for piece in reply.content.iter_any():
                        await response.write(piece)
                return response

        if stripped:
            runner = web.ServerRunner(web.Server(forward, access_log=None))
        else:
            app = web.Application()
            app.router.add_get("/{key:.*}", stream if kind == "streaming" else forward)
            runner = web.AppRunner(app, access_log=None)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port).start()
        await asyncio.Event().wait()


if __name__ == "__main__":
    try:
        from uvloop import run
    except ImportError:
        from asyncio import run
    run(serve(int(sys.argv[1]), sys.argv[2], "".join(sys.argv[3:])))
