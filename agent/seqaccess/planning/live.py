"""Timetables from any planner.

One that takes a single delay a resource is given a high quantile, and its order stands. The attempt
timeouts are then the best for that order, and keep time in hand for the resources that it left out:
it is asked again after each failure, and may want them then.
"""

from __future__ import annotations

from numbers import Integral

import numpy as np

from seqaccess.model.errors import InputError
from seqaccess.model.planner import Planner
from seqaccess.model.timetable import SKIP, STEPS, WAITS, LivePlanner, Outlook, Timetable
from seqaccess.planning.api import PlannerSpec, make_planner, plan
from seqaccess.planning.waits import best_waits
from seqaccess.registry import Registry

_QUANTILE = 0.9
_MOST_MEDIANS = 2  # a long tail, or a delay that is still a guess, must not crowd out the others


def schedule(planner: Planner, outlook: Outlook) -> Timetable:
    if not len(outlook):
        return best_waits(outlook, ())
    if isinstance(planner, LivePlanner):
        return planner.schedule(outlook)
    in_time = outlook.hope[:, -1]
    median, high = (
        WAITS[(outlook.hope >= share * in_time[:, None]).argmax(axis=1).clip(SKIP + 1)]
        for share in (0.5, _QUANTILE)
    )
    delay = np.minimum(high, _MOST_MEDIANS * median)
    rows = np.column_stack([in_time.clip(0, 1), outlook.cost, delay * planner.uses_estimates])
    order = plan(rows, STEPS, planner).order
    reserve = sorted(set(range(len(outlook))) - set(order), key=lambda row: -in_time[row])
    table = best_waits(outlook, [*order, *reserve], least=high[list(order)].tolist())
    wait, keep = table.wait[:, : len(order)], table.keep[:, : len(order)]
    return Timetable(order, wait, keep, table.loss, table.score)


def live_planner(spec: PlannerSpec, registry: Registry, seed: int | None) -> tuple[Planner, str]:
    """The planner and its name. For a live agent, "auto" means "adaptive"."""
    if not isinstance(seed, Integral | None):
        raise InputError(f"seed must be a whole number, not {seed!r:.60}")
    planner = make_planner(spec, registry)
    if type(planner) is registry.find("planner", "auto"):
        planner = make_planner("adaptive", registry)
    if seed is not None and getattr(getattr(planner, "options", None), "seed", 0) is None:
        planner = type(planner)(**{**dict(planner.options), "seed": seed})
    names = (n for n in registry.names("planner") if registry.find("planner", n) is type(planner))
    return planner, next(names, type(planner).__name__)
