"""`seqaccess check`"""

from __future__ import annotations

import asyncio
import json
import logging
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from seqaccess.cli.output import print_json, print_table, printable
from seqaccess.config.loader import Config, load_config
from seqaccess.config.probe import Probe, probe
from seqaccess.config.schema import config_schema
from seqaccess.model.errors import InputError, SeqaccessError
from seqaccess.model.units import format_duration
from seqaccess.registry import installed
from seqaccess.service.options import ServeOptions, serve_options

# A probe pays for a new connection, which a config's timeout may not allow for.
_SHORTEST_PROBE_SECONDS = 2.0


@click.command("check")
@click.argument("config", type=click.Path(), required=False)
@click.option("--probe", "probing", is_flag=True, help="Also read one key from every resource.")
@click.option("--key", default="seqaccess-probe", show_default=True, help="The key to probe with.")
@click.option("--schema", is_flag=True, help="Print the JSON Schema of configs instead.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(config: str | None, probing: bool, key: str, schema: bool, as_json: bool) -> None:
    """Validate CONFIG. Exits with 2 if it is wrong, and with 1 if a probe got no answer."""
    if schema:
        click.echo(json.dumps(config_schema(installed(), ServeOptions), indent=2))
        return
    if config is None:
        raise click.UsageError("Missing argument 'CONFIG'.")
    try:
        loaded = _validate(config)
        probes = asyncio.run(_probe_all(loaded, key)) if probing else {}
    except SeqaccessError as error:
        if as_json:
            print_json({"ok": False, "errors": str(error).splitlines()})
        raise
    ok = all(one.ok for one in probes.values())
    if as_json:
        resources = {name: _describe(loaded, name, probes.get(name)) for name in loaded.resources}
        print_json({"ok": ok, "errors": [], "warnings": loaded.warnings, "resources": resources})
    else:
        _print_resources(loaded, probes)
    if not ok:
        sys.exit(1)


def _validate(path: str) -> Config:
    config = load_config(path)
    config.build()
    serve_options(config)
    for key, file in (("log", config.settings.log), ("state", config.settings.state)):
        if file is not None and "://" not in str(file):
            if os.path.isdir(file):
                raise InputError(f"{path}: {key}: {file} is a folder; name a file")
            if not Path(file).parent.is_dir():
                raise InputError(f"{path}: {key}: there is no folder {Path(file).parent}")
    return config


async def _probe_all(config: Config, key: str) -> dict[str, Probe]:
    timeout = max(config.settings.timeout, _SHORTEST_PROBE_SECONDS)
    # A probe is not a call of the kind that is billed, so its reply says nothing about `prices`.
    (about_prices := logging.getLogger("seqaccess.prices")).disabled = True
    try:
        with config.redacting():
            state = config.settings.state
            probes = (probe(one.make(), key, timeout, state) for one in config.resources.values())
            return dict(zip(config.resources, await asyncio.gather(*probes), strict=True))
    finally:
        about_prices.disabled = False


def _summary_format(config: Config, name: str) -> str | None:
    summary_format: str | None = config.settings.resources[name].get("summary", {}).get("format")
    return summary_format


def _describe(config: Config, name: str, result: Probe | None) -> dict[str, Any]:
    return config.resources[name].settings.model_dump() | {
        "summary": _summary_format(config, name),
        "probe": {"ok": result.ok, **asdict(result)} if result else None,
    }


def _print_resources(config: Config, probes: dict[str, Probe]) -> None:
    rows, problems = [], []
    for name, resource in config.resources.items():
        own = resource.settings
        summary = _summary_format(config, name) or "-"
        label = name if own.enabled else f"{name} (disabled)"
        rows.append([label, own.adapter, f"{own.cost:g}", summary, own.group or "-"])
        if result := probes.get(name):
            rows[-1] += [result.result, format_duration(result.elapsed)]
            if result.error:
                problems.append(f"{name}: {result.error}")
            if result.summary_problem:
                problems.append(f"{name}: summary: {result.summary_problem}")
    headers = ["resource", "adapter", "cost", "summary", "group", "probe", "time"]
    print_table(headers[: len(rows[0])], rows, left=(0, 1, 3, 4, 5))
    click.echo()
    for problem in problems:
        click.echo(printable(problem))
    verdict = f"{config.path} is valid"
    if count := len(config.warnings):
        verdict += f", with {count} warning{'s' * (count > 1)}"
    if probes:
        verdict += f"; {sum(one.ok for one in probes.values())} of {len(probes)} passed the probe"
    click.echo(printable(verdict))
