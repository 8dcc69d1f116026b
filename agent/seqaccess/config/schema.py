"""The config's JSON Schema, for editors: the common keys, and each installed plugin's options."""

from __future__ import annotations

from typing import Any

import pydantic
from pydantic.json_schema import GenerateJsonSchema

from seqaccess.config.recipes import options_model
from seqaccess.config.settings import ResourceSettings, Settings
from seqaccess.registry import Kind, Registry

Schema = dict[str, Any]

_VARIABLE = {"type": "string", "pattern": r"\$\{"}


class _TomlSchema(GenerateJsonSchema):
    """Describes values as a TOML file writes them, and does not fail on a plugin's own types."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}  # noqa: RUF012

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        described = super().default_schema(schema)
        return {key: value for key, value in described.items() if value is not None}

    def function_before_schema(self, schema: Any) -> Schema:
        """A duration may be text, but as a number it keeps its bounds."""
        inner = self.generate_inner(schema["schema"])
        bounds = {key: value for key, value in inner.items() if key.lower().endswith("imum")}
        return super().function_before_schema(schema) | bounds

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        return {}


def options_schema(target: Any) -> Schema:
    """The options of one plugin. They can't be listed if its model is broken; it may still work."""
    try:
        return _model_schema(options_model(target))
    except (pydantic.PydanticUserError, NameError, ValueError):
        return {"type": "object"}


def config_schema(registry: Registry, serve: type[pydantic.BaseModel]) -> Schema:
    schema = _model_schema(Settings)
    keys = schema["properties"]
    resource = _model_schema(ResourceSettings)
    resource["properties"]["summary"] |= _table(registry, "summary", "format", {})
    resource = _table(registry, "adapter", "adapter", resource["properties"])
    keys["resources"] |= {"additionalProperties": resource, "minProperties": 1}
    keys["planner"] = {
        "description": keys["planner"]["description"],
        "default": "auto",
        **_choice(registry, "planner"),
    }
    keys["observers"]["items"] = _choice(registry, "observer")
    keys["serve"] = _model_schema(serve) | {"description": keys["serve"]["description"]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "seqaccess config",
        **schema,
        "required": ["resources"],
    }


def _choice(registry: Registry, kind: Kind) -> Schema:
    name = {"type": "string", "examples": registry.names(kind)}
    return {"anyOf": [name, _table(registry, kind, "name", {})]}


def _table(registry: Registry, kind: Kind, key: str, common: Schema) -> Schema:
    """A table whose `key` names a plugin. Any name passes, as it may be someone else's plugin."""
    selector = common.get(key, {}) | {"type": "string", "examples": registry.names(kind)}
    cases = []
    for name in registry.names(kind):
        options = options_schema(registry.find(kind, name))
        options["properties"] = dict.fromkeys([*common, key], True) | options.get("properties", {})
        named = {"properties": {key: {"const": name}}, "required": [key]}
        cases.append({"if": named, "then": options})
    table = {"type": "object", "required": [key], "properties": common | {key: selector}}
    return table | ({"allOf": cases} if cases else {})


def _model_schema(model: type[pydantic.BaseModel]) -> Schema:
    schema = model.model_json_schema(schema_generator=_TomlSchema)
    definitions = schema.pop("$defs", {})
    schema.pop("title", None)
    schema.pop("description", None)
    standalone: Schema = _inline(schema, definitions)
    for option in standalone.get("properties", {}).values():
        # "${PORT}" may stand where a number or a boolean is expected.
        if option.get("type") in ("integer", "number", "boolean") or "enum" in option:
            plain = {key: option.pop(key) for key in ("type", "enum") if key in option}
            option["anyOf"] = [plain, _VARIABLE]
    return standalone


def _inline(node: Any, definitions: Schema) -> Any:
    """Replace references, whose names could clash between plugins. A recursive one allows all."""
    if isinstance(node, list):
        return [_inline(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        name = node["$ref"].rpartition("/")[2]
        others = {key: value for key, value in definitions.items() if key != name}
        own = {key: value for key, value in node.items() if key != "$ref"}
        return _inline(definitions.get(name, {}) | own, others)
    return {key: _inline(value, definitions) for key, value in node.items()}
