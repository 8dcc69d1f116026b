"""`seqaccess summarize`."""

from __future__ import annotations

import io
import itertools
import marshal
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any, cast

import click

from seqaccess.cli.key_sources import file_keys, listed_keys, redis_keys
from seqaccess.cli.output import printable, progress
from seqaccess.files import write_atomically
from seqaccess.model.errors import InputError
from seqaccess_plugins.adapters.redis import RedisAdapter
from seqaccess_plugins.summaries.bloom import summarize

_BATCH_KEYS = 1000
_KEYS_WORTH_A_BAR = 500_000
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("summarize")
@click.argument("source")
@click.option("-o", "--output", required=True, type=_FILE, help="The file to write, or - to print.")
@click.option(
    "--false-positive-rate",
    "rate",
    default=0.01,
    show_default=True,
    help="The share of absent keys that will test positive.",
)
@click.option("--prefix", default="", help="Take only the keys that start with this, and drop it.")
@click.option("--ca-file", type=_FILE, help="For rediss://: PEM certificates to trust.")
@click.option("--cert-file", type=_FILE, help="For rediss://: a PEM client certificate and key.")
def command(source: str, output: Path, rate: float, prefix: str, **tls: Path | None) -> None:
    """Write a Bloom summary of the keys that a resource holds.

    SOURCE is a file with one key a line, - for standard input, a directory, whose files' paths
    are the keys, or the URL of a Redis to scan. A password for Redis may be in REDISCLI_AUTH.
    """
    summarize((), false_positive_rate=rate)  # refuses a bad rate before a long scan
    if not output.parent.is_dir():
        raise InputError(f"{output}: the folder {output.parent} does not exist")
    if output.exists() and not output.is_file():
        raise InputError(f"{output}: not a regular file; use -o - to print the summary")
    if output.exists() and os.path.exists(source) and output.samefile(source):
        raise InputError(f"{output}: the summary would replace the list of keys")
    data, count = _summarize_stream(_read_keys(source, prefix, tls), rate)
    if not count:
        click.echo("Warning: no keys were found, so the summary says that none is held", err=True)
    if str(output) == "-":
        click.echo(data, nl=False)
        return
    try:
        write_atomically(output, data)
    except OSError as error:
        raise InputError(f"{output}: {error.strerror}") from None
    click.echo(f"{printable(output)}: {count:,} key{'s' * (count != 1)} in {len(data):,} bytes")


def _read_keys(source: str, prefix: str, tls: dict[str, Path | None]) -> Iterator[str | bytes]:
    if "://" in source:
        password = os.environ.get("REDISCLI_AUTH") if "@" not in source else None
        yield from redis_keys(RedisAdapter(url=source, prefix=prefix, password=password, **tls))
        return
    if any(tls.values()):
        raise InputError("--ca-file and --cert-file are for a rediss:// source")
    for key in _local_keys(source):
        if key.startswith(prefix):
            yield key.removeprefix(prefix)


def _local_keys(source: str) -> Iterator[str]:
    if source == "-":
        stdin: io.BufferedReader = io.BufferedReader(cast(Any, sys.stdin.buffer))
        yield from listed_keys(stdin, "standard input")
    elif os.path.isdir(source):
        yield from file_keys(Path(source))
    else:
        with open(source, "rb") as file:
            yield from listed_keys(file, source)


def _summarize_stream(keys: Iterator[str | bytes], rate: float) -> tuple[bytes, int]:
    """A filter is sized before it is filled, so the keys wait on disk while they are counted."""
    with tempfile.TemporaryFile() as spool:
        sizes, count = [], 0
        while batch := list(itertools.islice(keys, _BATCH_KEYS)):
            sizes.append(spool.write(marshal.dumps(batch)))
            count += len(batch)
        spool.seek(0)
        bar = progress("keys", count) if count >= _KEYS_WORTH_A_BAR else nullcontext(lambda _: None)
        with bar as advance:

            def replay() -> Iterator[str | bytes]:
                for size in sizes:
                    yield from (batch := marshal.loads(spool.read(size)))
                    advance(len(batch))

            return summarize(replay(), false_positive_rate=rate, capacity=count), count
