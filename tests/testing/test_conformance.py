import asyncio
import time
from contextlib import suppress

import pytest

from seqaccess import Adapter, Hint, Hit, InputError, Miss
from seqaccess.testing import check_adapter, run_virtual

HITS = {"a": b"first", "b": b"second"}


def check(adapter, timeout=5.0):
    return check_adapter(adapter, hits=HITS, misses=["absent"], timeout=timeout)


class Sound(Adapter):
    closed = False

    async def access(self, request, timeout):
        await asyncio.sleep(0.01)
        return Hit(HITS[request.key]) if request.key in HITS else Miss()

    async def close(self):
        self.closed = True


class FailsToStart(Sound):
    async def start(self):
        raise OSError("no route")


class WrongValue(Sound):
    async def access(self, request, timeout):
        return Hit(b"first")


class BareValue(Sound):
    async def access(self, request, timeout):
        return HITS.get(request.key)


class NotAsync(Sound):
    def access(self, request, timeout):
        return Miss()


class RaisesOnMiss(Sound):
    async def access(self, request, timeout):
        return Hit(HITS[request.key])


class HitsOnMiss(Sound):
    async def access(self, request, timeout):
        return Hit(HITS.get(request.key))


class HangsOnMiss(Sound):
    async def access(self, request, timeout):
        return Hit(HITS[request.key]) if request.key in HITS else await asyncio.Future()


class SwallowsCancellation(Sound):
    async def access(self, request, timeout):
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(0.01)
        return await super().access(request, timeout)


class MissesWhenCancelled(Sound):
    async def access(self, request, timeout):
        with suppress(asyncio.CancelledError):
            return await super().access(request, timeout)
        return Miss()


class KeepsLockWhenCancelled(Sound):
    async def start(self):
        self.lock = asyncio.Lock()

    async def access(self, request, timeout):
        await self.lock.acquire()
        reply = await super().access(request, timeout)
        self.lock.release()
        return reply


class SharesState(Sound):
    async def access(self, request, timeout):
        self.request = request
        await asyncio.sleep(0.01)
        return await super().access(self.request, timeout)


class BlocksInAccess(Sound):
    async def access(self, request, timeout):
        reply = await super().access(request, timeout)
        time.sleep(0.011)
        return reply


class BlocksInHint(Sound):
    def hint(self, request):
        time.sleep(0.002)


class AsyncHint(Sound):
    async def hint(self, request):
        return Hint("x")


class UnhashableContext(Sound):
    def hint(self, request):
        return Hint(["x"])


class BareContext(Sound):
    def hint(self, request):
        return "x"


class LeavesTask(Sound):
    async def start(self):
        self.task = asyncio.create_task(asyncio.sleep(1e6))


class RaisesInClose(Sound):
    async def close(self):
        raise RuntimeError("boom")


class HangsInClose(Sound):
    async def close(self):
        await asyncio.Future()


@pytest.mark.parametrize(
    ("adapter", "message"),
    [
        (FailsToStart, "start check: .*no route"),
        (WrongValue, r"hit check: 'b' gave Hit\(b'first'\), not Hit\(b'second'\)"),
        (BareValue, "hit check: 'a' gave b'first'"),
        (NotAsync, "hit check: .*must be async"),
        (RaisesOnMiss, "miss check: 'absent' raised KeyError"),
        (HitsOnMiss, r"miss check: .*not Miss\(\)"),
        (HangsOnMiss, "miss check: .*more than 5 s"),
        (SwallowsCancellation, "cancellation check: .*CancelledError"),
        (MissesWhenCancelled, "cancellation check: .*when it was cancelled gave Miss"),
        (KeepsLockWhenCancelled, "cancellation check: 'b' after a cancelled attempt"),
        (SharesState, "concurrency check: .*at once gave"),
        (BlocksInAccess, "concurrency check: .*blocks the event loop"),
        (BlocksInHint, "hint check: .*blocks"),
        (AsyncHint, "hint check: .*not async"),
        (UnhashableContext, "hint check: .*unhashable"),
        (BareContext, "hint check: .*not a Hint"),
        (LeavesTask, "close check: .*left behind <Task"),
        (RaisesInClose, "close check: .*boom"),
        (HangsInClose, "close check: .*more than 5 s"),
    ],
)
def test_a_broken_adapter_fails_the_check_that_names_its_fault(adapter, message):
    with pytest.raises(AssertionError, match=f"{adapter.__name__} fails the {message}"):
        run_virtual(check(adapter()))


def test_the_adapter_is_closed_whether_it_passes_or_fails():
    sound, broken = Sound(), WrongValue()
    run_virtual(check(sound))
    with pytest.raises(AssertionError):
        run_virtual(check(broken))
    assert sound.closed and broken.closed


