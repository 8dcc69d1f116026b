import asyncio
import json
import os
import random
import signal
import subprocess
import sys

from tests.interop.servers import eventually
from tests.runtime.state.learning import make_agent, samples, taught


def torn_lines(log):
    torn = 0
    for line in log.read_bytes().splitlines():
        try:
            assert json.loads(line)["status"] == "success"
        except ValueError:
            torn += 1
    return torn


async def test_the_state_and_the_log_open_after_each_of_twenty_kills(tmp_path, caplog, request):
    state, log = tmp_path / "state.json", tmp_path / "outcomes.jsonl"
    draw, known = random.Random(1), 0
    log.touch()
    with subprocess.Popen(
        [sys.executable, "-m", "tests.runtime.state.victim", state, log],
        cwd=request.config.rootpath,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as parent:
        for _ in range(20):
            size = log.stat().st_size
            print(file=parent.stdin, flush=True)
            workers = list(map(int, parent.stdout.readline().split()))
            try:
                await eventually(lambda size=size: state.exists() and log.stat().st_size > size)
            finally:
                for pid in workers:
                    await asyncio.sleep(draw.uniform(0, 0.06))
                    os.kill(pid, signal.SIGKILL)
            assert parent.stdout.readline().split() == ["-9", "-9"]
            assert json.loads(state.read_bytes())["version"] == 1
            async with make_agent(state) as agent:
                assert samples(agent)["full"] >= max(known, 1)
                known = samples(agent)["full"]
            assert len(list(tmp_path.glob(".*.tmp"))) <= 1
        assert parent.communicate() == ("", "")

    async with make_agent(None, log=log) as agent:
        await agent.access("after the kills")
    assert json.loads(log.read_bytes().splitlines()[-1])["key"] == "after the kills"
    assert torn_lines(log) <= 40  # a kill spoils at most the line being written
    await taught(state)
    assert sorted(os.listdir(tmp_path)) == ["outcomes.jsonl", "state.json"]
    assert not caplog.text
