"""What an agent was told about all its requests, checked."""

from __future__ import annotations

from dataclasses import dataclass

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
    seed: int | None
