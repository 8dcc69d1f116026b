"""`seqaccess get` with values that arrive piece by piece."""

import asyncio
import os
import pty
import random
import subprocess

import pytest

from tests.cli.sites import SEQACCESS, run
from tests.plugins.wire import reply, serving, then_close

VALUE = random.Random(1).randbytes(600_000)
CUT = then_close(reply(200, VALUE[::-1])[:300_000])


async def get(folder, answers, *arguments, **options):
    async with serving(answers[0]) as first, serving(answers[1]) as second:
        tables = [
            f'[resources.m{n}]\nadapter = "http"\nurl = "{wire.url}/{{key}}"\ncost = {n}\n'
            for n, wire in enumerate((first, second), 1)
        ]
        (config := folder / "a.toml").write_text("timeout = 60\n" + "".join(tables))
        return await asyncio.to_thread(options.get("run", run), "get", config, "k", *arguments)


@pytest.mark.parametrize("to_file", [True, False])
async def test_a_value_that_cannot_be_resumed_is_begun_again(tmp_path, to_file):
    arguments = ["-o", tmp_path / "out"] if to_file else []
    result = await get(tmp_path, [CUT, reply(200, VALUE)], *arguments)
    assert (result.returncode, result.stderr) == (0, b"")
    assert ((tmp_path / "out").read_bytes() if to_file else result.stdout) == VALUE


async def test_a_failure_leaves_the_old_file_and_no_other(tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    result = await get(tmp_path, [CUT, CUT], "-o", tmp_path / "out")
    assert (result.returncode, (tmp_path / "out").read_bytes()) == (1, b"old")
    assert b"cut short" in result.stderr
    assert sorted(os.listdir(tmp_path)) == ["a.toml", "out"]


async def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()

    def on_terminal(*arguments):
        command = [*SEQACCESS, *map(str, arguments)]
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs)

    try:
        result = await get(tmp_path, [reply(200, VALUE), None], run=on_terminal)
        assert b"600.0/600.0 kB" in os.read(ours, 2**16)
    finally:
        os.close(ours)
        os.close(theirs)
    assert result.stdout == VALUE


async def test_a_file_that_cannot_be_written_is_told_before_anything_is_fetched(tmp_path):
    result = await get(tmp_path, [None, None], "-o", tmp_path / "no/out")
    assert result.returncode == 2
    assert b"no/out: No such file" in result.stderr


async def test_the_start_comes_out_before_the_end_has_arrived(tmp_path):
    def first_bytes(*arguments):
        with subprocess.Popen([*SEQACCESS, *map(str, arguments)], stdout=subprocess.PIPE) as child:
            try:
                return child.stdout.read(5)
            finally:
                child.kill()

    endless = reply(200, b"start", Content_Length=100)
    assert await get(tmp_path, [endless, None], run=first_bytes) == b"start"
