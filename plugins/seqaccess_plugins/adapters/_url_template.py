"""Putting a key into a URL so that it stays a key."""

from __future__ import annotations

import re
from urllib.parse import quote, quote_from_bytes

from seqaccess_plugins._http_options import HTTP_SCHEMES
from seqaccess_plugins._keys import key_bytes
from seqaccess_plugins._network import split_url

KEY = "{key}"

_PLAIN_KEY = re.compile(r"[\w/.~-]*", re.ASCII)
# As browsers leave them, so that a shared cache sees one URL. Servers differ on "+" and ";".
_KEPT_IN_PATH = "/!$&'()*,:=@"
_DOT_SEGMENT = re.compile(r"(?<=/)\.\.?(?=/|$)")


class UrlTemplate:
    """An http(s) URL with `{key}` in its path or query. Raises ValueError for any other."""

    def __init__(self, template: str) -> None:
        from yarl import URL

        if re.match(r"[^/]*//[^/?#]*\{key\}", template):
            raise ValueError("{key} belongs in the path or query: a key must not choose the host")
        parts = split_url(template, HTTP_SCHEMES)
        if "#" in template:
            raise ValueError("what follows # is never sent; write a literal # as %23")
        if re.search("[{}]", (parts.path + parts.query).replace(KEY, "")):
            raise ValueError("the only placeholder is {key}; write literal braces as %7B and %7D")
        try:
            # Lower case, with no password or default port: the form that caches list.
            self.origin = str(URL(f"{parts.scheme}://{parts.netloc}").origin())
        except ValueError:
            raise ValueError("has a bad host or port") from None
        self._path = _literals(parts.path or "/")
        self._query = _literals(f"?{parts.query}") if parts.query else None

    def fill(self, key: str) -> str:
        in_path = in_query = key
        if not _PLAIN_KEY.fullmatch(key):
            raw = key_bytes(key)
            in_path, in_query = quote_from_bytes(raw, _KEPT_IN_PATH), quote_from_bytes(raw)
        path = in_path.join(self._path)
        if "/." in path:
            path = _DOT_SEGMENT.sub(lambda dots: "%2E" * len(dots[0]), path)
        return self.origin + path + (in_query.join(self._query) if self._query else "")

    def escapes(self, key: str) -> bool:
        """Whether the key's `..` segments would climb out of the template's path.

        No spelling of such a key is safe: nginx and others decode %2E and %2F, then resolve them.
        """
        if "." not in key or len(self._path) == 1:
            return False
        stem = self._path[0].rpartition("/")[2]
        below = key.join([stem, *self._path[1:]])
        if ".." not in below:
            return False
        # In /files/v1-{key}, the first segment is partly the template's and must not be undone.
        floor = 1 if stem else 0
        return _climbs(below, floor) or _climbs(below.replace("\\", "/"), floor)


def _literals(text: str) -> list[str]:
    return [quote(piece, safe=_KEPT_IN_PATH + "%+;?[]") for piece in text.split(KEY)]


def _climbs(path: str, floor: int) -> bool:
    depth = 0
    for segment in path.split("/"):
        if segment == "..":
            if (depth := depth - 1) < floor:
                return True
        elif segment not in ("", "."):
            depth += 1
    return False
