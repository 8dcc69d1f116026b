"""The state file, which several processes may share. Everything here blocks: use a thread.

It is one JSON object, laid out with a line for each resource, the latest saved last. While its
checksum holds, it is merged line by line, without the cost of parsing it.
"""

from __future__ import annotations

import contextlib
import glob
import itertools
import json
import logging
import os
import sys
import time
import zlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from seqaccess.files import decode_text, read_bytes, write_atomically
from seqaccess.model.errors import InputError
from seqaccess.runtime.state.store import MOST_ABSENT, VERSION, check_version, from_json, to_json

if sys.platform != "win32":
    import fcntl

_MOST_BYTES = 512 * 2**20
_LONGEST_LOCK_WAIT_SECONDS = 3.0
_ORPHANED_AFTER_SECONDS = 60.0

Entries = dict[str, bytes]  # each resource's evidence, as JSON

logger = logging.getLogger("seqaccess")


def encode(entries: Mapping[str, bytes]) -> bytes:
    body = b",\n".join(to_json(name) + b":" + evidence for name, evidence in entries.items())
    head = b'{"version":%d,"crc32":%d,"resources":{' % (VERSION, zlib.crc32(body))
    return b"\n".join((head, body, b"}}\n"))


def decode(data: bytes) -> Entries:
    with contextlib.suppress(ValueError, TypeError, RecursionError):
        entries = dict(map(_split, data.splitlines()[1:-1]))
        if encode(entries) == data:
            return entries
    # It was edited, or written by another version.
    try:
        table = from_json(decode_text(data, "state"))
    except InputError:
        raise InputError("it is not valid JSON") from None
    check_version(table)
    if not isinstance(table.get("resources"), dict):
        raise InputError("it has no table of resources")
    try:
        return {name: to_json(evidence) for name, evidence in table["resources"].items()}
    except ValueError:
        raise InputError("it holds a number that is not finite") from None


def _split(line: bytes) -> tuple[str, bytes]:
    name, end = json.JSONDecoder().raw_decode(line.decode("ascii"))
    return name, line[end + 1 :].removesuffix(b",")


class StateFile:
    def __init__(self, path: Path) -> None:
        # Through a link, it is the file at the other end that must be replaced.
        self._path = Path(os.path.realpath(path))

    def read(self) -> Entries:
        """Raises NewerVersion, or InputError for a path that can never work."""
        if not self._path.parent.is_dir():
            raise InputError(f"{self._path}: the folder for the state does not exist")
        with self._lock():
            return self._read()

    def merge(self, changes: Entries, in_use: Collection[str]) -> None:
        """Replace the entries in `changes`, and keep what others have saved."""
        with self._lock() as alone:
            entries = {name: old for name, old in self._read().items() if name not in changes}
            entries |= changes
            for name in [name for name in entries if name not in in_use][:-MOST_ABSENT]:
                del entries[name]
            self._remove_drafts(0.0 if alone else _ORPHANED_AFTER_SECONDS)
            write_atomically(self._path, encode(entries))

    def reject(self, entries: Entries, cause: str) -> None:
        """Set the file aside, unless another process has replaced it since it held `entries`."""
        with self._lock():
            if self._read() == entries:
                self._set_aside(cause)

    def _read(self) -> Entries:
        if not self._path.exists():
            return {}
        if not self._path.is_file():
            raise InputError(f"{self._path}: the state must be an ordinary file")
        data = read_bytes(self._path, max_bytes=_MOST_BYTES)
        try:
            return decode(data)
        except InputError as error:
            self._set_aside(str(error))
            return {}

    def _set_aside(self, cause: str) -> None:
        suffixes = itertools.chain([""], map("-{}".format, itertools.count(2)))
        names = (Path(f"{self._path}.corrupt{suffix}") for suffix in suffixes)
        aside = next(name for name in names if not os.path.lexists(name))
        self._path.rename(aside)
        logger.warning("state %s is corrupt (%s); set aside as %s", self._path, cause, aside.name)

    def _remove_drafts(self, least_age: float) -> None:
        """Those that `write_atomically` had begun when its process was killed."""
        pattern = f".{glob.escape(self._path.name)}.{'[0-9a-f]' * 8}.tmp"
        for draft in self._path.parent.glob(pattern):
            with contextlib.suppress(OSError):
                if not least_age or time.time() - draft.stat().st_mtime > least_age:
                    draft.unlink()

    @contextlib.contextmanager
    def _lock(self) -> Iterator[bool]:
        """Whether others are kept out. If not, a merge may lose theirs, but tears nothing.

        The lock is on the folder, since the file is replaced at every save.
        """
        with contextlib.ExitStack() as held:
            alone = False
            if sys.platform != "win32":
                with contextlib.suppress(OSError):
                    folder = os.open(self._path.parent, os.O_RDONLY)
                    held.callback(os.close, folder)
                    give_up = time.monotonic() + _LONGEST_LOCK_WAIT_SECONDS
                    while not alone and time.monotonic() < give_up:
                        try:
                            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                            held.callback(fcntl.flock, folder, fcntl.LOCK_UN)
                            alone = True
                        except BlockingIOError:
                            time.sleep(0.005)
            yield alone
