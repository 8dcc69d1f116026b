"""Keys as the bytes that servers and summaries know them by."""

from __future__ import annotations

from seqaccess import Hint

# For a payload, or a key that the cache can't take. In a context of their own, these misses say
# nothing about the cache's other requests.
UNFIT_FOR_A_CACHE = Hint(context="unfit request", p=0.0)


def key_bytes(key: str) -> bytes:
    """UTF-8, except that a file name or argument that was not UTF-8 gets its own bytes back."""
    try:
        return key.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return key.encode(errors="surrogatepass")
