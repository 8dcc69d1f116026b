import asyncio
import fcntl
import gzip
import json
import os
import resource
import shutil
import subprocess
import sys
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import pytest

from seqaccess import Agent, Hit, InputError, Resource
from seqaccess.virtual_time import run_virtual
from seqaccess_plugins.observers.log import LogObserver
from tests.model.outcomes import make_outcome


@asynccontextmanager
async def running_log(path):
    log = LogObserver(path=path)
    await log.start()
    try:
        yield log
    finally:
        await log.close()


async def write(log, keys):
    for key in keys:
        await log.observe(make_outcome(str(key)))


def keys_in(*paths):
    contents = (
        gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        for path in paths
    )
    return [json.loads(line)["key"] for content in contents for line in content.splitlines()]


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.01)


async def until_lines(path, count):
    await until(lambda: path.exists() and path.read_bytes().count(b"\n") == count)


async def instant(request, timeout):
    return Hit(b"")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "outcomes.jsonl"


@pytest.mark.parametrize("concurrent", [True, False])
def test_a_clean_stop_after_a_burst_loses_nothing(path, concurrent):
    keys = [str(number) for number in range(10_000)]

    async def burst():
        async with Agent([Resource("a", instant)], log=path) as agent:
            if concurrent:
                await asyncio.gather(*map(agent.access, keys))
            else:
                for key in keys:
                    await agent.access(key)

    run_virtual(burst())
    assert sorted(keys_in(path)) == sorted(keys)


async def test_a_torn_line_spoils_no_other_whenever_it_is_left(path):
    path.write_bytes(b'{"version":1,"ti')
    async with running_log(path) as log:
        await write(log, "a")
        await until_lines(path, 2)
        with path.open("ab") as killed_neighbour:
            killed_neighbour.write(b'{"ver')
        await write(log, "b")
    torn, first, torn_too, second = path.read_bytes().splitlines()
    assert (torn, torn_too) == (b'{"version":1,"ti', b'{"ver')
    assert [json.loads(line)["key"] for line in (first, second)] == ["a", "b"]


async def test_a_stalled_disk_does_not_block_the_loop(path):
    async with running_log(path) as log:
        with path.open("ab") as holder:
            fcntl.flock(holder, fcntl.LOCK_EX)
            await write(log, "a")
            await asyncio.sleep(0.15)
            await write(log, "b")
            assert keys_in(path) == []
    assert keys_in(path) == ["a", "b"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
async def test_a_full_disk_is_reported_and_counted_and_fails_no_request(caplog):
    log = LogObserver(path="/dev/full")
    async with Agent([Resource("a", instant)], observers=[log]) as agent:
        for batch in range(1, 4):
            assert all([(await agent.access("key")).ok for _ in range(10)])
            await until(lambda batch=batch: log.lost == 10 * batch)
    first, last = caplog.messages
    assert "No space left on device" in first
    assert "30 outcome records were lost" in last


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


async def test_a_disk_that_fills_mid_record_keeps_whole_records_and_recovers(path):
    async with running_log(path) as log:
        await write(log, "a")
        await until_lines(path, 1)
        with room_for(int(path.stat().st_size * 3.5)):
            await write(log, "bcde")
            await until(lambda: log.lost)
        await write(log, "f")
    assert (keys_in(path), log.lost) == (list("abcf"), 2)


async def test_a_missing_folder_is_refused_at_start(tmp_path):
    with pytest.raises(InputError, match=r"nowhere/log: cannot open the log: No such file"):
        await LogObserver(path=tmp_path / "nowhere/log").start()


async def test_a_pipe_can_be_the_log(path):
    os.mkfifo(path)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        async with running_log(path) as log:
            await write(log, "ab")
        assert [json.loads(line)["key"] for line in pipe] == ["a", "b"]


async def rotate(path, directive):
    if not shutil.which("logrotate"):
        pytest.skip("needs logrotate: apt-get install logrotate")
    rules = path.with_name("rules")
    rules.write_text(f'"{path}" {{\nrotate 99\nmissingok\n{directive}\n}}\n')
    rules.chmod(0o644)
    command = ["logrotate", "--force", "--state", path.with_name("state"), rules]
    await asyncio.to_thread(subprocess.run, command, check=True)


@pytest.mark.parametrize("directive", ["create", "nocreate", "copytruncate", "create\ncompress"])
async def test_records_go_to_the_new_file_after_logrotate(path, directive):
    async with running_log(path) as log:
        await write(log, "ab")
        await until_lines(path, 2)
        await rotate(path, directive)
        await write(log, "cd")
    assert keys_in(*path.parent.glob("*.jsonl.1*")) == ["a", "b"]
    assert keys_in(path) == ["c", "d"]


async def test_rotation_under_traffic_loses_nothing(path):
    sent = 0
    async with running_log(path) as log:
        for _ in range(8):
            rotation = asyncio.create_task(rotate(path, "create"))
            for _ in range(30):
                await write(log, [sent := sent + 1])
                await asyncio.sleep(0.002)
            await rotation
    assert sorted(map(int, keys_in(*path.parent.glob("*.jsonl*")))) == list(range(1, sent + 1))


WRITER = """
import asyncio, sys
from seqaccess_plugins.observers.log import LogObserver
from tests.model.outcomes import make_outcome

async def main(path, name):
    logs = [LogObserver(path=path), LogObserver(path=path)]  # as during a reload
    for log in logs:
        await log.start()
    print(flush=True)
    input()
    for number in range(1500):
        await logs[number % 2].observe(make_outcome(f"{name}{number}" + " " * 2000))
        await asyncio.sleep(0)
    for log in logs:
        await log.close()

asyncio.run(main(*sys.argv[1:]))
"""


def test_processes_and_agents_can_share_a_file(path, pytestconfig):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": pytestconfig.rootpath}
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, path, n], **pipes) for n in "abc"]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        os.write(writer.stdin.fileno(), b"\n")
    for writer in writers:
        writer.communicate()
    expected = sorted(f"{name}{number}" for name in "abc" for number in range(1500))
    assert sorted(map(str.strip, keys_in(path))) == expected
