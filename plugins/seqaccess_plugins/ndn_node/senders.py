"""Which neighbour is at the other end of a stream that it opened.

A neighbour is known by where it listens, but a stream comes from any port. A seqaccess node says
where it listens in a greeting. Another forwarder says nothing, so it is known by its host if that
is another, and by its process if it runs on this one.
"""

from __future__ import annotations

import contextlib
import ipaddress
import os
import sys
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from seqaccess_plugins.adapters.ndn.face import Face

_MOST_GREETING_BYTES = 1024
_LISTENING = "0A"  # a state in /proc/net/tcp

Place = tuple[str, int]  # where a node listens: an IP address and port, or a socket's path and 0


def places_of(face: Face) -> frozenset[Place]:
    if face.peers is None:
        return frozenset({(face.address.host, 0)})
    return frozenset(peer.address[:2] for peer in face.peers.known())


def by_greeting(text: bytes, sender: str) -> frozenset[Place]:
    places, is_local = set(), ipaddress.ip_address(sender).is_loopback
    for line in text[:_MOST_GREETING_BYTES].decode(errors="replace").split("\n"):
        with contextlib.suppress(ValueError):
            host, port = line.rsplit(" ", 1)
            address = ipaddress.ip_address(host) if int(port) else None
            if address and address.is_unspecified:
                places.add((sender, int(port)))
            elif is_local or (address and not address.is_loopback):
                places.add((host, int(port)))
    return frozenset(places)


def by_host(sender: str, neighbours: Collection[Place]) -> frozenset[Place]:
    """Nothing if the host has several: a wrong guess would close the only way to some Data."""
    there = frozenset(place for place in neighbours if place[0] == sender)
    return there if len(there) == 1 else frozenset()


def by_process(sender: Place, receiver: Place) -> frozenset[Place]:
    """Where the process that opened a TCP connection listens. It blocks, and finds nothing unless
    Linux lets us see that process's descriptors."""
    tcp = list(_tcp_sockets())
    opened = next((one for one in tcp if (one.local, one.remote) == (sender, receiver)), None)
    held = _inodes_held_with(opened.inode) if opened else set()
    places = {(path, 0) for inode, path in _unix_sockets() if inode in held}
    for one in tcp:
        if one.state == _LISTENING and one.inode in held:
            host, port = one.local
            anywhere = ipaddress.ip_address(host).is_unspecified
            places |= {(h, port) for h in ([sender[0], "127.0.0.1", "::1"] if anywhere else [host])}
    return frozenset(places)


class _TcpSocket(NamedTuple):
    local: Place
    remote: Place
    state: str
    inode: str


def _tcp_sockets() -> Iterator[_TcpSocket]:
    for row in (*_rows("tcp", 10), *_rows("tcp6", 10)):
        yield _TcpSocket(_place(row[1]), _place(row[2]), row[3], row[9])


def _unix_sockets() -> Iterator[tuple[str, str]]:
    """The inode and path of each that has one."""
    return ((row[6], row[7]) for row in _rows("unix", 7) if len(row) > 7)


def _rows(table: str, splits: int) -> list[list[str]]:
    try:
        text = os.fsdecode(Path("/proc/net", table).read_bytes())
    except OSError:
        return []
    return [line.split(maxsplit=splits) for line in text.split("\n")[1:-1]]


def _place(text: str) -> Place:
    """The address is written as 32-bit words in the machine's byte order."""
    words, port = text.split(":")
    packed = b"".join(
        int(words[start : start + 8], 16).to_bytes(4, sys.byteorder)
        for start in range(0, len(words), 8)
    )
    address = ipaddress.ip_address(packed)
    return str(getattr(address, "ipv4_mapped", None) or address), int(port, 16)


def _inodes_held_with(inode: str) -> set[str]:
    """Of all the sockets of the process that holds this one. Ours is no neighbour of ours."""
    others = {int(name) for name in os.listdir("/proc") if name.isdigit()} - {os.getpid()}
    for process in sorted(others, reverse=True):  # the newest is the likeliest
        held = set()
        with contextlib.suppress(OSError), os.scandir(f"/proc/{process}/fd") as descriptors:
            for descriptor in descriptors:
                with contextlib.suppress(OSError):
                    held.add(os.readlink(descriptor).removeprefix("socket:[").removesuffix("]"))
        if inode in held:
            return held
    return set()
