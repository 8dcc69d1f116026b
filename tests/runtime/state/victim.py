"""Two workers that share a state and a log, and write both as fast as they can, until killed.

Each line on standard input starts a pair; their process ids are the answer.
"""

import asyncio
import itertools
import os
import signal
import sys

from seqaccess.runtime.state import store
from seqaccess.runtime.state.file_store import FileStore
from tests.runtime.state.learning import make_agent, taught


async def work(state, log):
    async with make_agent(state, log=log) as agent:
        for number in itertools.count():
            await agent.access(str(number))
            await asyncio.sleep(0.001)


def start_worker(state, log):
    if not (pid := os.fork()):
        signal.alarm(60)  # in case the test dies first
        asyncio.run(work(state, log))
    return pid


if __name__ == "__main__":
    FileStore.interval, store._BYTES_A_SECOND = 0.0, 1e12
    asyncio.run(taught(None))  # the imports are done once, before the forks
    for _ in sys.stdin:
        pids = [start_worker(*sys.argv[1:]) for _ in range(2)]
        print(*pids, flush=True)
        print(*(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) for pid in pids), flush=True)
