"""`seqaccess explain`"""

from __future__ import annotations

import asyncio
import logging
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import click

from seqaccess.cli.options import DURATION, config_argument
from seqaccess.cli.output import print_json, print_table, printable
from seqaccess.config.loader import Config, load_config
from seqaccess.model.explanation import Estimate
from seqaccess.model.record import explanation_record
from seqaccess.model.units import format_duration
from seqaccess.runtime.budgets import accounts_for


@click.command("explain")
@config_argument
@click.argument("key")
@click.option("--timeout", type=DURATION, help="Plan for this instead of the config's.")
@click.option("--reward", type=float, help="Plan for this instead of the config's.")
@click.option("--live", is_flag=True, help="Ask the running gateway that serves CONFIG.")
@click.option("--port", type=click.IntRange(1, 65535), help="With --live: the gateway's port.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(
    config: str, key: str, live: bool, port: int | None, as_json: bool, **settings: float | None
) -> None:
    """Show the estimates and the plan for KEY, and why each resource is in or out.

    It loads summaries and saved state. It accesses nothing and writes nothing. With --live it
    shows what a running gateway would do now, and what it has in flight.
    """
    overrides = {name: value for name, value in settings.items() if value is not None}
    if live or port:
        if "reward" in overrides:
            raise click.UsageError("a running gateway keeps its own reward; leave --reward out")
        from seqaccess.service.http.client import ask_to_explain

        record = asyncio.run(ask_to_explain(load_config(config), key, port, settings["timeout"]))
    else:
        record = asyncio.run(_explain(load_config(config), key, overrides))
    if as_json:
        print_json(record)
        return
    _print_plan(record)
    click.echo()
    _print_estimates([Estimate(**_known(one)) for one in record["estimates"]])
    click.echo()
    _print_loads(record["loads"], record.get("skipped", {}))
    click.echo()
    for name, reason in record["reasons"].items():
        click.echo(printable(f"{name}: {reason}"))


def _known(figures: dict[str, Any]) -> dict[str, Any]:
    """JSON has null for an endless delay."""
    return figures | {name: math.inf for name in ("delay", "delay_p95") if figures[name] is None}


async def _explain(config: Config, key: str, overrides: dict[str, Any]) -> dict[str, Any]:
    with _disposable(config.settings.state) as state:
        agent = replace(config, observers=()).build(log=None, state=state, **overrides)
        agent._keep_budgets_in(accounts_for(config.settings.state))  # they are only read
        async with agent:
            return explanation_record(key, agent.explain(key), agent.loads())


@contextmanager
def _disposable(state: str | None) -> Iterator[str | None]:
    """An agent saves its state file and sets a corrupt one aside, so this one gets a copy.

    To a pool in Redis it writes only what it has learned, which is nothing.
    """
    if state is None or "://" in state:
        yield state
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = os.path.join(folder, os.path.basename(state))
        if os.path.exists(state):
            shutil.copyfile(state, copy)

        def name_the_original(record: logging.LogRecord) -> bool:
            record.msg = record.getMessage().replace(copy, f"{state} (a scratch copy of it)")
            record.args = ()
            return True

        logger = logging.getLogger("seqaccess")
        logger.addFilter(name_the_original)
        try:
            yield copy
        finally:
            logger.removeFilter(name_the_original)


def _print_plan(plan: dict[str, Any]) -> None:
    timeout = format_duration(plan["timeout"])
    click.echo(f"Planner {plan['planner']}, timeout {timeout}, reward {plan['reward']:g}")
    if not plan["plan"]:
        click.echo("No resource would be tried: the request would be declined.")
        return
    click.echo(
        f"Chance of success {plan['success']:.1%}, expected cost {plan['expected_cost']:.4g}\n"
    )
    rows = [
        (
            number,
            step["resource"],
            format_duration(step["start"]),
            format_duration(step["timeout"]),
            "yes" if step["overlaps"] else "no",
        )
        for number, step in enumerate(plan["plan"], start=1)
    ]
    print_table(("attempt", "resource", "starts at", "timeout", "overlaps"), rows, left=(1,))


def _print_loads(loads: list[dict[str, Any]], skipped: dict[str, str]) -> None:
    def room(load: dict[str, Any]) -> str:
        if skipped.get(load["resource"]) == "over_budget":
            return "over budget"
        if skipped.get(load["resource"]) == "disabled":
            return "disabled"
        if load["paused_for"]:
            return f"paused for {format_duration(load['paused_for'])}"
        return "busy" if load["busy"] else "has room"

    rows = [
        (
            load["resource"],
            f"{load['in_flight']:,}",
            "-" if load["capacity"] is None else f"{load['capacity']:,}",
            "-" if load["rate_limit"] is None else f"{load['rate_limit']:,.4g}/s",
            room(load),
        )
        for load in loads
    ]
    print_table(("resource", "in flight", "capacity", "rate limit", "now"), rows, left=(0, 4))


def _print_estimates(estimates: list[Estimate]) -> None:
    """Two tables, to fit 80 columns."""
    print_table(
        ("resource", "context", "hit", "90% interval", "miss", "error", "silence"),
        (
            (
                one.resource,
                one.context or "-",
                f"{one.p:.1%}",
                f"{one.p_low:.1%} to {one.p_high:.1%}",
                *(f"{chance:.1%}" for chance in (one.miss, one.error, one.silence)),
            )
            for one in estimates
        ),
        left=(0, 1),
    )
    click.echo()
    grouped = any(one.group is not None for one in estimates)
    headers = ("resource", "cost", "delay", "p95", "samples", "down", "group")
    rows = [
        (
            one.resource,
            f"{one.cost:.4g}",
            format_duration(one.delay),
            format_duration(one.delay_p95),
            f"{one.samples:,}",
            f"{one.down:.1%}",
            "-" if one.group is None else f"{one.group} ({one.group_down:.1%} down)",
        )
        for one in estimates
    ]
    shown = slice(None if grouped else -1)
    print_table(headers[shown], (row[shown] for row in rows), left=(0, 6))
    if not all(one.samples for one in estimates):
        click.echo("\nWhere there are no samples, the figures are first guesses.")
