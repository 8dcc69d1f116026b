"""Seeded property tests of framing and reassembly."""

import contextlib
import random
import tracemalloc

import pytest

from seqaccess_plugins.adapters.ndn import link
from seqaccess_plugins.adapters.ndn.framing import MAX_FRAME_BYTES, Framer, MalformedError
from seqaccess_plugins.adapters.ndn.link import Packet, Reassembler
from seqaccess_plugins.adapters.ndn.pending import PendingInterests
from tests.plugins.adapters.ndn.neighbour import (
    data,
    element,
    fragment,
    fragments,
    link_packet,
    nack_header,
)

SEEDS = range(30)
# A NoRoute Nack for /q/x, as the PiCN forwarder sends it.
PICN_NACK = bytes.fromhex("641ffd032005fd032101965014051207060801710801780a04000000050c020fa0")


def random_packet(rng):
    size = rng.choice([0, 1, 252, 253, 254, 8796, rng.randrange(8796)])
    return element(rng.choice([5, 6]), rng.randbytes(size))


def chunks(stream, rng):
    most, start = rng.choice([2, 7, 1500, 70_000]), 0
    while start < len(stream):
        size = rng.randint(0, most)
        yield stream[start : start + size]
        start += size


def framed(pieces):
    """The frames in a chunked stream, then the error that ended it if there was one."""
    framer, seen = Framer(), []
    try:
        for piece in pieces:
            for frame in framer.feed(piece):
                seen.append(frame)
    except MalformedError as error:
        seen.append(str(error))
    return seen


def garble(wire, rng):
    wire = bytearray(wire)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(min(len(wire), rng.choice([8, 40, len(wire)])) or 1)
        wire[at : at + rng.randint(0, 2)] = rng.choice([b"", b"\xfd", b"\xff", rng.randbytes(1)])
    return bytes(wire)


def reassembled(frames, now=0):
    reassembler = Reassembler()
    return [packet for frame in frames if (packet := reassembler.accept(frame, now))]


@pytest.mark.parametrize("seed", SEEDS)
def test_any_chunking_gives_the_same_packets(seed):
    rng = random.Random(seed)
    packets = [random_packet(rng) for _ in range(5)]
    assert framed(chunks(b"".join(packets), rng)) == packets


@pytest.mark.parametrize("seed", SEEDS)
def test_any_chunking_of_a_garbled_stream_gives_the_same_frames_and_error(seed):
    rng = random.Random(seed)
    stream = b"".join(garble(data("/a", rng.randbytes(300)), rng) for _ in range(5))
    assert framed(chunks(stream, rng)) == framed([stream])


def test_a_truncated_packet_is_never_given_out():
    whole = link_packet(data("/a/b", bytes(300)))
    for length in range(len(whole)):
        assert framed([whole[:length]]) == []
        with pytest.raises(MalformedError, match=r"cut short|empty"):
            Reassembler().accept(whole[:length], 0)


@pytest.mark.parametrize("header", [b"\x06\xfd\xff\xff", b"\x64\xfe\1\0\0\0", b"\6" + b"\xff" * 9])
def test_an_oversized_packet_is_refused_from_its_header_alone(header):
    assert "over NDN's limit of 8,800" in framed([header])[0]


def test_the_size_limit_is_exact_however_the_packet_travels():
    largest, too_large = element(6, bytes(8796)), element(6, bytes(8797))
    for wrap in (lambda p: [p], lambda p: [link_packet(p)], lambda p: fragments(p, 1400)):
        assert reassembled(framed(wrap(largest))) == [Packet(largest)]
        with pytest.raises(MalformedError, match="8,801 bytes is over"):
            reassembled(wrap(too_large))


@pytest.mark.parametrize("seed", SEEDS)
def test_fragments_may_be_shuffled_interleaved_repeated_and_lost(seed):
    rng = random.Random(seed)
    sequence, frames, expected = 2**64 - rng.randrange(30), [], []  # it wraps round on the way
    for _ in range(8):
        wire, reason = element(6, rng.randbytes(rng.randint(1500, 8000))), rng.choice([None, 150])
        headers = nack_header(reason) if reason else b""
        cut = fragments(wire, rng.randint(100, 700), sequence, headers)
        sequence += len(cut)
        if rng.random() < 0.3:
            cut.pop(rng.randrange(len(cut)))
        else:
            expected.append(Packet(wire, reason))
        frames += [*cut, rng.choice(cut)]
    rng.shuffle(frames)
    assert sorted(reassembled(frames)) == sorted(expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_garbled_frames_raise_nothing_else_and_spoil_no_later_packet(seed):
    rng = random.Random(seed)
    good = data("/a/b", rng.randbytes(200))
    samples = [good, PICN_NACK, link_packet(good), *fragments(good, 100)]
    reassembler, pending, refused = Reassembler(), PendingInterests(), 0
    for _ in range(300):
        try:
            if packet := reassembler.accept(garble(rng.choice(samples), rng), 0):
                pending.deliver(packet)
        except MalformedError:
            refused += 1
    assert refused > 100
    *_, last = [reassembler.accept(frame, 0) for frame in fragments(good, 100, sequence=10**6)]
    assert last == Packet(good)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([fragment(b"x", 0, 2, 2)], "fragment 2 is not one of 2"),
        ([fragment(b"x", 0, 0, 0)], "fragment 0 is not one of 0"),
        ([fragment(b"x", 0, 0, 401)], "over the limit of 400"),
        ([fragment(b"x", 0, 0, 3), fragment(b"x", 1, 1, 2)], "disagree"),
        ([link_packet(b"x", element(0x53, b"\2"))], "no sequence number"),
        ([link_packet(b"x", element(0x53, b"\0\0\2"))], "has 3 bytes"),
        ([link_packet(b"x", element(801))], "header 801 is unknown"),
        ([data("/a", b"")[:-1]], "cut short by 1"),
        ([data("/a", b"") * 2], "bytes after its end"),
        ([bytes(MAX_FRAME_BYTES + 1)], "over NDN's limit"),
    ],
)
def test_each_fault_is_named(frames, cause):
    with pytest.raises(MalformedError, match=cause):
        reassembled(frames)


def test_headers():
    wire = data("/a", b"x")
    extras = element(0x62, b"token") + element(0x340, b"\1") + element(956, b"new")
    assert reassembled([element(0x64), link_packet(wire, extras)]) == [Packet(wire, token=b"token")]
    assert reassembled([PICN_NACK]) == [Packet(PICN_NACK[13:], 150)]
    assert reassembled([link_packet(wire, nack_header(None))]) == [Packet(wire, 0)]


def test_a_stale_fragment_is_not_joined_to_a_new_packet_with_its_number():
    old, new = (fragments(element(6, byte * 100), 60) for byte in (b"o", b"n"))
    reassembler, later = Reassembler(), link.PARTIAL_PACKET_SECONDS
    assert reassembler.accept(old[0], 0) is None
    assert reassembler.accept(new[1], later) is None
    assert reassembler.accept(new[0], later) == Packet(element(6, b"n" * 100))


def test_packets_that_never_complete_take_bounded_memory():
    reassembler, piece = Reassembler(), bytes(4000)
    tracemalloc.start()
    try:
        for number in range(3000):  # 24 MB in all
            for frame in (fragment(piece, number * 9, 0, 9), fragment(piece, number, number, 3001)):
                with contextlib.suppress(MalformedError):
                    assert reassembler.accept(frame, 0) is None
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < link.MAX_PARTIAL_PACKETS * MAX_FRAME_BYTES
