"""Putting a key into a URL so that it stays a key."""

from __future__ import annotations

import re
from urllib.parse import quote, quote_from_bytes, unquote, unquote_plus

from seqaccess_plugins._keys import key_bytes
from seqaccess_plugins._network import split_url
from seqaccess_plugins.adapters.http.options import HTTP_SCHEMES

KEY = "{key}"

_PLAIN_KEY = re.compile(r"[\w/.~-]*", re.ASCII)
# As browsers leave them, so that a shared cache sees one URL. Servers differ on "+" and ";".
_KEPT_IN_PATH = "/!$&'()*,:=@"
_UNSENDABLE = re.compile(r"[^!\"$-~]+")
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

    def relay(self, key: str, target: str) -> str | None:
        """The URL for a caller's raw path and query, or None if that would leave the template."""
        if self._query and len(self._query) > 1:
            return None if self.escapes(key) else self.fill(key)
        target = _UNSENDABLE.sub(lambda found: quote_from_bytes(key_bytes(found[0])), target)
        path, _, query = target.partition("?")
        # Java's servers drop what follows a ";" in a segment before they resolve it.
        plain = unquote(path)
        if self.escapes(plain) or (";" in plain and self.escapes(re.sub(";[^/]*", "", plain))):
            return None
        if self._query:
            query = "&".join(filter(None, (self._query[0][1:], self._without_own(query))))
        return self.origin + path.join(self._path) + (f"?{query}" if query else "")

    def target_of(self, url: str) -> str | None:
        """The inverse of `relay`, as a reference from the proxy's root; None if there is none."""
        if len(self._path) != 2 or self._path[1] or (self._query and len(self._query) > 1):
            return None
        rest, mark, fragment = url.partition("#")
        if not rest.startswith(base := self.origin + self._path[0]):
            return None
        path, _, query = rest[len(base) :].partition("?")
        if not self._path[0].endswith("/") and path.startswith("/"):
            return None
        query = self._without_own(query)
        root = "/./" if path.startswith(("/", "\\")) else "/"  # "//" would name a host
        return root + path + (f"?{query}" if query else "") + mark + fragment

    def scope_of(self, path: str) -> str:
        """A cookie's Path, from the proxy's root."""
        if self._path[0].startswith(path.removesuffix("/") + "/") and path:
            return "/"
        return self.target_of(self.origin + path) or path

    def _without_own(self, query: str) -> str:
        """The template's parameters may be secrets, which a caller neither sets nor sees."""
        if not self._query:
            return query
        own = {_parameter(pair) for pair in self._query[0][1:].split("&")}
        return "&".join(pair for pair in query.split("&") if _parameter(pair) not in own)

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


def _parameter(pair: str) -> str:
    return unquote_plus(pair.partition("=")[0])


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
