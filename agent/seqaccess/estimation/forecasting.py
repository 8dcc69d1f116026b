"""When a resource's forecast is looked at again. It is replaced only if it has really changed."""

from __future__ import annotations

import math
from dataclasses import dataclass

from seqaccess.estimation.answers import settle
from seqaccess.estimation.curves import forecast_of
from seqaccess.estimation.exploring import Moment
from seqaccess.estimation.figures import Figures, figures_of
from seqaccess.estimation.track import Track
from seqaccess.model.forecast import Cue, Forecast

NEVER = 1 << 62
_LONGEST_UNCHECKED = 2048  # requests
_SHORTEST_UNCHECKED = 32  # unless an outage or a slow spell may be passing


@dataclass(slots=True, eq=False)
class Kept:
    forecast: Forecast
    figures: Figures
    version: int
    due: int  # the tick from which it must be checked again
    due_at: float  # or the time


def refresh(track: Track, cue: Cue, moment: Moment, kept: Kept | None) -> Kept:
    settle(track)
    figures = figures_of(track, cue, moment)
    due, due_at = _next_check(track, moment, figures)
    if kept and kept.figures.resembles(figures):
        return Kept(kept.forecast, kept.figures, track.version, due, due_at)
    return Kept(forecast_of(figures, track.timeout), figures, track.version, due, due_at)


def _next_check(track: Track, moment: Moment, figures: Figures) -> tuple[int, float]:
    """Evidence ages fastest while it is young, so checks are spaced by its age."""
    tick, rack = moment.tick, track.rack
    age = tick - track.seen
    if rack and rack.streak:
        age = min(age, tick - rack.tick)
    elif track.overdue:
        age = 0
    elif track.calm and tick - track.tried <= 1:
        least = max(min(track.samples // 4, _SHORTEST_UNCHECKED), 1)
        return tick + max(track.calm.room, least), math.inf
    restless = track.streak or track.overdue or rack or figures.expected.held
    wait = min(max(age // 3, 1 if restless else _SHORTEST_UNCHECKED), _LONGEST_UNCHECKED)
    if (outage := track.outage) is None:
        return tick + wait, math.inf
    coming = [due for due in (outage.due(moment.crowd), outage.overdue(moment.crowd)) if due > tick]
    due_at = outage.due_at()
    return min([tick + wait, *coming]), due_at if due_at > moment.now else math.inf
