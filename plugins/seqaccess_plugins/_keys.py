"""Keys as the bytes that servers and summaries know them by."""

from __future__ import annotations


def key_bytes(key: str) -> bytes:
    """UTF-8, except that a file name or argument that was not UTF-8 gets its own bytes back."""
    try:
        return key.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return key.encode(errors="surrogatepass")
