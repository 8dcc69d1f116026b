"""Who may call the gateway.

Without a token, listening on loopback is not enough: any page in the user's browser can send
requests there, and can read the replies too once it points its own name at 127.0.0.1.
"""

from __future__ import annotations

import base64
import hmac
import ipaddress
import re
from collections.abc import Mapping

from seqaccess.service.http.refusal import Refusal
from seqaccess.service.options import ServeOptions

_PORT = re.compile(r":\d*$")


class Guard:
    def __init__(self, options: ServeOptions) -> None:
        self.options = options
        self._token = options.token.encode() if options.token else None
        self._names = {"localhost", *options.allowed_hosts}
        self._checks_host = options.on_loopback or bool(options.allowed_hosts)
        self._last_good_host: str | None = None

    def admit_call(self, headers: Mapping[str, str]) -> None:
        if self._token:
            self._check_token(self._token, headers.get("Authorization", ""), "Bearer")
            return
        if (host := headers.get("Host")) != self._last_good_host:
            self._check_host(host)
        self._check_site(headers)

    def admit_proxy_call(self, headers: Mapping[str, str]) -> str | None:
        """Gives the header that held the token. pip and apt can send that only as a password,
        which a browser would send for any site."""
        if not self._token:
            self.admit_call(headers)
            return None
        name = "Proxy-Authorization" if "Proxy-Authorization" in headers else "Authorization"
        self._check_token(self._token, headers.get(name, ""), "Basic")
        if not headers[name].lower().startswith("bearer"):
            self._check_site(headers)
        return name.lower()

    def _check_site(self, headers: Mapping[str, str]) -> None:
        if (site := headers.get("Sec-Fetch-Site")) is not None:
            foreign = site not in ("same-origin", "none")
        else:
            origin = headers.get("Origin")
            foreign = origin is not None and origin.partition("://")[2] != headers.get("Host")
        if foreign:
            raise Refusal(403, "pages of other sites may not call this gateway")

    def admit_viewer(self, headers: Mapping[str, str]) -> None:
        """A browser can be asked for a password but not for a bearer token. It then sends that
        password on any site's behalf, so it opens only what has no effect."""
        if self._token:
            self._check_token(self._token, headers.get("Authorization", ""), "Basic")
        else:
            self._check_host(headers.get("Host"))

    def _check_token(self, token: bytes, header: str, challenge: str) -> None:
        scheme, _, credentials = header.partition(" ")
        offered = b""
        if scheme.lower() == "bearer":
            offered = credentials.strip().encode(errors="replace")
        elif scheme.lower() == "basic" and challenge == "Basic":
            offered = _password(credentials)
        if not hmac.compare_digest(offered, token):
            advice = ", or give it as the password" if challenge == "Basic" else ""
            raise Refusal(
                401,
                f"send the gateway's token as Authorization: Bearer TOKEN{advice}",
                {"WWW-Authenticate": f'{challenge} realm="seqaccess"'},
            )

    def _check_host(self, host: str | None) -> None:
        if host and self._checks_host:
            name = _PORT.sub("", host).lower().strip("[]").removesuffix(".")
            if not (name in self._names or name.endswith(".localhost") or _is_address(name)):
                raise Refusal(403, "unknown Host; list it in serve.allowed_hosts, or set a token")
        self._last_good_host = host


def _password(credentials: str) -> bytes:
    try:
        return base64.b64decode(credentials).partition(b":")[2]
    except ValueError:
        return b""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
