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
    max_parallel: int  # 1 where there is no budget for overlap
    planner: Planner
    planner_name: str
    safeguards: bool
    delays_are_exact: bool  # the stated ones are the truth
    reorders: bool  # the safeguards may depart from the planner's order, as they don't from a list
