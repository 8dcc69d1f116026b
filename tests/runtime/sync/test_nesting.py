"""Blocking functions that read through the agent that called them."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from seqaccess import Adapter, Hit, Resource, SyncAgent, blocking


class Orders(Adapter):
    """Each key but the shortest needs the one before it. All its threads are taken at once."""

    def __init__(self):
        super().__init__()
        self.full, self.threads = threading.Barrier(3), set()
        self.calls = itertools.count()

    def load(self, request, timeout):
        self.threads.add(threading.current_thread())
        if next(self.calls) < 3:
            self.full.wait(20)
        inner = self.agent.access(request.key[1:]).unwrap() if len(request.key) > 1 else ""
        return Hit(request.key[0] + inner)

    access = blocking(load, threads=3)


@pytest.mark.parametrize("as_method", [True, False])
def test_a_function_may_read_through_its_own_agent_under_load(as_method):
    orders, keys = Orders(), [f"{letter}bc" for letter in "defghijklmno"]
    resource = Resource("db", orders if as_method else blocking(orders.load, threads=3))
    with SyncAgent([resource], timeout=10) as orders.agent, ThreadPoolExecutor(12) as pool:
        assert [outcome.value for outcome in pool.map(orders.agent.access, keys)] == keys
    assert len(orders.threads) <= 3 * 3  # at each of three depths


def test_a_nested_read_does_not_join_one_that_waits_for_its_thread():
    began, queued = threading.Event(), threading.Event()

    def load(request, timeout):
        if request.key == "customer":
            return Hit("Zoë")
        began.set()
        queued.wait(20)
        return Hit(agent.access("customer").unwrap())

    agent = SyncAgent([Resource("db", blocking(load, threads=1))], timeout=10, coalesce=True)
    with agent, ThreadPoolExecutor(2) as pool:
        order = pool.submit(agent.access, "order")
        began.wait(20)
        customer = pool.submit(agent.access, "customer")
        threading.Timer(0.05, queued.set).start()
        assert (order.result().value, customer.result().value) == ("Zoë", "Zoë")
