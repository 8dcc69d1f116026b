"""A resource's own secrets, which a server may quote in an error that goes on to a caller."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from urllib.parse import unquote, urlsplit

from seqaccess.plugin import Body, is_credential
from seqaccess_plugins.adapters.http.fields import Pairs
from seqaccess_plugins.adapters.http.url_template import KEY

_HARMLESS = re.compile(r"accept.*|cache-control|content-type|host|range|user-agent", re.IGNORECASE)
_OF_THE_BODY = re.compile(r"content-(length|encoding|digest|md5)|(repr-)?digest", re.IGNORECASE)
_SHORTEST_SECRET = 6


class Secrets:
    def __init__(self, url: str, configured: Mapping[str, str], json: Mapping[str, object]) -> None:
        parts = urlsplit(url)
        own = [value for name, value in configured.items() if not _HARMLESS.fullmatch(name)]
        own += [pair.partition("=")[2] for pair in parts.query.split("&") if KEY not in pair]
        own += [parts.password or "", *_credentials_in(json)]
        words = {
            form for text in own for word in text.split()[-1:] for form in (word, unquote(word))
        }
        self.may_be_credentials = bool(words)
        self.words = sorted((w for w in words if len(w) >= _SHORTEST_SECRET), key=len)[::-1]

    def masked(self, data: bytes) -> bytes:
        for word in self.words:
            data = data.replace(word.encode(), b"***")
        return data

    def masked_headers(self, headers: Pairs, *, of_another_body: bool) -> Pairs:
        if of_another_body:
            headers = [pair for pair in headers if not _OF_THE_BODY.match(pair[0])]
        for word in self.words:
            headers = [(name, text.replace(word, "***")) for name, text in headers]
        return headers


def _credentials_in(fields: Mapping[str, object]) -> Iterator[str]:
    for name, value in fields.items():
        if isinstance(value, Mapping):
            yield from _credentials_in(value)
        elif isinstance(value, str) and is_credential(name.replace("_", "-")):
            yield value


class MaskedBody(Body):
    def __init__(self, body: Body, secrets: Secrets) -> None:
        self._body, self._secrets = body, secrets
        self._held = b""  # it may end in the start of a secret
        self._most_held = max(len(word.encode()) for word in secrets.words) - 1

    async def read(self) -> bytes:
        while part := await self._body.read():
            text = self._secrets.masked(self._held + part)
            ready, self._held = text[: -self._most_held], text[-self._most_held :]
            if ready:
                return ready
        rest, self._held = self._held, b""
        return rest

    def close(self) -> None:
        self._body.close()
