"""Where a redirect leads, and the one reply that stands for a chain of them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from string import punctuation
from urllib.parse import quote, unquote

from multidict import CIMultiDict
from yarl import URL

from seqaccess import ResourceError
from seqaccess_plugins.adapters.http import fields
from seqaccess_plugins.adapters.http.options import HTTP_SCHEMES
from seqaccess_plugins.adapters.http.pool import Response

_PERMANENT = (301, 308)
_UNSTATED_SECONDS = 300.0  # the most that a redirect's lifetime lends to a reply that states none
_OF_THE_REDIRECT = re.compile(
    r"content-(?!security|disposition).*|location|refresh|retry-after|etag|last-modified|date|age"
    r"|expires|(cdn-)?cache-control|pragma|accept-ranges|(repr-)?digest",
    re.IGNORECASE,
)
_ADD_UP = ("set-cookie", "link", "vary", "content-security-policy")
_RESTRICTIONS = {"no-store", "no-cache", "private", "must-revalidate", "proxy-revalidate"}
_RESTRICTIONS |= {"no-transform"}


def target_of(response: Response) -> URL:
    url = response.url
    try:
        # Requoting would spoil a signed URL, so only what can't be sent is quoted.
        location = quote(response.headers["Location"], punctuation, errors="surrogateescape")
        target = url.join(URL(location, encoded=True))
        usable = target.scheme in HTTP_SCHEMES and target.host and target.port
        if usable and not response.headers["Location"].isascii():
            target = target.with_host(unquote(target.raw_host or ""))
    except (KeyError, ValueError):
        usable = False
    if not usable:
        raise ResourceError(f"HTTP {response.status} without a usable Location")
    if (url.scheme, target.scheme) == ("https", "http"):
        raise ResourceError("refused a redirect from https to http")
    return target.with_user(None)


def holds_only_now(redirect: Response) -> bool:
    """A temporary redirect may be reused only if it says so (RFC 9110, 15.1)."""
    return redirect.status not in _PERMANENT and fields.freshness(redirect.headers, 0.0) is None


def joined(chain: Sequence[Response], headers: Sequence[fields.Pairs]) -> fields.Pairs:
    """The last reply's headers, with what the redirects before it add and forbid. `headers` has
    those to be passed on, for each reply of the `chain`."""
    result = CIMultiDict(headers[-1])
    for earlier in reversed(headers[:-1]):
        later = result.copy()
        for name, value in earlier:
            if name.lower() in _ADD_UP:
                if value not in later.getall(name, ()):
                    result.add(name, value)
            elif name not in later and not _OF_THE_REDIRECT.fullmatch(name):
                result.add(name, value)
    if any(restricts(redirect) for redirect in chain[:-1]):
        # The lifetimes below count from now.
        for name in ("Age", "Date", "Expires", "CDN-Cache-Control"):
            result.popall(name, None)
        result["Cache-Control"] = _strictest(chain)
    return list(result.items())


def restricts(redirect: Response) -> bool:
    stated = fields.freshness(redirect.headers, 0.0) is not None
    return stated or redirect.status not in _PERMANENT


def _strictest(chain: Sequence[Response]) -> str:
    said = {name for reply in chain for name in fields.directives(reply.headers)}
    directives = sorted(said & _RESTRICTIONS)
    own, shared = (min(_seconds(reply, kind) for reply in chain) for kind in (False, True))
    directives.append(f"max-age={int(own)}")
    if shared != own:
        directives.append(f"s-maxage={int(shared)}")
    return ", ".join(directives)


def _seconds(reply: Response, shared: bool) -> float:
    if (left := fields.freshness(reply.headers, 0.0, shared=shared)) is not None:
        return round(left)
    if reply.status in _PERMANENT:
        return math.inf
    return _UNSTATED_SECONDS if reply.status < 300 else 0.0
