"""Keeping what an agent has learned beyond its own life: in a file, or pooled in Redis."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from seqaccess.model.errors import InputError
from seqaccess.model.forecast import Estimator
from seqaccess.runtime.state.file_store import FileStore
from seqaccess.runtime.state.pool_store import PoolStore
from seqaccess.runtime.state.store import Store

__all__ = ["Store", "open_store"]


def open_store(
    target: str | os.PathLike[str] | None, estimator: Estimator, names: Collection[str]
) -> Store:
    """`names` is a live view of the agent's resources. Nothing is read before `start`."""
    if target is None:
        return Store(estimator, names)
    if not isinstance(target, str | os.PathLike) or not target:
        raise InputError("state must be a file's path or a redis:// URL")
    if isinstance(target, str) and "://" in target:
        return PoolStore(target, estimator, names)
    return FileStore(Path(target), estimator, names)
