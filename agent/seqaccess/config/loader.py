"""Loading a config: every mistake that can be found without I/O is reported at once."""

from __future__ import annotations

import difflib
import logging
import math
import os
import pkgutil
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from seqaccess.config import modules
from seqaccess.config.environment import Environment
from seqaccess.config.recipes import Recipe, prepare
from seqaccess.config.settings import ResourceSettings, Settings
from seqaccess.config.toml import read_toml
from seqaccess.estimation.stated import Stated
from seqaccess.model.errors import InputError, PluginError, SeqaccessError
from seqaccess.model.options import validate
from seqaccess.model.resource import Check, Resource
from seqaccess.model.signatures import check_signature
from seqaccess.model.units import format_duration
from seqaccess.registry import Kind, Registry, installed
from seqaccess.runtime.agent import Agent

# The keys that need more than being handed to Agent.
_INDIRECT = {"planner", "estimator", "observers", "plugins", "resources", "serve"}
_MOST_MISTAKES = 20
_LONG_BUDGET_SECONDS = 3600  # a restart within a shorter period gives little away

logger = logging.getLogger("seqaccess")


@dataclass(frozen=True, slots=True)
class ResourceConfig:
    """Two of these are equal when they describe the same resource, however it was spelt."""

    name: str
    settings: ResourceSettings
    adapter: Recipe
    summary: Recipe | None
    check: Check | None = None

    def make(self) -> Resource:
        adapter, summary = self.adapter.make(), self.summary.make() if self.summary else None
        keys = self.settings.model_dump(exclude={"adapter", "summary", "check"})
        try:
            return Resource(self.name, adapter, summary=summary, check=self.check, **keys)
        except InputError as error:
            cause = str(error).removeprefix(f"resource {self.name!r}: ")
            raise InputError(f"{self.adapter.where}: {cause}") from None


@dataclass(frozen=True, slots=True, repr=False)
class Config:
    path: Path
    settings: Settings
    resources: Mapping[str, ResourceConfig]
    planner: Recipe | None
    estimator: Recipe | None
    observers: tuple[Recipe, ...]
    plugins: tuple[object, ...]
    environment: Environment = field(compare=False)

    @property
    def serve(self) -> Mapping[str, Any]:
        """The [serve] table, for the gateway to check."""
        return self.settings.serve

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = [*_doubts(self.settings, self.resources)]
        for place, name in self.environment.unbraced:
            doubts.append(
                f"{place}: ${name} is taken as it is; for the variable, write ${{{name}}}"
            )
        return tuple(f"{self.path}: {text}" for text in doubts)

    def build(self, **overrides: Any) -> Agent:
        """A new agent, not started. `overrides` replace settings, except that observers add up."""
        arguments = self.settings.model_dump(exclude=_INDIRECT, exclude_unset=True)
        with self.redacting():
            if self.planner:
                arguments["planner"] = self.planner.make()
            if self.estimator:
                arguments["estimator"] = self.estimator.make()
            arguments |= overrides
            own_observers = [observer.make() for observer in self.observers]
            arguments["observers"] = [*own_observers, *overrides.get("observers", ())]
            arguments["plugins"] = [*self.plugins, *overrides.get("plugins", ())]
            agent = Agent(self._make_resources(), **arguments)
        changed = {key: overrides[key] for key in overrides.keys() - _INDIRECT}
        for warning in replace(self, settings=self.settings.model_copy(update=changed)).warnings:
            logger.warning("%s", warning)
        return agent

    def _make_resources(self) -> list[Resource]:
        """Tells of all that can't be made, so that missing extras are not met one by one."""
        resources, mistakes = [], []
        for resource in self.resources.values():
            try:
                resources.append(resource.make())
            except (InputError, PluginError) as error:
                mistakes.append(error)
        if mistakes:
            raise _as_one(mistakes[:_MOST_MISTAKES])
        return resources

    @contextmanager
    def redacting(self) -> Iterator[None]:
        """Take this config's secrets out of any error of ours that is raised inside."""
        try:
            yield
        except SeqaccessError as error:
            error.args = (self.environment.redact(str(error)),)
            raise error from None


