"""The two commands of NFD's management protocol that register a prefix, and their answer. No I/O.

A command is a signed Interest for SCOPE/nfd/rib/VERB/PARAMETERS, where the scope is /localhost on a
local face and /localhop on any other. Its Data holds a status, and the parameters as they applied.
"""

from __future__ import annotations

import hashlib
import os
from typing import NamedTuple

from seqaccess_plugins.adapters.ndn.framing import MalformedError, element, elements, unwrap
from seqaccess_plugins.adapters.ndn.names import LOCALHOP, LOCALHOST
from seqaccess_plugins.adapters.ndn.packets import (
    DIGEST_SIGNATURE,
    GENERIC,
    NAME,
    Interest,
    components,
    from_number,
    make_data,
    parse_data,
    to_number,
)

REGISTER, UNREGISTER = b"register", b"unregister"
CHILD_INHERIT, CAPTURE = 1, 2  # a route's flags
OK = 200
LONGEST_COMMAND_BYTES = 7000  # so that its answer, which repeats the name, fits in a packet

_RIB = element(GENERIC, b"nfd") + element(GENERIC, b"rib")
_PARAMETERS, _RESPONSE, _STATUS_CODE, _STATUS_TEXT = 104, 101, 102, 103
_NUMBERS = {"face_id": 105, "origin": 111, "cost": 106, "flags": 108, "expires_ms": 109}  # in order
_SIGNATURE_TYPE, _SIGNATURE_NONCE, _SIGNATURE_TIME = 0x1B, 0x26, 0x28
_SIGNATURE_INFO, _SIGNATURE_VALUE, _EMPTY_PAYLOAD = 0x2C, 0x2E, element(0x24)
_RESPONSE_FRESHNESS_MS = 1000


class Parameters(NamedTuple):
    """None is for a field that is left out."""

    prefix: bytes
    face_id: int | None = None  # 0 too means the face that the command comes by
    origin: int | None = None
    cost: int | None = None
    flags: int | None = None
    expires_ms: int | None = None

    def encode(self) -> bytes:
        fields = element(NAME, self.prefix)
        for field, kind in _NUMBERS.items():
            if (number := getattr(self, field)) is not None:
                fields += element(kind, from_number(number))
        return element(_PARAMETERS, fields)


def verb_of(interest: Interest) -> bytes | None:
    """None unless it is one of the two commands."""
    for scope in (LOCALHOST, LOCALHOP):
        for verb in (REGISTER, UNREGISTER):
            if interest.name.startswith(scope + _RIB + element(GENERIC, verb)):
                return verb
    return None


def parameters_of(command: Interest) -> Parameters:
    """Both the old and the new kind of signed Interest have them in the fifth component."""
    parts = components(command.name)
    kind, value = unwrap(parts[4][1] if len(parts) > 4 else b"")
    fields = {kind: content for kind, content, _ in elements(value)}
    if kind != _PARAMETERS or NAME not in fields:
        raise MalformedError("the command names no prefix")
    components(fields[NAME])
    numbers = {field: to_number(fields[kind]) for field, kind in _NUMBERS.items() if kind in fields}
    return Parameters(fields[NAME], **numbers)


def command(verb: bytes, parameters: Parameters, is_local: bool, time_ms: int) -> Interest:
    """Signed with a digest. A forwarder wants each `time_ms` to be later than the last."""
    name = (LOCALHOST if is_local else LOCALHOP) + _RIB
    name += element(GENERIC, verb) + element(GENERIC, parameters.encode())
    info = element(
        _SIGNATURE_INFO,
        element(_SIGNATURE_TYPE, from_number(DIGEST_SIGNATURE))
        + element(_SIGNATURE_NONCE, os.urandom(8))
        + element(_SIGNATURE_TIME, from_number(time_ms)),
    )
    value = element(_SIGNATURE_VALUE, hashlib.sha256(name + _EMPTY_PAYLOAD + info).digest())
    return Interest(name, nonce=os.urandom(4)).carrying(b"", signature=info + value)


def response(command: Interest, code: int, text: str, applied: Parameters) -> bytes:
    status = element(_STATUS_CODE, from_number(code)) + element(_STATUS_TEXT, text.encode())
    content = element(_RESPONSE, status + applied.encode())
    return make_data(command.name, content, _RESPONSE_FRESHNESS_MS)


def status_of(response: bytes) -> tuple[int, str]:
    kind, value = unwrap(parse_data(response).content)
    fields = {kind: content for kind, content, _ in elements(value)}
    if kind != _RESPONSE or _STATUS_CODE not in fields:
        raise MalformedError("the answer has no status")
    return to_number(fields[_STATUS_CODE]), fields.get(_STATUS_TEXT, b"").decode(errors="replace")
