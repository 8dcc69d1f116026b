"""Offline plans with groups and rounds, as a share of the exhaustive optimum's utility, N <= 7.

`auto` searches such small problems exactly. The heuristic that larger ones rely on is also measured
by itself, with the exact search switched off.

Run: python -m benchmarks.planning_groups
"""

import random
import statistics
import sys
from unittest import mock

from seqaccess import plan
from seqaccess_plugins.planners._search import extended
from tests.planning.reference import best_utility, paper_rows, random_groups, utility

DRAWS = 400
TARGET = 0.99
SETTINGS = (
    ("groups", True, 1),
    ("rounds of 2", False, 2),
    ("rounds of 3", False, 3),
    ("groups, rounds of 2", True, 2),
)


def shares(rng, grouped, max_parallel):
    found = {"auto": [], "heuristic alone": []}
    while len(found["auto"]) < DRAWS:
        rows, deadline = paper_rows(rng, rng.randint(4, 7)), rng.uniform(1, 4)
        thrift = rng.choice([1, 0.3, 0.03])  # overlap pays only when attempts are cheap
        rows = [(p, thrift * c, d) for p, c, d in rows]
        groups, group_up = random_groups(rng, len(rows)) if grouped else (None, None)
        extras = {"groups": groups, "group_up": group_up, "max_parallel": max_parallel}
        if (best := best_utility(rows, deadline, **extras)) < 1e-9:
            continue
        plans = [plan(rows, deadline, **extras)]
        with mock.patch.object(extended, "_SUBSET_STEPS", 0):
            plans.append(plan(rows, deadline, **extras))
        for its_shares, its_plan in zip(found.values(), plans, strict=True):
            its_shares.append(utility(rows, its_plan.rounds, groups, group_up) / best)
    return found


if __name__ == "__main__":
    rng, means = random.Random(1), []
    for name, grouped, max_parallel in SETTINGS:
        for planner, its_shares in shares(rng, grouped, max_parallel).items():
            means.append(statistics.fmean(its_shares))
            print(f"{name:20} {planner:16} mean {means[-1]:8.2%}   worst {min(its_shares):8.2%}")
    print(f"Target, a mean of {TARGET:.0%}: {'met' if min(means) >= TARGET else 'MISSED'}")
    sys.exit(min(means) < TARGET)
