"""A missing extra is reported with the place that needs it."""

import sys

import pytest

from seqaccess import PluginError

NDN = '[resources.peer]\nadapter = "ndn"\nface = "tcp://127.0.0.1:1"\nprefix = "/video"\n'
REDIS = '[resources.hot]\nadapter = "redis"\nurl = "redis://127.0.0.1:1"\n'
COAP = '[resources.relay]\nadapter = "coap"\nurl = "coap://127.0.0.1:1/{key}"\n'


@pytest.fixture(autouse=True)
def no_extras(monkeypatch):
    for module in ("ndn.encoding", "redis", "redis.asyncio", "aiocoap"):
        monkeypatch.setitem(sys.modules, module, None)


def test_one_that_checking_an_option_needs(load):
    with pytest.raises(PluginError, match=r"a\.toml: resources\.peer: this needs the 'ndn' extra"):
        load(NDN)


def test_several_at_once(load):
    with pytest.raises(PluginError, match=r"hot: .*'redis' extra.*\n.*relay: .*'coap' extra"):
        load(REDIS + COAP).build()
