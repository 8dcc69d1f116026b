"""A plugin and its checked options, kept so that each agent can get an instance of its own."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pydantic

from seqaccess.config.settings import Settings
from seqaccess.model.errors import InputError, PluginError, SeqaccessError, suggest
from seqaccess.model.options import ConfigPath, Configurable, Options, validate

# The annotations of a plain __init__ that a config's values are checked against.
_CHECKED_TYPES = {"int": int, "float": float, "bool": bool, "str": str, "Path": ConfigPath}


@dataclass(frozen=True, slots=True)
class Recipe:
    target: Any  # a class, or a function or an instance to use as it is
    options: Mapping[str, Any] = field(repr=False)
    where: str = field(compare=False)

    def make(self) -> Any:
        if not isinstance(self.target, type):
            return self.target
        options = {
            key: copy.deepcopy(value) if isinstance(value, dict | list) else value
            for key, value in self.options.items()
        }
        try:
            return self.target(**options)
        except SeqaccessError as error:
            kind = PluginError if isinstance(error, PluginError) else InputError
            raise kind(f"{self.where}: {error}") from None
        except Exception as error:
            cause = f"{self.target.__name__}() raised {type(error).__name__}: {error}"
            raise PluginError(f"{self.where}: {cause}") from None


def options_model(target: Any) -> type[pydantic.BaseModel]:
    """What `target` takes: its Options model, and the parameters that its own __init__ names."""
    if not isinstance(target, type):
        return Options
    model: type[pydantic.BaseModel] = getattr(target, "Options", Options)
    fields: dict[str, Any] = {}
    for parameter in inspect.signature(target).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            if model is Options and target.__init__ is not Configurable.__init__:  # type: ignore[misc]
                model = _AnyOptions
        elif parameter.kind is not parameter.VAR_POSITIONAL and parameter.name not in keys(model):
            annotation = getattr(parameter.annotation, "__name__", str(parameter.annotation))
            default = ... if parameter.default is parameter.empty else parameter.default
            # Under an alias, since a parameter may share its name with one of BaseModel's methods.
            fields[f"parameter_{parameter.name}"] = (
                _CHECKED_TYPES.get(annotation, Any),
                pydantic.Field(default, alias=parameter.name),
            )
    return pydantic.create_model(target.__name__, __base__=model, **fields) if fields else model


class _AnyOptions(Options):
    model_config = pydantic.ConfigDict(extra="allow")


def keys(model: type[pydantic.BaseModel]) -> list[str]:
    return [info.alias or name for name, info in model.model_fields.items()]


def prepare(
    target: Any, table: Mapping[str, Any], where: str, folder: Path, beside: Collection[str]
) -> Recipe:
    """Check `table` as the options of `target`. The keys in `beside` may share the table."""
    model = options_model(target)
    known = keys(model)
    given = {key: value for key, value in table.items() if key in known or key not in beside}
    if model.model_config.get("extra") != "allow":
        unknown = [key for key in given if key not in known]
        if unknown:
            raise InputError(
                "\n".join(f"{where}: {describe_unknown(k, {*known, *beside})}" for k in unknown)
            )
    try:
        checked = validate(model, given, where, folder)
    except PluginError as error:  # checking an option may need an extra
        raise PluginError(f"{where}: {error}") from None
    options = dict(checked.model_extra or {})
    for name, info in model.model_fields.items():
        if name in checked.model_fields_set or info.validate_default:
            options[info.alias or name] = getattr(checked, name)
    return Recipe(target, options, where)


def describe_unknown(key: str, known: Collection[str]) -> str:
    advice = suggest(key, known)
    if key in Settings.model_fields:
        guess = f"{advice} The" if advice.endswith("?") else "the"
        advice = f"{guess} agent's {key} goes above every table"
    return f"unknown key {key!r}; {advice}"
