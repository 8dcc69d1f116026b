"""A node's registration at a forwarder, whose commands python-ndn reads here."""

import asyncio

import pytest
from ndn import encoding
from ndn.app_support import nfd_mgmt
from ndn.encoding import Component, Name
from ndn.security import sha256_digest_checker

from seqaccess_plugins.adapters.memory import MemoryAdapter
from seqaccess_plugins.adapters.ndn import NdnAdapter
from seqaccess_plugins.ndn_node import registrar
from tests.interop.servers import eventually
from tests.plugins.adapters.ndn.neighbour import element
from tests.plugins.ndn_node.callers import NO_ROUTE, origin, read, reason

every_transport = pytest.mark.parametrize("transport", ["tcp", "udp", "unix"])


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(registrar, "_LEAST_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr(registrar, "_LEAVING_SECONDS", 0.1)
    monkeypatch.setitem(registrar._RENEWAL_SECONDS, "udp", 0.05)


def parameters(command):
    return nfd_mgmt.ControlParameters.parse(Component.get_value(command.name[4])).cp


def asked(command):
    return Name.to_str(command.name[:4]), Name.to_str(parameters(command).name)


def answer(command, code=200):
    command.reply(element(101, element(102, code.to_bytes(2)) + element(103, b"so it is")))


@every_transport
async def test_commands_are_signed_interests_in_the_scope_of_the_face(start, neighbour, transport):
    neighbour.script, node = answer, await start(origin(), listen=[])
    node.register(neighbour.face, ["/a", "ndn:/b/c"])
    await eventually(lambda: len(neighbour.interests) >= 2)
    commands, times = neighbour.interests[:2], []
    scope = "/localhop" if transport == "udp" else "/localhost"
    assert list(map(asked, commands)) == [(f"{scope}/nfd/rib/register", n) for n in ("/a", "/b/c")]
    for command in commands:
        name, _, _, signature = encoding.parse_interest(command.wire)
        assert signature.signature_info.signature_type == 0
        assert await sha256_digest_checker(name, signature)
        assert signature.signature_info.signature_nonce
        times.append(signature.signature_info.signature_time)
        assert parameters(command).expiration_period == (60_000 if transport == "udp" else None)
    assert times[0] < times[1]
    await node.close()
    assert (f"{scope}/nfd/rib/unregister", "/a") in map(asked, neighbour.interests)


@every_transport
async def test_it_registers_when_the_forwarder_comes_up_and_after_each_restart(start, neighbour):
    neighbour.script = answer
    await neighbour.stop()
    (await start(origin())).register(neighbour.face, ["/a"])
    for _ in range(2):
        await asyncio.sleep(0.02)
        neighbour.interests.clear()
        await neighbour.start()
        await eventually(lambda: neighbour.interests)
        await neighbour.stop()


async def test_a_refusal_is_logged_once_and_holds_up_no_other_prefix(start, neighbour, caplog):
    neighbour.script = lambda command: answer(command, 403 if asked(command)[1] == "/a" else 200)
    caplog.set_level("INFO", "seqaccess")
    (await start(origin())).register(neighbour.face, ["/a", "/b"])
    await eventually(lambda: len(neighbour.interests) >= 6)
    assert caplog.messages == [
        f"cannot register /a at {neighbour.face} yet: it answered 403 'so it is'",
        f"registered /b at {neighbour.face}",
    ]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (lambda command: command.nack(NO_ROUTE), "takes no commands"),
        (lambda command: command.reply(b"hello"), "malformed"),
        (lambda command: None, "no answer"),
    ],
)
async def test_it_goes_on_after_any_answer(start, neighbour, caplog, monkeypatch, script, cause):
    if cause == "no answer":
        monkeypatch.setattr(registrar, "_COMMAND_SECONDS", 0.02)
    neighbour.script = script
    (await start(origin())).register(neighbour.face, ["/a"])
    await eventually(lambda: len(neighbour.interests) >= 2)
    assert cause in caplog.text


@pytest.mark.parametrize("kind", ["tcp", "unix"])
async def test_one_node_serves_through_another_and_sends_it_nothing_back(start, kind):
    hub = await start(MemoryAdapter(), producers=True)
    leaf = await start(NdnAdapter(face=hub.uri(kind)), origin(**{"a/1": b"own"}), listen=[])
    leaf.register(hub.uri(kind), ["/a"])
    await eventually(lambda: hub.results["data"])
    consumer = hub.consumer()
    assert read(await consumer.ask("/a/1"))[1] == b"own"
    assert reason(await consumer.ask("/a/2")) == NO_ROUTE
    assert hub.results == {"data": 2, "no_route": 1}
    await leaf.close()
    await eventually(lambda: len(hub.agent.resources) == 1)