def test_a_function_gets_the_payload_and_may_finish_as_it_is_cancelled():
    payloads = set()

    async def look_up(key):
        return Hit(HITS[key]) if key in HITS else Miss()

    async def fetch(request, timeout):
        payloads.add(request.payload)
        return await asyncio.wait_for(look_up(request.key), timeout)

    run_virtual(check_adapter(fetch, hits=HITS, misses=["absent"], payload=b"reading"))
    assert payloads == {b"reading"}


def test_it_keeps_to_the_adapters_capacity():
    adapter = SharesState()
    adapter.capacity = 1
    run_virtual(check(adapter))
    assert adapter.closed


@pytest.mark.parametrize(
    ("hits", "misses", "message"),
    [({}, [], "two keys"), ({"a": 1, "b": 1}, [], "two keys"), (HITS, ["a"], "in both")],
)
def test_examples_that_could_hide_a_fault_are_refused(hits, misses, message):
    with pytest.raises(InputError, match=message):
        run_virtual(check_adapter(Sound(), hits=hits, misses=misses))


@pytest.fixture
async def port():
    """A server in the test's own loop: a key a line in, its value or an empty line out."""

    async def answer(reader, writer):
        with suppress(ConnectionError):
            async for line in reader:
                await asyncio.sleep(0.002)
                writer.write(HITS.get(line.strip().decode(), b"") + b"\n")
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]


class OneConnection(Adapter):
    def __init__(self, port, *, drops_after_cancel=True, closes=True):
        self.port, self.drops_after_cancel, self.closes = port, drops_after_cancel, closes
        self.lock, self.writer = asyncio.Lock(), None

    async def access(self, request, timeout):
        async with self.lock:
            if self.writer is None or self.writer.is_closing():
                self.reader, self.writer = await asyncio.open_connection("127.0.0.1", self.port)
            self.writer.write(request.key.encode() + b"\n")
            try:
                value = (await self.reader.readline()).strip()
            except asyncio.CancelledError:
                if self.drops_after_cancel:
                    self.writer.close()
                raise
        return Hit(value) if value else Miss()

    async def close(self):
        if self.closes:
            self.writer.close()


async def test_the_servers_tasks_and_sockets_are_not_blamed_on_the_adapter(port):
    adapters = OneConnection(port), OneConnection(port)
    await asyncio.gather(*(check(adapter, timeout=20) for adapter in adapters))
    assert all(adapter.writer.is_closing() for adapter in adapters)


async def test_a_reply_left_on_the_connection_by_a_cancelled_attempt_is_caught(port):
    with pytest.raises(AssertionError, match=r"cancellation check: 'b' .* gave Hit\(b'first'\)"):
        await check(OneConnection(port, drops_after_cancel=False))


async def test_a_connection_left_open_is_caught(port):
    adapter = OneConnection(port, closes=False)
    with pytest.raises(AssertionError, match=r"close check: .*left behind <socket"):
        await check(adapter, timeout=3)
    adapter.writer.close()


class Cache(Adapter):
    fills = True

    def __init__(self):
        super().__init__()
        self.held = dict(HITS)

    async def access(self, request, timeout):
        return Hit(self.held[request.key]) if request.key in self.held else Miss()

    async def store(self, request, hit):
        self.held[request.key] = hit.value

    async def delete(self, request):
        self.held.pop(request.key, None)


@pytest.mark.parametrize(
    ("method", "effect", "message"),
    [
        ("store", lambda held, key: None, "store check: .* after it was stored gave Miss"),
        ("store", lambda held, key: held.update({key: "first"}), "store check: .* gave Hit"),
        ("delete", lambda held, key: None, "delete check: .* after it was deleted gave Hit"),
        ("delete", lambda held, key: held.pop(key), "a key that it lacks raised KeyError"),
        ("delete", lambda held, key: held.clear(), "delete check: 'a' after"),
    ],
)
def test_a_cache_that_stores_or_deletes_wrongly_fails(method, effect, message):
    async def faulty(request, hit=None):
        effect(cache.held, request.key)

    setattr(cache := Cache(), method, faulty)
    with pytest.raises(AssertionError, match=message):
        run_virtual(check(cache))


def test_a_sound_cache_is_left_as_it_was_and_one_without_delete_passes_with_a_warning(caplog):
    run_virtual(check(cache := Cache()))
    assert cache.held == HITS and not caplog.text
    run_virtual(check(type("Older", (Cache,), {"delete": Adapter.delete})()))
    assert "Older fills but has no delete()" in caplog.text
