import json
import signal
import subprocess

import pytest

from tests.cli.sites import CONTENT, SEQACCESS, run, three_sites

ECHO = """
from seqaccess import Hit, Miss

async def fetch(request, timeout):
    if request.payload is not None:
        return Hit(f"{request.content_type} {request.payload!r}")
    values = {"dict": {"a": 1}, "none": None}
    return Miss() if request.key == "absent" else Hit(values.get(request.key, request.key + "\\n"))

async def lost(request, timeout):
    raise OSError
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "echo.py").write_text(ECHO)
    (tmp_path / "a.toml").write_text(
        'timeout = 20\nlog = "log"\n[resources.echo]\nadapter = "echo:fetch"\n'
    )
    return tmp_path / "a.toml"


@pytest.mark.parametrize(("reward", "cost"), [("", 3), ("reward = 100", 30)])
def test_a_real_file_from_behind_a_refused_port_and_a_silent_server(tmp_path, reward, cost):
    with three_sites(tmp_path) as tables:
        tables = tables.replace("cost = 3", f"cost = {cost}")
        (tmp_path / "a.toml").write_text(f'timeout = 3\nlog = "log"\n{reward}{tables}')
        result = run("get", tmp_path / "a.toml", "a b/é.bin")
    assert (result.returncode, result.stdout) == (0, CONTENT)
    attempts = json.loads((tmp_path / "log").read_text())["attempts"]
    assert [attempt["result"] for attempt in attempts] == ["error", "timeout", "hit"]


def test_a_failed_key_is_told_and_the_rest_go_on(config):
    result = run("get", config, "a", "absent", "dict", "none")
    assert (result.returncode, result.stdout) == (1, b'a\n{"a": 1}\n')
    assert b"'absent' failed (exhausted): echo: miss" in result.stderr


def test_keys_from_standard_input_as_powershell_writes_them(config):
    result = run("get", config, "a", "-", "--json", input="é\r\n\r\nb c\r\n".encode("utf-16"))
    assert [json.loads(line)["key"] for line in result.stdout.splitlines()] == ["a", "é", "b c"]
    assert result.stdout == config.with_name("log").read_bytes()


def test_piped_keys_are_answered_as_they_come_and_ctrl_c_loses_no_record(config):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [*SEQACCESS, "get", config, "-"],
        bufsize=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as process:
        process.stdin.write(b"a\n")
        assert process.stdout.readline() == b"a\n"
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().strip() == b"Aborted!"
    assert json.loads(config.with_name("log").read_text())["key"] == "a"


def test_a_payload(config):
    result = run("get", config, "k", "--data", "-", "--content-type", "a/b", input=b"\0\r\n")
    assert result.stdout == rb"a/b b'\x00\r\n'"


def test_a_request_that_must_not_repeat_stops_when_its_fate_is_unknown(config):
    config.write_text(config.read_text() + '[resources.lost]\nadapter = "echo:lost"\ncost = 0.1')
    result = run("get", config, "k", "--data", config, "--no-idempotent", "--json")
    assert (result.returncode, json.loads(result.stdout)["status"]) == (1, "uncertain")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["k", "--timeout", "0ms"], b"above 0"),
        (["-", "--data", "-"], b"both the keys and the data"),
        (["-"], b"standard input: line 1"),
    ],
)
def test_bad_usage(config, arguments, message):
    result = run("get", config, *arguments, input=b"caf\xe9\n")
    assert result.returncode == 2
    assert message in result.stderr