def load_config(path: str | os.PathLike[str], plugins: Iterable[object] = ()) -> Config:
    path = Path(path)
    environment = Environment()
    table = environment.expand(read_toml(path), str(path))
    try:
        return _Loader(path).load(table, tuple(plugins), environment)
    except (InputError, PluginError) as error:
        failure = type(error)(environment.redact(str(error)))
    # Raised out here, so that it doesn't carry the original with it.
    raise failure


class _Loader:
    def __init__(self, path: Path) -> None:
        self._path = path
        # Absolute, so that a path means the same when it is checked again, or after a chdir.
        self._folder = path.absolute().parent
        self._registry: Registry = installed()
        self._mistakes: list[SeqaccessError] = []

    def load(
        self, table: dict[str, Any], plugins: tuple[object, ...], environment: Environment
    ) -> Config:
        path = self._path
        settings = validate(Settings, table, str(path), self._folder)
        if not settings.resources:
            raise InputError(f"{path}: there are no resources; add a [resources.NAME] table")
        with _at(f"{path}: plugins"):
            plugins = (*(modules.locate(m, self._folder) for m in settings.plugins), *plugins)
            self._registry = self._registry.with_plugins(plugins)

        resources, observers, planner, estimator = {}, [], None, None
        for name, keys in settings.resources.items():
            with self._noting_mistakes():
                resources[name] = self._resource(name, keys)
        for index, choice in enumerate(settings.observers):
            with self._noting_mistakes():
                observers.append(self._choose("observer", choice, f"{path}: observers.{index}"))
        # What "auto" means is for the agent to say.
        if settings.planner != {"name": "auto"}:
            with self._noting_mistakes():
                planner = self._choose("planner", settings.planner, f"{path}: planner")
        if settings.estimator == "stated":
            estimator = Recipe(Stated, {}, f"{path}: estimator")
        elif settings.estimator not in (None, "learned"):
            with self._noting_mistakes(), _at(where := f"{path}: estimator"):
                if ":" not in (settings.estimator or ""):
                    raise InputError('should be "learned", "stated" or module:attribute')
                reference = modules.locate(str(settings.estimator), self._folder)
                estimator = Recipe(pkgutil.resolve_name(reference), {}, where)
        self._raise_mistakes()
        return Config(
            path, settings, resources, planner, estimator, tuple(observers), plugins, environment
        )

    def _resource(self, name: str, table: dict[str, Any]) -> ResourceConfig:
        where = f"{self._path}: resources.{name}"
        if not name.strip():
            raise InputError(f"{self._path}: a resource's name must not be empty")
        common = ResourceSettings.model_fields
        shared = {key: value for key, value in table.items() if key in common}
        if "adapter" not in table:
            if dotted := _dotted_name(name, table):
                raise InputError(f'{where}: quote a name with dots: [resources."{dotted}"]')
            adapters = self._registry.names("adapter")
            raise InputError(f"{where}: {_describe_missing('adapter', table, adapters)}")
        if isinstance(table.get("summary"), str):
            example = '{ format = "bloom", source = "FILE or URL" }'
            raise InputError(f"{where}: summary: should be a table, such as {example}")
        settings = validate(ResourceSettings, shared, where, self._folder)
        summary = None
        if settings.summary is not None:
            with self._noting_mistakes():
                summary = self._choose("summary", settings.summary, f"{where}.summary", "format")
        table = table | {key: getattr(settings, key) for key in shared}
        adapter = prepare(
            self._find("adapter", settings.adapter, where), table, where, self._folder, common
        )
        check = None if settings.check is None else self._check(settings.check, f"{where}: check")
        settings = settings.model_copy(update={"summary": None})
        return ResourceConfig(name, settings, adapter, summary, check)

    def _check(self, reference: str, where: str) -> Check:
        with _at(where):
            if not all(reference.partition(":")):
                raise InputError("should be module:attribute, such as checks:is_complete")
            check: Check = pkgutil.resolve_name(modules.locate(reference, self._folder))
            if isinstance(check, type) or not callable(check):
                raise InputError(f"{reference} should be a function of (request, hit)")
        check_signature(where, check, "request", "hit")
        return check

    def _choose(self, kind: Kind, table: dict[str, Any], where: str, key: str = "name") -> Recipe:
        if not isinstance(table.get(key), str):
            raise InputError(
                f"{where}: {_describe_missing(key, table, self._registry.names(kind))}"
            )
        options = {name: value for name, value in table.items() if name != key}
        return prepare(self._find(kind, table[key], where), options, where, self._folder, ())

    def _find(self, kind: Kind, name: str, where: str) -> Any:
        with _at(where):
            if ":" in name:
                name = modules.locate(name, self._folder)
            return self._registry.find(kind, name)

    @contextmanager
    def _noting_mistakes(self) -> Iterator[None]:
        try:
            yield
        except (InputError, PluginError) as error:
            self._mistakes.append(error)
            if len(self._mistakes) >= _MOST_MISTAKES:
                self._raise_mistakes()

    def _raise_mistakes(self) -> None:
        if mistakes := self._mistakes:
            self._mistakes = []
            raise _as_one(mistakes)


