"""The NDN node on loopback, between scripted consumers and neighbours."""

import asyncio
import hashlib
import itertools
import random
import socket

import pytest
from ndn.encoding import ContentType, Name
from ndn.security import HmacSha256Signer

from seqaccess import Hit, InputError, Miss, Request
from seqaccess_plugins.adapters.memory import MemoryAdapter
from seqaccess_plugins.adapters.ndn import NdnAdapter
from seqaccess_plugins.ndn_node import table
from tests.interop.peers import closing
from tests.interop.servers import HOST, eventually, free_port
from tests.plugins.adapters.ndn.neighbour import data, echo, element, fragments, link_packet
from tests.plugins.adapters.ndn.test_parsing import garble
from tests.plugins.ndn_node.callers import (
    CONGESTION,
    DUPLICATE,
    NO_ROUTE,
    interest,
    origin,
    read,
    reason,
)
from tests.runtime.stage import Fake, after


@pytest.mark.parametrize("transport", ["tcp", "udp", "unix"])
async def test_interest_and_data_pass_as_they_are_but_for_a_hop(start, neighbour):
    consumer = (await start(NdnAdapter(face=neighbour.face))).consumer()
    asked = {"can_be_prefix": True, "must_be_fresh": True, "forwarding_hint": ["/isp"]}
    wire = interest("/a%2Fb/9=x", hop_limit=9, nonce=77, **asked)
    consumer.send(link_packet(wire, element(0x62, b"token")))
    seen = await neighbour.next()
    sent = seen.parameters
    assert (seen.uri, sent.hop_limit, sent.nonce) == ("/a%2Fb/9=x", 8, 77)
    assert sent.can_be_prefix and sent.must_be_fresh and 5000 < sent.lifetime <= 30_000
    assert Name.to_str(sent.forwarding_hint[0]) == "/isp"
    seen.send(packet := data("/a%2Fb/9=x/more", b"x", HmacSha256Signer("/key", b"secret")))
    assert await consumer.next() == link_packet(packet, element(0x62, b"token"))


async def test_it_takes_interests_on_every_transport(start, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("ndn") / "s")
    with socket.socket(socket.AF_UNIX) as abandoned:
        abandoned.bind(path)
    listen = [("udp", HOST, 0), ("tcp", HOST, 0), ("unix", path, 0)]
    for uri in (await start(origin(a="text"), listen=listen)).uris:
        async with closing(NdnAdapter(face=uri)) as adapter:
            hit = await adapter.access(Request("a"), 20)
            assert (hit.value, hit.value.verified, hit.ttl) == (b"text", "digest", 1)
            assert await adapter.access(Request("b"), 20) == Miss()
        host, _, port = uri.partition("://")[2].partition(":")
        with pytest.raises(InputError, match="already in use"):
            await start(origin(), listen=[(uri.partition(":")[0], host, int(port or 0))])


@pytest.mark.parametrize("nack", [False, True])
async def test_equal_interests_are_sent_on_once(start, neighbour, nack):
    node = await start(NdnAdapter(face=neighbour.face))
    consumers, wires = [node.consumer() for _ in range(5)], [interest("/a") for _ in range(5)]
    for consumer, wire in zip(consumers, wires, strict=True):
        consumer.send(wire)
    await eventually(lambda: node.pending == 5)
    seen = await neighbour.next()
    seen.nack(NO_ROUTE) if nack else echo(seen)
    for consumer, wire in zip(consumers, wires, strict=True):
        frame = await consumer.next()
        assert (reason(frame), frame[-len(wire) :]) == (NO_ROUTE, wire) if nack else read(frame)
    assert (len(neighbour.interests), node.pending) == (1, 0)


async def test_one_that_joined_goes_on_when_the_first_runs_out(start, neighbour):
    node = await start(NdnAdapter(face=neighbour.face))
    hasty, patient = node.consumer(), node.consumer()
    hasty.send(interest("/a", lifetime=100))
    patient.send(interest("/a", nonce=4242))
    while (seen := await neighbour.next()).parameters.nonce != 4242:
        pass
    await eventually(lambda: node.results["unanswered"])
    echo(seen)
    assert read(await patient.next())[0] == "/a"
    assert node.results == {"unanswered": 1, "data": 1}


