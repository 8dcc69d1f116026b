import json
import socket
from pathlib import Path

import pytest
import redis
from click.testing import CliRunner

from seqaccess.cli.main import main
from tests.interop.servers import HOST, Server, free_port
from tests.service.puppets import puppet
from tests.service.running import Gateway

ROOT = Path(__file__).parents[2]
CONFIG = """
reward = 100
log = "log"
state = "state.json"
observers = [{{ name = "log", path = "other log" }}]
resources.a = {{ adapter = "http", url = "{url}", cost = 1, group = "rack" }}
resources.b = {{ adapter = "http", url = "{url}", cost = 2, group = "rack" }}
resources.dear = {{ adapter = "http", url = "{url}", cost = 500 }}
"""


@pytest.fixture
def run(tmp_path):
    config = tmp_path / "a.toml"
    config.write_text(CONFIG.format(url=f"http://127.0.0.1:{free_port()}/{{key}}"))
    return lambda command, *rest: CliRunner().invoke(main, [command, str(config), *rest])


def snapshot(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_the_tables_show_what_the_json_holds(run):
    plan = json.loads(run("explain", "k", "--json").stdout)
    text = " ".join(run("explain", "k").stdout.split())
    first = plan["estimates"][0]
    assert [step["resource"] for step in plan["plan"]] == ["a", "b"]
    assert f"success {plan['success']:.1%}, expected cost {plan['expected_cost']:.4g}" in text
    assert f"1 a 0 ms {plan['plan'][0]['timeout'] * 1000:.3g} ms no" in text
    assert f"{first['p']:.1%} {first['p_low']:.1%} to {first['p_high']:.1%}" in text
    assert f"rack ({first['group_down']:.1%} down)" in text
    assert f"dear: {plan['reasons']['dear']}" in text
    assert "the figures are first guesses" in text


def test_a_running_gateway_is_asked_for_all_its_workers(run, tmp_path):
    resource = puppet("near", 0, 1, "max_in_flight = 1")
    config = f'timeout = 25\n{resource}[serve]\ntoken = "sesame"\nworkers = 2'
    call = b"GET /v1/access/hang HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer sesame\r\n\r\n"
    (tmp_path / "a.toml").write_text(config)
    with Gateway(tmp_path, config, env={"PYTHONPATH": str(ROOT)}) as gateway:
        port = ("--live", "--port", str(gateway.port))
        with socket.create_connection((HOST, gateway.port)) as caller:
            caller.sendall(call)
            shown = (" ".join(run("explain", "a/b?", *port).stdout.split()) for _ in range(500))
            assert any("near 1 - - busy" in text for text in shown)
        assert json.loads(run("explain", "a/../é?", "--json", *port).stdout)["key"] == "a/../é?"
        (tmp_path / "a.toml").write_text(resource)
        assert "answered 401: send the gateway's token" in run("explain", "k", *port).stderr
    assert "no gateway answers at" in run("explain", "k", *port).stderr


def test_another_timeout_and_reward(run):
    result = run("explain", "k", "--timeout", "50ms", "--reward", "0.5")
    assert "timeout 50 ms, reward 0.5\nNo resource would be tried" in result.stdout


def test_it_reads_the_state_and_writes_nothing(run, tmp_path, caplog):
    def samples():
        before = snapshot(tmp_path)
        estimates = json.loads(run("explain", "k", "--json").stdout)["estimates"]
        assert snapshot(tmp_path) == before
        return estimates[0]["samples"]

    assert samples() == 0
    run("get", "k")
    assert samples() == 1
    (tmp_path / "state.json").write_text("{corrupt")
    assert samples() == 0
    assert f"{tmp_path / 'state.json'} (a scratch copy of it) is corrupt" in caplog.text


def test_it_reads_a_pool_and_writes_nothing_to_it(run, tmp_path):
    command = ["redis-server", "--port", "{port}", "--bind", "127.0.0.1", "--save", ""]
    with (
        Server(command, tmp_path, install="apt-get install redis-server") as server,
        redis.Redis("127.0.0.1", server.port) as client,
    ):
        (tmp_path / "a.toml").write_text(
            f'state = "redis://127.0.0.1:{server.port}"\n'
            'resources.a.adapter = "tests.cli.sites:always_hits"'
        )
        cold = json.loads(run("explain", "k", "--json").stdout)["success"]
        run("get", *"k" * 20)
        changes = client.info()["rdb_changes_since_last_save"]
        assert json.loads(run("explain", "k", "--json").stdout)["success"] > cold + 0.1
        assert client.info()["rdb_changes_since_last_save"] == changes
