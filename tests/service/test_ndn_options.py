import pytest

from seqaccess.service.options import ServeOptions


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ndn": "127.0.0.1:6363"}, "should be udp://"),
        ({"ndn": ["udp://", 6363]}, "should be udp://"),
        ({"ndn": "tcp://127.0.0.1:70000"}, "should be udp://"),
        ({"ndn": "udp://0.0.0.0", "token": "secret"}, "carry no token"),
        ({"ndn": True, "workers": 2}, "workers = 1"),
        ({"ndn_producers": True}, "needs a face"),
        ({"ndn_producers": True, "ndn": "udp://"}, "needs a face"),
        ({"ndn_register": {"face": "nfd.sock", "prefixes": "/a"}}, "should be tcp://"),
        ({"ndn_register": {"face": "unix://s", "prefixes": []}}, "at least 1"),
        ({"ndn_register": {"face": "unix://s", "prefixes": [" "]}}, "a prefix is empty"),
        ({"ndn_register": {"face": "unix://s", "prefixes": ["/a/seg=x"]}}, "not an NDN name"),
        ({"ndn_register": {"face": "unix://s", "prefix": "/a"}}, "did you mean 'prefixes'"),
        ({"ndn_register": {"face": "tcp://192.0.2.1", "prefixes": "/a"}}, "carry no token"),
        ({"ndn_register": {"face": "unix://s", "prefixes": "/a"}, "workers": 2}, "workers = 1"),
    ],
)
def test_bad_settings_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ServeOptions(**options)