async def test_a_retransmission_is_sent_on(start, neighbour, monkeypatch):
    monkeypatch.setattr(table, "_SUPPRESSION_SECONDS", 0)
    consumer = (await start(NdnAdapter(face=neighbour.face))).consumer()
    consumer.send(interest("/a"))
    await neighbour.next()
    neighbour.script = echo
    assert read(await consumer.ask("/a"))[0] == "/a"


async def test_a_second_attempt_has_a_nonce_of_its_own_that_is_known_as_ours(start, neighbour):
    node = await start(NdnAdapter(face=neighbour.face), max_attempts=2)
    consumer, other = node.consumer(), node.consumer()
    consumer.send(interest("/a"))
    (first := await neighbour.next()).nack(CONGESTION)
    second = await neighbour.next()
    other.send(second.wire)
    assert reason(await other.next()) == DUPLICATE
    echo(second)
    assert read(await consumer.next()) and first.parameters.nonce != second.parameters.nonce


async def test_a_nonce_from_another_face_is_a_loop_even_after_it_failed(start, neighbour):
    node = await start(NdnAdapter(face=neighbour.face))
    first, second, wire = node.consumer(), node.consumer(), interest("/a")
    first.send(wire)
    seen = await neighbour.next()
    for answer in (lambda: seen.nack(CONGESTION), lambda: None):
        second.send(wire)
        assert reason(await second.next()) == DUPLICATE
        answer()
        await eventually(lambda: not node.pending)
    assert (reason(await first.next()), len(neighbour.interests)) == (CONGESTION, 1)


@pytest.mark.parametrize("kinds", [("udp", "udp"), ("tcp", "tcp"), ("tcp", "udp"), ("unix",) * 2])
async def test_two_nodes_never_send_an_interest_back(start, kinds, tmp_path_factory):
    folder, ports = tmp_path_factory.mktemp("ndn"), [free_port(), free_port()]
    nodes = []
    for kind, own, other in zip(kinds, ports, ports[::-1], strict=True):
        face = f"unix://{folder}/{other}" if kind == "unix" else f"{kind}://{HOST}:{other}"
        listen = [("udp", HOST, own), ("tcp", HOST, own), ("unix", f"{folder}/{own}", 0)]
        nodes.append(await start(NdnAdapter(face=face), listen=listen))
    consumers = [node.consumer() for node in nodes]
    for consumer in consumers:
        assert reason(await consumer.ask("/a")) == NO_ROUTE
    assert [node.results for node in nodes] == [{"no_route": 2}] * 2
    crossed = await asyncio.gather(*(consumer.ask("/b") for consumer in consumers))
    assert list(map(reason, crossed)) == [NO_ROUTE] * 2


@pytest.mark.parametrize("order", list(itertools.permutations([1, 2, 3])))
async def test_a_ring_that_is_asked_everywhere_at_once_does_not_wait_for_itself(start, order):
    ports, nodes = [free_port() for _ in order], []
    for n, port in enumerate(ports):
        ahead, behind = (NdnAdapter(face=f"udp://{HOST}:{ports[n - k]}") for k in (2, 1))
        source = origin() if n else origin(a=b"found")
        nodes.append(await start(ahead, source, behind, listen=[("udp", HOST, port)]))
    asking = [node.consumer().ask("/a", nonce=n) for node, n in zip(nodes, order, strict=True)]
    async with asyncio.timeout(8):  # a first attempt's share of the lifetime is longer
        assert [read(wire)[1] for wire in await asyncio.gather(*asking)] == [b"found"] * 3


async def test_routes_hops_and_scopes_keep_an_interest_from_a_neighbour(start, neighbour):
    neighbour.script = echo
    node = await start(NdnAdapter(face=neighbour.face, prefix="/v"), origin(a=b"own"))
    consumer = node.consumer()
    consumer.send(interest("/a", hop_limit=0))
    assert reason(await consumer.ask("/v/1", hop_limit=1)) == NO_ROUTE
    assert reason(await consumer.ask("/video")) == NO_ROUTE
    assert reason(await consumer.ask("/localhost/nfd/rib/register")) == NO_ROUTE
    assert read(await consumer.ask("/a", hop_limit=1))[1] == b"own"
    assert read(await consumer.ask("/v/1", hop_limit=2))[0] == "/v/1"
    assert (len(neighbour.interests), node.results["out_of_hops"]) == (1, 1)


