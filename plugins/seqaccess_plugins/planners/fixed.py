"""The listed order, whatever the figures say: a plain failover list."""

from __future__ import annotations

from seqaccess.plugin import Planner, Problem, hookimpl


class Fixed(Planner):
    """A baseline: the listed order, passing over only what no longer fits."""

    uses_estimates = False

    def solve(self, problem: Problem) -> list[list[int]]:
        rounds: list[list[int]] = []
        start = end = 0.0
        limit = problem.time_limit
        for row, delay in enumerate(problem.delay):
            if rounds and len(rounds[-1]) < problem.max_parallel and start + delay <= limit:
                rounds[-1].append(row)
                end = max(end, start + delay)
            elif end + delay <= limit:
                rounds.append([row])
                start, end = end, end + delay
        return rounds


@hookimpl
def seqaccess_planners() -> dict[str, type[Planner]]:
    return {"fixed": Fixed}
