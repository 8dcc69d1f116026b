"""`seqaccess get`"""

from __future__ import annotations

import asyncio
import concurrent.futures
import json
import sys
import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import nullcontext
from typing import Any, BinaryIO

import click

from seqaccess.cli.key_sources import listed_keys
from seqaccess.cli.options import DURATION, config_argument
from seqaccess.cli.output import printable
from seqaccess.cli.saving import Draft, Pipe, Sink, download_bar, saving_to
from seqaccess.config.loader import Config, load_config
from seqaccess.model.errors import InputError
from seqaccess.model.outcome import AccessFailed, Outcome
from seqaccess.model.record import RecordEncoder
from seqaccess.model.stream import StreamBroken
from seqaccess.runtime.agent import Agent

MAX_PAYLOAD_BYTES = 256 * 2**20


@click.command("get")
@config_argument
@click.argument("keys", metavar="KEY...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", help="Save one key's value, once it is complete.")
@click.option("--json", "as_json", is_flag=True, help="Print outcome records instead of values.")
@click.option("--data", type=click.File("rb"), help="Send this file, or - for standard input.")
@click.option("--content-type", help="The type of what --data sends.")
@click.option("--timeout", type=DURATION, help="For each key's first bytes, and for a stall.")
@click.option(
    "--idempotent/--no-idempotent",
    default=True,
    help="Whether a request that may have taken effect can go to another resource. [default: yes]",
)
def command(
    config: str,
    keys: tuple[str, ...],
    output: str | None,
    as_json: bool,
    data: BinaryIO | None,
    **request: Any,
) -> None:
    """Access each KEY in turn, and write the values to standard output as they arrive.

    A KEY of - reads keys from standard input, one a line. Exits with 1 if any access failed.
    """
    output = None if output == "-" else output
    if output is not None and (len(keys) > 1 or "-" in keys):
        raise click.UsageError("--output takes the value of one key")
    loaded = load_config(config)
    if data is not None:
        if "-" in keys and getattr(data, "name", "<stdin>") == "<stdin>":
            raise click.UsageError("standard input can't hold both the keys and the data")
        request["payload"] = data.read(MAX_PAYLOAD_BYTES + 1)
        if len(request["payload"]) > MAX_PAYLOAD_BYTES:
            raise InputError(f"--data: larger than the limit of {MAX_PAYLOAD_BYTES:,} bytes")
    elif request["content_type"]:
        raise click.UsageError("--content-type needs --data")
    with nullcontext() if output is None else saving_to(output) as file:
        all_ok = asyncio.run(_access_all(loaded, keys, file, as_json, request))
        if isinstance(file, Draft):
            file.keep = all_ok
    if not all_ok:
        sys.exit(1)


async def _access_all(
    config: Config, keys: tuple[str, ...], file: Sink | None, as_json: bool, request: dict[str, Any]
) -> bool:
    output, encoder, all_ok = sys.stdout.buffer, RecordEncoder(), True
    with_bar = file is not None or not sys.stdout.isatty()
    async with config.build() as agent:
        async for key in _expand(keys):
            sink = file or (Sink() if as_json else Pipe(output))
            outcome, failure = await _download(agent, key, sink, with_bar, request)
            if as_json:
                output.write(encoder.encode(outcome))
                output.flush()
            if failure:
                all_ok = False
                click.echo(printable(failure), err=True)
    return all_ok


async def _download(
    agent: Agent, key: str, sink: Sink, with_bar: bool, request: dict[str, Any]
) -> tuple[Outcome, Exception | None]:
    """A value that can't be resumed is begun again elsewhere, while the sink can take it back."""
    untried = [resource.name for resource in sorted(agent.resources, key=lambda r: r.cost)]
    prefer = None
    while True:
        try:
            async with agent.stream(key, prefer=prefer, **request) as reply:
                if (reply.content_type or "").startswith("text/event-stream"):
                    sink.flush()
                shown = with_bar and reply.outcome.transfer_seconds is not None
                with download_bar(key, reply.size, shown=shown) as advance:
                    async for chunk in reply:
                        sink.write(chunk := bytes(_as_bytes(chunk)))
                        advance(len(chunk))
            sink.flush()
            return reply.outcome, None
        except AccessFailed as failure:
            return failure.outcome, failure
        except StreamBroken as failure:
            # A miss with a reason is another version, which is as good for a new start.
            spent = {a.resource for a in reply.attempts if not (a.result == "miss" and a.error)}
            untried = [name for name in untried if name not in spent and name != prefer]
            if not (sink.take_back() and untried and request["idempotent"]):
                return failure.outcome, failure
            prefer = untried[0]


def _as_bytes(value: object) -> bytes | bytearray | memoryview:
    """An adapter of the user's own may return any object."""
    if isinstance(value, bytes | bytearray | memoryview):
        return value
    if value is None or isinstance(value, str):
        return (value or "").encode(errors="backslashreplace")
    try:
        return f"{json.dumps(value)}\n".encode()
    except (TypeError, ValueError):
        return f"{value!r}\n".encode(errors="backslashreplace")


async def _expand(keys: tuple[str, ...]) -> AsyncIterator[str]:
    for key in keys:
        if key != "-":
            yield key
            continue
        piped = _piped_keys()
        while (line := await _next_in_background(piped)) is not None:
            yield line


def _piped_keys() -> Iterator[str]:
    # A reader of our own: Python aborts at exit if a thread is still waiting inside sys.stdin's.
    with open(sys.stdin.fileno(), "rb", closefd=False) as source:
        yield from listed_keys(source, "standard input")


async def _next_in_background(keys: Iterator[str]) -> str | None:
    """The agent refreshes summaries and writes its log meanwhile. The thread is a daemon, unlike
    an executor's, so that Ctrl-C need not wait for a line."""
    line: concurrent.futures.Future[str | None] = concurrent.futures.Future()
    line.set_running_or_notify_cancel()

    def read() -> None:
        try:
            line.set_result(next(keys, None))
        except Exception as error:
            line.set_exception(error)

    threading.Thread(target=read, daemon=True).start()
    return await asyncio.wrap_future(line)
