"""Errors, split by whose fault they are. Their messages are written for people to read."""

from __future__ import annotations

import difflib
import errno
import math
import os
from collections.abc import Iterable
from typing import Any

from seqaccess.model.floats import as_float

_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


class SeqaccessError(Exception):
    """The base of every error that seqaccess raises on purpose."""


class InputError(SeqaccessError, ValueError):
    """An argument, option or file is wrong. The message names the place and the cause."""


class PluginError(SeqaccessError):
    """A plugin is broken, or a package that it needs is not installed."""


class NotRunningError(SeqaccessError, RuntimeError):
    """The agent was used before it was started or after it was closed."""


class Rejected(SeqaccessError):
    """What an adapter raises when the request itself is wrong. Nothing else is asked, and nobody
    is blamed.

    The message goes into records. `value`, such as the server's explanation, goes only to the
    caller. `code` is the protocol's own, such as 400.
    """

    onward_cost: float | None = None

    def __init__(
        self,
        message: str,
        *,
        value: Any = None,
        code: int | None = None,
        content_type: str | None = None,
    ) -> None:
        super().__init__(message)
        self.value = value
        self.code = code
        self.content_type = content_type


class ResourceError(SeqaccessError):
    """What an adapter raises to tell the agent more than a plain exception can.

    The message goes into records as it is, so it must hold no secret, payload or value.
    `retry_after` benches the resource for that many seconds. `no_effect` says that the request
    certainly did not take effect, so that even one with `idempotent=False` may go elsewhere.
    `rejection` says that the fault may be the request's: if every resource that is tried says so,
    nobody is blamed and the caller is given it.
    """

    def __init__(
        self,
        message: str,
        *,
        retry_after: float | None = None,
        no_effect: bool = False,
        cost: float | None = None,
        rejection: Rejected | None = None,
        onward_cost: float | None = None,
    ) -> None:
        super().__init__(message)
        self.retry_after = _amount("retry_after", retry_after)
        self.no_effect = no_effect
        self.cost = _amount("cost", cost)
        self.rejection = rejection
        self.onward_cost = _amount("onward_cost", onward_cost)


def _amount(name: str, value: object) -> float | None:
    if value is None:
        return None
    if 0 <= (number := as_float(value)) < math.inf:
        return number
    raise InputError(f"a ResourceError's {name} must be a finite number, 0 or more, not {value!r}")


class LoopError(ResourceError):
    """The next node refused a request that it has seen before, or that is `out_of_hops`.

    That says nothing about the node, so nobody is blamed.
    """

    def __init__(
        self, message: str, *, out_of_hops: bool = False, cost: float | None = None
    ) -> None:
        super().__init__(message, no_effect=True, cost=cost)
        self.out_of_hops = out_of_hops


class LocalError(ResourceError):
    """This process has run out of descriptors or memory. That says nothing about the resource."""

    @classmethod
    def of(cls, error: BaseException) -> LocalError | None:
        """If that is what lies behind a client's error."""
        cause: BaseException | None = error
        for _ in range(10):
            if isinstance(cause, OSError) and (number := cause.errno) in _SHORTAGES:
                return cls(f"{os.strerror(number).lower()} in this process", no_effect=True)
            cause = cause and (cause.__cause__ or cause.__context__)
        return None


class OnwardTimeout(ResourceError, TimeoutError):
    """The next agent used up the time that it was given: a timeout whose cost is known."""


class InvalidationFailed(SeqaccessError):
    """Some caches may still hold the key. `failures` gives the reason for each, by its name."""

    def __init__(self, key: str, failures: dict[str, str]) -> None:
        super().__init__(key, failures)
        self.key = key
        self.failures = failures

    def __str__(self) -> str:
        story = "; ".join(f"{name} ({reason})" for name, reason in self.failures.items())
        return f"{self.key!r} could not be deleted from {story}"


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = sorted(known)
    # Two swapped letters of three score 0.67. At difflib's 0.6, "model" is close to "delay".
    if close := difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.65):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(names)}" if names else "none is expected here"
