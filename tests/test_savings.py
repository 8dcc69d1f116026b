"""Logs are made up here, by a policy that is written out, so the truth is known exactly."""

import json
import pickle
import random
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from seqaccess.cli.main import main
from seqaccess.savings import ledger as ledgers
from seqaccess.savings.estimate import estimate_savings
from seqaccess.savings.ledger import Ledger

COSTS = {"dear": 10, "poor": 2, "good": 1}
OVERTAKEN = SimpleNamespace(resource="dear", result="cancelled", elapsed=1, cost=10)


def tasks(count, seed=0, chances=(0.9, 0.1, 0.7), hard=0.0):
    """For each, who can serve it. A `hard` share are beyond all but the dear one."""
    draw = random.Random(seed)
    for _ in range(count):
        is_hard = draw.random() < hard
        pairs = zip(COSTS, chances, strict=True)
        yield {n for n, p in pairs if draw.random() < p and (n == "dear" or not is_hard)}


def ask(able, order, planner="adaptive", timeout=10, reward=1000, **more):
    attempts = []
    for name in list(order)[:timeout]:  # each takes a second
        result = "hit" if name in able else "miss"
        attempts.append(SimpleNamespace(resource=name, result=result, elapsed=1, cost=COSTS[name]))
        if name in able:
            break
    beliefs = [SimpleNamespace(resource=n, context=None, p=0.5, cost=c) for n, c in COSTS.items()]
    return SimpleNamespace(
        **{"status": "success" if result == "hit" else "exhausted", "absent": False}
        | {"coalesced": False, "attempts": attempts, "estimates": beliefs, "skipped": {}}
        | {"planner": planner, "timeout": timeout, "reward": reward}
        | more
    )


def ledger_of(records):
    ledger = Ledger()
    for record in records:
        ledger.add(record, record, record.skipped)
    return ledger


def estimate(records, order=()):
    (saving,) = estimate_savings(ledger_of(records), order)
    return saving


def cost_of(all_tasks, order):
    return sum(attempt.cost for able in all_tasks for attempt in ask(able, order).attempts)


def probing(all_tasks, **terms):
    """The good one first, and each of the others first in one request of ten."""
    firsts = ["dear", "poor", *["good"] * 8]
    for number, able in enumerate(all_tasks):
        yield ask(able, list(dict.fromkeys((firsts[number % 10], "good", "dear", "poor"))), **terms)


def test_an_agent_that_follows_the_list_saves_exactly_nothing():
    saving = estimate(ask(able, COSTS) for able in tasks(300))
    assert (saving.saving.low, saving.saving.high) == pytest.approx((0, 0), abs=1e-6)
    assert saving.other_served.estimate == pytest.approx(saving.served)


def test_the_interval_holds_the_lists_cost_about_as_often_as_it_claims():
    order, held = ["poor", "good", "dear"], 0
    for seed in range(20):
        drawn = list(tasks(400, seed))
        cost = estimate(probing(drawn), order).other_cost
        held += cost.low <= cost_of(drawn, order) <= cost.high
        assert cost.high < 1.3 * cost.low
    assert held >= 17


def test_a_resource_that_sees_mostly_hard_requests_is_not_taken_for_a_poor_one():
    drawn = list(tasks(3000, chances=(1, 0.9, 0.9), hard=0.4))
    orders = [["poor", "good", "dear"], *[["good", "poor", "dear"]] * 19]
    records = [ask(able, orders[number % 20]) for number, able in enumerate(drawn)]
    cost = estimate(records, ["poor", "dear"]).other_cost
    # At its hit rate over all its attempts, which is about 0.16, this would be over half too high.
    assert cost.estimate == pytest.approx(cost_of(drawn, ["poor", "dear"]), rel=0.05)


def test_a_fixed_lists_log_shows_what_a_better_order_would_save():
    drawn = list(tasks(2000, chances=(0.6, 0.1, 0.7)))
    saving = estimate(ask(able, COSTS, "fixed") for able in drawn)
    best = cost_of(drawn, ["good", "dear", "poor"])
    assert saving.made_by == "fixed"
    assert saving.saving.low < 1 - best / saving.cost < saving.saving.high
    assert saving.saving.low > 0.4


