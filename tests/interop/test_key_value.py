"""The redis and memcached adapters against the real servers."""

import asyncio
import random
import socket
import time
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from seqaccess import Agent, Hit, InvalidationFailed, Miss, Request, Resource, ResourceError
from seqaccess.cli.main import main
from seqaccess.testing import Scripted, check_adapter
from seqaccess_plugins.adapters.http import HttpAdapter
from seqaccess_plugins.adapters.memcached import MemcachedAdapter
from seqaccess_plugins.adapters.memory import MemoryAdapter
from seqaccess_plugins.adapters.redis import RedisAdapter
from seqaccess_plugins.summaries._bloom_file import decode
from tests.interop.servers import HOST, eventually, memcached_server, redis_server
from tests.plugins.wire import make_certificates, reply, serving, started


def say(server, command, end=b"\r\n"):
    """Talk to the server with no client library in between."""
    with socket.create_connection((HOST, server.port), timeout=30) as connection:
        connection.sendall(command + b"\r\n")
        answer = b""
        while not answer.endswith(end):
            answer += connection.recv(65536)
        return answer


class Redis:
    scheme, adapter_type, make_server = "redis", RedisAdapter, staticmethod(redis_server)

    def put(self, key, value):
        words = b"".join(b"$%d\r\n%b\r\n" % (len(word), word) for word in (b"SET", key, value))
        assert say(self.server, b"*3\r\n" + words[:-2]) == b"+OK\r\n"

    def ttl(self, key):
        return int(say(self.server, b"TTL " + key)[1:])

    def ask_for_login(self, folder):
        return ["--user", "default", "off", "--user", "me", "on", ">p@ss/w", "~*", "+@all"]

    def ask_for_tls(self, files):
        return [
            *("--port", 0, "--tls-port", "{port}", "--tls-ca-cert-file", files.ca),
            *("--tls-cert-file", files.cert, "--tls-key-file", files.cert),
        ]

    def ask_for_socket(self, path):
        return ["--unixsocket", path]


class Memcached:
    scheme, adapter_type = "memcached", MemcachedAdapter
    make_server = staticmethod(memcached_server)

    def put(self, key, value):
        assert say(self.server, b"set %b 0 0 %d\r\n%b" % (key, len(value), value)) == b"STORED\r\n"

    def ttl(self, key):
        return int(say(self.server, b"mg %b t" % key).split(b"t")[1])

    def ask_for_login(self, folder):
        (folder / "users").write_text("me:p@ss/w\n")
        return ["-Y", folder / "users"]

    def ask_for_tls(self, files):
        settings = f"ssl_chain_cert={files.cert},ssl_key={files.cert},ssl_ca_cert={files.ca}"
        return ["-Z", "-o", f"{settings},ssl_verify_mode=2"]

    def ask_for_socket(self, path):
        return ["-s", path]


@pytest.fixture(params=[Redis, Memcached])
def kind(request):
    return request.param()


@pytest.fixture
def cache(kind, tmp_path):
    with kind.make_server(tmp_path) as kind.server:
        kind.url = f"{kind.scheme}://{HOST}:{kind.server.port}"
        kind.adapter = lambda **options: started(kind.adapter_type(url=kind.url, **options))
        yield kind


async def get(adapter, key):
    return await adapter.access(Request(key), 5)


async def test_it_conforms(cache):
    hits = {"a": b"1", "empty": b"", "é": b"END\r\n", "large": random.Random(1).randbytes(700_000)}
    for key, value in hits.items():
        cache.put(key.encode(), value)
    for ttl_wanted in (False, True):
        adapter = cache.adapter_type(url=cache.url, fill=True)
        adapter.ttl_wanted = ttl_wanted
        await check_adapter(adapter, hits=hits, misses=["b"], timeout=30)


async def test_hundreds_at_once_get_their_own_values(cache):
    for number in range(10):
        cache.put(b"%d" % number, b"v%d" % number)
    async with cache.adapter() as adapter:
        hits = await asyncio.gather(*(get(adapter, str(n % 10)) for n in range(300)))
    assert [hit.value for hit in hits] == [b"v%d" % (n % 10) for n in range(300)]


