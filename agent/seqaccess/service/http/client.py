"""Asking a running gateway, for `seqaccess explain --live`."""

from __future__ import annotations

import asyncio
from typing import Any
from urllib.parse import quote

import aiohttp
from yarl import URL

from seqaccess.config.loader import Config
from seqaccess.model.errors import InputError
from seqaccess.service.http.reading import TIMEOUT
from seqaccess.service.options import serve_options

_PATIENCE_SECONDS = 10.0
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}  # for one that listens on every address


async def ask_to_explain(
    config: Config, key: str, port: int | None, timeout: float | None
) -> dict[str, Any]:
    options = serve_options(config, allow_unauthenticated=True)
    host = _LOOPBACK.get(options.host, options.host)
    gateway = URL.build(scheme="http", host=host, port=port or options.port)
    url = URL(f"{gateway}/v1/explain/{quote(key, '', errors='surrogateescape')}", encoded=True)
    headers = {"Authorization": f"Bearer {options.token}"} if options.token else {}
    if timeout is not None:
        headers[TIMEOUT] = str(timeout)
    try:
        async with (
            asyncio.timeout(_PATIENCE_SECONDS),
            aiohttp.request("GET", url, headers=headers, allow_redirects=False) as reply,
        ):
            record = await reply.json()
    except (aiohttp.ClientError, TimeoutError, ValueError):
        record = None
    if not isinstance(record, dict) or not record.keys() & {"loads", "error"}:
        raise InputError(f"no gateway answers at {gateway}; if it has another port, give --port")
    if "error" in record:
        raise InputError(f"the gateway at {gateway} answered {reply.status}: {record['error']}")
    return record
