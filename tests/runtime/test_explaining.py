"""The reasons that `explain` gives are the true ones."""

from seqaccess import Agent, Hit, Resource
from seqaccess.plugin import Delay, Estimator, Forecast
from tests.runtime.stage import virtual


class Known(Estimator):
    def __init__(self, forecasts):
        self.forecasts = forecasts

    def forecast(self, resource, cue):
        return self.forecasts[resource]

    def record(self, observation):
        pass


def forecast(hit, seconds, miss=0.0, **more):
    delay = Delay.of([seconds * 0.99, seconds])
    return Forecast(hit, miss, 0.0, delay, Delay.of([0.001, 0.002]), samples=100, **more)


async def explained(figures, **settings):
    """`figures` has each resource's cost and forecast."""

    async def fetch(request, timeout):
        return Hit()

    resources = [Resource(name, fetch, cost) for name, (cost, _) in figures.items()]
    estimator = Known({name: known for name, (_, known) in figures.items()})
    async with Agent(resources, estimator=estimator, reward=100, timeout=1, **settings) as agent:
        return agent.explain("key")


@virtual
async def test_one_that_is_left_out_for_the_price_of_waiting():
    figures = {"quick": (1, forecast(0.5, 0.001, miss=0.5)), "slow": (1, forecast(1, 0.5))}
    assert "slow" in (await explained(figures)).order
    explanation = await explained(figures, time_cost=400)
    assert "slow" not in explanation.order
    assert "a wait that costs about 19" in explanation.reasons["slow"]


@virtual
async def test_one_that_is_tried_only_after_a_quick_failure():
    figures = {"moody": (1, forecast(0.7, 0.6, miss=0.1)), "spare": (50, forecast(0.6, 0.6))}
    explanation = await explained(figures)
    assert explanation.order == ("moody",)
    assert "fail with time to spare" in explanation.reasons["spare"]


@virtual
async def test_a_fixed_list_is_not_said_to_weigh_anything():
    figures = {"gold": (500, forecast(0.0001, 0.01, miss=0.9)), "sure": (1, forecast(1, 0.01))}
    reasons = (await explained(figures, planner="fixed")).reasons
    assert reasons["gold"].startswith("planner fixed tries it whatever it is worth")
    assert "a chance of under 0.1% for a cost of 500" in reasons["gold"]
    assert "a chance of over 99.9%" in reasons["sure"]


@virtual
async def test_one_that_is_down_is_said_to_be():
    figures = {"dead": (20, forecast(0.01, 0.01, down=0.99)), "cache": (1, forecast(0.3, 0.01))}
    assert (await explained(figures)).reasons["dead"].startswith("it seems to be down")


@virtual
async def test_the_last_resort_is_not_said_to_be_a_good_deal():
    explanation = await explained({"origin": (1, forecast(0.05, 0.01, down=0.95, resting=True))})
    assert explanation.order == ("origin",)
    assert explanation.reasons["origin"].startswith("it seems to be down")
