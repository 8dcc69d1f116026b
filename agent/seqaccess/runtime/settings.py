"""What an agent was told about all its requests, checked."""

from __future__ import annotations

from dataclasses import dataclass

from seqaccess.model import checks
from seqaccess.model.planner import Planner


@dataclass(frozen=True, slots=True)
class Settings:
    timeout: float
    reward: float | None
    penalty: float
    time_cost: float
    max_parallel: int
    overlap_budget: float
    planner: Planner
    planner_name: str

    def __post_init__(self) -> None:
        checks.positive("timeout", self.timeout)
        if self.reward is not None:
            checks.positive("reward", self.reward)
        checks.non_negative("penalty", self.penalty)
        checks.non_negative("time_cost", self.time_cost)
        checks.count("max_parallel", self.max_parallel)
        checks.non_negative("overlap_budget", self.overlap_budget)
