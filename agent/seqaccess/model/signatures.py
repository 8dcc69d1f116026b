"""Refusing a function that could never be called as the agent will call it."""

from __future__ import annotations

import inspect
from functools import partial
from types import FunctionType, MethodType
from typing import Any

from seqaccess.model.errors import InputError


def check_signature(where: str, function: Any, *parameters: str) -> None:
    """A plain `def` passes even where an awaitable is needed, since it may return one."""
    if not _tells_the_truth(function):
        return
    name = getattr(function, "__name__", "the function")
    try:
        # A decorator may supply arguments, so what it wraps is no guide.
        signature = inspect.signature(function, follow_wrapped=False)
    except ValueError:
        return
    try:
        signature.bind(*parameters)
    except TypeError:
        # Names only: a default value may be a secret.
        taken = ", ".join(signature.parameters)
        raise InputError(
            f"{where}: {name} must take ({', '.join(parameters)}), not ({taken}); "
            "the key is request.key"
        ) from None
    if inspect.isasyncgenfunction(function):
        raise InputError(f"{where}: {name} must return its answer, not yield it")


def _tells_the_truth(function: Any) -> bool:
    """Proxies, mocks and compiled functions may show a signature that is not the one they take."""
    if hasattr(function, "__signature__"):
        return False
    if type(function) is MethodType:
        return _tells_the_truth(function.__func__)
    if type(function) is partial:
        return _tells_the_truth(function.func)
    call = inspect.getattr_static(type(function), "__call__", None)
    return type(function) is FunctionType or (
        type(call) is FunctionType and not hasattr(function, "__code__")
    )
