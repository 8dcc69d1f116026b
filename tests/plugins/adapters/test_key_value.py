"""The redis and memcached adapters: their options, and servers that misbehave."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from seqaccess import Hit, InputError, Request, ResourceError
from seqaccess_plugins.adapters.memcached import MemcachedAdapter
from seqaccess_plugins.adapters.redis import RedisAdapter
from tests.plugins.wire import started

ADAPTERS = {"redis": RedisAdapter, "memcached": MemcachedAdapter}


@asynccontextmanager
async def answering(scheme, first, second=b""):
    """An adapter, and the requests that reach a server which answers, then hangs up."""
    requests = []

    async def talk(reader, writer):
        requests.append(await reader.read(1000))
        writer.write(first)
        if second:
            await asyncio.sleep(0.001)
            writer.write(second)
        writer.close()

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
        url = f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with started(ADAPTERS[scheme](url=url)) as adapter:
            yield adapter, requests


@pytest.mark.parametrize(
    ("scheme", "data"),
    [("redis", b"$5\r\nEND\r\n\r\n"), ("memcached", b"VALUE a 0 5\r\nEND\r\n\r\nEND\r\n")],
)
async def test_a_reply_split_anywhere_is_the_same_and_one_cut_anywhere_is_an_error(scheme, data):
    for cut in range(len(data)):
        async with answering(scheme, data[:cut], data[cut:]) as (adapter, _):
            assert await adapter.access(Request("a"), 1) == Hit(b"END\r\n")
        async with answering(scheme, data[:cut]) as (adapter, requests):
            with pytest.raises(ResourceError):
                await adapter.access(Request("a"), 1)
            assert len(requests) == 1


@pytest.mark.parametrize(
    ("scheme", "data"),
    [
        ("redis", b"HTTP/1.1 400 SECRET\r\n\r\n"),
        ("redis", b"-ERR SECRET is unknown\r\n"),
        ("redis", b"$SECRET\r\n"),
        ("redis", b":1\r\n"),
        ("memcached", b"HTTP/1.1 400 SECRET\r\n\r\n"),
        ("memcached", b"SERVER_ERROR SECRET\r\n"),
        ("memcached", b"VALUE other 0 6\r\nSECRET\r\nEND\r\n"),
        ("memcached", b"VALUE a 0 2\r\nSECRET\r\nEND\r\n"),
    ],
)
async def test_a_wrong_reply_is_an_error_that_quotes_nothing(scheme, data):
    async with answering(scheme, data) as (adapter, _):
        with pytest.raises(ResourceError) as error:
            await adapter.access(Request("a"), 1)
    assert "SECRET" not in str(error.value)


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        ("redis", {"url": "127.0.0.1:6379"}, "must start with redis://"),
        ("redis", {"url": "redis://:SECRET@127.0.0.1/cache"}, "database's number"),
        ("redis", {"url": "redis://127.0.0.1?retry_on_timeout=1"}, "takes no query"),
        ("redis", {"url": "unix://run/redis.sock"}, "absolute path"),
        ("redis", {"ttl": 0}, "ttl"),
        ("redis", {"ttl": "400d"}, "at most"),
        ("redis", {"fil": True}, "did you mean 'fill'"),
        ("memcached", {"url": "memcached://127.0.0.1:1,127.0.0.1:2"}, "bad host or port"),
        ("memcached", {"url": "memcached://127.0.0.1/0"}, "must end after the host"),
        ("memcached", {"prefix": "my app"}, "without spaces"),
        ("memcached", {"password": "SECRET"}, "both a username and a password"),
    ],
)
def test_bad_options(scheme, options, message):
    with pytest.raises(InputError, match=message) as error:
        ADAPTERS[scheme](**{"url": f"{scheme}://127.0.0.1"} | options)
    assert "SECRET" not in str(error.value)


@pytest.mark.parametrize("scheme", ADAPTERS)
def test_options_hide_secrets_and_can_be_validated_again(scheme):
    options = ADAPTERS[scheme](url=f"{scheme}://me:SECRET@127.0.0.1", password="SECRET").options
    assert "SECRET" not in repr(options)
    assert ADAPTERS[scheme](**dict(options)).options == options
