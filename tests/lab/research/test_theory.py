import pytest

from benchmarks import theory
from seqaccess import InputError
from seqaccess.lab.simulation.agent import run_agent
from seqaccess.lab.simulation.scenario import load_scenario
from seqaccess.lab.simulation.study import Interval
from seqaccess.lab.simulation.world import draw_world
from tests.lab.simulation.test_command import SCENARIOS
from tests.lab.simulation.worlds import world_of

INSTANCES = [theory.draw_instance(7, number, 4) for number in range(16)]


@pytest.mark.parametrize("failure", theory.FAILURES)
@pytest.mark.parametrize("planner", theory.PLANNERS)
def test_the_live_attempts_are_the_plans_and_earn_what_it_predicts(planner, failure):
    results = [
        theory.play(instance, planner, failure, seed, safeguards=False)
        for seed, instance in enumerate(INSTANCES)
    ]
    assert [one.departures for one in results] == [0] * len(INSTANCES)
    assert [one.live for one in results] == pytest.approx([one.followed for one in results])
    gap = Interval.of([one.live - one.predicted for one in results])
    assert abs(gap.mean) < 1.5 * gap.margin


def test_the_comparison_notices_an_agent_with_another_deadline():
    hurried = {"safeguards": False, "timeout": 1}
    assert any(theory.play(one, "dp", "miss", **hurried).departures for one in INSTANCES)


def test_a_scenario_plays_the_papers_agent_beside_others():
    world = draw_world(load_scenario(SCENARIOS / "paper.toml", requests=200))
    tracks = {track.name: track for track in world.tracks}
    for number, outcome in enumerate(run_agent(world)):
        order = ["near", "peer", "origin"]
        hits = [tracks[name].results[number] == "hit" for name in order] + [True]
        assert [attempt.resource for attempt in outcome.attempts] == order[: hits.index(True) + 1]
        assert outcome.ok == any(hits[:3])
    assert outcome.plan.estimates[0].samples == 0
    assert run_agent(world, contestant="learning")[-1].plan.estimates[0].samples > 0


def test_the_truth_counts_every_way_to_fail():
    model = {"delay": 0.1, "hit": 0.5, "error": 0.2, "silence": 0.5, "holds": [0.5, 1]}
    stated = world_of({"a": model | {"prior": "truth"}}).models[0].stated
    assert (stated.p, stated.delay) == pytest.approx((0.1, 0.1))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"prior": {"p": 0.5}}, 'a.prior: estimator "stated" needs its p and delay'),
        ({"prior": "true"}, 'should be "truth"'),
        ({"prior": "truth", "cache": {"size": 1}}, "needs plain figures"),
    ],
)
def test_a_figure_that_is_not_stated_is_named(model, message):
    with pytest.raises(InputError, match=message):
        world_of({"a": {"delay": 1} | model}, estimator="stated")