async def test_it_is_found_again_after_a_crash(cache):
    async with cache.adapter() as adapter:
        assert await get(adapter, "a") == Miss()
        cache.server.kill()
        with pytest.raises(ResourceError):
            await get(adapter, "a")
        with pytest.raises(ResourceError, match=r"^connection refused$"):
            await get(adapter, "a")
        cache.server.start()
        cache.put(b"a", b"1")
        assert await get(adapter, "a") == Hit(b"1")
        await asyncio.to_thread(cache.server.restart)  # while the connection lies idle
        assert await get(adapter, "a") == Miss()


async def test_late_replies_from_a_stalled_server_reach_nobody(cache):
    cache.put(b"a", b"1")
    cache.put(b"b", b"2")
    async with cache.adapter() as adapter:
        await get(adapter, "a")
        cache.server.pause()
        patient = asyncio.create_task(get(adapter, "b"))
        for _ in range(5):
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(get(adapter, "a"), 0.005)
        cache.server.resume()
        assert [await patient, await get(adapter, "b")] == [Hit(b"2")] * 2


async def test_fill_keeps_a_value_for_its_ttl_and_replaces_none(cache):
    cache.put(b"app:old", b"the owner's")
    async with cache.adapter(fill=True, ttl="10m", prefix="app:") as adapter:
        assert adapter.fills
        for key in ("new", "old", "\udcff"):
            await adapter.store(Request(key), Hit(b"filled"))
        assert await get(adapter, "new") == await get(adapter, "\udcff") == Hit(b"filled")
        assert await get(adapter, "old") == Hit(b"the owner's")
        with pytest.raises(ResourceError, match="only bytes"):
            await adapter.store(Request("text"), Hit("text"))
    assert 500 < cache.ttl(b"app:new") <= 600
    async with cache.adapter(ttl="90d") as adapter:
        assert not adapter.fills
        await adapter.store(Request("long"), Hit(b""))
    assert cache.ttl(b"long") == pytest.approx(90 * 86400, abs=100)


async def test_a_payload_is_neither_answered_nor_stored(cache):
    cache.put(b"a", b"1")
    async with cache.adapter(fill=True) as adapter:
        assert await adapter.access(Request("a", b"payload"), 5) == Miss()
        assert adapter.hint(Request("a", b"payload")).p == 0
        await adapter.store(Request("b", b"payload"), Hit(b"receipt"))
        assert await get(adapter, "b") == Miss()


async def test_login(kind, tmp_path):
    with kind.make_server(tmp_path, *kind.ask_for_login(tmp_path)) as server:

        async def ask(login="", **options):
            url = f"{kind.scheme}://{login}{HOST}:{server.port}"
            async with started(kind.adapter_type(url=url, **options)) as adapter:
                return await get(adapter, "a")

        assert await ask("me:p%40ss%2Fw@") == await ask(username="me", password="p@ss/w") == Miss()
        for login in ("", "me:SECRET@"):
            with pytest.raises(ResourceError, match="refused the username or password") as error:
                await ask(login)
            assert "SECRET" not in str(error.value)


async def test_tls_with_a_client_certificate(kind, tmp_path):
    files, value = make_certificates(tmp_path), bytes(100_000)
    with kind.make_server(tmp_path, *kind.ask_for_tls(files)) as server:
        url = f"{kind.scheme}s://{HOST}:{server.port}"
        trusting = {"ca_file": files.ca, "cert_file": files.cert}
        async with started(kind.adapter_type(url=url, **trusting)) as adapter:
            await adapter.store(Request("a"), Hit(value))
            assert await get(adapter, "a") == Hit(value)
        for options in ({"url": url}, {"url": url.replace(HOST, "localhost"), **trusting}):
            async with started(kind.adapter_type(**options)) as adapter:
                with pytest.raises(ResourceError, match="TLS certificate rejected"):
                    await get(adapter, "a")