def _as_one(mistakes: Sequence[SeqaccessError]) -> SeqaccessError:
    return type(mistakes[0])("\n".join(map(str, mistakes)))


@contextmanager
def _at(where: str) -> Iterator[None]:
    try:
        yield
    except (InputError, PluginError) as error:
        raise type(error)(f"{where}: {error}") from None


def _dotted_name(name: str, table: Mapping[str, Any]) -> str | None:
    """TOML reads [resources.eu.example.com] as tables inside tables."""
    if "adapter" in table:
        return name
    inner = (_dotted_name(f"{name}.{k}", v) for k, v in table.items() if isinstance(v, dict))
    return next(filter(None, inner), None)


def _describe_missing(key: str, table: Mapping[str, Any], choices: list[str]) -> str:
    for given in table:
        if given != key and difflib.get_close_matches(given.lower(), [key]):
            return f"unknown key {given!r}; did you mean {key!r}?"
    return f"{key} is required: one of {', '.join([*choices, 'module:attribute'])}"


def _doubts(settings: Settings, resources: Mapping[str, ResourceConfig]) -> Iterator[str]:
    """What is allowed but is probably a mistake."""
    worth = math.inf if settings.reward is None else settings.reward + settings.penalty
    members = Counter(resource.settings.group for resource in resources.values())
    for name, resource in resources.items():
        own = resource.settings
        if own.cost >= worth:
            yield (
                f"resources.{name} will never be tried: it costs {own.cost:g}, and a success is "
                f"worth only {worth:g}; raise reward or lower the cost"
            )
        for cap in (one.cap for one in own.budget):
            if cap.unit == "cost" and own.cost > cap.amount:
                yield (
                    f"resources.{name} will never be tried: it costs {own.cost:g}, and its budget "
                    f"is {cap}; set cost to what an attempt usually costs"
                )
        limit = min(settings.timeout, own.attempt_timeout or math.inf)
        if own.delay is not None and own.delay > limit:
            yield (
                f"resources.{name} is not expected to answer in time: its delay is "
                f"{format_duration(own.delay)}, and its timeout is {format_duration(limit)}"
            )
        if own.group is not None and not own.discover and members[own.group] == 1:
            yield f"resources.{name} is alone in group {own.group!r}, which then has no effect"
        longest = max((one.cap for one in own.budget), key=lambda cap: cap.per, default=None)
        if longest and longest.per >= _LONG_BUDGET_SECONDS and settings.state is None:
            yield (
                f"resources.{name} has a budget of {longest}, which every restart refills; "
                'put state = "state.json" above every table'
            )
        if own.adapter == "http":
            yield from _http_doubts(settings, resource)
    if not any(resource.settings.enabled for resource in resources.values()):
        yield "every resource has enabled = false, so no request can be served"


def _http_doubts(settings: Settings, resource: ResourceConfig) -> Iterator[str]:
    name, options = resource.name, resource.adapter.options
    if options.get("prices") and "cost" not in resource.settings.model_fields_set:
        yield (
            f"resources.{name} has prices but no cost, so a call counts as 1 until its price is "
            "known; set cost to what a call usually costs"
        )
    if "proxy_port" in settings.serve and "{key}" not in options.get("url", "{key}"):
        yield (
            f"resources.{name} has no {{key}} in its url, so the proxy port sends every path to "
            "the same place; end the url with /{key}"
        )
