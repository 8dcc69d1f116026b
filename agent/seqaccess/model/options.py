"""How a plugin declares its options, and how mistakes in them are put into words."""

from __future__ import annotations

import importlib
import re
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, ClassVar, TypeVar

import pydantic

from seqaccess.model.errors import InputError, PluginError, suggest

_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-zµ]*)\s*")
# In place of pydantic's words, which are about Python's types.
_CAUSES = {
    "missing": "is required",
    "float_parsing": "should be a number such as 20 or 0.5, with no unit or currency sign",
    **dict.fromkeys(("list_type", "tuple_type"), "should be a list, in [ ] even for one item"),
}
_Model = TypeVar("_Model", bound=pydantic.BaseModel)


def parse_duration(value: object) -> object:
    """Seconds from text such as "200ms". Numbers are seconds already."""
    if not isinstance(value, str | bool):
        return value
    match = _DURATION.fullmatch(str(value).lower())
    if not match or (match[2] or "s") not in _SECONDS:
        examples = '"200ms", "10s", "5m", "1h", "1d"'
        raise ValueError(f"{value!r} is not a duration; write seconds, or {examples}")
    return float(match[1]) * _SECONDS[match[2] or "s"]


def config_folder(info: pydantic.ValidationInfo) -> Path:
    """The folder that relative paths start from: the config file's, if there is one."""
    return Path((info.context or {}).get("folder", "."))


def _resolve(path: Path, info: pydantic.ValidationInfo) -> Path:
    return config_folder(info) / path.expanduser()


Duration = Annotated[
    float,
    pydantic.Field(gt=0, allow_inf_nan=False),
    pydantic.BeforeValidator(parse_duration, json_schema_input_type=float | str),
]
ConfigPath = Annotated[Path, pydantic.AfterValidator(_resolve)]


class Options(pydantic.BaseModel):
    """The base of every options model. An unknown key is refused, with a suggestion."""

    # Inputs stay out of pydantic's messages because they may be secrets.
    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, hide_input_in_errors=True, defer_build=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), known)}")
        return data


def validate(model: type[_Model], data: object, where: str, folder: Path = Path()) -> _Model:
    """`data` as a `model`, or an InputError with a line for each mistake, led by `where`."""
    try:
        return model.model_validate(data, context={"folder": folder})
    except pydantic.ValidationError as error:
        lines = []
        for mistake in error.errors():
            place = ".".join(map(str, mistake["loc"]))
            cause = mistake["msg"].removeprefix("Value error, ").removeprefix("Input ")
            cause = _CAUSES.get(mistake["type"], cause)
            lines.append(": ".join(filter(None, (where, place, cause))))
        raise InputError("\n".join(lines)) from None


class Configurable:
    """Takes keyword options, checks them against the `Options` model and keeps the result."""

    Options: ClassVar[type[pydantic.BaseModel]] = Options
    options: Any

    def __init__(self, **options: Any) -> None:
        self.options = validate(self.Options, options, type(self).__name__)


def require(module: str, *, extra: str) -> ModuleType:
    """Import a module that comes with one of our extras, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise PluginError(
            f"this needs the {extra!r} extra ({error}). "
            f'Install it from a seqaccess checkout: pip install ".[{extra}]"'
        ) from None
