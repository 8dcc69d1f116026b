"""The agent for threads: many callers, Ctrl-C, exit and fork."""

import asyncio
import inspect
import json
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from seqaccess import (
    AccessFailed,
    Adapter,
    Agent,
    Hit,
    InputError,
    Miss,
    NotRunningError,
    Resource,
    SyncAgent,
    blocking,
)
from seqaccess.plugin import Body
from seqaccess_plugins.adapters.memory import MemoryAdapter
from tests.runtime.stage import Fake, hits


def test_it_has_the_surface_of_an_agent():
    public = {name for name, _ in inspect.getmembers(Agent) if not name.startswith("_")}
    public.remove("inherit")  # for the gateway's reloads
    assert public <= set(dir(SyncAgent))


def test_each_method_reaches_the_agent():
    origin = Fake(hits(0))
    with SyncAgent([Resource("origin", origin, 30)], timeout=30) as agent:
        agent.add(Resource("memory", memory := MemoryAdapter(), 0))
        assert agent.access("key", timeout=20).value == "value of key"
        assert {one.resource for one in agent.explain("key").estimates} == {"memory", "origin"}
        assert memory.keys() == ["key"]
        agent.invalidate("key")
        assert memory.keys() == []
        agent.remove("memory")
        assert [load.resource for load in agent.loads()] == ["origin"]
        with pytest.raises(InputError, match="key must be text"):
            agent.access(42)
    assert origin.events == ["start", "close"] and agent.estimates()[0].resource == "origin"
    with pytest.raises(NotRunningError, match="closed"):
        agent.access("key")


def test_threads_that_race_to_start_it_and_a_close_all_get_an_answer():
    agent = SyncAgent([Resource("origin", origin := Fake(hits(0)))], timeout=30)
    going = threading.Barrier(13)

    def work(key):
        agent.access(key)
        going.wait()
        with pytest.raises(NotRunningError):
            while True:
                assert agent.access(key).value == f"value of {key}"

    with ThreadPoolExecutor(12) as pool:
        ends = pool.map(work, "abcdefghijkl")
        going.wait(60)
        agent.close()
        assert len(list(ends)) == 12
    assert origin.events == ["start", "close"]


def test_twelve_threads_are_all_served_beside_a_hung_blocking_resource():
    release = threading.Event()
    resources = [
        Resource("hung", blocking(lambda *_: release.wait(), threads=4), 1, attempt_timeout=0.05),
        Resource("healthy", blocking(lambda request, _: Hit(request.key)), 5),
    ]
    keys = list(map(str, range(80)))
    try:
        with SyncAgent(resources, timeout=30) as agent, ThreadPoolExecutor(12) as pool:
            assert [outcome.value for outcome in pool.map(agent.access, keys)] == keys
    finally:
        release.set()


class Endless(Body):
    closed = False

    async def read(self):
        await asyncio.sleep(0)
        return b"chunk"

    def close(self):
        self.closed = True


def test_a_stream_is_read_with_a_plain_loop_and_closed_when_it_is_left():
    class Source(Adapter):
        streams = True

        async def access(self, request, timeout):
            return {"small": Hit(b"value"), "large": Hit(body)}.get(request.key, Miss())

    body = Endless()
    with SyncAgent([Resource("source", Source())], timeout=30) as agent:
        with agent.stream("small") as reply:
            assert (reply.ok, reply.size, list(reply)) == (True, 5, [b"value"])
        with agent.stream("absent") as reply, pytest.raises(AccessFailed):
            list(reply)
        with agent.stream("large") as reply:
            assert next(reply).startswith(b"chunk") and not body.closed
        assert body.closed and reply.outcome.status == "cancelled"


def test_a_start_that_fails_tells_every_caller():
    class Misconfigured(Fake):
        async def start(self):
            raise InputError("no such table")

    agent = SyncAgent([Resource("origin", Misconfigured(hits()))])
    for call in (agent.start, lambda: agent.access("key")):
        with pytest.raises(InputError, match="no such table"):
            call()
    agent.close()


def test_it_starts_later_if_the_system_had_no_thread_to_spare(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    agent = SyncAgent([Resource("origin", Fake(hits(0)))], timeout=30)
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="new thread"):
        patch.setattr(threading.Thread, "start", refuse)
        agent.access("key")
    with agent:
        assert agent.access("key").ok


def test_a_call_from_its_own_loop_is_an_error_and_not_a_deadlock():
    class Recursive(Adapter):
        async def access(self, request, timeout):
            return agent.access("inner")

    with SyncAgent([Resource("r", Recursive())], timeout=30) as agent:
        assert "its own async adapters" in agent.access("key").attempts[0].error


def test_it_works_beside_a_running_loop():
    async def main():
        with SyncAgent([Resource("origin", hits(0))], timeout=30) as agent:
            return agent.access("key").ok

    assert asyncio.run(main())


PROGRAM = """
import os, sys, threading
from seqaccess import *

def load(request, timeout):
    if request.key == "hang":
        print("hanging", flush=True)
        threading.Event().wait()
    return Hit(request.id)

agent = SyncAgent([Resource("db", blocking(load))], timeout=600, log="log", state="state")
"""


def launch(folder, code):
    command = [sys.executable, "-X", "dev", "-c", PROGRAM + textwrap.dedent(code)]
    return subprocess.Popen(
        command,
        cwd=folder,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )


def statuses(folder):
    records = map(json.loads, (folder / "log").read_text().splitlines())
    return [record["status"] for record in records if "status" in record]


def test_ctrl_c_ends_a_program_that_never_closed_it_and_loses_no_record(tmp_path):
    program = launch(
        tmp_path,
        """
        agent.access("key")
        threading.Thread(target=lambda: [agent.access("hang")], daemon=True).start()
        threading.excepthook = lambda _: None
        try:
            agent.access("hang")
        except KeyboardInterrupt:
            pass
        """,
    )
    try:
        seen = ""
        while seen.count("hanging") < 2:
            seen += program.stdout.readline() or pytest.fail(program.stderr.read())
        program.send_signal(signal.SIGINT)
        errors = program.communicate(timeout=60)[1]
    finally:
        program.kill()
    assert program.returncode == 0 and "Traceback" not in errors and "Warning" not in errors
    assert statuses(tmp_path) == ["success", "cancelled", "cancelled"]
    assert "db" in (tmp_path / "state").read_text()


def test_after_a_fork_it_works_unless_it_had_started_and_then_says_what_to_do(tmp_path):
    program = launch(
        tmp_path,
        """
        for _ in range(2):
            if child := os.fork():
                assert os.waitpid(child, 0)[1] == 0
                print(agent.access("key").value, flush=True)
                continue
            try:
                print(agent.access("key").value, flush=True)
            except NotRunningError as error:
                print(error, flush=True)
            sys.exit()
        """,
    )
    output, errors = program.communicate(timeout=120)
    assert program.returncode == 0, errors
    in_child, in_parent, refusal, afterwards = output.splitlines()
    assert len({in_child, in_parent, afterwards}) == 3
    assert "started before the process forked" in refusal
    assert statuses(tmp_path) == ["success"] * 3
