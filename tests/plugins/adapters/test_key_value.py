"""The redis and memcached adapters: their options, and servers that misbehave."""

import asyncio
import pickle
import sys
from contextlib import asynccontextmanager

import pytest

from seqaccess import Agent, Hit, InputError, Request, ResourceError
from seqaccess_plugins.adapters._stored_value import decode, encode, find_codec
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
        ("redis", {"codec": "jsn"}, 'must be "bytes", "json"'),
        ("redis", {"codec": "os:path"}, "dumps"),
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


@pytest.mark.parametrize(
    ("scheme", "data", "reason"),
    [
        ("redis", b"-ERR max number of clients reached\r\n", "too many connections"),
        ("redis", b"-MISCONF SECRET\r\n", "could not save to disk"),
        ("redis", b"-MOVED 1 SECRET:1\r\n", "Cluster is not supported"),
        ("redis", b"-ERR unknown command 'GET', with args 'SECRET'\r\n", "unknown command"),
        ("memcached", b"ERROR Too many open connections\r\n", "too many open connections"),
        ("memcached", b"SERVER_ERROR out of memory SECRET\r\n", "out of memory"),
    ],
)
async def test_a_known_refusal_keeps_its_reason(scheme, data, reason):
    async with answering(scheme, data) as (adapter, _):
        with pytest.raises(ResourceError, match=reason) as error:
            await adapter.access(Request("a"), 1)
    assert "SECRET" not in str(error.value)


async def test_after_a_wrong_reply_no_part_of_it_is_taken_for_the_next():
    forged = b"VALUE a 0 x\r\nVALUE b 0 6\r\nforged\r\nEND\r\n"
    async with answering("memcached", forged) as (adapter, _):
        reads = (adapter.access(Request(key), 1) for key in "ab")
        replies = await asyncio.gather(*reads, return_exceptions=True)
    assert [type(reply) for reply in replies] == [ResourceError] * 2


async def test_a_memcached_without_meta_commands_is_asked_plainly():
    async with answering("memcached", b"VALUE a 0 1\r\n1\r\nEND\r\n") as (adapter, requests):
        adapter.ttl_wanted = True
        assert await adapter.access(Request("a"), 1) == Hit(b"1")
    assert requests == [b"mg a v t k c\r\n", b"get a\r\n"]


@pytest.mark.parametrize("choice", [pickle, "pickle", (repr, eval)])
def test_a_codec_of_ones_own(choice):
    codec, value = find_codec(choice), {1: (b"\xff", "é")}
    assert decode(codec, encode(codec, value, "a/b")) == (value, "a/b")


@pytest.mark.parametrize("value", [{1: "a"}, (1, 2), b"", float("nan"), object()])
def test_json_refuses_what_would_come_back_changed(value):
    with pytest.raises(ResourceError, match="would not come back the same"):
        encode(find_codec("JSON"), value, None)


async def test_a_codec_may_lie_beside_the_config(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "shouting.py").write_text("codec = (bytes.upper, bytes.lower)")
    async with answering("redis", b"$2\r\nHI\r\n") as (adapter, _):
        table = f'adapter = "redis"\nurl = "{adapter.options.url}"\ncodec = "shouting:codec"'
        (tmp_path / "a.toml").write_text(f"[resources.cache]\n{table}")
        async with Agent.from_config(tmp_path / "a.toml", timeout=30) as agent:
            assert (await agent.access("a")).value == b"hi"
