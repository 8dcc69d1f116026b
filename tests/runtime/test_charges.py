"""What is paid for, and checks that turn a hit into a miss."""

import random

import pytest

from seqaccess import Agent, Hit, InputError, Miss, Rejected, Resource, ResourceError
from tests.runtime.stage import after, fails, hangs, hits, in_turn, misses, share, story, virtual


@pytest.mark.parametrize(
    ("behaviour", "costs"),
    [
        (hits(), (5, 5, 5)),
        (misses(), (5, 5, 0)),
        (fails(error=ConnectionRefusedError()), (5, 0, 0)),
        (fails(error=ResourceError("429", retry_after=1)), (5, 0, 0)),
        (fails(error=Rejected("400")), (5, 0, 0)),
        (hangs(), (5, 0, 0)),
        (fails(error=ResourceError("half done", cost=2)), (2, 2, 2)),
        (after(0.01, Miss(cost=2)), (2, 2, 2)),
        (after(0.01, Miss(onward_cost=2)), (7, 7, 2)),
    ],
)
@virtual
async def test_charge_says_what_is_paid_for(behaviour, costs):
    for charge, cost in zip(("attempts", "answers", "hits"), costs, strict=True):
        async with Agent([Resource("a", behaviour, 5, charge=charge)]) as agent:
            assert (await agent.access("key")).cost == cost, charge


@pytest.mark.parametrize(("charge", "mean"), [("attempts", 3), ("hits", 0.2 * 1 + 0.8 * 3)])
@virtual
async def test_a_long_shot_goes_first_only_if_its_misses_are_free(charge, mean):
    luck = random.Random(1)
    seldom = after(0.01, lambda _: Hit() if luck.random() < 0.2 else Miss())
    async with Agent([Resource("a", seldom, 1, charge=charge), Resource("b", hits(), 3)]) as agent:
        outcomes = (await in_turn(agent, 600))[200:]
    assert sum(one.cost for one in outcomes) / 400 == pytest.approx(mean, abs=0.2)


@virtual
async def test_free_failures_do_not_lower_the_price_that_is_learned():
    reply = after(0.01, lambda request: Hit(cost=4) if int(request.key) % 2 else Miss())
    async with Agent([Resource("a", reply, 1, charge="hits")]) as agent:
        await in_turn(agent, 100)
        assert agent.explain("1").estimates[0].cost == pytest.approx(4, rel=0.05)


def cascade(check, **options):
    small = after(0.01, lambda request: Hit(request.key.encode(), cost=2, onward_cost=1))
    return Agent([Resource("a", small, check=check, **options), Resource("b", hits(), 30)])


@virtual
async def test_a_checks_miss_is_no_error_and_makes_a_cascade():
    async def is_easy(request, hit):
        return int(hit.value) % 20 < 10 or Miss()

    async with cascade(is_easy) as agent:
        outcomes = await in_turn(agent, 100)
        assert not agent.loads()[0].down
    assert {story(one) for one in outcomes} >= {"a:hit", "a:miss b:hit"}
    assert share(outcomes, lambda one: one.resource == "a") > 0.4
    assert not any(attempt.error for one in outcomes for attempt in one.attempts)


@pytest.mark.parametrize(
    ("check", "result"),
    [
        (lambda *_: Miss(), "miss"),
        (lambda *_: False, "error"),
        (lambda *_: 1 / 0, "error"),
        (lambda *_: Miss, "error"),
    ],
)
@virtual
async def test_a_hit_that_is_turned_down_is_paid_for_and_was_carried_out(check, result):
    async with cascade(check, charge="hits", cost_per_byte=0.5) as agent:
        read, order = await agent.access("four"), await agent.access("four", idempotent=False)
    assert (story(read), read.attempts[0].cost) == (f"a:{result} b:hit", 2 + 1 + 4 * 0.5)
    assert (story(order), order.status) == (f"a:{result}", "uncertain")


@virtual
async def test_a_check_may_state_what_its_miss_costs():
    async with cascade(lambda *_: Miss(cost=0)) as agent:
        assert (await agent.access("key")).attempts[0].cost == 1  # the onward cost


@virtual
async def test_a_request_that_was_carried_out_is_not_called_absent():
    async with Agent([Resource("a", hits(), check=lambda *_: Miss())]) as agent:
        assert (await agent.access("key")).absent
        assert not (await agent.access("key", idempotent=False)).absent


CONFIG = """
[resources.small]
adapter = "judges:echo"
charge = "hits"
check = {}

[resources.large]
adapter = "judges:echo"
cost = 30
"""
JUDGES = """
from seqaccess import Hit, Miss
LIMIT = 3
async def echo(request, timeout): return Hit(request.key)
def is_short(request, hit): return len(hit.value) < LIMIT or Miss()
def lonely(hit): return True
"""


def configured(folder, check):
    (folder / "judges.py").write_text(JUDGES)
    (folder / "agent.toml").write_text(CONFIG.format(check))
    return Agent.from_config(folder / "agent.toml")


@virtual
async def test_a_config_names_a_check(tmp_path):
    async with configured(tmp_path, '"judges:is_short"') as agent:
        assert story(await agent.access("a")) == "small:hit"
        assert story(await agent.access("long")) == "small:miss large:hit"


@pytest.mark.parametrize(
    ("check", "words"),
    [
        ('"is_short"', "should be module:attribute"),
        ('"judges:is_shrot"', "did you mean 'is_short'"),
        ('"judges:LIMIT"', "should be a function"),
        ('"judges:lonely"', r"\(request, hit\)"),
        ("true", "should be a valid string"),
    ],
)
def test_a_wrong_check_is_refused_with_its_place(tmp_path, check, words):
    with pytest.raises(InputError, match=rf"agent.toml: resources.small: check.*{words}"):
        configured(tmp_path, check)


def test_a_wrong_charge_is_refused():
    with pytest.raises(InputError, match="did you mean 'hits'"):
        Resource("a", hits(), charge="hit")
