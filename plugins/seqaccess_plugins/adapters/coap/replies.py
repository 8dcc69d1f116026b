"""What a CoAP reply means (RFC 7252, section 5). No I/O."""

from __future__ import annotations

import contextlib
import zlib
from typing import Any

from aiocoap import Code, ContentFormat, OptionNumber

from seqaccess import Rejected, ResourceError

_DEFAULT_MAX_AGE = 60
_RESERVED_BLOCK_EXPONENT = 7
_LONGEST_REASON = 120
_BLOCKS = (OptionNumber.BLOCK1, OptionNumber.BLOCK2)
# Some servers send a request's address back, which changes nothing about the reply.
_ECHOED = frozenset(
    OptionNumber[name]
    for name in ("URI_HOST", "URI_PORT", "URI_PATH", "URI_QUERY", "PROXY_URI", "PROXY_SCHEME")
)
# These are about the server or the link, and not about the request.
_NOT_THE_REQUESTS_FAULT = (Code.BAD_OPTION, Code.REQUEST_ENTITY_INCOMPLETE, Code.TOO_MANY_REQUESTS)


def check_options(reply: Any) -> None:
    """A critical option changes what a reply means, so one that we don't know voids it."""
    blocks = []
    for option in reply.opt.option_list():
        number = option.number
        if number in _BLOCKS and number not in blocks:
            blocks.append(number)
            if option.value.size_exponent == _RESERVED_BLOCK_EXPONENT:
                raise ResourceError("the reply has a block size that UDP does not allow")
        elif number.is_critical() and number not in _ECHOED:
            raise ResourceError(f"the reply has critical option {int(number)}, unknown or repeated")


def check_success(reply: Any, method: Any) -> None:
    code, echo = reply.code, reply.opt.block1
    if code == Code.CONTINUE or (echo and echo.more):
        raise ResourceError(f"{code} asks for more than the whole payload")
    if code == Code.VALID or (method in (Code.GET, Code.FETCH) and code != Code.CONTENT):
        raise ResourceError(f"{code} carries no value")


def max_age(reply: Any) -> int:
    return _DEFAULT_MAX_AGE if reply.opt.max_age is None else min(int(reply.opt.max_age), 2**32)


def pause(reply: Any) -> int | None:
    """RFC 8516 gives a bare 4.29 the default Max-Age. A bare 5.03 asks for nothing."""
    stated = reply.code == Code.SERVICE_UNAVAILABLE and reply.opt.max_age is not None
    return max_age(reply) if stated or reply.code == Code.TOO_MANY_REQUESTS else None


def failure(reply: Any, options: dict[str, Any], *, has_payload: bool) -> ResourceError:
    code, text = reply.code, str(reply.code)
    if code == Code.REQUEST_ENTITY_TOO_LARGE and reply.opt.size1:
        text += f": at most {reply.opt.size1:,} bytes"
    elif not has_payload and (reason := _diagnostic(reply, options["uri_query"])):
        text += f": {reason}"  # it might quote a payload, which records must not hold
    rejection = None
    if code.class_ == 4 and code not in _NOT_THE_REQUESTS_FAULT:
        kind = reply.opt.content_format
        media_type = "text/plain; charset=utf-8" if kind is None else _plain_type(kind)
        rejection = Rejected(
            text, value=reply.payload, code=400 + code % 32, content_type=media_type
        )
    # A gateway's errors leave open what the destination did. Only a refusal is certain.
    refused = code.class_ == 4 or code in (Code.NOT_IMPLEMENTED, Code.PROXYING_NOT_SUPPORTED)
    return ResourceError(text, retry_after=pause(reply), no_effect=refused, rejection=rejection)


def _diagnostic(reply: Any, query: list[str]) -> str:
    """The server's own words, unless they quote the query, where a token may be."""
    text: str = " ".join(reply.payload.decode(errors="replace").split())
    secrets = filter(None, (term.split("=", 1)[-1] for term in query))
    if reply.opt.content_format is not None or any(secret in text for secret in secrets):
        return ""
    return text[:_LONGEST_REASON] if text.isprintable() and "\ufffd" not in text else ""


def decoded(body: bytes, kind: Any, limit: int) -> tuple[bytes, str | None]:
    """The value and its media type. A Content-Format names a content coding too."""
    if kind is None or not kind.is_known():
        return body, None
    if kind.encoding == "deflate":
        inflater = zlib.decompressobj()
        with contextlib.suppress(zlib.error):
            body = inflater.decompress(body, limit + 1)
            if len(body) > limit:
                raise too_large(limit)
        if not inflater.eof or inflater.unused_data:
            raise ResourceError("the reply's deflate coding is damaged")
    elif kind.encoding != "identity":
        raise ResourceError(f"the reply's content coding, {kind.encoding}, is not supported")
    return body, kind.media_type


def too_large(limit: int) -> ResourceError:
    return ResourceError(f"the reply is over max_body, {limit:,} bytes")


def _plain_type(kind: Any) -> str | None:
    return kind.media_type if kind.is_known() and kind.encoding == "identity" else None


def format_of(content_type: str) -> Any:
    """CoAP's number for a media type, or None if it has none."""
    plain = content_type.lower().replace(" ", "")
    bare = plain.removesuffix(";charset=utf-8")
    for spelling in (content_type, plain, bare, f"{bare};charset=utf-8"):
        with contextlib.suppress(KeyError):
            return ContentFormat.by_media_type(spelling)
    return None
