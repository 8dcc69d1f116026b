"""How fast a resource sends."""

from __future__ import annotations

import math

# A transfer below both of these shows only the delay and the buffers.
_LEAST_BYTES, _LEAST_SECONDS = 256 * 1024, 0.5
_MEMORY_SECONDS = 300.0  # then one that was slow gets another chance


class Throughput:
    def __init__(self) -> None:
        self._rate = 0.0
        self._seen_at = self.on_trial_until = -math.inf

    def rate(self, now: float) -> float | None:
        """Bytes a second."""
        return self._rate if now - self._seen_at < _MEMORY_SECONDS else None

    def update(self, size: int, seconds: float, waited: float, now: float) -> None:
        """`waited` is the part of `seconds` that was the resource's, and not the reader's."""
        if not size or not seconds or (size < _LEAST_BYTES and seconds < _LEAST_SECONDS):
            return
        rate, known = size / seconds, self.rate(now)
        if waited >= seconds / 2 or (known is not None and rate > known):
            self._rate, self._seen_at = math.sqrt(rate * (known or rate)), now
