"""Agents that pool their evidence through a real Redis."""

import asyncio
import time
from contextlib import AsyncExitStack, contextmanager
from pathlib import Path

import pytest
import redis as redis_py
import trustme

from seqaccess.estimation.learner import Learner
from seqaccess.runtime.state import pool_store, redis_link
from tests.interop.servers import HOST, eventually, free_port, redis_server
from tests.runtime.state.learning import knows, make_agent, resource, samples, taught, teach

SAMPLE = Path(__file__).parents[1] / "fixtures/state/pool-record-v1.jsonl"
FULL = "seqaccess:state:full"


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(pool_store.PoolStore, "interval", 0.02)


@pytest.fixture
def client(redis):
    with redis_py.Redis.from_url(redis.url) as client:
        yield client


class Borrower(Learner):
    """Tells how many attempts on "full" are behind its present loan."""

    lent = 0

    def borrow(self, resource, parsed):
        super().borrow(resource, parsed)
        if resource == "full":
            self.lent = sum(context.samples for saved in parsed for context in saved.contexts)


def borrower(url):
    return make_agent(url, estimator=Borrower())


async def lent_to_a_newcomer(url):
    async with borrower(url) as agent:
        return agent.estimator.lent


async def comes_to(agent, attempts):
    await eventually(lambda: agent.estimator.lent == attempts, f"a loan of {attempts} attempts")


def record(age):
    return pool_store.encode_record(time.time() - age, SAMPLE.read_bytes().splitlines()[1])


async def test_a_newcomer_knows_at_start_what_the_fleet_has_learned(redis, caplog):
    await taught(redis.url)
    async with make_agent(redis.url) as agent:
        assert knows(agent)
        assert samples(agent) == {"empty": 0, "full": 0}
    assert not caplog.text


