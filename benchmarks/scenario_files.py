"""Writes a drawn scenario as a file for `seqaccess simulate`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any


def _value(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value)


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items() if key != "resources"]


def write_scenario(path: Path, table: dict[str, Any], comment: str = "") -> None:
    lines = [f"# {comment}"] * bool(comment) + _pairs(table)
    for name, resource in table["resources"].items():
        lines += ["", f"[resources.{name}]", *_pairs(resource)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
