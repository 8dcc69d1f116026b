"""`check_adapter` with adapters that stream."""

import pytest

from seqaccess import Adapter, Hit, Miss
from seqaccess.plugin import Body
from seqaccess.testing import check_adapter

VALUES = {"a": b"first value", "b": b"second"}


class Pieces(Body):
    def __init__(self, value, offset):
        self.rest, self.offset, self.size = value[offset:], offset, len(value) - offset
        self.validators = {"version": str(len(value))}

    async def read(self):
        part, self.rest = self.rest[:4], self.rest[4:]
        return part


class Streaming(Adapter):
    streams = True

    def __init__(self, spoil):
        super().__init__()
        self.spoil = spoil

    async def access(self, request, timeout):
        return Hit(VALUES[request.key]) if request.key in VALUES else Miss()

    async def stream(self, request, timeout):
        if request.key not in VALUES:
            return Miss()
        body = Pieces(VALUES[request.key], request.offset)
        vars(body).update(self.spoil(body))
        return Hit(body)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda body: {"size": body.size + 1}, "has size 12, but gave 11"),
        (lambda body: {"offset": 0}, "asked for byte 5 on"),
        (lambda body: {"rest": body.rest[:-1]}, "not those of the value"),
        (lambda body: {"rest": body.rest.decode()}, "returned str"),
        (lambda body: {"validators": {"size": str(body.size)}}, "change with the offset"),
        (lambda body: {"close": body.read}, "not async"),
    ],
)
async def test_a_fault_is_named(spoil, complaint):
    with pytest.raises(AssertionError, match=f"fails the stream check.*{complaint}"):
        await check_adapter(Streaming(spoil), hits=VALUES, misses=["c"])


async def test_a_sound_one_passes_and_one_that_does_not_say_that_it_streams_is_not_asked_to():
    await check_adapter(Streaming(lambda _: {}), hits=VALUES, misses=["c"])
    adapter = Streaming(None)
    adapter.streams = False
    await check_adapter(adapter, hits=VALUES, misses=["c"])
