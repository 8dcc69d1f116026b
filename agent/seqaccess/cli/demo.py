"""`seqaccess demo`"""

from __future__ import annotations

import asyncio
import importlib
import textwrap
from typing import Any

import click

from seqaccess.cli.output import print_json, print_table, progress
from seqaccess.model.units import format_duration


@click.command("demo")
@click.argument("setting", type=click.Choice(["caches", "icn", "forwarders"]), default="caches")
@click.option("--json", "as_json", is_flag=True, help="Print the config and the figures as JSON.")
def command(setting: str, as_json: bool) -> None:
    """Run the agent beside today's failover rules, against servers that it starts on loopback."""
    run = importlib.import_module(f"seqaccess.lab.demo.{setting}").run
    with progress("Sending requests", 1.0) as advance:
        demo = asyncio.run(run(advance)).to_record()
    if as_json:
        print_json(demo)
        return
    click.echo(f"\nThe agent's config:\n\n{textwrap.indent(demo['config'].strip(), '    ')}\n")
    click.echo(textwrap.fill(demo["story"], 80) + "\n")
    results = demo["results"]
    print_table(
        ("", "cost", "success", "attempts", "latency", "p50", "p99"),
        ([name, *_totals(figures)] for name, figures in results.items()),
    )
    phases = next(iter(results.values()))["phases"]
    if len(phases) > 1:
        click.echo()
        print_table(
            ("cost, success", *phases),
            (
                [name, *(", ".join(_totals(figures["phases"][p])[:2]) for p in phases)]
                for name, figures in results.items()
            ),
        )
    requests = next(iter(results.values()))["requests"]
    click.echo(f"\nMeans per request, measured over {requests:,} requests each from a cold start.")


def _totals(figures: dict[str, Any]) -> list[str]:
    return [
        f"{figures['mean_cost']:.2f}",
        f"{figures['success_rate']:.1%}",
        f"{figures['mean_attempts']:.2f}",
        *map(format_duration, figures["latency"].values()),
    ]
