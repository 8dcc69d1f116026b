"""Finding plugins by name. A Registry is an immutable table; pluggy only helps to fill it."""

from __future__ import annotations

import functools
import logging
import pkgutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Literal

import pluggy

from seqaccess import hookspecs
from seqaccess.model.errors import InputError, PluginError, suggest
from seqaccess.model.interfaces import Adapter, Observer, Summary
from seqaccess.model.planner import Planner

Kind = Literal["adapter", "summary", "planner", "observer"]
KINDS: Mapping[Kind, tuple[str, type]] = {
    "adapter": ("seqaccess_adapters", Adapter),
    "summary": ("seqaccess_summaries", Summary),
    "planner": ("seqaccess_planners", Planner),
    "observer": ("seqaccess_observers", Observer),
}

_BUILT_IN = "seqaccess_plugins."

logger = logging.getLogger("seqaccess")


@dataclass(frozen=True, slots=True)
class Entry:
    target: Any  # a class; for an adapter, an async function will do too
    origin: str


@dataclass(frozen=True, slots=True)
class Registry:
    entries: Mapping[tuple[Kind, str], Entry]
    problems: tuple[str, ...] = ()  # one message for each plugin that could not be used

    def names(self, kind: Kind) -> list[str]:
        return sorted(name for its_kind, name in self.entries if its_kind == kind)

    def find(self, kind: Kind, name: str) -> Any:
        """The class that `name` stands for: a registered name, or `module:attribute`."""
        if entry := self.entries.get((kind, name)):
            return entry.target
        if ":" in name:
            return _checked(kind, name, _import(name))
        message = f"unknown {kind} {name!r}; {suggest(name, self.names(kind))}"
        raise InputError("\n".join((message, *self.problems)))

    def with_plugins(self, plugins: Iterable[object]) -> Registry:
        """This table plus `plugins`, which win: objects with hooks, or the names of some."""
        entries = dict(self.entries)
        for plugin in plugins:
            if isinstance(plugin, str):
                origin, plugin = plugin, _import(plugin)
            else:
                origin = getattr(plugin, "__name__", type(plugin).__name__)
            try:
                entries.update(_offered(plugin, origin))
            except Exception as error:
                raise PluginError(_broken(origin, error)) from error
        return Registry(entries, self.problems)


@functools.cache
def installed() -> Registry:
    """What the installed distributions offer. Scanning them is slow, so it is done once."""
    entries: dict[tuple[Kind, str], Entry] = {}
    problems = []
    # The built-ins go first, so that installing a package never changes what their names mean.
    points = metadata.entry_points(group="seqaccess")
    for point in sorted(points, key=lambda p: (not p.module.startswith(_BUILT_IN), p.name)):
        origin = point.dist.name if point.dist else point.module
        try:
            offered = _offered(point.load(), origin)
        except (Exception, SystemExit) as error:
            problems.append(_broken(f"{point.name} ({origin})", error))
            continue
        for (kind, name), entry in offered.items():
            if (first := entries.setdefault((kind, name), entry)) is not entry:
                problems.append(f"{kind} {name!r} of {origin} is ignored: {first.origin} has it")
    for problem in problems:
        logger.warning("%s", problem)
    return Registry(entries, tuple(problems))


def _offered(plugin: object, origin: str) -> dict[tuple[Kind, str], Entry]:
    # A manager for each plugin, so that one that raises takes no other's answer with it.
    manager = pluggy.PluginManager("seqaccess")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    manager.check_pending()
    offered = {
        (kind, name): Entry(_checked(kind, name, target), origin)
        for kind, (hook, _) in KINDS.items()
        for answer in getattr(manager.hook, hook)()
        for name, target in answer.items()
    }
    if not manager.get_hookcallers(plugin):
        raise PluginError("it has no function marked @hookimpl")
    return offered


def _checked(kind: Kind, name: str, target: Any) -> Any:
    if not isinstance(name, str):
        raise PluginError(f"a name must be text, not {name!r}")
    base = KINDS[kind][1]
    if isinstance(target, type):
        fits = issubclass(target, base)
    else:
        fits = isinstance(target, base) or (kind in ("adapter", "observer") and callable(target))
    if not fits:
        raise PluginError(f"{kind} {name!r} is not a subclass of {base.__name__}")
    return target


def _import(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (Exception, SystemExit) as error:
        raise PluginError(_broken(name, error)) from error


def _broken(name: str, error: BaseException) -> str:
    return f"plugin {name} could not be loaded: {type(error).__name__}: {error}"
