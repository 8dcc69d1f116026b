"""The `ndn` adapter: one neighbour in a Named Data Network.

An Interest leaves through `consumer` (with `names`), a `face` and its `connection`. What comes back
passes through `framing`, `link`, `packets` and `pending`, none of which does I/O.
"""

from __future__ import annotations

from seqaccess import Adapter
from seqaccess.plugin import hookimpl

from .adapter import NdnAdapter
from .segments import fetch_object

__all__ = ["NdnAdapter", "fetch_object"]


@hookimpl
def seqaccess_adapters() -> dict[str, type[Adapter]]:
    return {"ndn": NdnAdapter}
