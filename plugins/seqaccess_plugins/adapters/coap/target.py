"""From a URL template and a key to CoAP's options. No I/O.

A CoAP request carries its host, path segments and query terms as separate options, so a key is
put in after the template is taken apart and needs no escaping to stay a key.
"""

from __future__ import annotations

from typing import Any
from urllib.parse import SplitResult, unquote

from seqaccess_plugins._network import split_url

PORTS = {
    "coap": 5683,
    "coap+tcp": 5683,
    "coaps": 5684,
    "coaps+tcp": 5684,
    "http": 80,
    "https": 443,
}
_MAX_OPTION_BYTES = 255
_MAX_URL_BYTES = 1034
_DOTS = frozenset({".", ".."})


def split_template(url: str) -> SplitResult:
    parts = split_url(url.strip(), tuple(PORTS))
    if "{" in parts.netloc or "@" in parts.netloc or parts.fragment:
        raise ValueError("can't have a user name, a #fragment, or {key} in its host")
    if {"{", "}"} & set(url.replace("{key}", "")):
        raise ValueError("has a placeholder other than {key}")
    return parts


class Target:
    """The destination's URL. `via_proxy` adds the options that tell a proxy where to forward."""

    def __init__(self, url: str, *, via_proxy: bool) -> None:
        parts = split_template(url)
        self._path = _templates(parts.path.removeprefix("/"), "/")
        self._query = _templates(parts.query, "&")
        host = parts.hostname or ""
        self._origin: dict[str, Any] = {}
        if via_proxy:
            self._origin = {
                "proxy_scheme": parts.scheme,
                "uri_host": f"[{host}]" if ":" in host else host,
                "uri_port": parts.port or PORTS[parts.scheme],
            }
        elif ":" not in host and not host.replace(".", "").isdigit():
            self._origin = {"uri_host": host}

    def options(self, key: str, *terms: str) -> dict[str, Any] | None:
        """aiocoap's options for `key`, with `terms` added to the query, if CoAP can carry it."""
        path = []
        for template in self._path:
            path += key.join(template).split("/") if len(template) > 1 else template
        query = [*(key.join(template) for template in self._query), *terms]
        try:
            sizes = [len(option.encode()) for option in path + query]
        except UnicodeError:
            return None
        if max(sizes, default=0) > _MAX_OPTION_BYTES or sum(sizes) + len(sizes) > _MAX_URL_BYTES:
            return None
        if not _DOTS.isdisjoint(path):  # CoAP forbids them; they could leave the template's path
            return None
        return {**self._origin, "uri_path": path, "uri_query": query}


def _templates(text: str, separator: str) -> list[list[str]]:
    """For each part of `text`, the literal pieces around its placeholders."""
    parts = text.split(separator) if text else []
    return [[unquote(piece) for piece in part.split("{key}")] for part in parts]
