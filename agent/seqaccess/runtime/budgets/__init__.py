"""Keeping budgets: in memory, or in a journal that processes share through a file or Redis."""

from __future__ import annotations

import os
from pathlib import Path

from seqaccess.runtime.budgets.accounts import Accounts
from seqaccess.runtime.budgets.file_accounts import FileAccounts
from seqaccess.runtime.budgets.redis_accounts import RedisAccounts


def accounts_for(state: str | os.PathLike[str] | None) -> Accounts:
    """Nothing is read, written or connected to until a resource has a budget."""
    if state is None:
        return Accounts()
    if isinstance(state, str) and "://" in state:
        return RedisAccounts(state)
    return FileAccounts(Path(f"{os.path.realpath(state)}.budgets"), durable=True)
