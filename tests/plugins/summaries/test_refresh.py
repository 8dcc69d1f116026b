"""Loading and refreshing summaries, from files on a virtual clock and from URLs on sockets."""

import asyncio
import itertools
import os
import random
import time

import pytest

from seqaccess import InputError, Request
from seqaccess.model.options import validate
from seqaccess.testing import run_virtual
from seqaccess_plugins.adapters.http import HttpAdapter
from seqaccess_plugins.summaries import _refreshing
from seqaccess_plugins.summaries.bloom import BloomSummary, publish, summarize
from seqaccess_plugins.summaries.squid import SquidSummary
from tests.interop.servers import eventually
from tests.plugins.summaries.test_formats import BLOOM, DIGEST, DIGEST_URLS
from tests.plugins.wire import reply, serving, started

MONDAY, TUESDAY = "Mon, 01 Jan 2024 00:00:00 GMT", "Tue, 02 Jan 2024 00:00:00 GMT"


def verdicts(summary, keys="ab"):
    return [summary.verdict(Request(key), None) for key in keys]


def test_a_file_appears_changes_breaks_and_returns(tmp_path, caplog):
    path = tmp_path / "keys.bloom"

    async def story():
        async with started(BloomSummary(source=path, refresh="10s")) as summary:
            assert verdicts(summary) == [None, None]
            assert summary.problem == f"{path}: No such file or directory (no hints)"
            publish(path, ["a"])
            await asyncio.sleep(1.5)  # a failed load is retried sooner than a refresh
            assert (verdicts(summary), summary.problem) == ([True, False], None)
            publish(path, ["b"])
            await asyncio.sleep(10)
            assert verdicts(summary) == [False, True]
            path.write_bytes(path.read_bytes()[:-1])
            await asyncio.sleep(90)
            assert verdicts(summary) == [False, True]
            assert "the last good one is in use" in summary.problem
            await asyncio.sleep(30)
            assert verdicts(summary) == [None, None]
            publish(path, ["a", "b"])
            await asyncio.sleep(10)
            assert (verdicts(summary), summary.problem) == ([True, True], None)
        assert len(asyncio.all_tasks()) == 1

    run_virtual(story())
    assert len(caplog.records) == 2  # one for each spell of trouble


def test_an_unchanged_file_is_parsed_once_and_expires_at_max_age(tmp_path, monkeypatch):
    publish(path := tmp_path / "keys.bloom", ["a"])

    async def story():
        async with started(BloomSummary(source=path, max_age="1h")) as summary:
            first = summary._edition
            await asyncio.sleep(500)
            assert summary._edition is first
            assert verdicts(summary) == [True, False]
            later = time.time() + 3601
            monkeypatch.setattr(time, "time", lambda: later)
            await asyncio.sleep(10)
            assert verdicts(summary) == [None, None]
            assert "past max_age" in summary.problem

    run_virtual(story())


def huge(path):
    with path.open("wb") as file:
        file.truncate(2**30)


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (os.mkdir, "not a regular file"),
        (os.mkfifo, "not a regular file"),
        (huge, "larger than the limit"),
        (lambda path: path.write_text("a\nb\n"), "not a Bloom summary"),
    ],
)
async def test_an_unusable_file_costs_only_the_hint(tmp_path, make, problem):
    make(path := tmp_path / "keys.bloom")
    async with started(BloomSummary(source=path)) as summary:
        await eventually(lambda: problem in summary.problem)
        assert verdicts(summary) == [None, None]


@pytest.mark.parametrize(
    ("headers", "condition"),
    [
        ({"ETag": '"1"'}, {"if-none-match": '"1"'}),
        ({"Last_Modified": MONDAY, "Date": TUESDAY}, {"if-modified-since": MONDAY}),
        ({"Last_Modified": MONDAY, "Date": MONDAY}, {}),
    ],
)
async def test_a_url_is_refreshed_conditionally(headers, condition):
    def asked(seen):
        return {name: value for name, value in seen.headers.items() if name.startswith("if-")}

    def answer(seen):
        return reply(304) if asked(seen) else reply(200, summarize(["a"]), **headers)

    async with (
        serving(answer) as wire,
        started(BloomSummary(source=wire.url, refresh=0.01, headers={"A": "b"})) as summary,
    ):
        await eventually(lambda: len(wire.seen) > 2)
        assert (verdicts(summary), summary.problem) == ([True, False], None)
        assert (asked(wire.seen[1]), wire.seen[1].headers["a"]) == (condition, "b")
        wire.answer = reply(200, summarize(["b"]))
        await eventually(lambda: verdicts(summary) == [False, True])


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        (reply(404), "HTTP 404"),
        (reply(200, b"<html>SECRET"), "not a Bloom summary"),
        (reply(200, Content_Length=2**40), "larger than the limit"),
        (None, "no answer in"),
    ],
)
async def test_an_unusable_url_costs_only_the_hint(answer, problem, monkeypatch, caplog):
    monkeypatch.setattr(_refreshing, "_LOAD_SECONDS", 0.2)
    async with serving(answer) as wire:
        source = wire.url.replace("//", "//me:SECRET@") + "/summary?token=SECRET"
        async with started(BloomSummary(source=source)) as summary:
            await eventually(lambda: problem in summary.problem)
            assert verdicts(summary) == [None, None]
    assert "SECRET" not in summary.problem + caplog.text + repr(summary.options)


async def test_start_does_not_wait_for_a_slow_source_but_its_summary_still_arrives():
    async with serving(None) as wire, started(BloomSummary(source=wire.url)) as summary:
        assert summary.problem == "not loaded yet"
        (seen,) = await eventually(lambda: wire.seen)
        seen.writer.write(reply(200, summarize(["a"])))
        await eventually(lambda: verdicts(summary) == [True, False])


@pytest.mark.parametrize(
    ("kind", "sample"), [(BloomSummary, BLOOM), (SquidSummary, DIGEST)], ids=["bloom", "squid"]
)
async def test_any_chunking_gives_the_same_verdicts(kind, sample):
    rng, data, results = random.Random(3), reply(200, sample), set()
    adapter = HttpAdapter(url=DIGEST_URLS[0].replace("video/0", "{key}"))  # never started

    async def answer(seen):
        cuts = [0, *sorted(rng.sample(range(len(data)), rng.randrange(12))), len(data)]
        for start, end in itertools.pairwise(cuts):
            seen.writer.write(data[start:end])
            await asyncio.sleep(0.001)

    async with serving(answer) as wire:
        for _ in range(15):
            async with started(kind(source=wire.url)) as summary:
                await eventually(lambda summary=summary: summary.problem is None)
                results.add(
                    tuple(summary.verdict(Request(f"video/{n}"), adapter) for n in range(200))
                )
    (result,) = results
    assert all(result[:20])
    assert not all(result)


def test_a_path_starts_at_the_config_and_can_be_validated_again(tmp_path):
    options = validate(BloomSummary.Options, {"source": "keys.bloom"}, "config", tmp_path)
    assert BloomSummary(**dict(options)).options.source == str(tmp_path / "keys.bloom")
    with pytest.raises(InputError, match="must start with http"):
        BloomSummary(source="ftp://127.0.0.1/keys.bloom")


async def test_a_pause_that_the_source_asks_for_is_kept():
    async with (
        serving(reply(429, Retry_After=600)) as wire,
        started(BloomSummary(source=wire.url, refresh="1ms")) as summary,
    ):
        await eventually(lambda: "HTTP 429" in summary.problem)
        await asyncio.sleep(0.05)
    assert len(wire.seen) == 1
