"""A request that the gateway answers without asking the agent."""

from __future__ import annotations

from collections.abc import Mapping


class Refusal(Exception):
    def __init__(self, code: int, reason: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(reason)
        self.code = code
        self.headers = headers or {}
