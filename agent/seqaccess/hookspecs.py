"""The hooks. They only register: each returns names and the classes that they stand for."""

from __future__ import annotations

from collections.abc import Mapping

import pluggy

from seqaccess.model.interfaces import Adapter, Observer, Summary
from seqaccess.model.planner import Planner

hookspec = pluggy.HookspecMarker("seqaccess")
hookimpl = pluggy.HookimplMarker("seqaccess")


@hookspec
def seqaccess_adapters() -> Mapping[str, type[Adapter]]:
    """Adapters, by the name that a resource's `adapter` key uses."""
    raise NotImplementedError


@hookspec
def seqaccess_summaries() -> Mapping[str, type[Summary]]:
    """Summaries, by the name that a summary's `format` key uses."""
    raise NotImplementedError


@hookspec
def seqaccess_planners() -> Mapping[str, type[Planner]]:
    """Planners, by the name that `planner` uses."""
    raise NotImplementedError


@hookspec
def seqaccess_observers() -> Mapping[str, type[Observer]]:
    """Observers, by the name that `observers` uses."""
    raise NotImplementedError
