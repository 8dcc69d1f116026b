"""The ndn adapter against what NFD, ndn-cxx and the packet format do."""

import asyncio
import hashlib
import socket

import pytest
from ndn.encoding import ContentType

from seqaccess import InputError, Miss, Request, ResourceError
from seqaccess_plugins import _addresses
from seqaccess_plugins.adapters.ndn import NdnAdapter, face
from tests.plugins.adapters.ndn.neighbour import data, echo, element, link_packet
from tests.plugins.adapters.ndn.test_face import ask

NAME = element(7, element(8, b"a"))
CONTENT = element(0x15, b"value")


def signed(*fields, after=b""):
    covered = b"".join(fields) + element(0x16, element(0x1B, b"\0"))
    return element(6, covered + element(0x17, hashlib.sha256(covered).digest()) + after)


@pytest.mark.parametrize("last_gives_up", [False, True])
async def test_a_nack_for_the_last_equal_interest_answers_all(neighbour, connect, last_gives_up):
    adapter = connect()
    other, *attempts = (ask(adapter, key) for key in "baaaaa")
    interests = [await neighbour.next() for _ in range(6)]
    if last_gives_up:
        attempts[-1].cancel()
        await asyncio.wait([attempts.pop()])
    interests[-1].nack(150)
    assert await asyncio.gather(*attempts) == [Miss()] * len(attempts)
    echo(interests[0])
    assert (await other).value == b"/b"


async def test_a_duplicate_nack_is_about_its_own_nonce_only(neighbour, connect):
    adapter = connect()
    first, second = ask(adapter, "a"), ask(adapter, "a")
    interests = [await neighbour.next() for _ in range(2)]
    interests[1].nack(100)
    with pytest.raises(ResourceError, match="duplicate"):
        await second
    echo(interests[0])
    assert (await first).value == b"/a"


@pytest.mark.parametrize(
    ("prefix", "components"),
    [
        ("ndn://host/v", [b"v"]),
        ("//host:6363", []),
        ("/v/.../....", [b"v", b"", b"."]),
        ("/a:b/%2E%2E%2E", [b"a:b", b""]),
    ],
)
async def test_a_prefix_is_read_as_an_ndn_uri(neighbour, connect, prefix, components):
    neighbour.script = echo
    value = (await ask(connect(prefix=prefix), "k")).value
    assert neighbour.interests[0].name == [element(8, part) for part in [*components, b"k"]]
    await ask(connect(prefix=value.name), "")
    assert neighbour.interests[1].name == neighbour.interests[0].name


def test_a_prefix_cannot_have_two_periods_for_a_component():
    with pytest.raises(InputError, match="not an NDN name"):
        NdnAdapter(face="tcp://127.0.0.1", prefix="/a/../b")


@pytest.mark.parametrize(
    "wire",
    [
        signed(NAME, element(0x14, element(129, b"the application's")), CONTENT),
        signed(NAME, element(1000, b"not critical"), CONTENT),
        signed(NAME, element(0x14, element(0x18, b"\2")), CONTENT),
        signed(NAME, element(0x14, element(0x18, (9000).to_bytes(2))), CONTENT),
    ],
)
async def test_what_the_format_lets_a_producer_add_is_no_error(neighbour, connect, wire):
    neighbour.script = lambda interest: interest.send(wire)
    assert (await ask(connect(), "a")).value == b"value"


@pytest.mark.parametrize(
    ("wire", "cause"),
    [
        (signed(NAME, after=CONTENT), "out of order"),
        (signed(NAME, CONTENT, CONTENT), "out of order"),
        (signed(NAME, element(7, element(8, b"b")), CONTENT), "out of order"),
        (signed(NAME, element(1001), CONTENT), "1001 is unknown"),
        (signed(NAME, element(0x14, element(0x19, b"123")), CONTENT), "3 bytes"),
        (data("/a", b"a list of names", content_type=ContentType.LINK), "ContentType 1"),
    ],
)
async def test_data_that_is_not_understood_is_no_hit(neighbour, connect, wire, cause):
    neighbour.script = lambda interest: interest.send(wire)
    with pytest.raises(ResourceError, match=cause):
        await ask(connect(), "a")


@pytest.mark.parametrize(
    ("options", "wire", "ttl"),
    [
        ({}, data("/a", b"x", freshness_period=1500), 1.5),
        ({}, data("/a", b"x", freshness_period=0), 0),
        ({}, data("/a", b"x"), None),
        ({"must_be_fresh": True}, data("/a", b"x"), 0),
        ({}, link_packet(data("/a", b"x"), element(0x334, element(0x335, b"\1"))), 0),
        ({"can_be_prefix": True}, data("/a/seg=0", b"x", final_block_id=element(50, b"\7")), 0),
    ],
)
async def test_freshness_says_how_long_a_hit_may_be_kept(neighbour, connect, options, wire, ttl):
    neighbour.script = lambda interest: interest.send(wire)
    assert (await ask(connect(**options), "a")).ttl == ttl


async def test_a_producer_that_took_a_payload_may_have_acted_on_it(neighbour, connect):
    neighbour.script = lambda interest: interest.reply(b"", content_type=ContentType.NACK)
    with pytest.raises(ResourceError) as caught:
        await connect().access(Request("a", b"open", idempotent=False), 10)
    assert not caught.value.no_effect


@pytest.mark.parametrize("transport", ["tcp", "unix"])
async def test_only_a_read_is_sent_again_when_an_old_connection_closes(neighbour, connect):
    def close_on_first(interest):
        neighbour.script = echo
        neighbour.connections[-1].abort()

    adapter = connect()
    await adapter.start()
    neighbour.script = close_on_first
    assert (await ask(adapter, "a")).value == b"/a"
    neighbour.script = close_on_first
    with pytest.raises(ResourceError, match="face") as caught:
        await adapter.access(Request("a", b"open"), 10)
    assert (len(neighbour.interests), caught.value.no_effect) == (3, False)
    assert len({interest.parameters.nonce for interest in neighbour.interests}) == 3


async def test_a_silent_connection_is_replaced_once_nobody_waits(neighbour, connect, monkeypatch):
    monkeypatch.setattr(face, "_SUSPECT_SILENCE_SECONDS", 0)
    adapter = connect()
    patient, hasty = ask(adapter, "a"), ask(adapter, "b")
    first, _ = await neighbour.next(), await neighbour.next()
    hasty.cancel()
    await asyncio.wait([hasty])
    neighbour.script = echo
    await ask(adapter, "c")
    echo(first)
    assert ((await patient).value, len(neighbour.connections)) == (b"/a", 2)


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_a_name_is_followed_to_its_addresses(neighbour, monkeypatch):
    hosts = ["127.0.0.2", "127.0.0.1"]

    async def look_up(host, port, **how):
        return [record for host in hosts for record in socket.getaddrinfo(host, port, **how)]

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", look_up)
    monkeypatch.setattr(_addresses, "_REFRESH_SECONDS", 0)
    adapter, neighbour.script = NdnAdapter(face=neighbour.face.replace(hosts[1], "n.test")), echo
    assert (await ask(adapter, "a")).value == b"/a"
    hosts.pop()
    with pytest.raises(ResourceError, match="refused"):
        for _ in range(2):
            await ask(adapter, "a")
    await adapter.close()
