"""The ndn adapter against the NDNts forwarder."""

import asyncio
import json

import pytest

from seqaccess import Agent, Request, Resource, ResourceError
from seqaccess.testing import check_adapter
from seqaccess_plugins.adapters.ndn import NdnAdapter, fetch_object
from tests.interop.peers import closing, ndnts_forwarder

every_transport = pytest.mark.parametrize("transport", ["tcp", "udp", "unix"])


@pytest.fixture(scope="module")
def forwarder():
    with ndnts_forwarder() as server:
        yield server


def connect(forwarder, transport="tcp", **options):
    return closing(NdnAdapter(face=forwarder.faces[transport], **options))


async def fetch(adapter, key, timeout=20, **fields):
    async with asyncio.timeout(timeout):
        return (await adapter.access(Request(key, **fields), timeout)).value


@every_transport
async def test_it_passes_the_adapter_check(forwarder, transport):
    hits = {f"echo/{key}": f"value of {key}".encode() for key in ("a", "b/c", "é ?#%41", "../..")}
    await check_adapter(NdnAdapter(face=forwarder.faces[transport]), hits=hits, misses=["gone/a"])


@every_transport
async def test_many_interests_share_a_face_equal_names_included(forwarder, transport):
    keys = [str(number % 40) for number in range(120)]
    async with connect(forwarder, transport, prefix="/slow") as adapter:
        values = await asyncio.gather(*(fetch(adapter, key) for key in keys))
    assert [value.decode() for value in values] == keys


@every_transport
async def test_data_larger_than_a_udp_frame(forwarder, transport):
    async with connect(forwarder, transport) as adapter:
        for value in await asyncio.gather(*(fetch(adapter, f"big/{n}") for n in range(4))):
            assert (value, value.verified) == (bytes(i % 251 for i in range(8000)), "digest")


async def test_ndnts_reads_the_options_and_the_payload(forwarder):
    async with connect(forwarder, must_be_fresh=True, can_be_prefix=True, hop_limit=5) as adapter:
        seen = json.loads(await fetch(adapter, "inspect/a", timeout=30, payload=b"hello", id="1"))
    assert 10_000 < seen.pop("lifetime") <= 30_000
    assert seen.pop("hopLimit") in (4, 5)
    assert seen == {"mustBeFresh": True, "canBePrefix": True, "payload": "hello"}


async def test_a_name_without_a_route_is_silence_and_harms_no_other(forwarder):
    async with connect(forwarder) as adapter:
        with pytest.raises(TimeoutError):
            await fetch(adapter, "nowhere/a", timeout=0.05)
        assert await fetch(adapter, "echo/a") == b"value of a"


async def test_a_short_attempt_does_not_cut_off_a_longer_one_for_the_same_name(forwarder):
    async with connect(forwarder) as adapter:
        await adapter.start()
        patient, _ = await asyncio.gather(
            fetch(adapter, "slow/x"), fetch(adapter, "slow/x", 0.02), return_exceptions=True
        )
    assert patient == b"x"


async def test_a_null_signature_is_unverified(forwarder):
    async with connect(forwarder) as adapter:
        assert (await fetch(adapter, "null/a")).verified is None
    async with connect(forwarder, require_verified=True) as adapter:
        with pytest.raises(ResourceError, match="signature of type 200"):
            await fetch(adapter, "null/a")


async def test_can_be_prefix_finds_the_first_segment(forwarder):
    async with connect(forwarder, can_be_prefix=True) as adapter:
        value = await fetch(adapter, "movie")
    assert (value.name, value.final_segment) == ("/movie/seg=0", 11)


async def test_a_segmented_fetch_passes_a_dead_neighbour(forwarder, tmp_path):
    resources = [
        Resource("dead", NdnAdapter(face=f"unix://{tmp_path}/none"), cost=1),
        Resource("ndnts", NdnAdapter(face=forwarder.faces["udp"]), cost=2),
    ]
    async with Agent(resources, timeout=20) as agent:
        movie = await fetch_object(agent, "movie")
    assert movie == b"".join(bytes([number]) * 5000 for number in range(12))
