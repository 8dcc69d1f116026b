"""What a cache keeps of an HTTP reply besides its content, and whom it may answer (RFC 9111)."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterable
from email.utils import formatdate
from typing import ClassVar
from urllib.parse import quote

from seqaccess.model.frozen import record
from seqaccess.model.http_call import HttpCall, field_value

_ESCAPE = re.compile(r"%([0-9a-fA-F]{2})")
_KEPT_IN_A_PATH = "/!$&'()*,:=@"  # as the http adapter writes a key


@record
class StoredReply:
    """It goes with a hit. A cache that sets `keeps_replies` gives it back with the value.

    `target` is the path and query that it answers, or None for any that has its key. `varies` has
    the request headers that chose it, with their values. `born` is the Unix time at which its age
    was 0. It may answer reads of the key, the proxy's callers, or both.
    """

    # For any other cache it is a value of its own, whose key begins with this.
    KEY_PREFIX: ClassVar[str] = "seqaccess-reply:"

    headers: tuple[tuple[str, str], ...]
    target: str | None
    varies: tuple[tuple[str, str | None], ...]
    born: float
    fresh_until: float | None
    for_keys: bool
    for_callers: bool

    @classmethod
    def for_call(
        cls,
        key: str,
        call: HttpCall,
        headers: Iterable[tuple[str, str]],
        born: float,
        ttl: float | None,
    ) -> StoredReply:
        kept, target = _kept(headers), _normal(call.target)
        varies = tuple((name, call.header(name)) for name in _chosen_by(kept))
        for_keys = not varies and target == _spelling(key)
        return cls(kept, target, varies, born, _until(ttl), for_keys, True)

    @classmethod
    def for_key(
        cls,
        key: str | None,
        headers: Iterable[tuple[str, str]],
        born: float,
        ttl: float | None,
        *,
        for_callers: bool = True,
    ) -> StoredReply:
        """`key` is None if it was not made into a URL."""
        kept, target = _kept(headers), None if key is None else _spelling(key)
        if not (for_callers := for_callers and not _chosen_by(kept)):
            kept = tuple(pair for pair in kept if pair[0].lower() == "content-type")
        return cls(kept, target, (), born, _until(ttl), True, for_callers)

    def suits(self, received: object) -> bool:
        """Whether it may answer a request with this as its `received`."""
        now = time.time()
        left = math.inf if self.fresh_until is None else self.fresh_until - now
        if not isinstance(received, HttpCall):
            return self.for_keys and left > 0
        oldest, least_left = received.age_limits
        return (
            self.for_callers
            and left > least_left
            and now - self.born <= oldest
            and self.target in (None, _normal(received.target))
            and all(received.header(name) == value for name, value in self.varies)
        )

    def replaces(self, other: StoredReply) -> bool:
        """Whether it is for the same requests, and not another variant."""
        mine = self.target, self.varies, self.for_callers
        return mine == (other.target, other.varies, other.for_callers)


def _kept(headers: Iterable[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    kept = [pair for pair in headers if pair[0].lower() not in ("age", "content-length")]
    if field_value(kept, "date") is None:
        kept.append(("Date", formatdate(usegmt=True)))
    return tuple(kept)


def _chosen_by(headers: tuple[tuple[str, str], ...]) -> list[str]:
    """Content that has no coding suits any Accept-Encoding. Other content suits only its own,
    whatever Vary says."""
    names = set((field_value(headers, "vary") or "").lower().replace(",", " ").split())
    names.discard("accept-encoding")
    if field_value(headers, "content-encoding") not in (None, "identity"):
        names.add("accept-encoding")
    return sorted(names)


def _until(ttl: float | None) -> float | None:
    return None if ttl is None else time.time() + ttl


def _spelling(key: str) -> str:
    try:
        return quote(key, _KEPT_IN_A_PATH, errors="surrogateescape")
    except UnicodeEncodeError:
        return quote(key, _KEPT_IN_A_PATH, errors="surrogatepass")


def _normal(target: str) -> str:
    """The one spelling of those that RFC 3986 calls equivalent: %7e is ~, but %2B is not +."""
    if "%" not in target:
        return target
    return _ESCAPE.sub(lambda found: quote(bytes.fromhex(found[1]), ""), target)
