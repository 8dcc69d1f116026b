import bz2
import gzip
import json
import lzma
import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from seqaccess.cli.main import main
from seqaccess.lab.report import reader
from seqaccess.lab.report.histogram import Histogram
from seqaccess.lab.report.tally import MAX_RESOURCES
from seqaccess.model.record import RecordEncoder
from tests.model.outcomes import make_attempt, make_outcome


def encode(outcomes):
    return b"".join(map(RecordEncoder().encode, outcomes))


LOG = encode(
    [
        make_outcome("a", make_attempt(p=0.8), time=1000),
        make_outcome(
            "b\udcff",
            make_attempt("edge", "cancelled", elapsed=0.03, p=0.1),
            make_attempt("origin", start=0.01, elapsed=0.02, cost=30, p=1.0),
            time=1001,
        ),
        make_outcome("c", make_attempt("edge", "error", p=0.4, error="refused"), time=1002),
        make_outcome(
            "d", make_attempt("edge", "timeout", elapsed=0.2), status="deadline", time=999
        ),
    ]
)


@pytest.fixture
def run(tmp_path):
    def run(data, *flags):
        (tmp_path / "log").write_bytes(data)
        return CliRunner().invoke(main, ["report", str(tmp_path / "log"), *map(str, flags)])

    return run


@pytest.fixture
def figures(run):
    return lambda data, *flags: json.loads(run(data, "--json", *flags).stdout)


def test_the_figures(figures):
    report = figures(LOG)
    assert (report["requests"], report["success_rate"], report["mean_cost"]) == (4, 0.5, 8.5)
    assert report["statuses"] == {"success": 2, "exhausted": 1, "deadline": 1}
    assert (report["first"], report["last"], report["latency"]["max"]) == (999, 1002, 0.2)
    assert (report["attempts"], report["overlapping_attempts"]) == (5, 1)
    edge = report["resources"]["edge"]
    assert edge["results"] == dict.fromkeys(("hit", "error", "timeout", "cancelled"), 1) | {
        "miss": 0,
        "rejected": 0,
    }
    assert (edge["hit_rate"], edge["predicted_hit_rate"]) == pytest.approx((1 / 3, 1.7 / 3))
    assert (edge["served"], edge["cost"], edge["last_error"]) == (1, 4, "refused")
    assert report["calibration"]["requests"] == [{"count": 4, "predicted": 0.9, "observed": 0.5}]
    assert [failure["key"] for failure in report["latest_failures"]] == ["c", "d"]


def test_the_table(run):
    lines = [" ".join(line.split()) for line in run(LOG).stdout.splitlines()]
    assert "Success 50.00% (the rest: 2 failed)" in lines
    assert "Failures 50.00% (1 exhausted, 1 deadline)" in lines
    assert "origin 25.0% 30 0 B 100.0% 100.0% 20 ms 0" in lines
    assert "edge 4 1 0 1 1 1 0" in lines


def test_absent_keys_and_rejections_are_no_failures_and_spoil_no_hit_rate(run, figures):
    absent = replace(make_outcome("gone", make_attempt(result="miss")), absent=True)
    rejected = make_outcome("bad", make_attempt(result="rejected"), status="rejected")
    log = encode([make_outcome(), rejected, *[absent] * 14])
    report = figures(log)
    assert (report["absent"], report["rejected"], report["failures"]) == (14, 1, 0)
    assert (report["resources"]["edge"]["hit_rate"], report["latest_failures"]) == (1, [])
    assert "6.25% (the rest: 14 not found, 1 rejected)\nFailures  none" in run(log).stdout


def test_a_long_transfer_counts_as_traffic_for_as_long_as_it_lasted(figures):
    source = replace(make_attempt(), size=6_400_000)
    long = replace(make_outcome("iso", source, time=1024), size=6_400_000, transfer_seconds=64.0)
    report = figures(encode([long, replace(make_outcome(time=1030), size=500)]))
    assert (report["bytes"], report["resources"]["edge"]["bytes"]) == (6_400_500, 6_400_000)
    rates = {period["time"]: period["bytes_per_second"] for period in report["traffic"]}
    assert (rates[1024], rates[1030], rates[1087]) == pytest.approx((1e5, 100_500, 1e5))
    assert report["latency"]["max"] == 0.01


