"""Attempts in flight that should have been answered by now.

Under steady traffic many requests start before the first timeout of an outage is reported. Until
then, what is overdue bears on the forecast, but on nothing that is kept.
"""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING, NamedTuple

from seqaccess.estimation import bins
from seqaccess.estimation.cell import cell_key
from seqaccess.estimation.spells import Spells
from seqaccess.model.forecast import Cue, Forecast

if TYPE_CHECKING:
    from seqaccess.estimation.outages import Outages
    from seqaccess.estimation.track import Track

_MOST_OVERDUE = 4  # more would add no certainty
_LOOK_AGAIN = 0.3  # of the longest wait so far
_SELDOM_SILENT = 0.2
_USUAL_SHARE = 0.95
_LEAST_PATIENCE_SECONDS = 0.025  # a pause in some scheduler is no sign of anything


class Overdue(NamedTuple):
    tick: int
    cue: Cue
    waited: float


def patience(forecast: Forecast) -> float:
    """After how long an attempt is overdue. Where silence is common, it never is."""
    if forecast.hit + forecast.miss + forecast.error < 2:
        return math.inf
    delay = forecast.hit_delay if forecast.hit > forecast.miss else forecast.refusal_delay
    return max(1.1 * delay.quantile(_USUAL_SHARE), _LEAST_PATIENCE_SECONDS)


def find_overdue(track: Track, now: float) -> tuple[list[Overdue], float]:
    """A few of those that began after the last attempt to report, and when to look again."""
    reported = max(track.seen, track.calm.tick if track.calm else 0)
    found: list[Overdue] = []
    for tick, (cue, began) in track.flights.items():
        if tick > reported:
            if now < began + track.patience:
                if not found:
                    return [], began + track.patience
                break
            found.append(Overdue(tick, cue, now - began))
    if not found:
        return [], math.inf
    places = {round(k * (len(found) - 1) / (_MOST_OVERDUE - 1)) for k in range(_MOST_OVERDUE)}
    return [found[place] for place in sorted(places)], now + _LOOK_AGAIN * found[0].waited


def with_overdue(track: Track) -> tuple[Spells, Outages]:
    """The resource's state if those had timed out when they were found."""
    spells, outages = copy.copy(track.spells), copy.copy(track.outages)
    for tick, cue, waited in track.overdue:
        cell, position = track.contexts.cells.get(cell_key(cue)), bins.position_of(waited)
        expected = track.expect(cell, cue, tick, spells=spells)
        mass = expected.delay_after_silence(position, outages.down(tick))
        outages.suspect(tick, expected.chance(expected.silence(position)) + 1e-6)
        spells.outlasted(tick, mass)
    return spells, outages