async def test_a_unix_socket(kind, tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "s"
    server = kind.make_server(path.parent, *kind.ask_for_socket(path))
    server.ready = lambda _: accepts_unix(path)
    with server:
        async with started(kind.adapter_type(url=f"unix://{path}")) as adapter:
            await adapter.store(Request("a"), Hit(b"1"))
            assert await get(adapter, "a") == Hit(b"1")


def accepts_unix(path):
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


async def test_redis_takes_any_key_and_keeps_to_its_database(redis):
    key = "a b\r\nFLUSHALL\r\n"
    async with (
        started(RedisAdapter(url=redis.url)) as first,
        started(RedisAdapter(url=redis.url.replace("/0", "/3"))) as other,
    ):
        await other.store(Request(key), Hit(b"1"))
        assert [await get(first, key), await get(other, key)] == [Miss(), Hit(b"1")]
        say(redis, b"LPUSH list x")
        with pytest.raises(ResourceError, match="Redis answered WRONGTYPE"):
            await get(first, "list")


async def test_a_key_that_memcached_cannot_take_never_reaches_it(memcached):
    unfit = ["", "a b", "a\r\nflush_all", "a\n", "a\t", "\0", "k" * 251, "é" * 126]
    async with started(MemcachedAdapter(url=memcached.url)) as adapter:
        for key in unfit:
            await adapter.store(Request(key), Hit(b"1"))
            assert await get(adapter, key) == Miss()
            assert adapter.hint(Request(key)).p == 0
        assert b"STAT bytes_read 7\r\n" in say(memcached, b"stats", b"END\r\n")  # just this
        await adapter.store(Request("k" * 250), Hit(b"1"))
        assert await get(adapter, "k" * 250) == Hit(b"1")


async def test_a_value_too_large_for_memcached_spoils_no_other_request(memcached):
    async with started(MemcachedAdapter(url=memcached.url)) as adapter:
        await adapter.store(Request("a"), Hit(b"1"))
        refusal, hit = await asyncio.gather(
            adapter.store(Request("b"), Hit(b"delete a\r\n" * 200_000)),
            get(adapter, "a"),
            return_exceptions=True,
        )
    assert "too large" in str(refusal)
    assert hit == Hit(b"1")


async def test_refused_values_cost_memcached_no_new_connection(memcached):
    async with relayed("memcached", memcached) as (relay, adapter):
        for _ in range(3):
            with pytest.raises(ResourceError, match="too large"):
                await adapter.store(Request("a"), Hit(bytes(2_000_000)))
        assert len(relay.connections) == 1


def test_summarize_scans_a_redis(redis, tmp_path):
    keys = [b"%d" % number for number in range(2500)] + [b"\xff"]
    say(redis, b"MSET other x a1:0 x " + b" ".join(b"a[1]:%b x" % key for key in keys))
    say(redis, b"CONFIG SET requirepass SECRET")
    arguments = ["summarize", redis.url, "--prefix", "a[1]:", "-o", str(tmp_path / "out")]
    refused = CliRunner().invoke(main, arguments, env={"REDISCLI_AUTH": None})
    assert refused.exit_code == 2
    assert "could not scan Redis: Redis refused the username or password" in refused.output
    assert CliRunner().invoke(main, arguments, env={"REDISCLI_AUTH": "SECRET"}).exit_code == 0
    summary = decode((tmp_path / "out").read_bytes())
    assert summary.keys == len(keys)
    assert all(key in summary for key in keys)


async def test_a_value_is_kept_no_longer_than_its_own_ttl(cache):
    async with cache.adapter(ttl="10m") as adapter:
        for key, ttl in {"short": 100.9, "long": 1e300, "none": 0, "tiny": 1e-4}.items():
            await adapter.store(Request(key), Hit(b"1", ttl=ttl))
        assert await get(adapter, "none") == await get(adapter, "tiny") == Miss()
    assert 50 < cache.ttl(b"short") <= 101 and 500 < cache.ttl(b"long") <= 600


async def test_a_fill_follows_the_origins_cache_control(cache):
    async with serving(lambda seen: reply(body=b"1", Cache_Control=seen.target[1:])) as origin:
        near = Resource("cache", cache.adapter_type(url=cache.url, fill=True, ttl="1h"))
        far = Resource("origin", HttpAdapter(url=origin.url + "/{key}"), 30)
        async with Agent([near, far], timeout=30) as agent:
            for key in ("no-store", "private", "public"):
                assert (await agent.access(key)).ok
    async with cache.adapter() as adapter:
        assert await get(adapter, "no-store") == await get(adapter, "private") == Miss()
        assert await get(adapter, "public") == Hit(b"1")


async def test_a_value_gets_no_longer_life_in_the_next_cache(cache):
    cache.put(b"lasting", b"1")
    async with cache.adapter(ttl=100) as adapter:
        await adapter.store(Request("brief"), Hit(b"1"))
    memory = MemoryAdapter(ttl="1h")
    tiers = [Resource("memory", memory, 0), Resource("far", cache.adapter_type(url=cache.url), 5)]
    async with Agent(tiers, timeout=30) as agent:
        assert (await agent.access("brief")).ok and (await agent.access("lasting")).ok
    assert 50 < (await get(memory, "brief")).ttl <= 100
    assert (await get(memory, "lasting")).ttl > 3000


async def test_a_redis_user_who_may_only_get_is_still_served(redis):
    say(redis, b"SET a 1 EX 100")
    say(redis, b"ACL SETUSER reader on >pw ~* +get")
    async with started(RedisAdapter(url=redis.url, username="reader", password="pw")) as adapter:
        adapter.ttl_wanted = True
        assert [await get(adapter, "a"), await get(adapter, "a")] == [Hit(b"1")] * 2
        with pytest.raises(ResourceError, match="NOPERM: this user may not"):
            await adapter.delete(Request("a"))


async def test_what_memcached_marks_as_stale_is_not_passed_on(memcached):
    say(memcached, b"set a 0 0 1\r\n1")
    say(memcached, b"md a I")
    async with started(MemcachedAdapter(url=memcached.url)) as adapter:
        adapter.ttl_wanted = True
        assert await get(adapter, "a") == Miss()
        assert b"W" in say(memcached, b"mg a").split()  # its owner still gets to renew it
        assert await get(adapter, "a") == Miss()
        assert b"Z" in say(memcached, b"mg a").split()


async def test_the_content_type_survives_a_fill_if_asked_to(cache):
    sample = (Path(__file__).parents[1] / "fixtures/cached-value-v1.bin").read_bytes()
    cache.put(b"sample", sample)
    cache.put(b"newer", sample.replace(b" 1 ", b" 2 "))
    page = Hit(b"<p>\n", content_type="text/html; charset=utf-8")
    async with cache.adapter(keep_content_type=True) as keeping, cache.adapter() as plain:
        await keeping.store(Request("kept"), page)
        await plain.store(Request("plain"), page)
        await plain.store(Request("lookalike"), Hit(sample))
        for adapter in (keeping, plain):
            assert await get(adapter, "kept") == await get(adapter, "sample") == page
            assert await get(adapter, "plain") == Hit(page.value)
            assert await get(adapter, "lookalike") == Hit(sample)
            with pytest.raises(ResourceError, match="newer seqaccess"):
                await get(adapter, "newer")


async def test_objects_go_through_a_codec_and_are_invalidated(cache):
    user = {"name": "Zoë", "roles": ["admin"], "boss": None}
    cache.put(b"corrupt", b"SECRET")
    adapter = cache.adapter_type(url=cache.url, fill=True, codec="json")
    tiers = [Resource("cache", adapter, 1), Resource("db", Scripted(Hit(user)), 30)]
    async with Agent(tiers, timeout=30) as agent:

        async def cached():
            return await get(adapter, "user") == Hit(user)

        await agent.access("user")
        await eventually(cached)
        with pytest.raises(ResourceError, match=r"could not read .*: JSONDecodeError$"):
            await get(adapter, "corrupt")
        await agent.invalidate("user", timeout=30)
        assert await get(adapter, "user") == Miss()
        cache.server.kill()
        with pytest.raises(InvalidationFailed, match=r"from cache \(connection refused\)"):
            await agent.invalidate("user", timeout=30)


@asynccontextmanager
async def relayed(scheme, server):
    """An adapter behind a relay. A connection's `fate` meets the next bytes that are sent on it."""
    relay, pumps = SimpleNamespace(connections=[]), []

    async def pump(reader, writer, connection):
        with suppress(OSError):
            while (data := await reader.read(65536)) and connection.fate != "closed":
                if connection.fate != "silent":
                    writer.write(data)
        writer.close()

    async def connected(reader, writer):
        relay.connections.append(connection := SimpleNamespace(fate=None))
        pumps.append(asyncio.current_task())
        far_reader, far_writer = await asyncio.open_connection(HOST, server.port)
        await asyncio.gather(
            pump(reader, far_writer, connection), pump(far_reader, writer, connection)
        )

    async with await asyncio.start_server(connected, HOST, 0) as listener:
        url = f"{scheme}://{HOST}:{listener.sockets[0].getsockname()[1]}"
        kind = RedisAdapter if scheme == "redis" else MemcachedAdapter
        async with started(kind(url=url)) as adapter:
            yield relay, adapter
        await asyncio.gather(*pumps)


async def warm_up_then(fate, relay, adapter):
    await asyncio.gather(*(get(adapter, "a") for _ in range(5)))
    for connection in relay.connections:
        connection.fate = fate


async def test_a_close_that_crosses_a_command_fails_nothing(cache):
    async with relayed(cache.scheme, cache.server) as (relay, adapter):
        await warm_up_then("closed", relay, adapter)
        await adapter.store(Request("a"), Hit(b"1"))
        await warm_up_then("closed", relay, adapter)
        assert await asyncio.gather(*(get(adapter, "a") for _ in range(5))) == [Hit(b"1")] * 5
        await warm_up_then("closed", relay, adapter)
        await adapter.delete(Request("a"))
        assert await get(adapter, "a") == Miss()


async def test_connections_that_died_silently_cost_one_read_in_all(cache):
    async with relayed(cache.scheme, cache.server) as (relay, adapter):
        await warm_up_then("silent", relay, adapter)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(get(adapter, "a"), 0.01)
        assert await asyncio.wait_for(get(adapter, "a"), 30) == Miss()


async def test_steady_traffic_moves_to_new_connections(cache, monkeypatch):
    skipped, clock = 0, time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + skipped)
    async with relayed(cache.scheme, cache.server) as (relay, adapter):
        for _ in range(5):
            assert await get(adapter, "a") == Miss()
            skipped += 30
        assert 3 <= len(relay.connections) < 5


