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
    ],
)
def test_bad_settings_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ServeOptions(**options)
