"""`discover = "dns"`, against servers at three loopback addresses."""

import asyncio
import socket
import threading
from collections import Counter
from types import SimpleNamespace

import pytest

from seqaccess import Agent, Hit, InputError, Resource
from seqaccess.config.probe import probe
from seqaccess.runtime import agent as agent_module
from seqaccess.runtime import discovery
from seqaccess.testing import Scripted
from seqaccess_plugins.adapters.http import HttpAdapter
from tests.fake_dns import A, B, C, resolver, servers, until
from tests.plugins.wire import make_certificates, reply

DEAR = Resource("dear", Scripted(Hit(b"dear")), 30)


@pytest.fixture(autouse=True)
def dns(monkeypatch):
    def answer():
        state.asked += 1
        return state.addresses

    state = SimpleNamespace(addresses=[A, B, C], asked=0)
    monkeypatch.setattr(socket, "getaddrinfo", resolver(answer))
    monkeypatch.setattr(discovery, "REFRESH_SECONDS", 0.01)
    return state


@pytest.fixture
async def wires():
    async with servers() as running:
        yield running


def pool(wires, **keys):
    adapter = HttpAdapter(url=f"http://localhost:{wires.port}/{{key}}")
    return Resource("pool", adapter, discover="dns", **keys)


def names(agent):
    return [resource.name.removeprefix("pool@") for resource in agent.resources]


async def change(dns, addresses):
    """Returns once the agent has acted on the answer."""
    dns.addresses, asked = addresses, dns.asked
    await until(lambda: dns.asked >= asked + 2)


def hold(wires):
    """Makes all the servers wait for the event."""

    async def answer(seen):
        await release.wait()
        return reply(200, b"held")

    release = asyncio.Event()
    for wire in wires.values():
        wire.answer = answer
    return release


def seen(wires):
    return sum(len(wire.seen) for wire in wires.values())


async def test_each_address_is_asked_under_the_hosts_name(tmp_path):
    files, told = make_certificates(tmp_path, "localhost"), []
    files.server.sni_callback = lambda _, name, __: told.append(name)
    async with servers(files.server) as wires:
        http = HttpAdapter(url=f"https://LocalHost:{wires.port}/{{key}}", ca_file=files.ca)
        async with Agent([Resource("pool", http, discover="dns")], timeout=30) as agent:
            for address, wire in wires.items():
                outcome = await agent.access("k", prefer=f"pool@{address}")
                assert (outcome.resource, outcome.value) == (f"pool@{address}", address.encode())
                assert wire.seen[0].headers["host"] == f"localhost:{wires.port}"
    assert told == ["localhost"] * 3


async def test_a_certificate_for_the_address_alone_is_refused(tmp_path, dns):
    files, dns.addresses = make_certificates(tmp_path, A), [A]
    async with servers(files.server) as wires:
        http = HttpAdapter(url=f"https://localhost:{wires.port}/{{key}}", ca_file=files.ca)
        async with Agent([Resource("pool", http, discover="dns")], timeout=30) as agent:
            assert "certificate rejected" in (await agent.access("k")).attempts[0].error


async def test_a_redirect_stays_at_the_address_unless_it_names_another_host(wires):
    moves = {"/a": f"http://localhost:{wires.port}/b", "/b": wires[A].url + "/c"}
    wires[C].answer = lambda seen: reply(307, Location=moves[seen.target])
    async with Agent([pool(wires)], timeout=30) as agent:
        assert (await agent.access("a", prefer=f"pool@{C}")).value == A.encode()
    assert [one.target for one in wires[C].seen] == ["/a", "/b"]


async def test_one_sick_address_sends_nothing_to_the_dear_resource(wires):
    wires[A].answer = reply(500)
    async with Agent([pool(wires), DEAR], timeout=30) as agent:
        outcomes = [await agent.access(f"k{n}") for n in range(60)]
    assert {one.resource for one in outcomes} <= {f"pool@{B}", f"pool@{C}"}
    errors = Counter(a.resource for one in outcomes for a in one.attempts if a.result == "error")
    assert errors.keys() == {f"pool@{A}"} and errors.total() < 15


async def test_the_set_follows_dns_in_the_resources_place_in_the_list(wires, dns):
    dns.addresses = [A, A]
    async with Agent([pool(wires), DEAR], timeout=30, planner="fixed") as agent:
        assert names(agent) == [A, "dear"]
        await change(dns, [B, A])
        assert names(agent) == [A, B, "dear"]
        await change(dns, [C])
        assert names(agent) == [C, "dear"]
        assert (await agent.access("k")).value == C.encode()
        await change(dns, [A, C])
        assert names(agent) == [A, C, "dear"]


async def test_an_address_that_has_left_is_closed_once_its_download_has_ended(wires, dns):
    dns.addresses, wires[A].answer = [A], reply(200, b"first", Content_Length=9)
    async with Agent([pool(wires)], timeout=0.05) as agent:
        async with agent.stream("k", timeout=30) as stream:
            await change(dns, [B])
            await until(lambda: f"pool@{A}" not in agent._roster.slots)
            wires[A].seen[0].writer.write(b"rest")
            assert b"".join([part async for part in stream]) == b"firstrest"
        await until(lambda: not wires[A].open)
        await change(dns, [A, B])
        assert names(agent) == [B, A]


@pytest.mark.parametrize("answer", [None, []])
async def test_a_failed_or_empty_look_up_keeps_the_last_set(wires, dns, answer, caplog):
    async with Agent([pool(wires)], timeout=30) as agent:
        await change(dns, answer)
        await change(dns, answer)
        assert names(agent) == [A, B, C] and (await agent.access("k")).ok
        await change(dns, [B])
        assert names(agent) == [B]
    assert caplog.text.count("its last addresses stay") == 1


