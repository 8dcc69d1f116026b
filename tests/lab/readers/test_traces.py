import gzip
import io
import lzma
import math
import struct
import tarfile

import pytest

from seqaccess import InputError
from seqaccess.lab.readers import testbeds, traces
from seqaccess.lab.readers.request_logs import read_requests
from seqaccess.lab.readers.samples import read_samples
from tests.lab.simulation.worlds import track_of, world_of

K7 = """{"channels": [11, 12]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2018-01-11T10:00:00.0,0,1,11,-70,1.0,100
2018-01-11T10:00:01.0,0,2,11,-70,1.0,100
2018-01-11T10:10:00.0,0,1,12,-70,1.0,100
2018-01-11T12:00:00.0,0,1,11,-70,1.0,100
2018-01-11T12:10:00.0,0,2,12,-70,1.0,100
"""


def write_matrices(path, matrices):
    with tarfile.open(path, "w:xz") as archive:
        for name, text in matrices.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))


def pair(name, source, target, **more):
    return {"trace": name, "source": source, "target": target, "step": 1, **more}


def test_round_trips_go_in_numeric_order_wrap_and_take_zero_for_silence(tmp_path):
    write_matrices(
        tmp_path / "rtt.tar.xz",
        {"d/m_10": "0 0.3\n9 0\n", "d/m_1": "0 0.1\n9 0\n", "d/m_2": "0 0\n9 0\n"},
    )
    model = {"round_trips": pair("rtt.tar.xz", 0, 1, step=0.2, start=1)}
    track = track_of(model, tmp_path, requests=8, interval=0.1)
    assert track.delays == [math.inf, math.inf, 0.3, 0.3, 0.1, 0.1, math.inf, math.inf]
    assert track.results[1:3] == ["timeout", "hit"]
    with pytest.raises(InputError, match="has hosts 0 to 1"):
        track_of({"round_trips": pair("rtt.tar.xz", 0, 2)}, tmp_path)


def test_a_link_missing_from_a_burst_delivers_nothing(tmp_path):
    (tmp_path / "site.k7.gz").write_bytes(gzip.compress(K7.encode()))
    model = {"delay": 0.01, "link": pair("site.k7.gz", 0, 2)}
    world = world_of({"only": model}, tmp_path, requests=40, contexts=[11, 12])
    expected = [(c == "11") == (step % 2 == 0) for step, c in enumerate(world.contexts)]
    assert world.tracks[0].results == ["hit" if heard else "timeout" for heard in expected]
    with pytest.raises(InputError, match="never sends on channel '26'"):
        track_of(model, tmp_path, contexts=[26])
    with pytest.raises(InputError, match="no link from 0 to 7"):
        track_of({"delay": 1, "link": pair("site.k7.gz", 0, 7)}, tmp_path, contexts=[11])


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("keys.trace.xz", lzma.compress(struct.pack(">5i", 9, 7, 8, 7, 9))),
        ("keys.txt", "z\r\nä\r\n\r\nb\r\nä\r\nz\r\n".encode("utf-16")),
    ],
)
def test_keys_drive_a_cache(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    model, keys = {"delay": 1, "cache": {"size": 2}}, {"trace": name, "start": 1, "warm_up": 1}
    assert track_of(model, tmp_path, keys=keys, requests=3).results == ["miss", "hit", "miss"]
    with pytest.raises(InputError, match="has 5 keys"):
        track_of(model, tmp_path, keys=keys, requests=4)


def test_samples_are_replayed_as_people_write_them(tmp_path):
    text = '# edge\r\n12 ms\r\n\r\n"0.003","Miss"\r\n1ms;error\r\nTIMEOUT\r\n2s timeout\r\n0.5,\r\n'
    (tmp_path / "edge.txt").write_bytes(text.encode("utf-8-sig"))
    track = track_of({"samples": {"trace": "edge.txt", "step": 1}}, tmp_path, requests=7)
    assert track.results == ["hit", "miss", "error", "timeout", "timeout", "hit", "hit"]
    assert track.delays == [0.012, 0.003, 0.001, math.inf, math.inf, 0.5, 0.012]


@pytest.mark.parametrize(
    ("read", "data", "message"),
    [
        (read_samples, b"speed\n12\n", "line 1: 'speed' is not a number"),
        (read_samples, b"1\n1,012\n", "line 2: .* ambiguous"),
        (read_samples, b"-1\n", "line 1"),
        (read_samples, b"# nothing\n", "has no samples"),
        (read_requests, b"12345", "4-byte keys"),
        (read_requests, lzma.compress(bytes(400))[:-20], "could not be decompressed"),
        (read_requests, gzip.compress(bytes(20_000)), "unpacks to more than"),
        (testbeds.read_round_trips, b"not a tar", "expected a tar"),
        (testbeds.read_links, K7.replace("2,12,-70,1.0,100", "2").encode(), "line 7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_trace_is_named(tmp_path, monkeypatch, read, data, message):
    monkeypatch.setattr(traces, "MAX_BYTES", 10_000)
    (path := tmp_path / "bad.trace").write_bytes(data)
    with pytest.raises(InputError, match=f"bad.trace: .*{message}"):
        read(path)
