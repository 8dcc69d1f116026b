"""The `seqaccess` command. Exit codes: 0 success, 1 an access failed, 2 bad usage or input."""

from __future__ import annotations

import importlib
import io
import logging
import sys
from typing import Any

import click

from seqaccess.model.errors import SeqaccessError, suggest

# Each is the `command` of the module with its name, imported only when it is asked for.
COMMANDS = (
    "demo",
    "get",
    "explain",
    "check",
    "serve",
    "report",
    "simulate",
    "plan",
    "study",
    "summarize",
    "plugins",
)


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise click.UsageError(f"unknown command {cmd_name!r}; {suggest(cmd_name, COMMANDS)}")
        command: click.Command = importlib.import_module(f"seqaccess.cli.{cmd_name}").command
        # click would cut a long first sentence short; this way it wraps it.
        command.short_help = command.get_short_help_str(limit=200)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SeqaccessError as error:
            raise _BadInput(str(error)) from None
        except OSError as error:
            if error.filename is None:
                raise
            raise _BadInput(f"{error.filename}: {error.strerror}") from None


@click.group("seqaccess", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="seqaccess")
def main() -> None:
    """Try the resources that can serve a request in the order that pays best."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit its encoding
    logging.basicConfig(format="%(levelname)s: %(message)s")
