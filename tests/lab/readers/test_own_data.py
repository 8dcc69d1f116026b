import gzip
import json
import math
from pathlib import Path

import pytest

from seqaccess import InputError
from tests.lab.simulation.worlds import world_of

OUR_LOG = next((Path(__file__).parents[2] / "fixtures").glob("*v1.jsonl"))
NGINX = """\
10.0.0.1 - - [31/Dec/2025:23:59:59 +0000] "GET /a?x=1 HTTP/1.1" 200 5 "-" "curl/8"
10.0.0.2 - bo [01/Jan/2026:01:00:01 +0100] "GET /b HTTP/2.0" 404 0 "-" "A \\x22B\\x22"
10.0.0.2 - - [01/Jan/2026:00:00:01 +0000] "POST /form HTTP/1.1" 200 5 "-" "-"
10.0.0.3 - - [01/Jan/2026:00:00:01 +0000] "\\x16\\x03" 400 0 "-" "-"
::1 - - [01/Jan/2026:00:00:01 +0000] "HEAD /a?x=1 HTTP/1.0" 200 0
"""
SQUID = """\
1767225601.100    100 10.0.0.1 TCP_MISS/200 5 GET http://h/b - HIER_DIRECT/10.1.1.1 text/html
1767225601.500      0 10.0.0.1 TCP_HIT/200 5 GET http://h/a - HIER_NONE/- text/html
1767225602.000   3000 10.0.0.1 TCP_MISS/200 5 GET http://h/a - HIER_DIRECT/10.1.1.1 text/html
1767225603.000     10 10.0.0.1 TCP_TUNNEL/200 5 CONNECT h:443 - HIER_DIRECT/10.1.1.1 -
"""
JSON_LOG = "\n".join(
    json.dumps({"time_iso8601": f"2026-01-01T00:00:0{t}+00:00", "request": f"GET {key} HTTP/1.1"})
    for t, key in (("0.0", "/a"), ("2.0", "/b"), ("2.5", "/a"))
)
TABLE = "Requests\n\nTimestamp;URL\n1767225600000;/a\n;\n1767225602000;/b\n1767225602500;/a\n"


def from_log(tmp_path, data, **keys):
    (tmp_path / "access.log").write_bytes(data)
    cache = {"delay": 0.01, "cache": {"size": 5}}
    table = {"timeout": 1, "keys": {"trace": "access.log"}, "resources": {"cache": cache}}
    return world_of(None, tmp_path, table=table | keys)


@pytest.mark.parametrize("text", [NGINX, SQUID, JSON_LOG, TABLE], ids=lambda text: text[:8])
@pytest.mark.parametrize(
    "save", [str.encode, lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16"))]
)
def test_a_log_gives_keys_and_times(tmp_path, text, save):
    world = from_log(tmp_path, save(text))
    assert world.tracks[0].results == ["miss", "miss", "hit"]
    assert world.arrivals == pytest.approx([0, 2, 2.5])


def test_it_says_what_it_assumed_and_left_out(tmp_path):
    notes = "\n".join(from_log(tmp_path, NGINX.encode()).notes)
    for words in ("access log of 3", "1 requests other than GET", "from line 4", "whole seconds"):
        assert words in notes


def test_a_scenario_can_set_its_own_pace(tmp_path):
    assert from_log(tmp_path, SQUID.encode(), interval=5).arrivals == [0, 5, 10]
    faster = {"trace": "access.log", "speed": 2, "warm_up": 1}
    assert from_log(tmp_path, SQUID.encode(), keys=faster).arrivals == pytest.approx([0, 0.25])


def samples(tmp_path, text, **options):
    (tmp_path / "edge.csv").write_text(text)
    return world_of({"edge": {"samples": {"trace": "edge.csv", **options}}}, tmp_path, requests=3)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("12,5ms\n3 ms miss\ntimeout\n", {}),
        ("12.5\n3 miss\ntimeout\n", {"unit": "ms"}),
        ("latency (ms)\n12,5\n3\ntimeout\n", {}),
        ("Edge\n\ntime,rtt_ms,status\n1,12.5,200\n2,3,404\n3,,504\n", {}),
        ("Resource;Delay;Result\nedge;0,0125s;Hit\nfar;1s;hit\nEdge;3ms;MISS\nedge;;timeout\n", {}),
        ("a\twait_us\n1\t12500\n2\t3000\n3\ttimeout\n", {"column": "wait_us"}),
    ],
)
def test_samples_read_the_same_however_they_are_written(tmp_path, text, options):
    world = samples(tmp_path, text, **options)
    assert world.tracks[0].delays == pytest.approx([0.0125, 0.003, math.inf])
    assert (world.tracks[0].results[1] == "miss") == ("miss" in text.lower() or "404" in text)
    assert "warning" not in "".join(world.notes)


def test_bare_figures_are_seconds_with_a_warning(tmp_path):
    world = samples(tmp_path, "12\n14\n13\n")
    assert world.tracks[0].delays == [12, 14, 13]
    assert 'the median is 13 s, past the timeout; put unit = "ms"' in world.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("delay,status\n1ms,maybe\n", "line 2: 'maybe' is no result"),
        ("delay,status\n1,5,200\n", "line 2: more cells than the header"),
        ("time\n1767225601\n", "line 2: '1767225601' is no delay"),
        ("server,delay\nedge1,1\nfar,2\n", "nothing for resource 'edge'.*did you mean 'edge1'"),
    ],
)
def test_a_mistake_in_samples_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"edge.csv: .*{message}"):
        samples(tmp_path, text)


def test_our_own_log_gives_keys_times_and_samples():
    records = [json.loads(line) for line in OUR_LOG.read_text().splitlines()]
    resources = {"edge": {"samples": {"trace": OUR_LOG}}}
    table = {"timeout": 1, "keys": {"trace": OUR_LOG}, "resources": resources}
    world = world_of(None, table=table)
    first = records[0]["time"]
    assert world.arrivals == pytest.approx([record["time"] - first for record in records])
    assert len(set(world.keys)) == len({record["key"] for record in records})
    assert (world.tracks[0].results[0], world.tracks[0].delays[0]) == ("miss", 0.002)
