"""A mirror's own addresses in a reply's headers, as the proxy's caller must see them."""

from __future__ import annotations

import re

from yarl import URL

from seqaccess_plugins.adapters.http.fields import Pairs
from seqaccess_plugins.adapters.http.pool import Response
from seqaccess_plugins.adapters.http.url_template import UrlTemplate

_LINK_TARGET = re.compile(r'"(?:[^"\\]|\\.)*"|<([^>]*)>')  # a quoted title may hold brackets


def rewritten(headers: Pairs, response: Response, template: UrlTemplate) -> Pairs:
    has = response.headers.__contains__
    if not (has("Location") or has("Content-Location") or has("Link") or has("Set-Cookie")):
        return headers
    return [(name, _value(name.lower(), text, response.url, template)) for name, text in headers]


def _value(name: str, text: str, base: URL, template: UrlTemplate) -> str:
    if name in ("location", "content-location"):
        return on_proxy(text, base, template)
    if name == "link":
        return _LINK_TARGET.sub(
            lambda found: f"<{on_proxy(found[1], base, template)}>" if found[1] else found[0], text
        )
    if name == "set-cookie" and _origin(base) == template.origin:
        return _cookie(text, template)
    return text


def on_proxy(link: str, base: URL, template: UrlTemplate) -> str:
    """The link as a path from the proxy's root if it can be one, and else in full."""
    try:
        given = URL(link, encoded=True)
        url = base.join(given)
        fragment = f"#{url.raw_fragment}" if url.raw_fragment else ""
        plain = f"{_origin(url)}{url.raw_path_qs}{fragment}"
    except ValueError:
        return link
    return template.target_of(plain) or (link if given.scheme else str(url))


def _origin(url: URL) -> str:
    """In the template's spelling."""
    return str(URL(str(url.origin())))


def _cookie(text: str, template: UrlTemplate) -> str:
    """Without its Domain, which is the mirror's: the caller would refuse the cookie."""
    first, *attributes = text.split(";")
    kept = [first]
    for attribute in attributes:
        name, _, value = attribute.partition("=")
        if name.strip().lower() == "path":
            kept.append(f"{name}={template.scope_of(value.strip())}")
        elif name.strip().lower() != "domain":
            kept.append(attribute)
    return ";".join(kept)
