"""From a key to an NDN name.

A key is text, not a URI: `/` parts its components and every other character stands for itself.
The exceptions are the typed components of NDN's naming conventions, in their one usual spelling.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from ndn.encoding import Component, Name

from seqaccess import Request
from seqaccess_plugins._keys import key_bytes

from .framing import MAX_PACKET_BYTES

_TYPED = re.compile(
    r"(?P<convention>seg|off|v|t|seq)=(?P<number>0|[1-9][0-9]{0,18})|32=(?P<keyword>.+)"
)
_DIGEST = re.compile(r"sha256digest=([0-9a-f]{64})")
_MAX_NAME_BYTES = MAX_PACKET_BYTES - 100  # the rest is for an Interest's other fields
# A forwarder takes commands under these, so a key alone must not lead there.
_MANAGEMENT = (b"\x08\x09localhost", b"\x08\x08localhop")


def parse_prefix(uri: str) -> list[bytes]:
    try:
        return [bytes(component) for component in Name.from_str(uri.removeprefix("ndn:"))]
    except Exception:  # python-ndn raises whatever its first failing step does
        raise ValueError(f"{uri!r} is not an NDN name, such as /video/clips") from None


def name_for(prefix: Sequence[bytes], request: Request) -> tuple[list[bytes], bytes | None] | None:
    """The name's components and the implicit digest that ends it; None if it can't be asked for."""
    if len(request.key) > MAX_PACKET_BYTES:
        return None
    parts = key.split("/") if (key := request.key.removeprefix("/")) else []
    digest = None
    if request.payload is not None:
        # Without the id, equal payloads would share a name, and a cache would answer the second.
        parts.append(f"id={request.id}")
    elif parts and (match := _DIGEST.fullmatch(parts[-1])):
        digest = bytes.fromhex(match[1])
        parts.pop()
    name = [*prefix, *map(_component, parts)]
    if not name or sum(map(len, name)) > _MAX_NAME_BYTES or (not prefix and name[0] in _MANAGEMENT):
        return None
    return name, digest


def _component(text: str) -> bytes:
    kind = Component.TYPE_GENERIC
    if "=" in text and (typed := _TYPED.fullmatch(text)):
        if typed["number"]:
            kind = Component.ALTERNATE_URI_STR[typed["convention"]]
            return bytes(Component.from_number(int(typed["number"]), kind))
        kind, text = Component.TYPE_KEYWORD, typed["keyword"]
    return bytes(Component.from_bytes(key_bytes(text), kind))
