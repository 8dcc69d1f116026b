"""A gateway's budgets: what callers and operators see, and what the provider is sent."""

import json
import sys

import pytest

from tests.interop.servers import HOST, eventually, redis_server
from tests.service.running import http_resource, total
from tests.service.rush import rushing

BUDGET = 'budget = { attempts = 200, per = "1h" }'
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


async def test_what_is_left_is_shown_and_survives_a_reload(serve, upstream):
    def config(path):
        budget = 'budget = [{ attempts = 2, per = "1h" }, { cost = 10, per = "1d" }]'
        return "timeout = 20\n" + http_resource("paid", upstream.port, 1.5, path, budget)

    gateway = await serve(config(""))
    assert (await gateway.get("key")).code == 200
    await gateway.reload(config("/moved"))
    metrics = (await gateway.ask("/metrics")).body.decode()
    assert total(metrics, "resource_budget_left", unit="cost", per="1d") == 8.5
    assert total(metrics, "resource_budget", resource="paid", unit="attempts") == 2
    assert (await gateway.get("key")).code == 200
    declined = await gateway.get("key")
    assert (declined.code, json.loads(declined.body)["skipped"]) == (503, {"paid": "over_budget"})
    assert 3500 < int(declined.headers["Retry-After"]) <= 3600
    page = (await gateway.ask("/")).body.decode()
    assert "over budget" in page
    assert "70.0%" in page.partition('id="budgets"')[2].partition("</section>")[0]
    explained = json.loads((await gateway.ask("/v1/explain/key")).body)
    assert [cap["left"] for cap in explained["loads"][0]["budget"]] == [0, 7]


@needs_proc
async def test_four_workers_share_it_with_no_setting(tmp_path):
    async with rushing(tmp_path, BUDGET, workers=4) as rush:
        await eventually(lambda: len(rush.arrivals) >= 40)
        await rush.kill_a_worker()
        await rush.reload()
        await rush.used_up()
        assert rush.gateways[0].stop() == 0
    assert 180 <= len(rush.arrivals) <= 200
    assert not list(tmp_path.glob("*/seqaccess-budgets-*"))


async def test_three_gateways_share_it_through_redis(tmp_path):
    with redis_server(tmp_path) as redis:
        state = f"redis://{HOST}:{redis.port}/0"
        async with rushing(tmp_path, BUDGET, gateways=3, state=state) as rush:
            await eventually(lambda: len(rush.arrivals) >= 40)
            await rush.kill_a_gateway()
            await rush.reload()
            await rush.used_up()
    assert 180 <= len(rush.arrivals) <= 200
