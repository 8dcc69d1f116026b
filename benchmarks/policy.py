"""The `adaptive` planner against the best adaptive policy, given the true distributions.

The best policy is found exhaustively: in every state (resources left, time left) it may choose any
resource and any timeout. Both are scored on a grid five times finer than the planner's, by code
that shares nothing with it; the planner's timetable is read as a running request reads it.
"""

from __future__ import annotations

import functools
import random
import statistics
from typing import NamedTuple

import click
import numpy as np

from seqaccess.cli.output import print_table, progress
from seqaccess.model.forecast import Delay, Forecast
from seqaccess.model.timetable import SKIP, STEPS, WAITS, WHOLE
from seqaccess.planning.outlook import Candidate, make_outlook
from seqaccess_plugins.planners.adaptive import Adaptive

TICKS = 240  # in the timeout, which is 1
TIMES = np.arange(TICKS + 1) / TICKS
# The range of the resources' median delays, and of their costs as a share of their chances.
REGIMES = {
    "delays close to the timeout": ((0.2, 0.9), 1.0),
    "delays close to the timeout, cheap": ((0.2, 0.9), 0.05),
    "a few attempts fit": ((0.05, 0.4), 1.0),
    "a few attempts fit, cheap": ((0.05, 0.4), 0.05),
    "delays a thousandth of the timeout": ((0.0005, 0.002), 1.0),
}


class Truth(NamedTuple):
    cost: float
    hit: float
    miss: float  # the rest is silence
    delay: Delay

    def arrivals(self) -> np.ndarray:
        return self.delay.by(TIMES)


def draw_truths(draw: random.Random, count: int, regime: str) -> list[Truth]:
    (least, most), dearness = REGIMES[regime]
    normal = np.array([statistics.NormalDist().inv_cdf((k + 0.5) / 400) for k in range(400)])
    truths = []
    for _ in range(count):
        hit = draw.uniform(0.05, 1)
        delay = Delay.of(draw.uniform(least, most) * np.exp(draw.uniform(0.1, 0.9) * normal))
        miss = (1 - hit) * draw.choice((0, draw.random(), 1))
        truths.append(Truth(draw.uniform(0, hit) * dearness, hit, miss, delay))
    return truths


def best_loss(truths: list[Truth]) -> float:
    left = np.arange(TICKS + 1)[:, None] - np.arange(1, TICKS + 1)  # [time left, timeout - 1]

    @functools.cache
    def losses(untried: frozenset[int]) -> np.ndarray:
        least = np.ones(TICKS + 1)
        for row in untried:
            cost, hit, miss, _ = truths[row]
            arrived, after = truths[row].arrivals(), losses(untried - {row})[left.clip(0)]
            loss = cost + (miss * np.diff(arrived) * after).cumsum(axis=1)
            loss += (1 - (hit + miss) * arrived[1:]) * after
            least = np.minimum(least, np.where(left >= 0, loss, np.inf).min(axis=1))
        return least

    return float(losses(frozenset(range(len(truths))))[TICKS])


def planned_loss(truths: list[Truth]) -> float:
    candidates = [
        Candidate(Forecast(hit, miss, 0.0, delay, delay), cost) for cost, hit, miss, delay in truths
    ]
    table = Adaptive().schedule(make_outlook(candidates, 1.0))

    def next_attempt(start: int, ticks: int) -> tuple[int, int] | None:
        """Its position and its wait in ticks."""
        row = ticks * STEPS // TICKS
        for position in range(start, len(table.order)):
            if (wait := table.wait[0, position, row]) != SKIP:
                whole = wait >= WHOLE[row]
                return position, ticks if whole else max(round(WAITS[wait] * TICKS / STEPS), 1)
        return None

    @functools.cache
    def loss(position: int, ticks: int) -> float:
        if not ticks or (attempt := next_attempt(position, ticks)) is None:
            return 1.0
        position, wait = attempt
        truth = truths[table.order[position]]
        arrived = truth.arrivals()[: wait + 1]
        after = [loss(position + 1, ticks - spent) for spent in range(1, wait + 1)]
        missed = truth.miss * float(np.diff(arrived) @ after)
        return truth.cost + missed + (1 - (truth.hit + truth.miss) * arrived[-1]) * after[-1]

    return loss(0, TICKS)


@click.command(help=__doc__)
@click.option("--draws", default=100, type=click.IntRange(1), show_default=True)
@click.option("--seed", default=0)
def main(draws: int, seed: int) -> None:
    rows, shares = [], []
    with progress("draws", draws * len(REGIMES)) as advance:
        for regime in REGIMES:
            draw, utilities = random.Random(f"{regime}/{seed}"), []
            for _ in range(draws):
                truths = draw_truths(draw, draw.randint(4, 7), regime)
                utilities.append((1 - planned_loss(truths), 1 - best_loss(truths)))
                advance(1)
            planned, best = np.array(utilities).T
            shares.append(planned.sum() / best.sum())
            rows.append((regime, f"{shares[-1]:.2%}", f"{(planned / best)[best > 0.05].min():.1%}"))
    print_table(("regime", "share of the best utility", "worst draw"), rows)
    verdict = "met" if min(shares) >= 0.99 else "MISSED"
    click.echo(f"lowest share: {min(shares):.2%} (target: at least 99%, {verdict})")


if __name__ == "__main__":
    main()
