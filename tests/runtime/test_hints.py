"""Hints and summaries: what is known of a request before any attempt."""

import pytest

from seqaccess import Agent, Hint, Resource
from seqaccess.plugin import Summary
from tests.runtime.stage import (
    Fake,
    estimate,
    hits,
    in_turn,
    misses,
    share,
    story,
    tried,
    virtual,
)


class Hinted(Fake):
    def __init__(self, behaviour, hint):
        super().__init__(behaviour)
        self.hint = hint


class Listed(Summary):
    def __init__(self, verdict, false_positive_rate=0.01):
        super().__init__()
        self._verdict, self.false_positive_rate = verdict, false_positive_rate

    def verdict(self, request, adapter):
        return self._verdict(request.key)


def holding(has):
    return lambda request, timeout: (hits() if has(request.key) else misses())(request, timeout)


def is_even(key):
    return int(key) % 2 == 0


ORIGIN = Resource("origin", hits(), 5)


@virtual
async def test_estimates_are_learned_for_each_context():
    adapter = Hinted(holding(is_even), lambda request: Hint(is_even(request.key)))
    async with Agent([Resource("cache", adapter), ORIGIN]) as agent:
        outcomes = (await in_turn(agent, 200))[100:]
    assert {story(outcome) for outcome in outcomes[::2]} == {"cache:hit"}
    assert share(outcomes[1::2], tried("cache")) < 0.2
    assert outcomes[0].attempts[0].context is True


@pytest.mark.parametrize(
    ("hint", "attempts", "cost"),
    [
        (None, "cache:hit", 1),
        (Hint(p=0), "origin:hit", 5),
        (Hint(delay=10), "origin:hit", 5),
        (Hint(cost=50), "origin:hit", 5),
        (Hint(cost=1.2345), "cache:hit", 1.2345),
        (Hint(p=1, cost=0, delay=0), "cache:hit", 0),
    ],
)
@virtual
async def test_a_hint_steers_the_first_request(hint, attempts, cost):
    async with Agent([Resource("cache", Hinted(hits(0), lambda _: hint)), ORIGIN]) as agent:
        outcome = await agent.access("key")
    assert (story(outcome), outcome.cost) == (attempts, cost)


@pytest.mark.parametrize(
    "options",
    [
        {"adapter": Hinted(hits(), lambda request: 1 / 0)},
        {"adapter": Hinted(hits(), lambda request: "positive")},
        {"adapter": Hinted(hits(), lambda request: Hint(["unhashable"]))},
        {"adapter": hits(), "summary": Listed(lambda key: 1 / 0)},
    ],
    ids=["raises", "no Hint", "unhashable", "summary raises"],
)
@virtual
async def test_a_broken_hint_costs_only_the_hint_and_one_warning(options, caplog):
    async with Agent([Resource("cache", **options), ORIGIN]) as agent:
        assert set(map(story, await in_turn(agent, 5))) == {"cache:hit"}
    (message,) = caplog.messages
    assert "'cache'" in message


@pytest.mark.parametrize(("present", "false_positives"), [(0.01, 0.05), (0.1, 0.1), (0.5, 0.2)])
@pytest.mark.parametrize("stated", [True, False], ids=["p stated", "p from verdicts"])
@virtual
async def test_a_positive_starts_from_bayes_rule(present, false_positives, stated):
    positives = present + (1 - present) * false_positives
    evenly = Listed(lambda key: int(key) * positives % 1 < positives, false_positives)
    # At this cost it is never tried, so that all there is to go by is the prior.
    cache = Resource("cache", misses(), 1000, summary=evenly, p=present if stated else None)
    async with Agent([cache, ORIGIN], reward=100) as agent:
        if not stated:
            await in_turn(agent, 290)
        believed = estimate(agent, "cache", "0")
    assert (believed.context, believed.samples) == ("positive", 0)
    assert believed.p == pytest.approx(present / positives, abs=0.05 if stated else 0.15)


@virtual
async def test_a_summary_spares_the_misses_from_the_first_request_on():
    cache = Resource("cache", holding(is_even), summary=Listed(is_even))
    async with Agent([cache, ORIGIN]) as agent:
        outcomes = await in_turn(agent, 100)
    assert {story(outcome) for outcome in outcomes[::2]} == {"cache:hit"}
    assert share(outcomes[1::2], tried("cache")) < 0.2


@virtual
async def test_evidence_overrides_a_summary_that_lies():
    cache = Resource("cache", misses(), summary=Listed(lambda key: True))
    async with Agent([cache, ORIGIN]) as agent:
        assert share((await in_turn(agent, 150))[100:], tried("cache")) < 0.2


@virtual
async def test_a_summary_with_no_verdict_leaves_the_resource_in_use():
    async with Agent([Resource("cache", hits(), summary=Listed(lambda _: None)), ORIGIN]) as agent:
        (attempt,) = (await agent.access("key")).attempts
    assert (attempt.resource, attempt.context) == ("cache", None)
