"""Losses that no plan can go below."""

from __future__ import annotations

from seqaccess.model.planner import Problem
from seqaccess.planning.shortlist import Shortlist


def loss_floor(problem: Problem) -> float:
    return Shortlist.of(problem).loss(slice(None))
