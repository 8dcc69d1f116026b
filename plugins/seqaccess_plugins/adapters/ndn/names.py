"""From a key to an NDN name, and back.

A key is text, not a URI: `/` parts its components and every other character stands for itself.
The exceptions are the typed components of NDN's naming conventions, in their one usual spelling.
"""

from __future__ import annotations

import re
from urllib.parse import quote

from seqaccess import Request
from seqaccess_plugins._keys import key_bytes

from . import packets
from .framing import MAX_PACKET_BYTES, element, unwrap
from .packets import GENERIC, KEYWORD

_NUMBERED = {"seg": packets.SEGMENT, "off": 52, "v": packets.VERSION, "t": 56, "seq": 58}
_LABELS = {kind: label for label, kind in _NUMBERED.items()}
_DIGEST_LABELS = {
    packets.IMPLICIT_DIGEST: "sha256digest",
    packets.PARAMETERS_DIGEST: "params-sha256",
}
_TYPED = re.compile(
    r"(?P<convention>seg|off|v|t|seq)=(?P<number>0|[1-9][0-9]{0,18})|32=(?P<keyword>.+)"
)
_DIGEST = re.compile(r"sha256digest=([0-9a-f]{64})")
_SCHEME_AND_AUTHORITY = re.compile(r"^(?:[A-Za-z][\w+.-]*:(?=/)|ndn:)?(?://[^/]*)?")
_MAX_NAME_BYTES = MAX_PACKET_BYTES - 100  # the rest is for an Interest's other fields
# A forwarder takes commands under these, so a key alone must not lead there.
MANAGEMENT = LOCALHOST, LOCALHOP = b"\x08\x09localhost", b"\x08\x08localhop"
METADATA = element(KEYWORD, b"metadata")  # asks for the name of an object's newest version


def parse_prefix(uri: str) -> bytes:
    """By the NDN URI scheme, two rules of which python-ndn leaves out: an authority is ignored,
    and a component of periods alone is written with three more."""
    from ndn.encoding import Name

    name = b""
    try:
        for component in Name.from_str(_SCHEME_AND_AUTHORITY.sub("", uri)):
            kind, value = unwrap(bytes(component))
            if value and not value.strip(b".") and kind not in _LABELS:
                if len(value) < 3:
                    raise ValueError
                value = value[3:]
            name += element(kind, value)
        packets.components(name)
    except Exception:  # python-ndn raises whatever its first failing step does
        raise ValueError(f"{uri!r} is not an NDN name, such as /video/clips") from None
    return name


def to_uri(name: bytes) -> str:
    return "/" + "/".join(_uri_component(*component) for component in packets.components(name))


def _uri_component(kind: int, value: bytes) -> str:
    if kind in _DIGEST_LABELS:
        return f"{_DIGEST_LABELS[kind]}={value.hex()}"
    if kind in _LABELS and len(value) <= 8 and packets.from_number(int.from_bytes(value)) == value:
        return f"{_LABELS[kind]}={int.from_bytes(value)}"
    text = quote(value, safe="") if value.strip(b".") else f"{value.decode()}..."
    return text if kind == GENERIC else f"{kind}={text}"


def name_for(prefix: bytes, request: Request) -> tuple[bytes, bytes | None] | None:
    """The name and the implicit digest that ends it; None if it can't be asked for."""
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
    name = prefix + b"".join(map(_component, parts))
    if not name or len(name) > _MAX_NAME_BYTES or (not prefix and name.startswith(MANAGEMENT)):
        return None
    return name, digest


def key_for(name: bytes) -> str | None:
    """The key that stands for this name, if one does: none can spell a `/` in a component."""
    key = "/".join(
        _uri_component(kind, value)
        if kind in _LABELS
        else ("32=" if kind == KEYWORD else "") + value.decode(errors="surrogateescape")
        for kind, value in packets.components(name)
    )
    return key if key[:1] not in "/" and b"".join(map(_component, key.split("/"))) == name else None


def _component(text: str) -> bytes:
    if "=" in text and (typed := _TYPED.fullmatch(text)):
        if typed["number"]:
            return packets.numbered(_NUMBERED[typed["convention"]], int(typed["number"]))
        return element(KEYWORD, key_bytes(typed["keyword"]))
    return element(GENERIC, key_bytes(text))
