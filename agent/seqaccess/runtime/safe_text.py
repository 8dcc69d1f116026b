"""An adapter's exception as text that may be stored and shown."""

from __future__ import annotations

import os
import re

from seqaccess.model.errors import SeqaccessError

_LONGEST = 200
_SECRET_NAME = "(?:password|passwd|secret|token|api.?key|cookie)"
# Libraries quote what they were given: URLs with passwords or tokens, headers, and raw bytes.
_RISKY = (
    (re.compile(r"(?<=://)[^/\s]*@"), "***@"),
    (re.compile(r"\?[^\s'\"]*=[^\s'\"]*"), "?***"),
    (re.compile(r"\b(Bearer|Basic)\s+[^\s'\"]+", re.IGNORECASE), r"\1 ***"),
    (re.compile(rf"({_SECRET_NAME}\W?\s*[=:]\s*)(?:'[^']*|\"[^\"]*|\S+)", re.IGNORECASE), r"\1***"),
    (re.compile(r"""\bb(['"])(?:\\.|(?!\1).)*(?:\1|$)"""), "b'***'"),
)


def describe(error: BaseException, payload: object = None) -> str:
    if isinstance(error, SeqaccessError):
        return str(error)[:_LONGEST]
    name = type(error).__name__
    if isinstance(error, OSError) and type(error).__module__ == "builtins" and error.errno:
        return f"{name}: {os.strerror(error.errno)}"
    try:
        text = str(error)[: 10 * _LONGEST]
    except Exception:
        return name
    if isinstance(payload, bytes) and len(payload) >= 4:
        text = text.split(payload[:24].decode(errors="replace"))[0]
    for pattern, replacement in _RISKY:
        text = pattern.sub(replacement, text)
    return f"{name}: {text[:_LONGEST]}" if text else name
