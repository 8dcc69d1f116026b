"""The keys that `seqaccess summarize` reads: from a list, a directory or a Redis scan."""

from __future__ import annotations

import asyncio
import io
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

from seqaccess.files import detect_encoding
from seqaccess.model.errors import InputError, ResourceError
from seqaccess_plugins.adapters.redis import RedisAdapter

_MAX_KEY_CHARACTERS = 65_536
_NOT_TEXT = re.compile("[\0\udc80-\udcff]")
_REDIS_PATIENCE_SECONDS = 10.0


def listed_keys(file: io.BufferedReader, name: str) -> Iterator[str]:
    """One key a line, without the blanks around it."""
    encoding = detect_encoding(file.peek(4))
    # Bad bytes are let through so that their line is known; a strict decoder reads ahead.
    text = io.TextIOWrapper(file, encoding, errors="surrogateescape")
    try:
        for number in itertools.count(1):
            if not (line := text.readline(_MAX_KEY_CHARACTERS + 1)):
                return
            if len(line.rstrip("\n")) > _MAX_KEY_CHARACTERS:
                raise InputError(
                    f"{name}: line {number}: longer than the limit of "
                    f"{_MAX_KEY_CHARACTERS:,} characters for a key"
                )
            if _NOT_TEXT.search(line):
                raise InputError(
                    f"{name}: line {number}: not valid text; save the list as UTF-8, one key a line"
                )
            if key := line.lstrip("\ufeff").strip():
                yield key
    except UnicodeError:
        raise InputError(f"{name}: not valid {encoding}; save the list as UTF-8") from None
    finally:
        text.detach()


def file_keys(folder: Path) -> Iterator[str]:
    """Each file's path below `folder`. Links are followed, as a web server would, but no loop."""
    pending = [(folder.resolve(), "", frozenset[Path]())]
    while pending:
        here, lead, above = pending.pop()
        above |= {here}
        with os.scandir(here) as entries:
            for entry in entries:
                # Unlike the entry's own methods, these take a link to itself for neither.
                if os.path.isfile(entry):
                    yield lead + entry.name
                elif os.path.isdir(entry) and (real := Path(entry).resolve()) not in above:
                    pending.append((real, f"{lead}{entry.name}/", above))


def redis_keys(adapter: RedisAdapter) -> Iterator[bytes]:
    batches = adapter._scan()

    async def next_batch() -> list[bytes] | None:
        async with asyncio.timeout(_REDIS_PATIENCE_SECONDS):
            return await anext(batches, None)

    with asyncio.Runner() as runner:
        try:
            runner.run(adapter.start())
            while (batch := runner.run(next_batch())) is not None:
                yield from batch
        except ResourceError as error:
            raise InputError(f"could not scan Redis: {error}") from None
        except TimeoutError:
            raise InputError(f"Redis did not answer in {_REDIS_PATIENCE_SECONDS:g} s") from None
        finally:
            runner.run(adapter.close())
