"""Reading the config for the gateway, at the start and at each reload."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from seqaccess.config.loader import Config, load_config
from seqaccess.model.errors import SeqaccessError
from seqaccess.runtime.safe_text import describe
from seqaccess.service.options import ServeOptions, serve_options

_NEED_A_RESTART = ("host", "port", "workers")


@dataclass(frozen=True, slots=True)
class Setup:
    config: Config
    options: ServeOptions
    flags: Mapping[str, Any]  # from the command line, which wins over the file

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
        return replace(new, options=serve_options(new.config, **{**self.flags, **kept})), waiting


def explain_failure(error: Exception) -> str:
    return str(error) if isinstance(error, SeqaccessError) else describe(error)
