"""The circuit alone, on tables of runs."""

import pytest

from seqaccess.safeguards.circuit import Circuit

OVERDUE = 0.1


def play(circuit, results):
    """One attempt a second: "a" is answered and "f" fails. Returns the time after them."""
    for now, result in enumerate(results):
        circuit.sent(now)
        circuit.ended(now)
        (circuit.answered if result == "a" else circuit.failed)(now, now + 0.01)
    return len(results)


@pytest.mark.parametrize(
    ("results", "is_open"),
    [
        ("aaff", False),
        ("aafff", True),
        ("aafffa", False),
        ("aaffaff", False),
        ("aaf" * 100 + "a" + "f" * 5, False),  # a third of its attempts usually fail
        ("aaf" * 100 + "a" + "f" * 7, True),
        ("a" + "f" * 500 + "a" * 20 + "fff", True),  # an outage does not make it a lossy link
    ],
)
def test_a_run_opens_it_if_it_is_unlikely_for_that_resource(results, is_open):
    assert (circuit := Circuit()).is_open(play(circuit, results), OVERDUE) == is_open


@pytest.mark.parametrize(("share", "failures"), [(0.0, 3), (0.5, 10), (1.0, 66)])
def test_a_stated_share_of_failures_counts_from_the_start(share, failures):
    for count in (failures - 1, failures):
        play(circuit := Circuit(share), "f" * count)
        assert circuit.has_failed == (count == failures)


@pytest.mark.parametrize(
    ("before", "unanswered", "age", "is_open"),
    [
        ("a", 10, 0.11, True),
        ("a", 10, 0.09, False),
        ("a", 9, 5.0, False),
        ("aff", 2, 0.11, True),
    ],
)
def test_overdue_attempts_open_it_before_any_has_timed_out(before, unanswered, age, is_open):
    now = play(circuit := Circuit(), before)
    for _ in range(unanswered):
        circuit.sent(now)
    assert circuit.is_open(now + age, OVERDUE) == is_open


def test_a_queue_that_is_moving_keeps_it_closed():
    circuit = Circuit()
    for number in range(50):
        circuit.sent(number / 1000)
    circuit.ended(0)
    circuit.answered(0, 5.0)
    assert not circuit.is_open(5.05, OVERDUE) and circuit.is_open(5.15, OVERDUE)


def test_failures_that_a_later_answer_has_overtaken_are_no_run():
    circuit = Circuit()
    circuit.answered(10, 10.1)
    for sent in range(5):
        circuit.failed(sent, 11)
    assert not circuit.is_open(11, OVERDUE)
