import asyncio
import json

import pytest

from seqaccess import Agent
from tests.interop.servers import eventually
from tests.service.puppets import SEEN, TWO, puppet
from tests.service.running import total


async def samples(gateway):
    report = await gateway.crew.survey()
    return {estimate.resource: estimate.samples for estimate in report.estimates}


@pytest.mark.parametrize("state", ["", 'state = "state.json"\n'])
async def test_what_was_learned_of_unchanged_resources_is_kept_once(serve, state):
    gateway = await serve(state + TWO)
    for _ in range(20):
        await gateway.get("miss,hit")
    changed = puppet("near", 0, 2) + puppet("far", 1, 10, "version = 2") + puppet("new", 1, 20)
    for _ in range(3):
        await gateway.reload(f'{state}timeout = 20\nplanner = "fixed"\n{changed}')
        assert await samples(gateway) == {"near": 20, "far": 0, "new": 0}
    assert (await gateway.get("a")).headers["Seqaccess-Cost"] == "2"
    metrics = (await gateway.ask("/metrics")).body.decode()
    assert total(metrics, "requests_total") == 21
    assert total(metrics, "gateway_reloads_total", result="ok") == 3


async def test_the_newest_agent_writes_the_state_last(serve, tmp_path):
    config = f'state = "state.json"\n{TWO}'
    gateway = await serve(config)
    await gateway.get("a")
    draining = asyncio.create_task(gateway.get("hang,miss", Seqaccess_Timeout="0.5"))
    await eventually(lambda: len(SEEN) >= 2)
    await gateway.reload(config)
    for _ in range(10):
        await gateway.get("a")
    await gateway.reload(config)
    await draining
    await gateway.crew._worker.deployment.close()
    async with Agent.from_config(gateway.path) as restarted:
        assert restarted.estimates()[0].samples == 11


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ("timeout = ", "gateway.toml"),
        (f"timout = 1\n{TWO}", "did you mean 'timeout'"),
        (f"{TWO}[serve]\nmax_key = 0", "max_key"),
        (f'log = "absent/log.jsonl"\n{TWO}', "cannot open the log"),
    ],
)
async def test_a_bad_config_is_reported_and_the_old_one_stays(serve, caplog, config, words):
    gateway = await serve()
    await gateway.reload(config)
    assert "the old config stays" in caplog.text and words in caplog.text
    assert (await gateway.get("a")).code == 200
    assert b"last reload failed" in (await gateway.ask("/")).body
    await gateway.reload(TWO)
    assert b"last reload failed" not in (await gateway.ask("/")).body


async def test_a_token_takes_effect_and_a_port_waits(serve, caplog):
    gateway = await serve()
    await gateway.reload(f'{TWO}[serve]\ntoken = "new"\nport = 1')
    assert "serve.port changes only with a restart" in caplog.text
    assert (await gateway.get("a")).code == 401
    assert (await gateway.get("a", Authorization="Bearer new")).code == 200


async def test_a_payload_that_arrives_across_a_reload_is_served(serve):
    gateway = await serve()
    reader, writer = await gateway.send(
        b"POST /v1/access/miss,miss HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n"
        b"Content-Length: 1\r\nExpect: 100-continue\r\n\r\n"
    )
    await reader.readuntil(b"\r\n\r\n")
    await gateway.reload(f"timeout = 20\n{puppet('newer', 0, 1)}")
    writer.write(b"x")
    record = json.loads((await reader.read()).partition(b"\r\n\r\n")[2])
    assert [attempt["resource"] for attempt in record["attempts"]] == ["newer"]
    writer.close()
