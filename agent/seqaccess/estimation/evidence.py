"""A track's evidence as plain data, to keep across restarts and to pool between agents."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Annotated, Any

import pydantic

from seqaccess.estimation import bins
from seqaccess.estimation.answers import settle
from seqaccess.estimation.delays import Histogram
from seqaccess.estimation.rates import Rate, likelihood
from seqaccess.estimation.streak import Streak
from seqaccess.estimation.track import Track
from seqaccess.model.options import validate

# What others saw never outweighs a few dozen attempts of one's own: their paths may differ.
_MOST_BORROWED_ATTEMPTS = 60.0
_MOST_BORROWED_DELAYS = 20.0
_MOST_SAVED_IDLE = 200
_SURELY_DOWN = 0.95
_MOST_RESUMED_REQUESTS = 30
_MOST_SAVED_CONTEXTS = 512  # the best known; more would stall the loop

_Weight = Annotated[float, pydantic.Field(ge=0, le=1e12, allow_inf_nan=False)]
_Bins = list[tuple[Annotated[int, pydantic.Field(ge=0, lt=bins.COUNT)], _Weight]]


class _Saved(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(defer_build=True, hide_input_in_errors=True)


class _Delays(_Saved):
    answers: _Bins
    cuts: _Bins


class _Context(_Saved):
    context: Annotated[Any, pydantic.AfterValidator(lambda data: _from_json(data))]
    hits: _Weight
    attempts: _Weight
    samples: pydantic.NonNegativeInt
    failures: tuple[_Weight, _Weight, _Weight]
    cost: tuple[_Weight, _Weight]  # its mean, and the weight of that
    delays: _Delays


class _Failing(_Saved):
    """Attempts that nothing has answered since."""

    length: pydantic.PositiveInt = 4
    erring: bool = False
    down: Annotated[float, pydantic.Field(ge=0, le=1)] = 0.999
    idle: pydantic.NonNegativeInt = 0  # requests since the last of them
    surprise: _Weight = 0.0


class SavedTrack(_Saved):
    down: bool  # sure enough to tell other agents
    failing: _Failing | None = None
    hit_delays: _Delays
    refusal_delays: _Delays
    contexts: list[_Context]


def parse(data: object) -> SavedTrack:
    return validate(SavedTrack, data, "evidence")


def save(track: Track, tick: int) -> dict[str, Any]:
    """Contexts that JSON can't hold, such as objects, are left out."""
    settle(track)
    known = (item for item in track.contexts.cells.items() if item[1].samples)
    best = heapq.nlargest(_MOST_SAVED_CONTEXTS, known, key=lambda item: item[1].samples)
    failing = None
    if streak := track.streak:
        failing = {
            "length": streak.length,
            "erring": streak.erring,
            "down": min(sum(track.outages.belief), 0.999),
            "idle": min(tick - streak.tried, _MOST_SAVED_IDLE),
            "surprise": streak.surprise,
        }
    return {
        "down": bool(failing and failing["length"] >= 3 and failing["down"] > 0.5),
        "failing": failing,
        "hit_delays": _save_delays(track.speeds.hits),
        "refusal_delays": _save_delays(track.speeds.refusals),
        "contexts": [
            {
                "context": _to_json(key),
                **dict(zip(("hits", "attempts"), cell.rate.counts(cell.samples), strict=True)),
                "samples": cell.samples,
                "failures": list(cell.failures),
                "cost": [cell.cost, cell.cost_weight],
                "delays": _save_delays(cell.delays),
            }
            for key, cell in reversed(best)
            if _storable(key)
        ],
    }


