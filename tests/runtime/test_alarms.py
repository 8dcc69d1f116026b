import asyncio
import random

import pytest

from seqaccess.runtime.alarms import Alarms
from tests.runtime.stage import now, virtual


@virtual
async def test_each_waiter_wakes_at_its_own_time_whatever_the_others_do():
    alarms, draw = Alarms(asyncio.get_running_loop(), now), random.Random(1)

    async def wait(start, length, answered_after):
        await asyncio.sleep(start)
        waiter = alarms.wait_until(now() + length)
        if answered_after < length:
            asyncio.get_running_loop().call_later(answered_after, waiter.set_result, None)
        await waiter
        assert now() == pytest.approx(start + min(length, answered_after), abs=1e-6)

    await asyncio.gather(*(wait(*(draw.random() for _ in range(3))) for _ in range(3000)))
