"""Each log tells of the same three requests and a POST."""

import gzip
import json

import pytest

from seqaccess import InputError
from seqaccess.lab.readers.request_logs import read_requests
from seqaccess.lab.readers.samples import read_samples
from tests.lab.readers.test_own_data import from_log

EPOCH = 1767225600
# The second, the method, the path, the status and the milliseconds.
REQUESTS = [
    (0, "GET", "/a?x=1", 200, 12),
    (2, "GET", "/a?x=2", 404, 3),
    (3, "POST", "/form", 503, 40),
    (5, "GET", "/a?x=1", 200, 8),
]


def caddy(second, method, path, status, ms):
    request = {"remote_port": str(40000 + second), "proto": "HTTP/2.0", "method": method}
    request |= {"host": f"h{second}", "uri": path, "headers": {"Key": ["no"]}}
    record = {"ts": EPOCH + second, "request": request, "duration": ms / 1000, "status": status}
    return json.dumps(record)


def caddy_console(second, *rest):
    record = json.loads(caddy(second, *rest))
    del record["ts"]
    return f"2026/01/01 00:00:0{second}.000\tINFO\thttp.log.access\thandled\t{json.dumps(record)}"


def docker(*request):
    return json.dumps({"log": caddy(*request) + "\n", "stream": "stdout", "time": "2026-01-01"})


def traefik(second, method, path, status, ms):
    record = {"DownstreamStatus": status, "Duration": ms * 10**6, "time": "2026-01-01T00:01:00Z"}
    start = f"2026-01-01T00:00:0{second}.123456789Z"
    return json.dumps(record | {"RequestMethod": method, "RequestPath": path, "StartUTC": start})


def envoy(second, method, path, status, ms):
    record = {"start_time": f"2026-01-01T00:00:0{second}.000Z", "response_flags": "-"}
    record |= {"method": method, "path": path, "response_code": status, "duration": ms}
    return json.dumps(record)


def google(second, method, path, status, ms):
    request = {"requestMethod": method, "requestUrl": path, "status": status}
    request["latency"] = f"{ms / 1000}s"
    return json.dumps({"httpRequest": request, "timestamp": f"2026-01-01T00:00:0{second}Z"})


def nginx(second, method, path, status, ms):
    return (
        f'::1 - - [01/Jan/2026:00:00:0{second} +0000] "{method} {path} HTTP/1.1" {status} 5 '
        f'"-" "agent urt=9" rt={ms / 1000}'
    )


def haproxy(second, method, path, status, ms):
    return (
        f"Jan  1 00:00:09 lb haproxy[1]: ::1:3 [01/Jan/2026:00:00:0{second}.000] in files/one "
        f'0/0/1/2/{ms} {status} 5 - - ---- 1/1/1/1/0 0/0 "{method} {path} HTTP/1.1"'
    )


def squid(second, method, path, status, ms):
    return f"{EPOCH + second}.{ms:03} {ms} ::1 TCP_MISS/{status} 5 {method} {path} - HIER_NONE/- -"


def logfmt(second, method, path, status, ms):
    return (
        f'2026-01-01T00:00:0{second}+00:00 router: at=info method={method} path="{path}" '
        f"service={ms}ms status={status}"
    )


def iis(second, method, path, status, ms):
    stem, _, query = path.partition("?")
    return (
        "#Fields: date time cs-method cs-uri-stem cs-uri-query sc-status sc-win32-status "
        f"time-taken\n2026-01-01 00:00:0{second} {method} {stem} {query or '-'} {status} 0 {ms}"
    )


def text_of(line):
    return "\n".join(line(*request) for request in REQUESTS)


@pytest.mark.parametrize(
    "line",
    [caddy, caddy_console, docker, traefik, envoy, google, nginx, haproxy, squid, logfmt, iis],
)
def test_a_log_gives_keys_times_and_delays_however_it_is_saved(tmp_path, line):
    (tmp_path / "plain").write_text(text := text_of(line))
    (tmp_path / "odd").write_bytes(gzip.compress(text.replace("\n", "\r\n\r\n").encode("utf-16")))
    for path in tmp_path.iterdir():
        keys, times, notes = read_requests(path)
        assert keys.tolist() == [0, 1, 0]
        assert times - times[0] == pytest.approx([0, 2, 5], abs=1e-5)
        assert notes[1].startswith("a key is")
        samples = read_samples(path)
        assert samples.delays == pytest.approx([0.012, 0.003, 0.04, 0.008])
        assert samples.results.tolist() == ["hit", "miss", "error", "hit"]
        assert not samples.unitless


def test_it_names_the_fields_that_it_took_and_can_be_told_others(tmp_path):
    notes = "\n".join(from_log(tmp_path, text_of(caddy).encode()).notes)
    for words in ("Caddy's JSON log", "a key is 'request.uri'", "arrives at 'ts'", "its 3 hosts"):
        assert words in notes
    keys = {"trace": "access.log", "key_field": ["request.host", "request.uri"]}
    assert from_log(tmp_path, text_of(caddy).encode(), keys=keys).keys == [0, 1, 2]


@pytest.mark.parametrize(
    ("text", "key", "time"),
    [
        ("0 17 500\n2 4 100\n5 17 500\n", 2, 1),
        ('0,"q,1",9,get\n2,"q,2",9,get\n5,"q,1",9,get\n', 2, 1),
        ("When;Thing\n0;x\n2;y\n5;x\n", "thing", "when"),
        ('{"at":0,"of":{"n":7}}\n{"at":2,"of":{"n":8}}\n{"at":5,"of":{"n":7}}', "of.n", "at"),
    ],
)
def test_an_unknown_log_is_refused_until_its_fields_are_named(tmp_path, text, key, time):
    with pytest.raises(InputError, match=r"access.log: line 1: .*keys.key_field"):
        from_log(tmp_path, text.encode())
    keys = {"trace": "access.log", "key_field": key, "time_field": time}
    world = from_log(tmp_path, text.encode(), keys=keys)
    assert (world.keys, world.arrivals) == ([0, 1, 0], [0, 2, 5])


def test_keys_may_have_spaces(tmp_path):
    assert from_log(tmp_path, b"red shoes\nhat\nred shoes\n").keys == [0, 1, 0]
    whole = {"trace": "access.log", "key_field": 0}
    assert from_log(tmp_path, b"1 a\n1 b\n", keys=whole).keys == [0, 1]


def test_text_is_not_taken_for_binary_keys(tmp_path):
    (path := tmp_path / "keys.trace").write_text("100\n200\n")
    with pytest.raises(InputError, match="this is text"):
        read_requests(path)


def test_a_log_with_no_delays_gives_no_samples(tmp_path):
    (path := tmp_path / "log").write_text(text_of(nginx).replace(" rt=", " size="))
    with pytest.raises(InputError, match=r"4 lines give no delay.*one of: size"):
        read_samples(path)
