"""Prefix registration at a node, by python-ndn's commands and as NFD answers them."""

import asyncio
import random

import pytest
from ndn.app_support import nfd_mgmt
from ndn.encoding import Name

from seqaccess import Agent, Resource
from seqaccess_plugins.adapters.memory import MemoryAdapter
from seqaccess_plugins.ndn_node import connections, producers, table
from tests.interop.servers import eventually
from tests.plugins.adapters.ndn.neighbour import echo, element
from tests.plugins.adapters.ndn.test_parsing import garble
from tests.plugins.ndn_node.callers import CONGESTION, NO_ROUTE, interest, read, reason

INHERIT, CAPTURE = 1, 2


@pytest.fixture
async def node(start):
    return await start(MemoryAdapter(), producers=True)


async def producer(node, prefix, kind="unix", script=echo, **fields):
    application = await node.attach(kind)
    application.script = script
    assert (await application.command("register", prefix, **fields))["status_code"] == 200
    return application


def names(node):
    return [resource.name for resource in node.agent.resources][1:]


@pytest.mark.parametrize("kind", ["unix", "tcp"])
async def test_a_producer_is_a_resource_for_its_prefix_until_it_leaves(node, kind):
    application, consumer = await producer(node, "/video", kind), node.consumer()
    assert names(node) == ["producer:/video"]
    assert read(await consumer.ask("/video/a"))[1] == b"/video/a"
    assert (await node.agent.access("video/b")).unwrap() == b"/video/b"
    assert reason(await consumer.ask("/videos")) == NO_ROUTE
    assert (await node.agent.access("videos/b")).absent
    assert reason(await application.ask("/video/own")) == NO_ROUTE
    assert len(application.interests) == 2
    application.transport.close()
    await eventually(lambda: not names(node))
    assert reason(await consumer.ask("/video/c")) == NO_ROUTE


async def test_the_answers_have_the_fields_that_ndn_cxx_requires(node):
    application = await node.attach()
    for verb, expected in [
        ("register", {"face_id": 256, "origin": 0, "cost": 0, "flags": INHERIT}),
        ("unregister", {"face_id": 256, "origin": 0}),
    ]:
        answer = await application.command(verb, "/a")
        assert Name.to_str(answer.pop("name")) == "/a"
        given = {field: value for field, value in answer.items() if value is not None}
        assert given == {"status_code": 200, "status_text": "OK", **expected}
    await eventually(lambda: not names(node))


async def test_a_route_has_its_cost_is_renewed_and_expires(node):
    application = await producer(node, "/a", cost=5, expiration_period=200)
    await application.command("register", "/a", cost=7)
    await application.command("register", "/b", expiration_period=250)
    await eventually(lambda: [one.cost for one in node.agent.resources[1:]] == [8])
    assert read(await node.consumer().ask("/a"))[0] == "/a"


async def test_another_producer_takes_over_from_one_that_dies_with_an_interest(node):
    first = await producer(node, "/a", script=lambda _: first.transport.abort())
    second = await producer(node, "/a", script=lambda seen: (echo(seen), second.transport.close()))
    assert names(node) == ["producer:/a", "producer:/a#2"]
    assert read(await node.consumer().ask("/a/1"))[0] == "/a/1"
    await eventually(lambda: not names(node))
    last = await producer(node, "/a", script=lambda _: last.transport.abort())
    assert names(node) == ["producer:/a"]
    assert reason(await node.consumer().ask("/a/2")) == CONGESTION


@pytest.mark.parametrize(
    ("flags", "asked"),
    [
        ((INHERIT, INHERIT, INHERIT), [1, 1, 1]),
        ((INHERIT, 0, 0), [1, 0, 1]),
        ((INHERIT, INHERIT | CAPTURE, 0), [0, 1, 1]),
        ((INHERIT, INHERIT, CAPTURE), [0, 0, 1]),
    ],
)
async def test_shorter_prefixes_are_inherited_as_in_nfd(node, flags, asked):
    applications = [
        await producer(node, prefix, script=lambda seen: seen.nack(NO_ROUTE), flags=own)
        for prefix, own in zip(("/", "/a", "/a/b"), flags, strict=True)
    ]
    assert reason(await node.consumer().ask("/a/b/c")) == NO_ROUTE
    assert [len(one.interests) for one in applications] == asked