@pytest.mark.parametrize(
    "save",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda log: log.decode().replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda log: log.decode().encode("utf-8-sig").rstrip(),
        lambda log: bytes(5000) + log,
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(figures, save):
    assert figures(save(LOG)) == figures(LOG)


def test_files_and_standard_input_add_up(tmp_path):
    (tmp_path / "log").write_bytes(LOG)
    command = [sys.executable, "-m", "seqaccess", "report", tmp_path / "log", "-", "--json"]
    assert json.loads(subprocess.check_output(command, input=LOG))["requests"] == 8


def test_damaged_lines_are_skipped_and_named(figures, monkeypatch):
    monkeypatch.setattr(reader, "MAX_LINE_CHARACTERS", 3000)
    good = LOG.splitlines()[0]
    damaged = [
        good[:-9],
        b"\xff\xfe",
        b"[]",
        good.replace(b'"cost":1.0', b'"cost":NaN'),
        b"[" * 9999,
    ]
    report = figures(LOG + b"\n".join(damaged) + b"\n" + LOG)
    assert (report["requests"], report["skipped_lines"]) == (8, 5)
    assert report["first_skipped"][0].endswith("log: line 5")


def test_a_cut_archive_gives_what_it_holds(figures):
    report = figures(gzip.compress(LOG * 100)[:-30])
    assert 300 < report["requests"] < 400
    assert report["skipped_lines"] == 1


@pytest.mark.parametrize("data", [b"", LOG[:50], LOG.splitlines()[0]])
def test_a_log_that_has_hardly_begun_opens(figures, tmp_path, data):
    assert figures(data, "--html", tmp_path / "page.html")["requests"] == (len(data) > 50)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'{"version":2,"all":"new"}\n', "line 1: a record of version 2"),
        (b"timeout = 1\n", "not an outcome log"),
        (b"\x1f\x8bnot really gzip", "cannot be read"),
    ],
)
def test_what_is_not_our_log_is_refused(run, data, message):
    result = run(data)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize("name", ["log", "another"])
def test_the_page_never_overwrites_a_log(run, tmp_path, name):
    (tmp_path / "another").write_bytes(LOG)
    assert run(LOG, "--html", tmp_path / name).exit_code == 2
    assert (tmp_path / name).read_bytes() == LOG


def test_a_log_of_version_1_still_opens(figures, pytestconfig):
    report = figures((pytestconfig.rootpath / "tests/fixtures/outcomes-v1.jsonl").read_bytes())
    assert (report["statuses"], report["skipped_lines"]) == ({"success": 1, "exhausted": 1}, 0)


def test_totals_stay_bounded_and_whole_whatever_the_times_and_names(figures):
    draw = random.Random(1)
    report = figures(
        encode(
            make_outcome("k", make_attempt(f"r{number}"), time=1e9 + 10 ** draw.uniform(-3, 8))
            for number in range(3000)
        )
    )
    assert 50 <= report["timeline"][-1]["time"] // 2**20 - 1e9 // 2**20 < 100
    assert sum(period["requests"] for period in report["timeline"]) == 3000
    assert len(report["resources"]) == MAX_RESOURCES + 1
    assert sum(resource["served"] for resource in report["resources"].values()) == 3000


@pytest.mark.parametrize("seed", range(5))
def test_quantiles_are_within_one_percent(seed):
    samples, histogram = np.random.default_rng(seed).lognormal(-5, 1.5, 999), Histogram()
    for seconds in samples:
        histogram.add(seconds)
    for share in (0.01, 0.5, 0.99, 1):
        exact = np.quantile(samples, share, method="inverted_cdf")
        assert histogram.quantile(share) == pytest.approx(exact, rel=0.01)
