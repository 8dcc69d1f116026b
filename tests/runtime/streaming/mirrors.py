"""A streaming adapter on the virtual clock, which can be slow, die or freeze at a given byte."""

import asyncio
import math
import random

from seqaccess import Adapter, Hit, Miss, Resource, ResourceError
from seqaccess.plugin import Body

VALUE = random.Random(1).randbytes(1_000_000)


class Mirror(Adapter):
    streams = True

    def __init__(self, value=VALUE, rate=1e6, dies_at=math.inf, freezes_at=math.inf, **traits):
        super().__init__()
        self.value, self.rate, self.dies_at, self.freezes_at = value, rate, dies_at, freezes_at
        self.validators, self.ranges, self.sized, self.live = {"etag": "1"}, True, True, False
        self.step, self.delay = 10_000, 0.01
        vars(self).update(traits)
        self.offsets, self.open, self.sent = [], set(), 0

    async def access(self, request, timeout):
        raise AssertionError("the agent calls stream")

    async def stream(self, request, timeout):
        self.offsets.append(request.offset)
        await asyncio.sleep(self.delay)
        if self.value is None:
            return Miss()
        value = b"small" if request.key == "small" else self.value
        return Hit(MirrorBody(self, value, request.offset if self.ranges else 0))


class MirrorBody(Body):
    def __init__(self, mirror, value, offset):
        self.mirror, self.value, self.offset, self.at = mirror, value, offset, offset
        self.validators, self.live = mirror.validators, mirror.live
        self.size = len(value) - offset if mirror.sized else None
        mirror.open.add(self)

    async def read(self):
        mirror = self.mirror
        part = self.value[self.at : self.at + mirror.step]
        if part and self.at >= mirror.dies_at:
            raise ResourceError("connection reset")
        await asyncio.sleep(1e6 if self.at >= mirror.freezes_at else len(part) / mirror.rate)
        self.at += len(part)
        mirror.sent += len(part)
        return part

    def close(self):
        self.mirror.open.remove(self)


def resources(*mirrors, **options):
    """Named a, b, c and so on, at rising costs."""
    return [Resource("abcdef"[n], m, 1 + n, **options) for n, m in enumerate(mirrors)]


async def download(agent, key="big", **options):
    async with agent.stream(key, **options) as reply:
        return b"".join([chunk async for chunk in reply]), reply


def story(outcome):
    return [(attempt.resource, attempt.result) for attempt in outcome.attempts]
