"""A resource's evidence as plain data, to keep across restarts and to pool between agents."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Annotated, Any

import numpy as np
import pydantic

from seqaccess.estimation import bins
from seqaccess.estimation.dependence import COUPLINGS, Tally
from seqaccess.estimation.hit_rates import Record
from seqaccess.estimation.kaplan_meier import Histogram
from seqaccess.estimation.outages import Run
from seqaccess.estimation.resource_model import ResourceModel
from seqaccess.model.options import validate

# What others saw never outweighs a few dozen attempts of one's own: their paths may differ.
_MOST_BORROWED_ATTEMPTS = 60.0
_MOST_BORROWED_DELAYS = 20.0
_MOST_SAVED_CONTEXTS = 512  # the best known; more would stall the loop


def _from_json(data: Any) -> Any:
    if isinstance(data, list):
        return tuple(map(_from_json, data))
    return bytes.fromhex(str(data.get("hex"))) if isinstance(data, Mapping) else data


_Key = Annotated[Any, pydantic.AfterValidator(_from_json)]
_Weight = Annotated[float, pydantic.Field(ge=0, le=1e12, allow_inf_nan=False)]
_Bins = list[tuple[Annotated[int, pydantic.Field(ge=0, lt=bins.COUNT)], _Weight]]


class _Saved(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(defer_build=True, hide_input_in_errors=True)


class _Delays(_Saved):
    answers: _Bins
    cuts: _Bins


class _Context(_Saved):
    context: _Key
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


class _Coupled(_Saved):
    """A tally's figures for one coupling."""

    coupling: float
    exposure: _Weight
    recent: Annotated[float, pydantic.Field(gt=0, le=1e3)]
    exempt: Annotated[float, pydantic.Field(ge=0, lt=1)]
    score: Annotated[float, pydantic.Field(ge=-1e6, le=1e6)]


class _Tally(_Saved):
    hits: _Weight
    answers: _Weight
    has_missed: bool
    taken: Annotated[int, pydantic.Field(ge=0, le=2**63)]
    credit: _Weight
    couplings: list[_Coupled]


class SavedResource(_Saved):
    down: bool  # sure enough to tell other agents
    failing: _Failing | None = None
    hit_delays: _Delays
    refusal_delays: _Delays
    contexts: list[_Context]
    after_misses: _Tally | None = None


def parse(data: object) -> SavedResource:
    return validate(SavedResource, data, "evidence")


def save(model: ResourceModel, tally: Tally, tick: int) -> dict[str, Any]:
    """Contexts that JSON can't hold, such as objects, are left out."""
    outages, failing = model.outages, None
    if outages.run.length:
        down = min(outages.predict(outages.tick), 0.999)
        failing = {**outages.run._asdict(), "down": down, "idle": tick - outages.tick}
    contexts = []
    for key in reversed(model.hit_rates.commonest()[:_MOST_SAVED_CONTEXTS]):
        if _storable(key) and (record := model.hit_rates.record(key)).samples:
            contexts.append(
                {
                    "context": _to_json(key),
                    **record._asdict(),
                    "cost": model.costs.record(key),
                    "delays": _save_delays(model.delays.in_context(key) or Histogram()),
                }
            )
    return {
        "down": bool(failing and failing["length"] >= 3 and failing["down"] > 0.5),
        "failing": failing,
        "hit_delays": _save_delays(model.delays.hits),
        "refusal_delays": _save_delays(model.delays.refusals),
        "contexts": contexts,
        **({"after_misses": _save_tally(tally)} if tally.answers else {}),
    }


def load(model: ResourceModel, saved: SavedResource, tick: int) -> None:
    """Into a new model."""
    _load_delays(model.delays.hits, saved.hit_delays, tick)
    _load_delays(model.delays.refusals, saved.refusal_delays, tick)
    model.delays.share(tick)
    answered = bool(saved.hit_delays.answers) or any(one.failures[0] for one in saved.contexts)
    model.resume(sum(one.samples for one in saved.contexts), answered)
    for one in saved.contexts:
        attempts = one.attempts if answered else 0.0  # it may just as well have been down
        record = Record(min(one.hits, attempts), attempts, one.samples, one.failures)
        model.hit_rates.restore(one.context, record, tick)
        model.costs.restore(one.context, *one.cost, tick)
        model.delays.restore(one.context, _load_delays(Histogram(), one.delays, tick))
    if saved.failing or saved.down:
        _resume_outage(model, saved, tick)


def lend(model: ResourceModel, others: list[SavedResource], tick: int) -> None:
    """Replace what `model` has borrowed, so that no call counts anything twice."""
    pooled: dict[Hashable, list[_Context]] = defaultdict(list)
    for saved in others:
        for context in saved.contexts:
            pooled[context.context].append(context)
    records = {}
    for key, contexts in pooled.items():
        attempts = sum(one.attempts for one in contexts)
        scale = _MOST_BORROWED_ATTEMPTS / max(attempts, _MOST_BORROWED_ATTEMPTS)
        hits = sum(min(one.hits, one.attempts) for one in contexts)
        best_known = max(contexts, key=lambda one: one.attempts)
        records[key] = Record(hits * scale, attempts * scale, 0, best_known.failures)
        model.costs.restore(key, *best_known.cost, tick)
    model.hit_rates.borrow(records)
    model.delays.borrow(
        _pool_delays(saved.hit_delays for saved in others),
        _pool_delays(saved.refusal_delays for saved in others),
    )
    unknown = not (model.samples or model.outages.run.length)
    if others and unknown and all(saved.down for saved in others):
        _resume_outage(model, others[0], tick)


def best_tally(among: Iterable[SavedResource]) -> Tally | None:
    """The one with the most answers, of those that were kept for today's couplings."""
    usable = [
        saved.after_misses
        for saved in among
        if saved.after_misses
        and [one.coupling for one in saved.after_misses.couplings] == COUPLINGS.tolist()
    ]
    if (best := max(usable, key=lambda one: one.answers, default=None)) is None:
        return None
    rows = [(one.exposure, one.recent, one.exempt, one.score) for one in best.couplings]
    exposure, recent, exempt, scores = np.array(rows).T
    hits = min(best.hits, best.answers)
    return Tally(
        hits,
        best.answers,
        exposure,
        recent,
        exempt,
        best.has_missed,
        scores,
        best.taken,
        best.credit,
    )


def _save_tally(tally: Tally) -> dict[str, Any]:
    rows = np.array([COUPLINGS, tally.exposure, tally.recent, tally.exempt, tally.scores]).T
    return {
        "hits": tally.hits,
        "answers": tally.answers,
        "has_missed": tally.has_missed,
        "taken": tally.taken,
        "credit": tally.credit,
        "couplings": [
            dict(zip(_Coupled.model_fields, row, strict=True)) for row in rows.round(6).tolist()
        ],
    }


def _resume_outage(model: ResourceModel, saved: SavedResource, tick: int) -> None:
    failing = saved.failing or _Failing()
    run = Run(failing.length, failing.surprise, failing.erring)
    model.outages.resume(tick - failing.idle, failing.down, run)


def _save_delays(histogram: Histogram) -> dict[str, list[list[float]]]:
    return {
        name: [[index, round(weight, 4)] for index, weight in sorted(histogram.own(counts).items())]
        for name, counts in (("answers", histogram.answers), ("cuts", histogram.cuts))
    }


def _load_delays(histogram: Histogram, saved: _Delays, tick: int) -> Histogram:
    histogram.replace(tick, dict(saved.answers), dict(saved.cuts))
    return histogram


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
