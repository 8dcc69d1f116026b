import json
import math

import pytest

from seqaccess.model.explanation import Explanation
from seqaccess.model.record import RecordEncoder
from tests.model.outcomes import make_attempt, make_outcome, make_plan


def test_a_record_has_the_estimates_the_plan_and_every_attempt_but_no_value():
    failed = make_attempt("edge", "error", error="refused")
    line = RecordEncoder().encode(make_outcome("k", failed, make_attempt("origin", cost=30)))
    record = json.loads(line)
    assert (record["version"], record["status"], record["cost"]) == (1, "success", 31)
    assert [(a["resource"], a["result"], a["error"]) for a in record["attempts"]] == [
        ("edge", "error", "refused"),
        ("origin", "hit", None),
    ]
    assert [step["resource"] for step in record["plan"]] == ["edge", "origin"]
    assert record["estimates"][0]["p"] == 0.5
    assert record["expected_success"] == 0.9
    assert b"the value" not in line


@pytest.mark.parametrize("key", ['a\r\n"b"', "\u2028é\x00", "\udcff"])
def test_any_key_stays_on_one_line(key):
    line = RecordEncoder().encode(make_outcome(key))
    assert len(line.decode("ascii").splitlines()) == 1
    assert json.loads(line)["key"] == key


def test_infinity_is_null():
    line = RecordEncoder().encode(make_outcome(plan=make_plan(delay_p95=math.inf)))
    assert json.loads(line)["estimates"][0]["delay_p95"] is None


def test_a_shared_plan_is_serialised_once(monkeypatch):
    calls, to_record = [], Explanation.to_record
    monkeypatch.setattr(Explanation, "to_record", lambda p: calls.append(p) or to_record(p))
    encoder, plans = RecordEncoder(), [make_plan(), make_plan()]
    for plan in plans * 10:
        encoder.encode(make_outcome(plan=plan))
    assert len(calls) == 2


def test_short_lived_plans_are_not_mistaken_for_each_other():
    encoder = RecordEncoder()
    for number in range(7000):  # enough to fill the cache
        line = encoder.encode(make_outcome(plan=make_plan(success=number / 10_000)))
        assert json.loads(line)["expected_success"] == number / 10_000


def test_no_field_of_version_1_has_gone(pytestconfig):
    sample = (pytestconfig.rootpath / "tests/fixtures/outcomes-v1.jsonl").read_text()
    then, now = (
        json.loads(sample.splitlines()[0]),
        json.loads(RecordEncoder().encode(make_outcome())),
    )
    assert then.keys() <= now.keys()
    for part in ("attempts", "plan", "estimates"):
        assert then[part][0].keys() <= now[part][0].keys()
