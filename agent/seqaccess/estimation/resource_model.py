"""One resource: its models, and how an observation is shared out among them.

An attempt hits if the group is up, the resource is up, it can serve this context, and its answer
comes in time. An answer is evidence for all four. A failure counts against each as far as the
others would not explain it.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from seqaccess.estimation import bins, outages, spells
from seqaccess.estimation.attempt import AttemptModel
from seqaccess.estimation.contexts import context_of
from seqaccess.estimation.costs import Costs
from seqaccess.estimation.delays import Delays, Population
from seqaccess.estimation.groups import Group
from seqaccess.estimation.hit_rates import ERROR, MISS, SILENCE, HitRates
from seqaccess.estimation.posterior import GRID, likelihood
from seqaccess.estimation.slowdowns import Slowdowns
from seqaccess.model.forecast import Cue, Observation
from seqaccess.model.resource import Resource

_MOST_FOLLOWED = 8  # of a batch's delays, one by one; earlier ones say nothing more of the spell
_QUICK = 0.02  # of the timeout
_ANSWERS = {"hit": 0, "miss": 1, "rejected": 2}
_CUE, _CUE_AND_RESULT = operator.attrgetter("cue"), operator.attrgetter("cue", "result")
_TELLING_FADE = 0.95
_UNHEARD_RUN = 4  # failures, which condemn a resource that has never answered
_MOST_SURPRISE = math.log(20)  # no one failure counts as less likely than 1 in 20


@dataclass(slots=True)
class Shared:
    """What the resources of one agent learn together."""

    delays: Population = field(default_factory=Population)
    spells: list[float] = field(default_factory=lambda: list(spells.PRIOR))


class ResourceModel:
    def __init__(
        self,
        resource: Resource,
        timeout: float,
        shared: Shared,
        group: Group | None,
        tick: int,
    ) -> None:
        self.resource = resource
        self.timeout = timeout
        self.hit_rates = HitRates(resource.p)
        self.delays = Delays(shared.delays, timeout, resource.delay)
        self.spells = spells.Spells(shared.spells)
        self.outages = outages.Outages(outages.OF_A_RESOURCE, tick)
        self.slowdowns = Slowdowns(timeout)
        self.costs = Costs()
        self.group = group
        self.samples = 0
        self._tick = tick  # of the batch. Rates count from then, however long the attempts took
        self.has_answered = False
        # The share of recent answers that told of p. Failures are thinned alike, or a storm of
        # absent keys would leave only the failures to be counted.
        self._telling = 1.0
        self._usual_p: dict[Cue, float] = {}  # as it was when the run of failures began
        self._last_outage = range(0)  # its ticks

    @property
    def is_blank(self) -> bool:
        """Whether nothing is known beyond what the resource states."""
        return not (len(self.hit_rates) or self.outages.run.length or self.group)

    @property
    def chains(self) -> list[outages.Outages]:
        """Its own outages, and then its group's."""
        return [self.outages, self.group.outages] if self.group else [self.outages]

    @property
    def is_out(self) -> bool:
        return any(chain.declared for chain in self.chains)

    def resume(self, samples: int, has_answered: bool) -> None:
        """Carry on from an earlier agent."""
        self.samples, self.has_answered = samples, has_answered

    def attempt(self, cue: Cue, tick: int, p: float | None = None) -> AttemptModel:
        spell = self.spells
        if p is None:
            p = float(self.hit_rates.predict(cue, tick).now @ GRID)
        # Until it has hit, p is all that is known of it.
        sources = spell.predict(tick) if self.delays.hits.answers else spells.INDEPENDENT
        shares = self.hit_rates.failure_shares(cue)
        return AttemptModel(p, shares, sources, spell.last, *self.delays.predict(cue))

    def update(self, batch: Iterable[Observation], tick: int) -> None:
        self._tick = tick
        answers: list[Observation] = []
        for seen in batch:
            self.samples += 1
            if self._shows_price(seen):
                stated = self.resource.cost if seen.cue.cost is None else seen.cue.cost
                cost = stated if seen.cost is None else seen.cost
                self.costs.update(context_of(seen.cue), seen.stamp, cost)
            if seen.result in _ANSWERS:
                answers.append(seen)
                if 4 * len(answers) > self.samples:  # the first few change most
                    self._take_answers(answers)
                    answers = []
            elif seen.result == "cancelled" and not seen.elapsed:
                self.hit_rates.count_samples(seen.cue, 1)
            else:
                self._take_answers(answers)
                answers = []
                self._take_failure(seen)
        self._take_answers(answers)

    def _shows_price(self, seen: Observation) -> bool:
        """The planner allows for attempts that are free. One that was cut has run up only a part of
        its price, so a route that is never given enough time would come to look the cheapest."""
        if seen.cost_follows or seen.result in ("timeout", "cancelled"):
            return False
        if self.resource.charges_for(seen.result):
            return seen.cost is not None or bool(self.costs and seen.elapsed)
        return bool(seen.cost)

    def _take_answers(self, answers: list[Observation]) -> None:
        if not answers:
            return
        tick = max([seen.stamp for seen in answers])
        if self.outages.run.length and tick >= self.outages.tick:
            self._end_run(answers[0], tick)
        self.has_answered = True
        self.outages.answered(tick, len(answers))
        if self.group:
            self.group.answered(answers[0].stamp, tick, len(answers))

        counts: dict[Cue, list[int]] = defaultdict(lambda: [0, 0, 0])
        for (cue, result), same in itertools.groupby(answers, _CUE_AND_RESULT):
            counts[cue][_ANSWERS[result]] += len(list(same))
        telling = len(answers)
        for cue, (hits, misses, others) in counts.items():
            if others:
                telling -= others
                self.hit_rates.count_samples(cue, others)
            if hits or misses:
                self.hit_rates.update(cue, self._tick, likelihood(hits, misses), hits + misses)
            if misses:
                self.hit_rates.count_failure(cue, MISS, misses)
        share = telling / len(answers)
        self._telling = share + (self._telling - share) * _TELLING_FADE ** len(answers)
        self._take_delays(answers, tick)

    def _take_delays(self, answers: list[Observation], tick: int) -> None:
        if hits := [seen for seen in answers if seen.result == "hit"]:
            # Far below the timeout, a spell makes no difference to any plan.
            quick = max([seen.elapsed for seen in hits]) < _QUICK * self.timeout
            fresh = self._follow_spell(hits[-(2 if quick else _MOST_FOLLOWED) :])
            by_context: dict[tuple[Any, ...], list[float]] = defaultdict(list)
            for cue, same in itertools.groupby(hits, _CUE):
                by_context[cue[:3]] += [seen.elapsed for seen in same]
            for hinted, delays in by_context.items():
                for index, count in bins.tally(delays):
                    self.delays.update(Cue(*hinted), tick, index, count * fresh, cut=False)
        for index, count in bins.tally([seen.elapsed for seen in answers if seen.result == "miss"]):
            self.delays.missed(tick, index, count)

    def _end_run(self, answer: Observation, tick: int) -> None:
        usual = self.delays.predict(answer.cue)[0].usual.delay.quantile(0.5)
        was_slowdown = self.slowdowns.answered(answer.elapsed, usual)
        if not self.has_answered:  # it may just as well have been down at the start
            self.hit_rates.revert()
            self.delays.forget(tick)
        elif self.outages.declared and was_slowdown:
            self.delays.forget(tick)  # it was never given this long: it has been slow, not down
        # An answer in another context would leave open that it is the context which has changed.
        same = {context_of(cue) for cue in self._usual_p} == {context_of(answer.cue)}
        if self.outages.declared or (same and self.outages.predict(self.outages.tick) > 0.5):
            self.hit_rates.revert()
            self._last_outage = range(self._last_outage.start, tick)
        self.hit_rates.commit()

    def _follow_spell(self, hits: list[Observation]) -> float:
        """Returns the share of these delays that did not only repeat the one before."""
        expected, fresh = self.attempt(hits[-1].cue, hits[0].stamp), 0.0
        known = self.delays.hits
        for seen in hits:
            if seen.cue.context != hits[-1].cue.context and len(hits) > 1:
                fresh += 1
                continue
            position, tick = bins.position_of(seen.elapsed), seen.stamp
            sources = self.spells.predict(tick) if known.answers else expected.sources
            expected = expected._replace(sources=sources, last=self.spells.last)
            fits, near = expected.hit(int(position)), expected.delays.usual.near(position)
            if known.weight > 30:
                # Smoothing blurs a delay that keeps coming back, which is no sign of a spell.
                fits = fits._replace(
                    held=min(fits.held, fits.independent / min(1.1 * near + 1e-9, 1))
                )
            fresh += (freshness := expected.freshness(fits))
            if freshness > 0.5 and near * known.weight < 0.5:
                self.delays.outdate()
            self.spells.update(tick, fits)
            self.spells.answered(tick, position, expected.delays.whole)
        return fresh / len(hits)

    def _take_failure(self, seen: Observation) -> None:
        cue, tick, erred = seen.cue, seen.stamp, seen.result == "error"
        position, own, group = bins.position_of(seen.elapsed), self.outages, self.group
        if tick in self._last_outage:
            self.hit_rates.count_samples(cue, 1)
            return
        expected = self.attempt(cue, tick)
        if not own.run.length:
            self._usual_p = {}
            self._last_outage = range(tick, tick)
        if erred:
            self.delays.refusals.add(tick, int(position))
            if_up = (1 - expected.p) * expected.failure_shares[ERROR] + 1e-6
        else:
            if_up = expected.sources.weigh(expected.silence(position)) + 1e-6
        down = own.predict(tick) if tick >= own.answered_at else 0.0
        group_down = group.predict(tick) if group else 0.0
        # Outages that have always been errors hardly explain a silence, nor the other way round.
        typical = min(max(2 * (own.erring if erred else 1 - own.erring), 0.1), 1.0)
        either = 1 - (1 - down) * (1 - group_down)
        either = either * typical / (either * typical + 1 - either)
        surprise = self._surprise(seen, expected, position)

        if self.is_out:
            self.hit_rates.count_samples(cue, 1)
        else:
            self._take_failure_while_up(seen, expected, if_up, either)
        if seen.result == "cancelled" and not surprise:
            return
        if group:
            group.failed(tick, down + (1 - down) * if_up, surprise, erred=erred)
        own.failed(tick, group_down + (1 - group_down) * if_up / typical, surprise, erred=erred)
        if erred:
            self.slowdowns.erred()
        elif own.run.length:
            self.slowdowns.silent(tick, seen.elapsed)
        unheard = own.run.length >= _UNHEARD_RUN and not self.has_answered
        if (own.is_beyond_chance or unheard) and not self.is_out:
            own.declare()
            self.hit_rates.revert()
            self.spells.forget()

    def _surprise(self, seen: Observation, expected: AttemptModel, position: float) -> float:
        """Minus the logarithm of the failure's chance, as things stood before the run."""
        if len(self._usual_p) < 32:
            self._usual_p.setdefault(seen.cue, expected.p)
        p = self._usual_p.get(seen.cue, expected.p)
        chance = (1 - p) * expected.failure_shares[ERROR]
        if seen.result == "error":
            position = bins.position_of(self.timeout)
        chance += expected.sources.afresh.weigh(expected.silence(position, p))
        if chance > 0.8:
            return 0.0  # so short a wait tests nothing
        # A silence that may be part of the same slow spell as the last is no news.
        novel = (
            max(1 - expected.sources.held, 0.25)
            if self.outages.run.length and seen.result != "error"
            else 1
        )
        return novel * min(-math.log(chance + 1e-9), _MOST_SURPRISE)

    def _take_failure_while_up(
        self, seen: Observation, expected: AttemptModel, if_up: float, down: float
    ) -> None:
        cue, tick = seen.cue, seen.stamp
        blame = self._telling * (1 - down) * if_up / (down + (1 - down) * if_up)
        if seen.result == "error":
            evidence = down + (1 - down) * (1 - GRID) * expected.failure_shares[ERROR] + 1e-30
            self.hit_rates.update(cue, self._tick, evidence**self._telling, 1, provisional=True)
            self.hit_rates.count_failure(cue, ERROR, blame)
            return
        position = bins.position_of(seen.elapsed)
        evidence, fits = expected.silence_evidence(position, down), expected.silence(position)
        self.hit_rates.update(cue, self._tick, evidence**self._telling, 1, provisional=True)
        self.hit_rates.count_failure(cue, SILENCE, blame * expected.lost(position))
        self.delays.update(cue, tick, int(position), blame * expected.freshness(fits), cut=True)
        self.spells.update(tick, spells.Sources(*(down + (1 - down) * fit for fit in fits)))
        self.spells.outlasted(tick, expected.delay_after_silence(position, down))
