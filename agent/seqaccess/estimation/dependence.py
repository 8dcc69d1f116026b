"""How far the misses so far change the chance of the next resource.

A resource that would hit with the chance s if it were asked first has, once others have missed,

    s / (1 + k x),      x = the sum of s over those that have missed

One coupling k serves all resources. Shards have k = -1, since the key must be on one of the rest.
Independent resources have k = 0. Above that, a miss shows that the request is hard for the rest
too, as in Polya's urn. A resource may also be exempt, as an origin is, and then its forecast holds.

A forecast is the chance at the place where the resource has been standing in the order. So s is
estimated here, for each k of a grid, with the other resources' s as its prior. Each k is scored
against the plain forecasts by how well it predicted the answers, and none is used until its lead
is decisive.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seqaccess.estimation.keys.cues import is_expected
from seqaccess.model.forecast import Cue, Forecast
from seqaccess.model.planner import Floats

COUPLINGS: Floats = np.array([-1.0, 0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0])
_ZEROS: Floats = np.zeros_like(COUPLINGS)
_MEMORY = 200  # answers of one resource
_MEMORY_OVER_LAG = 8
_RECENT_GAIN = 0.1
_PRIOR_ATTEMPTS = 6.0  # what the other resources' s is worth
_FAINT = 0.2  # what a guess of one half is worth in that prior, in resources
_EXEMPT: Floats = np.where(COUPLINGS < 0, 0.0, 0.05)  # the prior; shards leave no room for it
_EXEMPT_FADE = 0.02  # back to that prior, for each answer
_LEAST_CHANCE = 0.02
_SURE = 0.8
_PLAUSIBLE, _DECISIVE, _MOST_EVIDENCE = 1.5, 5.0, 30.0  # logarithms of a likelihood ratio
_MOST_ASSUMED = 50  # of the attempts that a forecast rests on, where there is no tally yet
_EXPLORING = 0.025  # of the rewards that are given up, to be spent on the resources left out
_WELL_KNOWN, _MOST_UNSAMPLED = 150, 1000  # answers in one context, and in all
_SAMPLE, _IDLE_SAMPLE = 1 / 4, 1 / 64
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no pattern of requests
_OPTIMISM = 0.5  # standard errors


class Answer(NamedTuple):
    resource: str
    hit: bool
    cue: Cue
    forecast: Forecast  # as the request's plan had it
    is_wanted: bool = True  # if not, it counts only as a miss before the others


class Chance(NamedTuple):
    """One resource's chance of a hit. Shares are of the chance in its forecast."""

    coupling: float
    first: float  # s
    plain: float  # the forecast's, given an answer
    exempt: float  # the probability that `plain` holds, whatever has missed
    doubt: float  # the standard error of `first`
    credit: float  # in rewards, towards the cost of trying it again

    def share(self, missed: float) -> float:
        """Once the misses have added up to x = `missed`."""
        return self._blend(self.first, missed)

    def hopeful_share(self, missed: float) -> float:
        """To decide by. It errs on the high side, so that a little-known resource gets its turn."""
        return self._blend(self.first + _OPTIMISM * self.doubt, missed)

    def _blend(self, first: float, missed: float) -> float:
        coupled = min(first / max(1 + self.coupling * missed, _LEAST_CHANCE), 1.0)
        return self.exempt + (1 - self.exempt) * coupled / self.plain


class Tally(NamedTuple):
    """One resource's recent answers. Each array has a figure for each coupling."""

    hits: float = 0.0
    answers: float = 0.0
    exposure: Floats = _ZEROS  # the first attempts that those answers are worth
    recent: Floats = _ZEROS + 1  # what one has been worth lately
    exempt: Floats = _EXEMPT
    has_missed: bool = False
    # The whole model as of its last answer, so that it can be saved resource by resource.
    scores: Floats = _ZEROS
    taken: int = 0
    credit: float = 0.0

    def usual_range(self, forecast: Forecast) -> tuple[float, float]:
        """Where a forecast would lie that knew nothing but these answers."""
        rate = (self.hits + 0.75) / (self.answers + 1.1)
        error = max(math.sqrt(rate * (1 - rate) / (self.answers + 1)), forecast.spread)
        return rate - 1.5 * error, rate + 1.5 * error

    def pooled(self) -> Floats:
        """Its hits and exposure in the prior, where a much-asked resource counts only as one."""
        weight = 1 / (self.exposure + _PRIOR_ATTEMPTS)
        return np.array([self.hits * weight, self.exposure * weight])


