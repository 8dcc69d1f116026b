"""How fast plan() is, how it scales, and how it copes with knapsack-like input.

Run: python -m benchmarks.planning
"""

import random
import re
import sys
import time
import tracemalloc
from functools import partial

from seqaccess import InputError, plan
from tests.planning.reference import knapsack_rows, paper_rows, pruned_list_utility

DEADLINE = 8
rng = random.Random(1)
verdicts = []


def report(figures, target, met):
    verdicts.append(met)
    print(f"{figures}; target {target}: {'met' if met else 'MISSED'}")


def draws(size, count):
    return [paper_rows(rng, size) for _ in range(count)]


def mean_times(sides, repeats):
    """For each (function, instances), the mean of each instance's least time. Sides alternate."""
    least = [[float("inf")] * len(instances) for _, instances in sides]
    for _ in range(repeats):
        for times, (function, instances) in zip(least, sides, strict=True):
            for k, rows in enumerate(instances):
                start = time.perf_counter()
                function(rows, DEADLINE)
                times[k] = min(times[k], time.perf_counter() - start)
    return [sum(times) / len(times) for times in least]


def against_the_pruned_list(size, count, repeats, target):
    instances = draws(size, count)
    theirs, ours = mean_times([(pruned_list_utility, instances), (plan, instances)], repeats)
    same = all(
        abs(plan(rows, DEADLINE).utility - pruned_list_utility(rows, DEADLINE)) < 1e-11
        for rows in instances
    )
    report(
        f"N = {size:,}: auto {ours * 1e3:.3f} ms, pruned list {theirs * 1e3:.3f} ms, "
        f"{theirs / ours:.1f} times faster, {'same' if same else 'ANOTHER'} optimum",
        f"{target} times",
        same and theirs / ours >= target,
    )


def scaling():
    small, large = draws(10_000, 20), draws(100_000, 5)
    shorter, longer = mean_times([(plan, small), (plan, large)], repeats=3)
    gap = max(plan(rows, DEADLINE).gap for rows in small + large)
    report(
        f"N = 10,000: {shorter * 1e3:.1f} ms; N = 100,000: {longer * 1e3:.1f} ms, "
        f"{longer / shorter:.1f} times as long, largest gap {gap:.1g}",
        "15 times",
        longer / shorter <= 15,
    )
    for kind, rows in (("ordinary", large[0]), ("knapsack-like", knapsack_rows(rng, 100_000))):
        tracemalloc.start()
        plan(rows, DEADLINE)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        report(f"N = 100,000, {kind}: {peak:.0f} MB allocated at the peak", "200 MB", peak < 200)


def knapsacks():
    ordinary = draws(200, 100)
    for shortest, longest in ((0, 2), (0.5, 1.5), (0.99, 1.01)):
        hard = [knapsack_rows(rng, 200, shortest, longest) for _ in range(20)]
        usual, slow = mean_times([(plan, ordinary), (plan, hard)], repeats=3)
        gap = max(plan(rows, DEADLINE).gap for rows in hard)
        report(
            f"Knapsack-like, N = 200, d from {shortest} to {longest}: {slow * 1e3:.1f} ms, "
            f"{slow / usual:.0f} times the ordinary {usual * 1e3:.2f} ms, largest gap {gap:.1g}",
            "100 times and 0.01",
            slow / usual <= 100 and gap <= 0.01,
        )


def refusals():
    rows = knapsack_rows(rng, 200)
    for planner, option in (("dp", "delta"), ("fptas", "epsilon")):
        plan_with = partial(plan, rows, DEADLINE, planner)
        start, works = time.perf_counter(), None
        try:
            plan_with(**{option: 1e-9})
        except InputError as refusal:
            works = float(re.search(r"=(\S+) would work", str(refusal))[1])
        refused = time.perf_counter() - start
        if works:
            plan_with(**{option: works})
        report(
            f"{planner}, {option} = 1e-9: answered in {refused * 1e3:.0f} ms, then planned with "
            f"the suggested {works}",
            "a refusal and a value that works",
            works is not None,
        )


if __name__ == "__main__":
    against_the_pruned_list(20, count=1000, repeats=7, target=5)
    against_the_pruned_list(1000, count=8, repeats=2, target=200)
    scaling()
    knapsacks()
    refusals()
    sys.exit(not all(verdicts))
