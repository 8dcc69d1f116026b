"""Brute force and seeded instances, sharing no code with the planners."""

import itertools
import math
import random
from fractions import Fraction


def utility(rows, rounds, groups=None, group_up=None):
    """By going through every way that the groups can be up or down."""
    group_up, total = group_up or {}, 0.0
    for states in itertools.product((True, False), repeat=len(group_up)):
        is_up = dict(zip(group_up, states, strict=True))
        reach = math.prod(up if is_up[label] else 1 - up for label, up in group_up.items())
        for members in rounds:
            alive = [i for i in members if not groups or is_up.get(groups[i], True)]
            fails = math.prod(1 - rows[i][0] for i in alive)
            total += reach * (1 - fails - sum(rows[i][1] for i in members))
            reach *= fails
    return total


def delay(rows, rounds):
    """In decimals, so that 0.1 + 0.2 is 0.3."""
    return sum(Fraction(str(max(rows[i][2] for i in members))) for members in rounds)


def fits(rows, rounds, deadline):
    return delay(rows, rounds) <= Fraction(str(deadline)) * (1 + Fraction(1, 10**12))


def best_utility(rows, deadline, groups=None, group_up=None, max_parallel=1):
    """The most that any sequence of rounds that fits can reach."""
    group_up = group_up or {}
    worlds = []  # the chance of each way the groups can be, and each row's q in it
    for states in itertools.product((True, False), repeat=len(group_up)):
        is_up = dict(zip(group_up, states, strict=True))
        chance = math.prod(up if is_up[label] else 1 - up for label, up in group_up.items())
        alive = [not groups or is_up.get(groups[i], True) for i in range(len(rows))]
        worlds.append((chance, [1 - row[0] * up for row, up in zip(rows, alive, strict=True)]))
    reach = {
        frozenset(tried): sum(chance * math.prod(q[i] for i in tried) for chance, q in worlds)
        for size in range(len(rows) + 1)
        for tried in itertools.combinations(range(len(rows)), size)
    }
    everyone = frozenset(range(len(rows)))

    def least_loss(tried, left):
        least = reach[tried]
        for size in range(1, max_parallel + 1):
            for members in itertools.combinations(everyone - tried, size):
                if (length := max(rows[i][2] for i in members)) <= left:
                    paid = reach[tried] * sum(rows[i][1] for i in members)
                    least = min(least, paid + least_loss(tried.union(members), left - length))
        return least

    return 1 - least_loss(frozenset(), deadline * (1 + 1e-12))


def pruned_list_utility(rows, deadline):
    """Algorithm 3 without rounding, in plain Python."""
    pairs = [(0.0, 1.0)]
    limit = deadline * (1 + 1e-12)
    for p, c, d in sorted((row for row in rows if row[0] > row[1]), key=lambda r: -r[1] / r[0]):
        q = 1 - p
        merged = sorted(pairs + [(t + d, c + q * v) for t, v in pairs if t + d <= limit])
        pairs, least = [], math.inf
        for pair in merged:
            if pair[1] < least:
                pairs.append(pair)
                least = pair[1]
    return 1 - pairs[-1][1]


def paper_rows(rng, n):
    return [(p := rng.random(), rng.uniform(0, p), rng.uniform(0, 2)) for _ in range(n)]


def knapsack_rows(rng, n, shortest=0.5, longest=1.5):
    return [(0.01 * (d := rng.uniform(shortest, longest)), 0.0, d) for _ in range(n)]


def awkward_cases(seed, count, most=6):
    """(rows, deadline), rich in ties, zeros, ones, decimal sums and delays of every size."""
    rng = random.Random(seed)
    for _ in range(count):
        draw_delay = rng.choice(
            [
                lambda: 1,
                lambda: rng.choice([0, 0.1, 0.2, 0.3, 0.7]),
                lambda: rng.uniform(0, 2),
                lambda: rng.choice([0, 1e-6, 1e-3, 1, 3600, 7200]),
                lambda: 10 ** rng.uniform(-6, 4),
            ]
        )
        rows = []
        for _ in range(rng.randint(0, most)):
            p = rng.choice([0, 1, 0.2, 0.5, 0.5, 0.01 * rng.random(), *(rng.random(),) * 6])
            c = rng.choice([0, 0.1, p / 2, p, rng.random(), *(rng.uniform(0, p),) * 5])
            repeat = rows and rng.random() < 0.15
            rows.append(rng.choice(rows) if repeat else (p, c, draw_delay()))
        some = sum(d for _, _, d in rows if rng.random() < 0.5)
        total = sum(d for _, _, d in rows)
        yield rows, rng.choice([0, 0.3, some, some, total * rng.random(), total * rng.random()])


def random_groups(rng, n):
    labels = ["a", "b", "c"][: rng.randint(1, 3)]
    groups = [rng.choice([*labels, *labels, None]) for _ in range(n)]
    return groups, {label: rng.uniform(0.3, 1) for label in labels}
