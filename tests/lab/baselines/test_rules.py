from collections import Counter

from seqaccess.lab.baselines import (
    BestDeliveryRatio,
    CircuitBreaker,
    FixedOrder,
    LowestRtt,
    PositiveCaches,
    Sign,
)

COSTS = [5, 1, 2]
PLAIN = [Sign()] * 3


def tell(rule, resource, *results, elapsed=0.01, now=0.0, sign=PLAIN[0]):
    for result in results:
        rule.record(resource, sign, result, elapsed, now)


def test_fixed_order_goes_by_cost_then_by_listing():
    assert FixedOrder([2, 1, 2, 0]).order([Sign()] * 4, 0) == [3, 1, 0, 2]


def test_a_breaker_opens_on_failures_in_a_row_and_a_miss_is_not_one():
    rule = CircuitBreaker(COSTS, failures=3, pause=10)
    tell(rule, 1, "error", "timeout", "miss", "error", "timeout")
    assert rule.order(PLAIN, 0) == [1, 2, 0]
    tell(rule, 1, "error")
    assert rule.order(PLAIN, 9.9) == [2, 0]


def test_after_its_pause_a_breaker_lets_one_request_decide():
    rule = CircuitBreaker(COSTS, failures=1, pause=10)
    tell(rule, 1, "error")
    assert [rule.order(PLAIN, now)[0] for now in (10, 10.1)] == [1, 2]
    tell(rule, 1, "timeout", now=10.2)
    assert [rule.order(PLAIN, now)[0] for now in (20, 20.3)] == [2, 1]
    tell(rule, 1, "hit", now=20.4)
    assert [rule.order(PLAIN, now)[0] for now in (20.5, 20.6)] == [1, 1]


def test_when_every_breaker_is_open_all_are_tried():
    rule = CircuitBreaker(COSTS, failures=1)
    for resource in range(3):
        tell(rule, resource, "error")
    assert rule.order(PLAIN, 1) == [1, 2, 0]


def test_positive_caches_go_before_the_origin_unless_they_are_dead():
    costs = [30, 3, 2, 1]
    signs = [Sign(), Sign(None, True), Sign(None, True), Sign(None, False)]
    one = PositiveCaches(costs)
    assert one.order(signs, 0) == [2, 0]
    assert PositiveCaches(costs, every=True).order(signs, 0) == [2, 1, 0]
    for resource in (0, 2):
        tell(one, resource, *["error"] * 10)
    assert one.order(signs, 1) == [1, 0]


def test_etx_follows_a_moving_average_with_gain_one_tenth():
    rule = BestDeliveryRatio(COSTS)
    assert rule.order(PLAIN, 0) == [1, 2, 0]
    tell(rule, 2, "miss")  # 0.9
    tell(rule, 1, "timeout", "timeout", *["hit"] * 6)  # 1 - 0.19 * 0.9^6 = 0.899
    assert rule.order(PLAIN, 0) == [0, 2, 1]
    tell(rule, 1, "hit")
    assert rule.order(PLAIN, 0) == [0, 1, 2]


def test_etx_per_context_keeps_contexts_apart():
    shared, apart = BestDeliveryRatio(COSTS), BestDeliveryRatio(COSTS, per_context=True)
    for rule in (shared, apart):
        tell(rule, 1, "timeout", sign=Sign(11))
        assert rule.order([Sign(11)] * 3, 0)[0] == 2
    assert shared.order([Sign(26)] * 3, 0)[0] == 2
    assert apart.order([Sign(26)] * 3, 0)[0] == 1


def test_asf_ranks_working_then_unmeasured_then_demoted():
    rule = LowestRtt(COSTS)
    tell(rule, 0, "hit")
    tell(rule, 1, "miss")
    assert rule.order(PLAIN, 0) == [0, 2, 1]
    assert rule.order([Sign("/other")] * 3, 0) == [1, 2, 0]
    tell(rule, 0, "timeout", "timeout")
    assert rule.order(PLAIN, 0) == [0, 2, 1]
    tell(rule, 0, "timeout")
    assert rule.order(PLAIN, 0) == [2, 1, 0]
    tell(rule, 0, "hit")
    assert rule.order(PLAIN, 0) == [0, 2, 1]


def test_asf_smooths_round_trips_with_gain_one_eighth():
    rule = LowestRtt([1, 1])
    tell(rule, 0, "hit", elapsed=0.1)
    tell(rule, 1, "hit", elapsed=0.21)
    tell(rule, 0, "hit", elapsed=0.9)  # 0.2
    assert rule.order(PLAIN[:2], 0) == [0, 1]
    tell(rule, 0, "hit", elapsed=0.3)  # 0.2125
    assert rule.order(PLAIN[:2], 0) == [1, 0]


def test_asf_probes_the_unmeasured_first_and_then_by_rank():
    rule = LowestRtt(COSTS)
    tell(rule, 1, "hit")
    tell(rule, 2, "hit")
    assert [rule.probe([1, 2, 0], PLAIN, now) for now in (0, 5, 64, 65)] == [None, 0, None, 0]
    tell(rule, 0, "hit")
    probed = Counter(rule.probe([1, 2, 0], PLAIN, 60 * n) for n in range(3, 903))
    assert probed.keys() == {2, 0}
    assert 550 < probed[2] < 650
