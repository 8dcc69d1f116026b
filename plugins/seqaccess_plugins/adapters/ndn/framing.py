"""Cutting bytes into NDN packets. No I/O.

Everything in NDN is an element: a type, a length, and that many bytes of value. python-ndn's
parser believes any length it reads, so what comes off a socket is measured here instead.
"""

from __future__ import annotations

from collections.abc import Iterator

INTEREST, DATA, LINK_PACKET = 0x05, 0x06, 0x64

MAX_PACKET_BYTES = 8800
# Room for the link protocol's headers around a packet of the largest size.
MAX_FRAME_BYTES = MAX_PACKET_BYTES + 256


class MalformedError(ValueError):
    """The neighbour sent something that is not NDN."""


def _read_number(wire: bytes, start: int) -> tuple[int, int]:
    """A variable-size number and where it ends. IndexError if `wire` ends first."""
    first = wire[start]
    if first < 253:
        return first, start + 1
    end = start + 1 + (2 << (first - 253))
    if end > len(wire):
        raise IndexError
    return int.from_bytes(wire[start + 1 : end]), end


def _write_number(number: int) -> bytes:
    if number < 253:
        return bytes([number])
    return b"\xfd" + number.to_bytes(2) if number < 2**16 else b"\xfe" + number.to_bytes(4)


def element(kind: int, value: bytes = b"") -> bytes:
    if kind < 253 and len(value) < 253:
        return bytes((kind, len(value))) + value
    return _write_number(kind) + _write_number(len(value)) + value


def elements(wire: bytes) -> Iterator[tuple[int, bytes, int]]:
    """The type, value and end offset of each element in `wire`, which they must fill exactly."""
    end = 0
    while end < len(wire):
        try:
            kind, start = _read_number(wire, end)
            length, start = _read_number(wire, start)
        except IndexError:
            raise MalformedError("an element is cut short in its header") from None
        end = start + length
        if end > len(wire):
            raise MalformedError(f"an element is cut short by {end - len(wire):,} bytes")
        yield kind, wire[start:end], end


def unwrap(wire: bytes) -> tuple[int, bytes]:
    """The type and value of the one element that `wire` is."""
    for kind, value, end in elements(wire):
        if end == len(wire):
            return kind, value
        break
    raise MalformedError("a packet is empty or has bytes after its end")


class Framer:
    """Finds the packets in a stream, however it is chunked. Holds less than one at a time."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, chunk: bytes) -> Iterator[bytes]:
        """The packets that `chunk` completes. After a MalformedError the stream is of no use."""
        stream, start = self._rest + chunk, 0
        self._rest = b""
        while start < len(stream):
            # An unknown type is the only sign that a stream has lost its place.
            if stream[start] not in (INTEREST, DATA, LINK_PACKET):
                raise MalformedError(f"byte 0x{stream[start]:02x} starts no NDN packet")
            try:
                length, value_start = _read_number(stream, start + 1)
            except IndexError:
                break
            end = value_start + length
            if end - start > MAX_FRAME_BYTES:
                raise oversized(end - start)
            if end > len(stream):
                break
            yield stream[start:end]
            start = end
        self._rest = stream[start:]


def oversized(size: int) -> MalformedError:
    return MalformedError(f"a packet of {size:,} bytes is over NDN's limit of {MAX_PACKET_BYTES:,}")