async def test_it_stands_for_itself_until_dns_answers(wires, dns):
    dns.addresses = None
    async with Agent([pool(wires), DEAR], timeout=30) as agent:
        outcome = await agent.access("k")
        assert [one.resource for one in outcome.attempts] == ["pool", "dear"]
        await change(dns, [A])
        assert (await agent.access("k")).resource == f"pool@{A}"


async def test_a_resolver_that_hangs_holds_up_neither_start_nor_close(wires, monkeypatch):
    over = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", resolver(lambda: over.wait(60) and None))
    monkeypatch.setattr(agent_module, "_START_PATIENCE_SECONDS", (0.01, 0.01))
    try:
        async with asyncio.timeout(30), Agent([pool(wires)]) as agent:
            assert names(agent) == ["pool"]
    finally:
        over.set()


async def test_the_cap_covers_all_addresses_and_waiters_outlast_a_change_of_them(wires, dns):
    dns.addresses, release = [A, B], hold(wires)
    async with Agent([pool(wires, max_in_flight=3)], timeout=60) as agent:
        calls = [asyncio.create_task(agent.access(f"k{n}")) for n in range(8)]
        await until(lambda: seen(wires) == 3)
        await change(dns, [C])
        calls.append(asyncio.create_task(agent.access("new")))
        await change(dns, [C])
        assert seen(wires) == 3
        assert "with 3 in flight" in agent.explain("k").reasons[f"pool@{C}"]
        release.set()
        async with asyncio.timeout(20):  # so each was woken, and did not just time out
            outcomes = await asyncio.gather(*calls)
    assert all(one.ok for one in outcomes) and outcomes[-1].resource == f"pool@{C}"


async def test_preferring_the_resource_picks_an_address_that_works(wires):
    wires[A].answer = wires[B].answer = reply(500)
    async with Agent([Resource("free", Scripted(Hit()), 0), pool(wires)], timeout=30) as agent:
        served = [(await agent.access(f"k{n}", prefer="pool")).resource for n in range(8)]
        assert served.count(f"pool@{C}") >= 6
        assert agent.explain("k", prefer="pool").steps[0].resource == f"pool@{C}"


async def test_it_is_added_and_removed_by_its_own_name(wires, dns):
    async with Agent([DEAR], timeout=30) as agent:
        await agent.add(pool(wires))
        assert names(agent) == ["dear", A, B, C]
        with pytest.raises(InputError, match="two resources"):
            await agent.add(pool(wires))
        await agent.remove("pool")
        await asyncio.sleep(0.05)
        assert names(agent) == ["dear"]
        await agent.add(pool(wires, enabled=False))
        assert (await agent.access("k")).skipped == {f"pool@{a}": "disabled" for a in wires}


def samples(agent):
    return sum(estimate.samples for estimate in agent.estimates())


async def test_what_was_learned_outlives_a_restart_and_a_reload_without_dns(wires, dns, tmp_path):
    def make():
        return Agent([pool(wires)], timeout=30, state=tmp_path / "state.json")

    async with make() as first:
        for n in range(5):
            await first.access(f"k{n}")
    async with make() as second:
        assert samples(second) == 5
        await second.access("k")
        dns.addresses, third = None, make()
        await third.inherit(second, ["pool"])
        async with third:
            assert (names(third), samples(third)) == ([A, B, C], 6)
            assert (await third.access("k")).ok


async def test_a_probe_names_the_sick_address(wires, dns):
    assert (await probe(pool(wires), "k", 30)).ok
    wires[B].answer = reply(500)
    found = await probe(pool(wires), "k", 30)
    assert (found.ok, found.error) == (False, f"at {B}: HTTP 500")
    dns.addresses = []
    assert (await probe(pool(wires), "k", 30)).error == "localhost has no address"


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ('adapter = "memory"\ndiscover = "dns"', "can't be pointed at one address"),
        ('adapter = "http"\nurl = "http://localhost/"\ndiscover = "srv"', "should be 'dns'"),
        (
            'adapter = "http"\nurl = "http://localhost/"\nproxy = "http://[::1]"\ndiscover = "dns"',
            "the proxy chooses the address",
        ),
    ],
)
def test_mistakes(tmp_path, keys, complaint):
    (path := tmp_path / "a.toml").write_text(f"[resources.pool]\n{keys}")
    with pytest.raises(InputError, match=f"a.toml: resources.pool: discover: .*{complaint}"):
        Agent.from_config(path)


async def test_a_new_address_shares_the_load_beside_a_proven_one(wires, dns):
    dns.addresses = [A]
    async with Agent([pool(wires), DEAR], timeout=30) as agent:
        for n in range(100):
            await agent.access(f"k{n}")
        await change(dns, [A, B])
        release = hold(wires)
        calls = asyncio.gather(*(agent.access(f"new{n}") for n in range(10)))
        await until(lambda: seen(wires) == 110)
        release.set()
        await calls
    assert len(wires[B].seen) >= 3


async def test_the_budget_covers_all_addresses_old_and_new(wires, dns):
    dns.addresses, budget = [A, B], {"attempts": 5, "per": "1h"}
    async with Agent([pool(wires, budget=budget), DEAR], timeout=30) as agent:
        await asyncio.gather(*(agent.access(f"k{n}") for n in range(4)))
        await change(dns, [C])
        outcomes = await asyncio.gather(*(agent.access(f"k{n}") for n in range(4)))
    assert (seen(wires), len(wires[C].seen)) == (5, 1)
    assert outcomes[-1].skipped == {f"pool@{C}": "over_budget"}