async def test_the_content_store_honours_freshness_prefixes_and_digests(start, neighbour):
    packets = {"/f": data("/f/v=1", b"fresh", freshness_period=10**6), "/s": data("/s", b"stale")}
    neighbour.script = lambda seen: seen.send(packets[seen.uri])
    consumer = (await start(MemoryAdapter(), NdnAdapter(face=neighbour.face))).consumer()
    for _ in range(2):
        assert await consumer.ask("/f", can_be_prefix=True, must_be_fresh=True) == packets["/f"]
        assert await consumer.ask("/s") == packets["/s"]
    digest = hashlib.sha256(packets["/f"]).hexdigest()
    assert await consumer.ask(f"/f/v=1/sha256digest={digest}") == packets["/f"]
    assert len(neighbour.interests) == 2
    neighbour.script = lambda seen: seen.nack(NO_ROUTE)
    assert reason(await consumer.ask("/s", must_be_fresh=True)) == NO_ROUTE
    assert reason(await consumer.ask("/f")) == NO_ROUTE
    assert reason(await consumer.ask(f"/s/sha256digest={digest}")) == NO_ROUTE


async def test_a_producers_denial_is_passed_on_if_nobody_has_better(start, neighbour):
    neighbour.script = lambda seen: seen.reply(b"", content_type=ContentType.NACK)
    consumer = (await start(NdnAdapter(face=neighbour.face), origin(a=b"own"))).consumer()
    assert read(await consumer.ask("/a"))[1] == b"own"
    assert read(await consumer.ask("/b"))[2].content_type == ContentType.NACK


