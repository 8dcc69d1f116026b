"""`seqaccess explain`"""

from __future__ import annotations

import asyncio
import logging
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
from seqaccess.model.explanation import Estimate, Explanation, context_label
from seqaccess.model.record import jsonable
from seqaccess.model.units import format_duration


@click.command("explain")
@config_argument
@click.argument("key")
@click.option("--timeout", type=DURATION, help="Plan for this instead of the config's.")
@click.option("--reward", type=float, help="Plan for this instead of the config's.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(config: str, key: str, as_json: bool, **settings: float | None) -> None:
    """Show the estimates and the plan for KEY, and why each resource is in or out.

    It loads summaries and saved state. It accesses nothing and writes nothing.
    """
    overrides = {name: value for name, value in settings.items() if value is not None}
    explanation = asyncio.run(_explain(load_config(config), key, overrides))
    if as_json:
        print_json({"key": key, **jsonable(explanation.to_record())})
    else:
        _print_plan(explanation)
        click.echo()
        _print_estimates(explanation.estimates)
        click.echo()
        for name, reason in explanation.reasons.items():
            click.echo(printable(f"{name}: {reason}"))


async def _explain(config: Config, key: str, overrides: dict[str, Any]) -> Explanation:
    with _disposable(config.settings.state) as state:
        agent = replace(config, observers=()).build(log=None, state=state, **overrides)
        async with agent:
            return agent.explain(key)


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


def _print_plan(plan: Explanation) -> None:
    click.echo(
        f"Planner {plan.planner}, timeout {format_duration(plan.timeout)}, reward {plan.reward:g}"
    )
    if not plan.steps:
        click.echo("No resource would be tried: the request would be declined.")
        return
    click.echo(f"Chance of success {plan.success:.1%}, expected cost {plan.expected_cost:.4g}\n")
    rows = [
        (
            number,
            step.resource,
            format_duration(step.start),
            format_duration(step.timeout),
            "yes" if step.overlaps else "no",
        )
        for number, step in enumerate(plan.steps, start=1)
    ]
    print_table(("attempt", "resource", "starts at", "timeout", "overlaps"), rows, left=(1,))


def _print_estimates(estimates: tuple[Estimate, ...]) -> None:
    """Two tables, to fit 80 columns."""
    print_table(
        ("resource", "context", "hit", "90% interval", "miss", "error", "silence"),
        (
            (
                one.resource,
                context_label(one.context) or "-",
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
