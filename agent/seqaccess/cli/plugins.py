"""`seqaccess plugins`"""

from __future__ import annotations

import inspect
import json
from typing import Any

import click

from seqaccess.cli.output import print_json, print_table, printable
from seqaccess.config.schema import options_schema
from seqaccess.model.errors import InputError, suggest
from seqaccess.registry import KINDS, Entry, installed


@click.command("plugins")
@click.argument("name", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with options as JSON Schema.")
def command(name: str | None, as_json: bool) -> None:
    """List the installed adapters, summaries, planners and observers, with their options.

    NAME picks one plugin, or one kind.
    """
    registry = installed()
    plugins = [
        _describe(kind, its_name, registry.entries[kind, its_name])
        for kind in KINDS
        for its_name in registry.names(kind)
        if name in (None, kind, its_name)
    ]
    if name and not plugins and name not in KINDS:
        known = {*KINDS, *(its_name for _, its_name in registry.entries)}
        raise InputError(f"no plugin is called {name!r}; {suggest(name, known)}")
    if as_json:
        print_json({"plugins": plugins, "problems": registry.problems})
        return
    for plugin in plugins:
        title = click.style(printable(f"{plugin['kind']} {plugin['name']}"), bold=True)
        click.echo(title + printable(f" ({plugin['origin']}): {plugin['description']}"))
        if rows := _option_rows(plugin["options"]):
            print_table(("option", "default", "meaning"), rows, left=(0, 1, 2))
        click.echo()


def _describe(kind: str, name: str, entry: Entry) -> dict[str, Any]:
    return {
        "kind": kind,
        "name": name,
        "origin": entry.origin,
        "description": inspect.cleandoc(entry.target.__doc__ or "").partition("\n")[0],
        "options": options_schema(entry.target),
    }


def _option_rows(schema: dict[str, Any]) -> list[tuple[str, str, str]]:
    rows = []
    for key, option in schema.get("properties", {}).items():
        default = "" if option.get("default") is None else json.dumps(option["default"])
        required = key in schema.get("required", ())
        rows.append((key, "required" if required else default, option.get("description", "")))
    return rows
