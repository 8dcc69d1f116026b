"""The baseline that the paper's study measures the other planners against."""

from __future__ import annotations

import random
from typing import Any

from pydantic import Field

from seqaccess import plugin
from seqaccess.plugin import Planner, Problem, Shortlist, hookimpl


class Random(Planner):
    """A baseline: a random order, up to the first resource that doesn't fit."""

    repeatable = False

    class Options(plugin.Options):
        seed: int | None = Field(None, description="Makes the series of orders repeatable.")

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._random = random.Random(self.options.seed)

    def solve(self, problem: Problem) -> list[list[int]]:
        rows = sorted(Shortlist.of(problem).rows)
        self._random.shuffle(rows)
        return problem.until_deadline(rows)


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"random": Random}