def test_the_list_stops_at_the_deadline_and_passes_over_what_it_may_not_ask():
    drawn = list(tasks(500))
    assert estimate(probing(drawn)).other_served.low > 0.95
    hurried = estimate(probing(drawn, timeout=1), ["poor", "good", "dear"])
    assert hurried.other_served.high < 0.3
    order = ["poor", "good"]
    came_to_it = [{} if able & {*order} else {"dear": "over_budget"} for able in drawn]
    start = next(number for number, skipped in enumerate(came_to_it) if skipped)
    drawn, came_to_it = drawn[start:], came_to_it[start:]
    barred = estimate(ask(a, order, skipped=s) for a, s in zip(drawn, came_to_it, strict=True))
    assert barred.other_cost.estimate == pytest.approx(cost_of(drawn, order))


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ([ask(able, COSTS) for able in tasks(99)], "it takes 100 requests, not 99"),
        ([ask({"dear"}, ["dear"], "fixed")] * 200, "poor was asked in only 0 of the requests"),
        ([ask({"dear"}, ["dear"], estimates=[])] * 200, "do not list the resources"),
        ([ask({"good"}, ["good"], skipped={"dear": "full"})] * 200, "found a resource full"),
        ([ask({"good"}, ["good"], attempts=[OVERTAKEN])] * 200, "had overlapping attempts"),
    ],
    ids=["short", "never asked", "no plans", "load", "overlap"],
)
def test_it_says_when_the_log_cannot_support_an_estimate(records, cause):
    saving = estimate(records)
    assert saving.saving is None
    assert cause in saving.unsupported


def test_ledgers_add_up_across_processes_and_leave_out_what_no_order_decides():
    records = list(probing(tasks(400)))
    others = [ask({"good"}, COSTS, coalesced=True), ask(set(), COSTS, status="cancelled")]
    halves = ledger_of(records[:200] + others), pickle.loads(pickle.dumps(ledger_of(records[200:])))
    assert halves[0] + halves[1] == ledger_of(records)


def test_memory_is_bounded_and_the_counts_stay_true_on_average(monkeypatch):
    monkeypatch.setattr(ledgers, "MAX_PATTERNS", 100)
    draw, records = random.Random(0), list(probing(tasks(4000)))
    for number, record in enumerate(records):
        for belief in record.estimates:
            belief.p, belief.context = draw.random(), number
    account = ledger_of(records).agent
    assert (len(account.patterns) <= 100, account.patterns.total()) == (True, 4000)
    assert len(account.contexts) < 100
    good = Counter()
    for pattern, count in account.patterns.items():
        good[pattern[2][1]] += count
    assert good[ledgers.HIT] / 4000 == pytest.approx(0.62, abs=0.12)


def test_report_gives_it_for_both_parts_of_a_real_log(tmp_path):
    def run(*arguments):
        return CliRunner().invoke(main, list(map(str, arguments)))

    page = (Path(__file__).parents[1] / "docs/savings.md").read_text()
    (scenario := tmp_path / "trial.toml").write_text(page.split("```toml\n")[1].split("```")[0])
    paid = {}
    for planner in ("fixed", "auto"):
        played = run("simulate", scenario, "--planner", planner, "--requests=400", "--json")
        paid[planner] = json.loads(played.stdout)["agent"]["cost"]
    log, truth = tmp_path / "trial.jsonl", 1 - paid["auto"] / paid["fixed"]
    savings = json.loads(run("report", log, "--json").stdout)["savings"]
    assert [saving["made_by"] for saving in savings] == ["agent", "fixed"]
    for saving in savings:
        assert saving["order"] == ["large", "small"]
        assert saving["saving"]["estimate"] == pytest.approx(truth, abs=0.15)
    printed = run("report", log, "--html", tmp_path / "page.html").stdout
    for words in ("What the agent saved", "What the agent would save", "Method"):
        assert words in printed
        assert words in (tmp_path / "page.html").read_text()
    assert "did you mean 'small'" in run("report", log, "--order=smal").stderr