async def test_a_face_with_two_matching_routes_is_asked_once(node):
    application = await producer(node, "/a", script=lambda seen: seen.nack(NO_ROUTE))
    await application.command("register", "/a/b")
    assert reason(await node.consumer().ask("/a/b/c")) == NO_ROUTE
    assert len(application.interests) == 1


async def test_only_local_faces_may_register_and_only_if_it_is_turned_on(node, start, monkeypatch):
    command = nfd_mgmt.make_command("rib", "register", name="/a")
    closed = await start(MemoryAdapter())
    assert reason(await (await closed.attach()).ask(command)) == NO_ROUTE
    assert reason(await node.consumer().ask(command)) == NO_ROUTE
    monkeypatch.setattr(table, "is_local", lambda _: False)
    remote = await node.attach("tcp")
    for scope in ("/localhost", "/localhop"):
        assert reason(await remote.ask(Name.from_str(scope) + command[1:])) == NO_ROUTE
    assert names(node) == names(closed) == []


async def test_commands_that_are_refused_say_why(node, monkeypatch):
    monkeypatch.setattr(producers, "_MOST_ROUTES", 1)
    application, other = await producer(node, "/a"), await node.attach()
    for verb, prefix, fields, code in [
        ("unregister", "/a", {"face_id": 256}, 403),
        ("register", "/localhost/nfd", {}, 403),
        ("register", "/x" * 33, {}, 414),
        ("register", "/b", {}, 503),
        ("register", None, {}, 400),
        ("unregister", "/a", {}, 200),  # its own, of which it has none
    ]:
        assert (await other.command(verb, prefix, **fields))["status_code"] == code
    assert (await application.command("register", "/a"))["status_code"] == 200
    assert reason(await other.ask("/localhost/nfd/faces/list")) == NO_ROUTE
    assert names(node) == ["producer:/a"]


async def test_garbled_and_outsize_commands_are_all_answered(node):
    application, rng = await node.attach(), random.Random(0)
    *stem, good = nfd_mgmt.make_command_v2("rib", "register", name="/a/b", expiration_period=2**63)
    garbled = [garble(bytes(good[2:]), rng) for _ in range(100)]
    for parameters in garbled:
        frame = await application.ask([*stem, element(8, parameters)])
        assert nfd_mgmt.parse_response(read(frame)[1])["status_code"] in (200, 400)
    assert reason(await application.ask([*stem, good, element(8, bytes(8700))])) == NO_ROUTE


async def test_a_producer_that_leaves_before_its_answer_leaves_nothing(node):
    for turns in range(8):
        application = await node.attach()
        application.send(interest(nfd_mgmt.make_command("rib", "register", name=f"/{turns}")))
        for _ in range(turns):
            await asyncio.sleep(0)
        application.transport.close()
    await eventually(lambda: node.results["data"] == 8 and not names(node))


async def test_routes_outlive_the_agent(node):
    await producer(node, "/a")
    async with Agent([Resource("store", MemoryAdapter(), 0)], timeout=20) as successor:
        predecessor, node.agent = node.agent, successor
        await predecessor.close()
        assert read(await node.consumer().ask("/a/1"))[0] == "/a/1"


async def test_an_idle_producer_keeps_its_face_when_there_are_too_many(node, monkeypatch):
    monkeypatch.setattr(connections, "_MOST_CONNECTIONS", 2)
    await producer(node, "/a")
    first, second = await node.attach(), await node.attach()
    assert read(await second.ask("/a/1"))[0] == "/a/1"
    await eventually(lambda: first.is_closed)
