"""Timetables from any planner. One that takes a single delay a resource is given a high quantile,
and the time that its order leaves over is shared out as attempt timeouts."""

from __future__ import annotations

import numpy as np

from seqaccess.model.planner import Planner
from seqaccess.model.timetable import (
    ROWS,
    SKIP,
    STEPS,
    WAITS,
    WHOLE,
    LivePlanner,
    Outlook,
    Timetable,
)
from seqaccess.planning.api import plan

EMPTY = Timetable((), np.zeros((1, 0, len(ROWS)), np.intp), np.zeros((1, 0, len(ROWS)), bool))
_QUANTILE = 0.9


def schedule(planner: Planner, outlook: Outlook) -> Timetable:
    if isinstance(planner, LivePlanner):
        return planner.schedule(outlook)
    needs = (outlook.hit >= _QUANTILE * outlook.hit[:, -1:]).argmax(axis=1).clip(SKIP + 1)
    if planner.uses_estimates:
        # A delay that is still a guess must not crowd out the fallback: its median stands in.
        medians = (outlook.hit >= 0.5 * outlook.hit[:, -1:]).argmax(axis=1).clip(SKIP + 1)
        needs = np.where(WAITS[needs] > 4 * WAITS[medians], medians, needs)
        delay = WAITS[needs]
    else:
        delay = np.zeros(len(outlook))
    rows = np.column_stack([outlook.hit[:, -1].clip(0, 1), outlook.cost, delay])
    order = plan(rows, STEPS, planner).order
    wait = np.zeros((1, len(order), len(ROWS)), dtype=np.intp)
    need = WAITS[needs[list(order)]]
    for position, candidate in enumerate(order):
        later = need[position:]
        slack = ROWS - later.sum()
        share = np.where(slack > 0, later[0] + slack / len(later), ROWS * later[0] / later.sum())
        index = (np.searchsorted(WAITS, share + 1e-9, side="right") - 1).clip(SKIP + 1)
        wait[0, position] = np.minimum(np.minimum(index, WHOLE), outlook.longest[candidate])
    return Timetable(order, wait, np.zeros(wait.shape, dtype=bool))