@pytest.mark.parametrize("size", [0, 8000, 8001, 24_000])
async def test_a_value_comes_in_segments_from_one_request(start, size):
    source = origin(f=(value := random.Random(size).randbytes(size)))
    consumer = (await start(source)).consumer()
    versioned = Name.to_str(read(await consumer.ask("/f/32=metadata", can_be_prefix=True))[1])
    count = max(1, -(-size // 8000))
    for name in (versioned, "/f"):
        segments = [read(await consumer.ask(f"{name}/seg={n}")) for n in range(count)]
        assert b"".join(content for _, content, _ in segments) == value
        assert bytes(segments[0][2].final_block_id) == element(50, bytes([count - 1]))
    assert len(source.requests) == 2
    first = read(await consumer.ask("/f", can_be_prefix=True))[0]
    assert first == ("/f" if count == 1 else f"{versioned}/seg=0")
    for name in (f"/f/seg={count}", "/f/v=1/seg=0", *["/f"] * (count > 1)):
        assert reason(await consumer.ask(name)) == NO_ROUTE


@pytest.mark.parametrize(
    ("given", "passed"),
    [(None, 0), (0, 0), (50, 50), (100, 100), (150, 150), (160, 160), (999, 999)],
)
async def test_a_nack_keeps_its_reason(start, neighbour, given, passed):
    field = b"" if given is None else element(0x321, given.to_bytes(2))
    neighbour.script = lambda seen: seen.send(link_packet(seen.wire, element(0x320, field)))
    consumer = (await start(MemoryAdapter(), NdnAdapter(face=neighbour.face))).consumer()
    assert reason(await consumer.ask("/a")) == passed


async def test_nacks_without_a_reason_are_misses_and_not_a_fault(start, neighbour):
    neighbour.script = lambda seen: seen.nack(None)
    consumer = (await start(NdnAdapter(face=neighbour.face), origin(a=b"own"))).consumer()
    assert {reason(await consumer.ask(f"/past/seg={n}")) for n in range(40)} == {0}
    assert read(await consumer.ask("/a"))[1] == b"own"
    assert reason(await consumer.ask("/valve", b"open")) == 0
    assert len(neighbour.interests) == 42


async def test_nonces_are_forgotten_when_their_time_is_up(start, monkeypatch):
    node = await start(origin())
    consumer = node.consumer()
    for number in range(20):
        await consumer.ask(f"/{number}")
    assert len(node._nonces) == 20
    monkeypatch.setattr(node, "_clock", lambda now=node._clock: now() + 100)
    await consumer.ask("/later")
    assert len(node._nonces) == 1


async def test_parameters_are_a_payload_that_is_delivered_once(start):
    failing, spare = Fake(after(0, OSError())), Fake(after(0, Hit(b"done")))
    async with closing(NdnAdapter(face=(await start(spare)).uris[0])) as adapter:
        assert (await adapter.access(Request("valve/7", b"open", "r7"), 20)).value == b"done"
    assert spare.requests == [Request("valve/7", b"open", "r7")]
    consumer = (await start(failing, spare)).consumer()
    assert (reason(await consumer.ask("/valve", b"open")), len(spare.requests)) == (CONGESTION, 1)


async def test_a_repeated_datagram_does_not_deliver_its_payload_again(start):
    consumer = (await start(sink := Fake(after(0, Hit(b"done"))))).consumer()
    assert read(await consumer.ask("/valve", b"open", nonce=5))[1] == b"done"
    assert reason(await consumer.ask("/valve", b"open", nonce=5)) == DUPLICATE
    assert len(sink.requests) == 1


async def test_a_payload_that_a_neighbour_has_seen_goes_nowhere_else(start, neighbour):
    neighbour.script, spare = lambda seen: seen.nack(DUPLICATE), Fake(after(0, Hit()))
    consumer = (await start(NdnAdapter(face=neighbour.face), spare)).consumer()
    assert (reason(await consumer.ask("/valve", b"open")), spare.requests) == (CONGESTION, [])


async def test_pending_interests_are_bounded(start, neighbour):
    node = await start(NdnAdapter(face=neighbour.face), limit=3)
    consumer = node.consumer()
    for number in range(3):
        consumer.send(interest(f"/{number}"))
    assert reason(await consumer.ask("/3")) == CONGESTION
    for _ in range(3):
        echo(await neighbour.next())
    assert {read(await consumer.next())[0] for _ in range(3)} == {"/0", "/1", "/2"}


@pytest.mark.parametrize("seed", range(3))
async def test_garbled_packets_leave_nothing_behind(start, neighbour, seed, caplog, monkeypatch):
    monkeypatch.setattr(table, "_MOST_NONCES", 50)
    rng, errors = random.Random(seed), []
    asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))

    def script(seen):
        seen.send(garble(link_packet(data(seen.name, b"x", freshness_period=5)), rng))
        seen.nack(NO_ROUTE)

    neighbour.script = script
    adapters = (
        MemoryAdapter(size=5),
        origin(a=bytes(9000)),
        NdnAdapter(face=neighbour.face, prefix="/n"),
    )
    node = await start(*adapters, listen=[("udp", HOST, 0), ("tcp", HOST, 0)])
    names = ["/a/v=1/seg=1", "/a/32=metadata", "/seg=0", f"/a/sha256digest={'0' * 64}", "/n/x"]
    noisy, quiet = node.consumer(), node.consumer()
    for _ in range(60):
        for name in names:
            wire = interest(
                name, rng.choice([None, b"p"]) if len(name) < 20 else None, hop_limit=5, lifetime=50
            )
            for frame in rng.choice([[wire], [wire], [link_packet(wire)], fragments(wire, 20)]):
                noisy.send(garble(frame, rng))
        with socket.create_connection((HOST, int(node.uris[1].rpartition(":")[2]))) as stream:
            stream.send(garble(element(0x64, element(952, b"::1 5\n0.0.0.0 1")), rng) + wire)
        assert read(await quiet.ask("/a/seg=1"))[1] == bytes(1000)
    await eventually(lambda: not node.pending and not node._entries)
    assert node.results["malformed"] > 20 and len(node._nonces) <= 50
    assert not errors and not [record for record in caplog.records if record.levelname == "ERROR"]