def load(track: Track, saved: SavedTrack, tick: int) -> None:
    """Into a new track."""
    _load_delays(track.speeds.hits, saved.hit_delays, tick)
    _load_delays(track.speeds.refusals, saved.refusal_delays, tick)
    for context in saved.contexts:
        cell = track.contexts.cell(context.context)
        hits = min(context.hits, context.attempts)
        cell.rate, cell.cost_tick = Rate(likelihood(hits, context.attempts - hits), tick), tick
        cell.samples = context.samples
        cell.failures = list(context.failures)
        cell.cost, cell.cost_weight = context.cost
        _load_delays(cell.delays, context.delays, tick)
        track.samples += context.samples
        track.share(cell, None, tick)
    track.has_answered = bool(saved.hit_delays.answers)
    if saved.failing or saved.down:
        _resume(track, saved.failing or _Failing(), tick)
    else:
        track.outages.assume_up()


def lend(track: Track, others: list[SavedTrack], tick: int) -> None:
    """Replace what `track` has borrowed, so that no call counts anything twice."""
    pooled: dict[Hashable, list[_Context]] = defaultdict(list)
    for saved in others:
        for context in saved.contexts:
            pooled[context.context].append(context)
    cells = track.contexts.cells
    for cell in cells.values():
        cell.borrowed = (0.0, 0.0)
    for key, contexts in pooled.items():
        if key in cells or len(cells) < track.contexts.limit:
            cell = track.contexts.cell(key)
            attempts = sum(context.attempts for context in contexts)
            scale = _MOST_BORROWED_ATTEMPTS / max(attempts, _MOST_BORROWED_ATTEMPTS)
            hits = sum(min(context.hits, context.attempts) for context in contexts)
            cell.borrowed = (hits * scale, attempts * scale)
            track.share(cell, None, tick)
            if not cell.samples:
                best_known = max(contexts, key=lambda context: context.attempts)
                cell.failures = list(best_known.failures)
                (cell.cost, cell.cost_weight), cell.cost_tick = best_known.cost, tick
    track.speeds.hits.borrowed = _pool_delays(saved.hit_delays for saved in others)
    track.speeds.refusals.borrowed = _pool_delays(saved.refusal_delays for saved in others)
    track.speeds.forget()
    track.version += 1
    if others and not (track.samples or track.streak) and all(saved.down for saved in others):
        _resume(track, others[0].failing or _Failing(), tick)


def _resume(track: Track, failing: _Failing, tick: int) -> None:
    """As after a short outage, however long it was, so that the next probe comes soon."""
    track.outages.assume_down(tick - failing.idle, failing.down)
    track.tried = track.seen = tick - failing.idle
    streak = track.streak = Streak(tick - failing.idle, math.inf)  # the clock has not been read yet
    streak.began -= min(2 * failing.length, _MOST_RESUMED_REQUESTS)
    streak.length, streak.erring, streak.surprise = failing.length, failing.erring, failing.surprise
    streak.is_outage = failing.down > _SURELY_DOWN


def _save_delays(histogram: Histogram) -> dict[str, list[list[float]]]:
    return {
        name: [[index, round(weight, 4)] for index, weight in sorted(histogram.own(counts).items())]
        for name, counts in (("answers", histogram.answers), ("cuts", histogram.cuts))
    }


def _load_delays(histogram: Histogram, saved: _Delays, tick: int) -> None:
    histogram.replace(tick, dict(saved.answers), dict(saved.cuts))


def _pool_delays(others: Iterable[_Delays]) -> dict[int, float]:
    pooled: dict[int, float] = defaultdict(float)
    for saved in others:
        for index, weight in saved.answers:
            pooled[index] += weight
    scale = _MOST_BORROWED_DELAYS / max(sum(pooled.values()), _MOST_BORROWED_DELAYS)
    return {index: weight * scale for index, weight in pooled.items()}


def _storable(context: object) -> bool:
    if isinstance(context, tuple):
        return all(map(_storable, context))
    if isinstance(context, float):
        return context - context == 0
    return isinstance(context, str | int | bytes | None)


def _to_json(context: object) -> Any:
    if isinstance(context, tuple):
        return list(map(_to_json, context))
    return {"hex": context.hex()} if isinstance(context, bytes) else context


def _from_json(data: Any) -> Any:
    if isinstance(data, list):
        return tuple(map(_from_json, data))
    return bytes.fromhex(str(data.get("hex"))) if isinstance(data, Mapping) else data