async def test_nothing_is_counted_twice_however_often_it_goes_round(redis):
    async with borrower(redis.url) as one, borrower(redis.url) as other:
        for total in (10, 20, 30):
            await teach(one, 10)
            await teach(other, 1)
            await comes_to(other, total)
            await comes_to(one, total // 10)
    assert await lent_to_a_newcomer(redis.url) == 33


async def test_a_fleet_restarted_as_a_whole_remembers(redis):
    for generation in (1, 2, 3):
        await asyncio.gather(taught(redis.url, requests=10), taught(redis.url, requests=10))
        assert await lent_to_a_newcomer(redis.url) == 20 * generation


async def test_a_successor_takes_its_predecessors_place_in_the_pool(redis):
    await taught(redis.url, requests=3)
    async with make_agent(redis.url) as old:
        await teach(old, 10)
        new = borrower(redis.url)
        await new.inherit(old, ["empty", "full"])
        await new.start()
    await teach(new, 10)
    await new.close()
    assert new.estimator.lent == 3
    assert await lent_to_a_newcomer(redis.url) == 23


async def test_a_resource_added_while_running_borrows_at_once_and_keeps_its_own(redis):
    await taught(redis.url)
    async with make_agent(redis.url, ["empty"], estimator=Borrower()) as agent:
        for _ in range(2):
            await agent.add(resource("full"))
            assert agent.estimator.lent == 40
            await teach(agent, 5)
            await agent.remove("full")
            agent.estimator.lent = 0
    assert await lent_to_a_newcomer(redis.url) == 50


async def test_an_agent_that_learns_nothing_writes_nothing(redis, client):
    client.hset(FULL, mapping={f"gone {age}": record(age * 1e6) for age in range(20)})
    changes = client.info()["rdb_changes_since_last_save"]
    async with make_agent(redis.url) as agent:
        agent.explain("key")
        await asyncio.sleep(0.1)
    assert client.info()["rdb_changes_since_last_save"] == changes


async def test_the_pool_does_not_grow_with_the_fleet(redis, client):
    async with AsyncExitStack() as fleet:
        for _ in range(20):
            await teach(await fleet.enter_async_context(make_agent(redis.url)), 2)
    await taught(redis.url, requests=2)
    assert client.hlen(FULL) == pool_store.MOST_LENDERS + 1
    assert all(
        0 < client.ttl(key) <= pool_store.FORGOTTEN_AFTER_SECONDS for key in client.scan_iter()
    )


async def test_the_departed_expire_once_the_living_have_had_time_to_learn(
    redis, client, monkeypatch
):
    client.hset(FULL, mapping={"last week": record(7 * 86400), "last year": record(365 * 86400)})
    async with borrower(redis.url) as idle:
        await teach(idle, 1)
        await eventually(lambda: not client.hexists(FULL, "last year"))
        await comes_to(idle, 40)
        monkeypatch.setattr(pool_store, "DEPARTED_AFTER_SECONDS", 0.3)
        await comes_to(idle, 0)
        assert await lent_to_a_newcomer(redis.url) == 1


async def test_version_1_is_read_and_newer_or_corrupt_records_are_not(redis, client, caplog):
    newer = b'{"version":2}\nsomething else'
    client.hset(FULL, mapping={"old": SAMPLE.read_bytes(), "newer": newer, "junk": b"\xff"})
    client.hset(FULL, "damaged", record(0).replace(b'"samples":40', b'"samples":-40'))
    async with borrower(redis.url) as agent:
        assert agent.estimator.lent == 40
        await teach(agent)
    assert client.hget(FULL, "newer") == newer and not client.hexists(FULL, "junk")
    about_version, about_damage = caplog.messages
    assert "version 2" in about_version and "corrupt" in about_damage


async def test_fleets_with_different_prefixes_keep_apart(redis):
    await taught(f"{redis.url}?prefix=east")
    assert await lent_to_a_newcomer(f"{redis.url}?prefix=west") == 0
    assert await lent_to_a_newcomer(f"{redis.url}?prefix=east") == 40


async def test_agents_carry_on_without_redis_and_rejoin_when_it_is_back_empty(redis, caplog):
    async with borrower(redis.url) as early:
        await teach(early, 10)
        async with borrower(redis.url) as witness:
            await comes_to(witness, 10)
            redis.kill()
            await eventually(lambda: len(caplog.messages) == 2)
            assert witness.estimator.lent == 10
        async with borrower(redis.url) as late:
            await teach(late, 5)
            assert samples(late)["full"] == 5
            await asyncio.to_thread(redis.start)
            await comes_to(late, 10)
            await comes_to(early, 5)
    assert ["works again" in message for message in caplog.messages] == [False] * 3 + [True] * 2


async def test_a_stalled_redis_holds_up_no_start_request_or_close(redis, monkeypatch, caplog):
    monkeypatch.setattr(redis_link, "PATIENCE_SECONDS", 0.1)
    redis.pause()
    async with asyncio.timeout(8):
        assert (await taught(redis.url))["full"] == 40
    (message,) = caplog.messages
    assert "did not answer" in message


async def test_the_password_is_used_and_appears_nowhere(tmp_path, caplog):
    caplog.set_level("DEBUG")
    with redis_server(tmp_path, "--requirepass", "right/secret") as server:
        url = f"redis://:right%2Fsecret@{HOST}:{server.port}/3"
        await taught(url)
        assert await lent_to_a_newcomer(url) == 40
        assert await lent_to_a_newcomer(url.replace("right", "wrong")) == 0
    assert await lent_to_a_newcomer(url) == 0
    assert f"redis://{HOST}:{server.port}/3: Redis refused the username or password" in caplog.text
    assert "cannot reach Redis" in caplog.text and "secret" not in caplog.text


@contextmanager
def redis_over_tls(folder):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    files = ("--tls-cert-file", "server.pem", "--tls-key-file", "server.pem")
    with redis_server(folder, "--tls-port", port, "--tls-auth-clients", "no", *files):
        yield f"rediss://{HOST}:{port}"


async def test_tls_is_verified(tmp_path, caplog):
    with redis_over_tls(tmp_path) as url:
        trusting = f"{url}?ca_file={tmp_path / 'ca.pem'}"
        await taught(trusting)
        assert await lent_to_a_newcomer(trusting) == 40
        assert await lent_to_a_newcomer(url) == 0
    assert "SSLCertVerificationError" in caplog.text


async def test_ca_file_replaces_the_systems_authorities(tmp_path, monkeypatch, caplog):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    with redis_over_tls(tmp_path) as url:
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        await taught(url)
        assert await lent_to_a_newcomer(url) == 40
        assert await lent_to_a_newcomer(f"{url}?ca_file={tmp_path / 'other.pem'}") == 0
        assert await lent_to_a_newcomer(f"{url}?ca_file=absent.pem") == 0
    assert "SSLCertVerificationError" in caplog.text and "absent.pem is missing" in caplog.text


async def test_a_connection_is_reused_until_it_is_old_or_has_died(redis, client, monkeypatch):
    link, skipped, clock = redis_link.RedisLink(redis.url), 0, time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + skipped)
    ask = [("CLIENT", "ID")]
    first = await link.send(ask)
    assert await link.send(ask) == first
    skipped = 60
    second = await link.send(ask)
    assert second != first
    client.client_kill_filter(_id=second[0])  # the loop has not seen this when the next is sent
    assert await link.send(ask) not in (first, second)
    await link.close()