async def test_ca_file_replaces_the_systems_authorities_and_may_be_renewed(
    kind, tmp_path, monkeypatch
):
    system, other = make_certificates(tmp_path), make_certificates(tmp_path, "other.test")
    monkeypatch.setenv("SSL_CERT_FILE", str(system.ca))
    with kind.make_server(tmp_path, *kind.ask_for_tls(system)) as server:
        options = {"url": f"{kind.scheme}s://{HOST}:{server.port}", "cert_file": system.cert}
        async with started(kind.adapter_type(**options)) as adapter:
            assert await get(adapter, "a") == Miss()
        async with started(kind.adapter_type(**options, ca_file=other.ca)) as adapter:
            for content in (other.ca.read_bytes(), b"half written"):
                other.ca.write_bytes(content)
                with pytest.raises(ResourceError, match="TLS certificate rejected"):
                    await get(adapter, "a")
            other.ca.write_bytes(system.ca.read_bytes())
            assert await get(adapter, "a") == Miss()


async def test_redis_says_why_it_refuses(redis):
    async with started(RedisAdapter(url=redis.url.replace("/0", "/99"))) as adapter:
        with pytest.raises(ResourceError, match="DB index is out of range"):
            await get(adapter, "a")
    async with started(RedisAdapter(url=redis.url)) as adapter:
        say(redis, b"CONFIG SET maxmemory 1")
        with pytest.raises(ResourceError, match="OOM: it has reached its maxmemory"):
            await adapter.store(Request("a"), Hit(b"1"))