@dataclass(slots=True)
class _Member:
    is_trusted: bool  # until it has missed, since its chance was stated or it has joined late
    tally: Tally
    taken: int = 0  # answers
    spent: float = 0.0  # of its credit


class Dependence:
    def __init__(self) -> None:
        self.coupling: float | None = None  # while it predicts better than the forecasts do
        self.revision = 0
        self._members: dict[str, _Member] = {}
        self._scores, self._best = _ZEROS, 0
        self._pool: Floats = np.array([_ZEROS + _FAINT / 2, _ZEROS + _FAINT])  # as in Tally.pooled
        self._credit = 0.0  # that each resource has been given so far
        self._taken = self._judge_at = 0

    def add(self, name: str, *, is_stated: bool) -> None:
        self._members[name] = _Member(is_stated or self._taken > 0, Tally())

    def remove(self, name: str) -> None:
        self._pool -= self._members.pop(name).tally.pooled()

    def begin(self, name: str) -> None:
        """An attempt uses up the credit at once, or every request in flight would spend it."""
        self._members[name].spent = self._credit

    def chance(self, name: str, cue: Cue, forecast: Forecast) -> Chance | None:
        """None where the forecast stands as it is."""
        member, coupling, k = self._members.get(name), self.coupling, self._best
        if coupling is None or member is None or forecast.down > 0.5:
            return None
        if cue.place == "hit" or cue.p is not None:
            return None
        tally, plain = member.tally, _if_answered(forecast)
        is_unknown = not (tally.answers or forecast.samples or member.is_trusted)
        if not (tally.has_missed or (is_unknown and coupling >= 0)):
            return None
        hits = tally.hits + _PRIOR_ATTEMPTS * self._pool.item(0, k) / self._pool.item(1, k)
        first = hits / (tally.exposure.item(k) + _PRIOR_ATTEMPTS)
        (low, high), lately = tally.usual_range(forecast), first * tally.recent.item(k)
        first *= plain / min(max(plain, min(low, lately)), max(high, lately))
        if is_expected(cue):
            first = max(first, plain)
        elif coupling < 0 or cue.place == "miss":
            first = min(first, plain)
        doubt, credit = first / math.sqrt(hits + 1), self._credit - member.spent
        return Chance(coupling, first, plain, tally.exempt.item(k), doubt, credit)

    def wants(self, name: str, forecast: Forecast, number: int, *, is_used: bool) -> bool:
        """Whether to take its answer to the request with this number. Of a well-known resource a
        sample will do. That is drawn by what was known when the request began, because a batch's
        results come sorted, hits first."""
        if (member := self._members.get(name)) is None:
            return False
        if forecast.samples < _WELL_KNOWN and member.taken < _MOST_UNSAMPLED:
            return True
        return number * _GOLDEN_RATIO % 1 < (_SAMPLE if is_used else _IDLE_SAMPLE)

    def gave_up(self, asked: int) -> None:
        """A request has ended with the misses of so many resources."""
        if self.coupling is not None and len(self._members) > asked:
            self._credit += _EXPLORING / (len(self._members) - asked)

    def update(self, answers: Sequence[Answer], lacking: Collection[str], lag: int) -> None:
        """Take a request's misses and then its hit, if any, told `lag` requests late. The `lacking`
        were known not to have its key."""
        if any(is_expected(one.cue) and one.forecast.hit > _SURE for one in answers):
            return  # it was known where to look
        answers = [one for one in answers if _is_coupled(one.cue) and one.resource in self._members]
        while answers and not answers[-1].is_wanted:
            answers.pop()
        if answers:
            self._take(answers, lacking, lag)
            if self._taken >= self._judge_at:
                self._judge()

    def _take(self, answers: list[Answer], lacking: Collection[str], lag: int) -> None:
        # A batch's misses are told after its hits, which must still be remembered.
        fade = 1 - 1 / max(_MEMORY, _MEMORY_OVER_LAG * lag)
        known = (self._members[name].tally for name in lacking if name in self._members)
        missed = sum((np.minimum(self._first(tally), 1) for tally in known), _ZEROS)
        for name, hit, _, forecast, is_wanted in answers:
            member, plain = self._members[name], _if_answered(forecast)
            tally, worth = member.tally, 1 / np.maximum(1 + COUPLINGS * missed, _LEAST_CHANCE)
            if not tally.answers:  # what is known of it was presumably learned in this place
                assumed = min(forecast.samples, _MOST_ASSUMED)
                tally = Tally(assumed * plain, assumed, assumed * worth, worth)
            first = self._first_for(tally, forecast)
            missed = missed + np.minimum(first, 1)
            if is_wanted:
                member.taken += 1
                worth = np.minimum(worth, np.maximum(1 / first, 1))  # no chance exceeds 1
                fit = tally.exempt + (1 - tally.exempt) * _likelihood_ratio(
                    first * worth, plain, hit
                )
                self._scores, self._taken = self._scores + np.log(fit), self._taken + 1
                tally = Tally(
                    tally.hits * fade + hit,
                    tally.answers * fade + 1,
                    tally.exposure * fade + worth,
                    tally.recent + _RECENT_GAIN * (worth - tally.recent),
                    _EXEMPT_FADE * _EXEMPT + (1 - _EXEMPT_FADE) * tally.exempt / fit,
                    tally.has_missed or not hit,
                    self._scores,
                    self._taken,
                    self._credit,
                )
                self._replace(member, tally)

    def _first(self, tally: Tally) -> Floats:
        prior = _PRIOR_ATTEMPTS * self._pool[0] / self._pool[1]
        first: Floats = (tally.hits + prior) / (tally.exposure + _PRIOR_ATTEMPTS)
        return first

    def _first_for(self, tally: Tally, forecast: Forecast) -> Floats:
        """A forecast that its places in the order don't explain knows of a context or a change,
        which carries over as a factor. `chance` does the same for one coupling, without numpy."""
        first, plain = self._first(tally), _if_answered(forecast)
        low, high = tally.usual_range(forecast)
        if not low <= plain <= high:
            lately = first * tally.recent
            explained = np.clip(plain, np.minimum(low, lately), np.maximum(high, lately))
            first = first * plain / explained
        return first

    def _replace(self, member: _Member, tally: Tally) -> None:
        self._pool += tally.pooled() - member.tally.pooled()
        member.tally = tally

    def _judge(self) -> None:
        """Ever less often, since plans are made anew after it."""
        self._judge_at = self._taken + min(self._taken // 32, 64) + 1
        lead, before = float(self._scores.max()), self.coupling
        # The least that is plausible. One that is too high stops the attempts that would refute it.
        plausible = (self._scores >= lead - _PLAUSIBLE) & (COUPLINGS >= 0) | (self._scores == lead)
        self._best = best = int(plausible.argmax())
        self._scores = np.maximum(self._scores - max(lead - _MOST_EVIDENCE, 0.0), -_DECISIVE)
        # Until something has hit, the keys may just as well have been absent.
        has_hit = self._pool.item(0, 1) > _FAINT / 2 + 1e-6
        is_used = has_hit and lead > (_DECISIVE if before is None else 0.0)
        self.coupling = COUPLINGS.item(best) if is_used else None
        self.revision += is_used or before is not None

    def tally(self, name: str) -> Tally:
        return self._members[name].tally

    def restore(self, name: str, tally: Tally) -> None:
        for member in self._members.values() if not self._taken else ():
            member.is_trusted = True  # any that has no tally may be new
        member = self._members[name]
        self._replace(member, tally)
        member.spent, self._credit = tally.credit, max(self._credit, tally.credit)
        if tally.taken > self._taken:
            self._scores, self._taken = tally.scores, tally.taken
        self._judge()


def _is_coupled(cue: Cue) -> bool:
    """A hint's p, a summary's verdict or this very key's past says more than others' misses."""
    return cue.p is None and cue.place not in ("hit", "miss")


def _if_answered(forecast: Forecast) -> float:
    return (forecast.hit + 1e-9) / (forecast.hit + forecast.miss + 2e-9)


def _likelihood_ratio(coupled: Floats, plain: float, hit: bool) -> Floats:
    coupled = np.minimum(np.maximum(coupled, _LEAST_CHANCE), 1 - _LEAST_CHANCE)
    plain = min(max(plain, _LEAST_CHANCE), 1 - _LEAST_CHANCE)
    return coupled / plain if hit else (1 - coupled) / (1 - plain)
