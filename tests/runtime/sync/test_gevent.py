"""SyncAgent where gevent has turned threads into greenlets. Its patch is for a whole process."""

import subprocess
import sys
import textwrap

import pytest

PROGRAM = """
import asyncio, sys, time
import gevent, gevent.monkey
from seqaccess import *

def no_loop():
    return asyncio._get_running_loop() is None and not any(sys.get_asyncgen_hooks())

def load(request, timeout):
    time.sleep(float(request.key))
    return Hit(no_loop())

def make(**settings):
    return SyncAgent([Resource("db", blocking(load))], timeout=30, **settings)

def at_once(*calls):
    return [one.get() for one in gevent.joinall([gevent.spawn(call) for call in calls])]
"""
CASES = {
    "neither callers nor functions see the loop": """
        gevent.monkey.patch_all()
        agent = make(log="log", state="state")
        assert at_once(*[lambda: agent.access("0.01").unwrap() and no_loop()] * 50) == [True] * 50
    """,
    "loops run side by side, and may be left in the middle of a task": """
        gevent.monkey.patch_all()
        async def sleepy(request, timeout):
            task = asyncio.current_task()
            time.sleep(0.002)  # as a wait for a lock would, this switches greenlets
            return Hit(asyncio.current_task() is task and asyncio.get_running_loop())
        agents = [SyncAgent([Resource("r", sleepy)], timeout=30) for _ in range(3)]
        loops = at_once(*[lambda one=one: one.access("k").unwrap() for one in agents * 5])
        assert all(loops) and len(set(loops)) == 3
        async def own():
            loop = asyncio.get_running_loop()
            agents[0].access("k")
            return asyncio.get_running_loop() is loop
        assert asyncio.run(own())
        agents[0].close()
        assert agents[1].access("k").ok and no_loop()
    """,
    "made before the patch and the fork, it starts once": """
        import os
        agent = make()
        if child := os.fork():
            sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        gevent.monkey.patch_all(ssl=False)
        assert all(at_once(*[lambda: agent.access("0").unwrap()] * 10))
    """,
    "a timeout cancels the call, and another tracer is kept": """
        gevent.monkey.patch_all()
        import greenlet
        switches, outcomes = [], []
        greenlet.settrace(tracer := lambda *event: switches.append(event))
        with make(observers=[outcomes.append]) as agent:
            switches.clear()
            with gevent.Timeout(0.05, False):
                agent.access("0.5")
            assert switches
        assert [outcome.status for outcome in outcomes] == ["cancelled"]
        assert greenlet.gettrace() is tracer
    """,
}


@pytest.mark.parametrize("case", CASES)
def test_under_gevent(case, tmp_path):
    code = PROGRAM + textwrap.dedent(CASES[case])
    command = [sys.executable, "-W", "ignore", "-c", code]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
