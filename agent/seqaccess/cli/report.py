"""`seqaccess report`"""

from __future__ import annotations

import io
import os
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from seqaccess.cli.output import print_json, print_table, printable, progress
from seqaccess.lab.report import tables
from seqaccess.lab.report.page import render_page
from seqaccess.lab.report.reader import LogReader
from seqaccess.lab.report.tally import Tally
from seqaccess.model.errors import InputError, suggest
from seqaccess.savings import words
from seqaccess.savings.estimate import estimate_savings
from seqaccess.savings.ledger import Ledger

_CHUNK_BYTES = 2**20


class _Metered(io.FileIO):
    """A file that says how much of it has been read, for the progress bar."""

    advance: Callable[[float], None]

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self.advance(count or 0)
        return count


@click.command("report")
@click.argument(
    "logs",
    metavar="LOG...",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, dir_okay=False, allow_dash=True),
)
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@click.option(
    "--html",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write a self-contained page with plots to this file.",
)
@click.option(
    "--order",
    metavar="A,B,...",
    default="",
    help="Compare the agent with this list of resources.  [default: all, as they were listed]",
)
def command(logs: tuple[str, ...], as_json: bool, html: Path | None, order: str) -> None:
    """Sum up outcome logs: success, cost, latency, what each resource did, and what was saved.

    A LOG may be compressed, or - for standard input.
    """
    files = [log for log in logs if log != "-"]
    if html and not html.absolute().parent.is_dir():
        raise click.BadParameter(f"there is no folder {html.parent}", param_hint="--html")
    if html and html.exists() and (any(map(html.samefile, files)) or _holds_records(html)):
        raise click.BadParameter(f"the page would overwrite the log {html}", param_hint="--html")

    names = list(dict.fromkeys(filter(None, map(str.strip, order.split(",")))))
    reader, tally, ledger = LogReader(), Tally(), Ledger()
    with progress("Reading", sum(map(os.path.getsize, files)) or 1) as advance:
        for log in logs:
            with _Metered(sys.stdin.fileno() if log == "-" else log, closefd=log != "-") as raw:
                raw.advance = advance
                for record in reader.read(io.BufferedReader(raw, _CHUNK_BYTES), log):
                    tally.add(record)
                    ledger.add(record, record, record.skipped)
    known = ledger.agent.prices
    if names and not known:
        raise InputError(
            "--order is a list to compare the agent with, and no request is the agent's"
        )
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"--order: no resource {unknown[0]!r}; {suggest(unknown[0], known)}")
    savings = estimate_savings(ledger, names)
    report = tally.to_record()
    report["savings"] = [saving.to_record() for saving in savings]
    report |= {"skipped_lines": reader.skipped, "first_skipped": reader.first_skipped}

    if html:
        html.write_bytes(render_page(tally, report, savings, logs))
        click.echo(f"Wrote {html}", err=True)
    if as_json:
        print_json(report)
        return
    for name, text in tables.overview(report).items():
        click.echo(f"{name:<10}{text}")
    if report["resources"]:
        # In two halves, to fit 80 columns.
        rows = [tables.RESOURCE_HEADERS, *tables.resource_rows(report)]
        middle = tables.RESOURCE_HEADERS.index("attempts")
        for half in (slice(1, middle), slice(middle, None)):
            headers, *body = ([row[0], *row[half]] for row in rows)
            click.echo()
            print_table(headers, body)
    for name, resource in report["resources"].items():
        if resource["last_error"]:
            click.echo(printable(f"Last error of {name}: {resource['last_error']}"))
    for saving in savings:
        click.echo(f"\n{words.title(saving)}")
        for name, text in words.describe(saving).items():
            click.echo(
                textwrap.fill(printable(f"{name:<10}{text}"), 80, subsequent_indent=" " * 10)
            )
    if reader.skipped:
        click.echo(printable(tables.describe_skipped(report)))


def _holds_records(path: Path) -> bool:
    """`report --html *.jsonl` would take the first log for the page's name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(10) == b'{"version"'
