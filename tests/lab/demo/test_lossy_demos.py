"""The ICN and forwarder demos, on a shorter stream, and the peers behind them."""

import re
import sys
import tomllib

import pytest

from seqaccess import PluginError, Request, ResourceError
from seqaccess.lab.demo import forwarders, icn, lossy
from seqaccess.lab.demo.coap_peer import Relay, Sink
from seqaccess.lab.demo.lossy import Link
from seqaccess_plugins.adapters.coap import CoapAdapter

REQUESTS = 60


@pytest.mark.parametrize(("demo", "adapter"), [(icn, "ndn"), (forwarders, "coap")])
async def test_all_three_contenders_get_the_whole_stream(demo, adapter, monkeypatch):
    monkeypatch.setattr(lossy, "REQUESTS", REQUESTS)
    shares = []
    record = (await demo.run(shares.append)).to_record()

    assert sum(shares) == pytest.approx(1)
    resources = tomllib.loads(record["config"])["resources"]
    assert {resource["adapter"] for resource in resources.values()} == {adapter}
    assert re.search("seqaccess.*ASF.*ETX", " ".join(record["results"]))
    for figures in record["results"].values():
        assert (figures["requests"], len(figures["phases"])) == (REQUESTS, 3)
        assert figures["success_rate"] > 0.25  # all but 1 on a quiet machine
        assert set(figures["served"]) <= set(resources)


@pytest.mark.parametrize(
    ("demo", "module", "extra"), [(icn, "ndn.security", "ndn"), (forwarders, "aiocoap", "coap")]
)
async def test_a_missing_extra_is_named(demo, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(PluginError, match=rf"\.\[{extra}\]"):
        await demo.run(print)


def test_a_link_loses_its_stated_share_of_round_trips():
    link, keys = Link("a", delay=0.01, loss=0.3), [str(number) for number in range(4000)]
    lost = sum(link.loses(key, "request") or link.loses(key, "reply") for key in keys)
    assert lost / len(keys) == pytest.approx(0.3, abs=0.02)


async def test_the_sink_drops_a_repeat_and_a_relay_forwards_nowhere_else():
    async with Sink() as sink, Relay(Link("a", delay=0, loss=0), sink) as relay:
        to_sink, elsewhere = (
            CoapAdapter(
                proxy=f"coap://127.0.0.1:{relay.address[1]}", url=f"coap://127.0.0.1:{port}"
            )
            for _, port in (sink.address, relay.address)
        )
        for request_id in ("one", "two", "one"):
            await to_sink.access(Request("k", b"x", request_id), 10)
        with pytest.raises(ResourceError, match=r"5\.05"):
            await elsewhere.access(Request("k"), 10)
        for adapter in (to_sink, elsewhere):
            await adapter.close()
    assert (len(sink.taken), sink.repeats) == (2, 1)
