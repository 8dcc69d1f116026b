"""The ndn and coap cases of benchmarks.adapters."""

from __future__ import annotations

import asyncio
import hashlib
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import aiocoap
from ndn import encoding

from benchmarks.adapter_harness import Case
from seqaccess_plugins.adapters.coap import CoapAdapter
from seqaccess_plugins.adapters.ndn import NdnAdapter
from tests.interop.peers import libcoap_proxy, libcoap_server, ndnts_forwarder
from tests.interop.servers import HOST

KEY = "video/42"


@asynccontextmanager
async def ndn_case(folder: Path) -> AsyncIterator[Case]:
    """Leaner than python-ndn's own NDNApp: its encoding on a socket, one Interest at a time."""
    with ndnts_forwarder() as server:
        reader, writer = await asyncio.open_connection(HOST, server.port)

        async def bare() -> bytes:
            parameters = encoding.InterestParam(nonce=random.getrandbits(32))
            writer.write(encoding.make_interest(f"/echo/{KEY}", parameters))
            _, _, content, signature = encoding.parse_data(await reader.read(8800))
            digest = hashlib.sha256(b"".join(signature.signature_covered_part)).digest()
            return bytes(content) if digest == signature.signature_value_buf else b""

        def make() -> NdnAdapter:
            return NdnAdapter(face=server.faces["tcp"], prefix="/echo")

        yield Case("python-ndn's encoding", bare, make, KEY, f"value of {KEY}".encode())
        writer.close()


@asynccontextmanager
async def coap_case(folder: Path) -> AsyncIterator[Case]:
    value = b"v" * 1000
    with libcoap_proxy(folder) as proxy, libcoap_server(folder, "-d", "1") as store:
        context = await aiocoap.Context.create_client_context(transports=["simple6"])
        put = aiocoap.Message(code=aiocoap.PUT, uri=f"{store.url}/{KEY}", payload=value)
        await context.request(put).response

        async def bare() -> bytes:
            message = aiocoap.Message(
                code=aiocoap.GET,
                transport_tuning=aiocoap.Unreliable(),
                proxy_scheme="coap",
                uri_host=HOST,
                uri_port=store.port,
                uri_path=KEY.split("/"),
            )
            message.unresolved_remote = f"{HOST}:{proxy.port}"
            return (await context.request(message).response).payload

        def make() -> CoapAdapter:
            return CoapAdapter(url=f"{store.url}/{{key}}", proxy=proxy.url)

        yield Case("aiocoap", bare, make, KEY, value)
        await context.shutdown()


CASES = {"ndn": ndn_case, "coap": coap_case}
