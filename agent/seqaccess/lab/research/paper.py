"""The paper's numerical study: mean utility by deadline, for Algorithm 3 and four simple rules.

There are 20 resources with p ~ U[0, 1] and c ~ U[0, p]; delays are all 1, or d ~ U[0, 2]. Every
planner and every deadline sees the same draws.
"""

from __future__ import annotations

import io
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from seqaccess.model.options import require
from seqaccess.model.planner import Floats
from seqaccess.planning.api import make_planner, plan

RESOURCES = 20
CASES = ("equal", "unequal")
PLANNERS = ("fptas", "greedy", "greedy-c", "greedy-p", "random")

_DRAWS_A_BATCH = 50
_TITLES = {"equal": "Equal delays, d = 1", "unequal": "Unequal delays, d ~ U[0, 2]"}


@dataclass(frozen=True, slots=True)
class Study:
    deadlines: Sequence[float]
    draws: int
    seed: int
    epsilon: float
    delta: float
    overrun: bool

    def run(self, workers: int, advance: Callable[[float], None]) -> Floats:
        """Mean utility by case, planner and deadline. It doesn't depend on `workers`."""
        starts = range(0, self.draws, _DRAWS_A_BATCH)
        totals = np.zeros((len(CASES), len(PLANNERS), len(self.deadlines)))
        # Not fork: the progress bar has a thread.
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            batches = (pool.map if workers > 1 else map)(self._batch, starts)
            for start, batch in zip(starts, batches, strict=True):
                totals += batch
                advance(min(_DRAWS_A_BATCH, self.draws - start))
        finally:
            pool.shutdown(cancel_futures=True)
        return totals / self.draws

    def _batch(self, start: int) -> Floats:
        rng = np.random.default_rng((self.seed, start))
        options: dict[str, dict[str, object]] = {
            "fptas": {"epsilon": self.epsilon, "delta": self.delta, "overrun": self.overrun},
            "random": {"seed": int(rng.integers(2**32))},
        }
        planners = [make_planner(name, **options.get(name, {})) for name in PLANNERS]
        totals = np.zeros((len(CASES), len(PLANNERS), len(self.deadlines)))
        for _ in range(min(_DRAWS_A_BATCH, self.draws - start)):
            p, share, spread = rng.random((3, RESOURCES))
            for case, d in enumerate((np.ones(RESOURCES), 2 * spread)):
                rows = np.column_stack((p, p * share, d)).tolist()
                totals[case] += [
                    [plan(rows, deadline, planner).utility for deadline in self.deadlines]
                    for planner in planners
                ]
        return totals

    def figure(self, case: str, means: Floats) -> bytes:
        """A PNG of one case's means, by planner and deadline, as multiples of `random`'s."""
        figure = require("matplotlib.figure", extra="plot").Figure((7, 4.4), layout="constrained")
        axes = figure.subplots()
        baseline = means[PLANNERS.index("random")]
        gains = np.divide(means, baseline, out=np.full_like(means, np.nan), where=baseline > 0)
        labels = {"fptas": f"fptas (ε = {self.epsilon:g})", "greedy": "greedy (p/c)"}
        styles = ("o-", "s--", "^-.", "v-", "k:")
        for name, gain, style in zip(PLANNERS, gains, styles, strict=True):
            axes.plot(self.deadlines, gain, style, label=labels.get(name, name), markersize=5)
        axes.set(
            title=f"{_TITLES[case]}: {RESOURCES} resources, {self.draws:,} draws",
            xlabel="Deadline T",
            ylabel="Mean utility / mean utility of random",
            xticks=self.deadlines,
        )
        axes.grid(alpha=0.3)
        axes.legend(loc="center right")
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=120, metadata={"Software": None})
        return image.getvalue()
