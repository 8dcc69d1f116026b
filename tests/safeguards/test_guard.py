"""Whose doing each result is, and the record of delays."""

import math

import pytest

from seqaccess import Resource
from seqaccess.safeguards.guard import Guard
from seqaccess.safeguards.latency import Latency
from tests.runtime.stage import hits


def warm():
    guard = Guard(Resource("a", hits()), math.inf, 1.0)
    for now in range(20):
        guard.end("hit", False, 1, now, now + 0.05)
    return guard


@pytest.mark.parametrize(
    ("result", "found", "waited", "extra", "cause", "failures"),
    [
        ("miss", 0, 0.05, {}, "resource", 0),
        ("error", 0, 0.01, {}, "resource", 1),
        ("error", 5, 0.01, {}, "traffic", 0),
        ("error", 0, 0.01, {"pause": 3}, "traffic", 0),
        ("rejected", 0, 0.01, {}, "request", 0),
        ("timeout", 5, 0.7, {}, "resource", 1),
        ("timeout", 0, 0.01, {}, "resource", 0),
        ("timeout", 5, 0.7, {"queue_seen": True}, "traffic", 1),
        ("cancelled", 0, 0.7, {}, "resource", 0),
    ],
)
def test_each_result_has_one_cause(result, found, waited, extra, cause, failures):
    guard = warm()
    assert guard.end(result, False, found, 30, 30 + waited, **extra) == cause
    assert [circuit.failures for circuit in guard.circuits] == [failures, 0]


def test_refused_writes_leave_it_up_for_reads():
    guard = warm()
    for now in range(30, 40):
        guard.end("error", True, 0, now, now + 0.01)
    assert guard.is_down(True, 40) and not guard.is_down(False, 40)


def test_answers_that_our_own_loop_made_late_show_no_queue():
    for lag, queues in ((0.0, True), (0.4, False)):
        guard = warm()
        for number in range(5):
            guard.end("hit", False, number, 30 + number / 1000, 30.5, lag=lag)
        assert guard.limit.queues(31) == queues


def record(*answers):
    latency = Latency()
    for delay, hit in answers:
        latency.answered(delay, hit)
    return latency


@pytest.mark.parametrize(
    ("answers", "figures"),
    [
        ([], (0, 0, 0)),
        ([(0.01, False)], (0.01, 0.01, 0.01)),
        ([(0.01, False), (0.2, True), (0.01, False)], (0.2, 0.2, 0.2)),
        ([(0.2, True), (0.2, True), (0.9, False)], (0.2, 0.2, 0.9)),
        ([(5, True), *[(0.1, True)] * 400], (0.1, 0.1, 0.1)),
    ],
)
def test_delays_are_those_of_recent_hits(answers, figures):
    latency = record(*answers)
    assert (latency.quickest, latency.usual, latency.slowest) == pytest.approx(figures, abs=1e-6)


def test_full_waits_grow_rarer_while_they_are_in_vain_and_a_late_answer_brings_them_back():
    latency, waits = record(*[(0.01, True)] * 10), ""
    for _ in range(18):
        waits += "." if latency.may_be_cut else "F"
        latency.silent(0.02 if latency.may_be_cut else 0.75)
    assert waits == "F..F....F........F"
    latency.answered(0.5, True)
    assert not latency.may_be_cut


@pytest.mark.parametrize(
    ("losses", "waits_out"), [([1], False), ([1, 1], True), ([1, 0, 1], False), ([2], True)]
)
def test_a_silence_is_waited_out_once_cuts_have_lost_requests(losses, waits_out):
    latency = record((0.01, True))
    for lost in losses:
        latency.cut(lost)
    assert latency.waits_out == waits_out
