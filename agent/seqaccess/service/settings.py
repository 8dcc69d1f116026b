"""Reading the config for the gateway, at the start and at each reload."""

from __future__ import annotations

import secrets
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from seqaccess.config.loader import Config, load_config
from seqaccess.model.errors import SeqaccessError
from seqaccess.runtime.chaining import random_name
from seqaccess.runtime.safe_text import describe
from seqaccess.service.options import ServeOptions, serve_options

_NEED_A_RESTART = ("host", "port", "proxy_port", "workers", "ndn", "ndn_producers", "ndn_register")


def _scratch_folder() -> Path:
    parent = "/tmp"
    with suppress(OSError):  # a gateway without budgets needs none
        parent = tempfile.gettempdir()
    return Path(parent, f"seqaccess-budgets-{secrets.token_hex(16)}")


@dataclass(frozen=True, slots=True)
class Setup:
    config: Config
    options: ServeOptions
    flags: Mapping[str, Any]  # from the command line, which wins over the file
    # For other agents, if the config has none: one name for all workers, and across reloads.
    name: str = field(default_factory=random_name)
    # Where workers share budgets if there is no `state`. It is made when it is first needed.
    scratch: Path = field(default_factory=_scratch_folder)

    @classmethod
    def read(cls, path: str, flags: Mapping[str, Any]) -> Setup:
        config = load_config(path)
        return cls(config, serve_options(config, **flags), flags)

    def reread(self) -> tuple[Setup, list[str]]:
        """The file as it is now, and the keys whose change must wait for a restart."""
        new = self.read(str(self.config.path), self.flags)
        kept = {key: getattr(self.options, key) for key in _NEED_A_RESTART}
        waiting = [key for key, value in kept.items() if getattr(new.options, key) != value]
        # Checked against the address in use, so that it can't lose its token.
        options = serve_options(new.config, **{**self.flags, **kept})
        return replace(new, options=options, name=self.name, scratch=self.scratch), waiting


def explain_failure(error: Exception) -> str:
    return str(error) if isinstance(error, SeqaccessError) else describe(error)
