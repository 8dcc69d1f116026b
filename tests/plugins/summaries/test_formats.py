"""The Bloom file and Squid's digest: samples, rates, and seeded damage."""

import random
import struct
import tracemalloc
import zlib
from pathlib import Path

import pytest

from seqaccess import InputError
from seqaccess_plugins.summaries._bloom_file import decode
from seqaccess_plugins.summaries._refreshing import MAX_SUMMARY_BYTES
from seqaccess_plugins.summaries.bloom import summarize
from seqaccess_plugins.summaries.squid import _parse_digest

SAMPLES = Path(__file__).parents[2] / "fixtures" / "summaries"
BLOOM = (SAMPLES / "v1.bloom").read_bytes()  # video/0 to video/99
DIGEST = (SAMPLES / "squid-5.7.digest").read_bytes()  # from a Squid that held these:
DIGEST_URLS = [f"http://127.0.0.1:34597/video/{number}" for number in range(20)]
PARSERS = pytest.mark.parametrize(
    ("parse", "sample"), [(decode, BLOOM), (_parse_digest, DIGEST)], ids=["bloom", "squid"]
)


def share_of_strangers(members, count=20_000):
    return sum(f"stranger/{number}" in members for number in range(count)) / count


def with_checksum(data):
    return data[:-4] + struct.pack("<I", zlib.crc32(data[:-4]))


def test_the_version_1_sample_opens():
    summary = decode(BLOOM)
    assert summary.keys == 100
    assert all(f"video/{number}" in summary for number in range(100))
    assert share_of_strangers(summary) < 0.02


def test_the_digest_sample_opens():
    digest = _parse_digest(DIGEST)
    assert all(url in digest for url in DIGEST_URLS)
    assert share_of_strangers(digest) == pytest.approx(digest.false_positive_rate, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "options", "expected"),
    [
        (0, {}, 0),
        (3000, {}, 0.01),
        (3000, {"false_positive_rate": 0.25}, 0.25),
        (6000, {"capacity": 3000}, 0.13),
        (9000, {"capacity": 100}, 1),
    ],
)
def test_no_key_is_lost_and_the_stated_rate_is_the_real_one(keys, options, expected):
    summary = decode(summarize(map(str, range(keys)), **options))
    assert all(str(number) in summary for number in range(keys))
    assert summary.false_positive_rate == pytest.approx(expected, rel=0.2)
    assert share_of_strangers(summary) == pytest.approx(expected, rel=0.2)


def test_a_large_summary_is_spread_over_small_filters():
    summary = decode(summarize(map(str, range(3000)), capacity=3_000_000))
    assert all(str(number) in summary for number in range(3000))
    assert [one.approx_items for one in summary.filters] == pytest.approx([750] * 4, rel=0.15)


def test_the_largest_summary_that_can_be_written_can_be_read():
    with pytest.raises(InputError, match="at most 56,0") as error:
        summarize([], capacity=10**12)
    most = int(str(error.value).split()[5].replace(",", ""))
    data = summarize(["a"], capacity=most)
    assert len(data) <= MAX_SUMMARY_BYTES
    assert "a" in decode(data)


def test_text_and_its_bytes_are_one_key():
    members = decode(summarize(["é".encode(), b"\xff", "\ud800"]))
    assert all(key in members for key in ("é", "\udcff", "\ud800"))


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ("key", {}, "not a single one"),
        ([1], {}, "not int"),
        ([], {"false_positive_rate": 0}, "rate must be from"),
        ([], {"false_positive_rate": float("nan")}, "rate must be from"),
        ([], {"capacity": -1}, "whole number"),
    ],
)
def test_bad_arguments(keys, options, message):
    with pytest.raises(InputError, match=message):
        summarize(keys, **options)


def test_newer_versions_are_refused():
    with pytest.raises(InputError, match="version 2, but this seqaccess reads version 1"):
        decode(with_checksum(BLOOM[:8] + struct.pack("<I", 2) + BLOOM[12:]))
    with pytest.raises(InputError, match="digest version 7"):
        _parse_digest(struct.pack(">HH", 7, 6) + DIGEST[4:])
    assert DIGEST_URLS[0] in _parse_digest(struct.pack(">HH", 7, 5) + DIGEST[4:])


@PARSERS
def test_truncated_padded_or_foreign_data_is_refused(parse, sample):
    rng = random.Random(1)
    damaged = [sample[:size] for size in range(len(sample))]
    damaged += [sample + b"\0", sample * 2, b"<!doctype html>" * 20, bytes(500)]
    damaged += [rng.randbytes(rng.randrange(500)) for _ in range(300)]
    for data in damaged:
        with pytest.raises(InputError):
            parse(data)


def test_any_flipped_bit_of_a_bloom_file_is_noticed():
    for bit in range(8 * len(BLOOM)):
        data = bytearray(BLOOM)
        data[bit // 8] ^= 1 << bit % 8
        with pytest.raises(InputError):
            decode(bytes(data))


@PARSERS
def test_a_garbled_header_is_refused_or_harmless_in_bounded_memory(parse, sample):
    """With the checksum made right, as from a faulty publisher."""
    rng, refused = random.Random(2), 0
    tracemalloc.start()
    try:
        for _ in range(2000):
            data, size = bytearray(sample), rng.choice([1, 2, 4, 8])
            at = rng.randrange(52)
            data[at : at + size] = rng.choice([bytes(size), b"\xff" * size, rng.randbytes(size)])
            try:
                edition = parse(with_checksum(bytes(data)))
            except InputError:
                refused += 1
            else:
                assert 0 <= edition.false_positive_rate <= 1
                share_of_strangers(edition, 5)  # must not raise
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()
    assert 0 < refused < 2000
