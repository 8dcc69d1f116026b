"""The chance p of a hit while the resource is up and is given the time, and how the rest fail.

It is hierarchical. With P(x) for the posterior in context x:

    prior of a context     its hint's p, or else  1.5 * first guess + sum of P over the others
    prior of a situation   0.15 * P(its context) + 0.85 * a vague one

A situation's own posterior counts as far as situations have been seen to differ in that context,
so what predicts nothing is ignored.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from seqaccess.estimation.bins import normalised
from seqaccess.estimation.contexts import Contexts, context_of, situation_of
from seqaccess.estimation.posterior import (
    GRID,
    JEFFREYS,
    Belief,
    Chance,
    Lifetimes,
    around,
    likelihood,
)
from seqaccess.model.forecast import Cue
from seqaccess.model.planner import Floats

MISS, ERROR, SILENCE = range(3)
_FIRST_GUESS = around(0.7, 1.1)  # most resources that anyone lists work nearly always
_KIND_MEMORY = 20  # failures


class Record(NamedTuple):
    """A context's evidence as counts, to save and to lend."""

    hits: float
    attempts: float
    samples: int
    failures: tuple[float, float, float]


class _Context:
    __slots__ = ("borrowed", "chance", "differ", "failures", "pooled", "samples", "situations")

    def __init__(self) -> None:
        self.chance = Chance()
        self.situations: dict[Hashable, Chance] = {}
        self.differ = 0.5  # the chance that its situations differ
        self.failures = [0.0, 0.0, 0.0]  # recent ones, by kind
        self.borrowed = (0.0, 0.0)  # other agents' hits and attempts
        self.pooled: Floats | float = 0.0  # what it adds to the other contexts' prior
        self.samples = 0


_UNSEEN = _Context()


class HitRates:
    def __init__(self, stated: float | None) -> None:
        self.most_contexts = 1
        self.lifetimes = Lifetimes()
        self._first_guess = _FIRST_GUESS if stated is None else around(stated)
        self._contexts: Contexts[_Context] = Contexts()
        self._pool: Floats = np.zeros_like(GRID)
        self._failures = [1.0, 0.5, 1.0]  # over all contexts
        self._before: dict[_Context, tuple[Chance, dict[Hashable, Chance]]] = {}

    def __len__(self) -> int:
        return len(self._contexts)

    def __contains__(self, context: Hashable) -> bool:
        return context in self._contexts

    def _known(self, cue: Cue) -> _Context:
        return self._contexts.get(context_of(cue), _UNSEEN)

    def samples(self, cue: Cue) -> int:
        return self._known(cue).samples

    def situations(self, cue: Cue) -> int:
        """How many share the requests of this cue's context."""
        return 1 if situation_of(cue) is None else len(self._known(cue).situations) or 1

    def commonest(self) -> list[Hashable]:
        known = self._contexts
        return sorted(known, key=lambda key: -known[key].samples - known[key].borrowed[1])

    def _in_context(self, context: _Context, hinted: float | None, tick: int) -> Belief:
        prior = self._first_guess
        if hinted is not None:
            prior = around(hinted)
        elif len(self._contexts) > (context is not _UNSEEN):
            prior = normalised(1.5 * prior + np.maximum(self._pool - context.pooled, 0.0))
        hits, attempts = context.borrowed
        if attempts:
            prior = normalised(prior * likelihood(hits, attempts - hits))
        return context.chance.predict(prior, self.lifetimes, tick)

    def _in_situation(self, context: _Context, cue: Cue, overall: Belief, tick: int) -> Belief:
        # A hint or a summary says little of a key whose own past is known.
        vague = (overall.prior + JEFFREYS) / 2 if cue.recency or cue.place else overall.prior
        chance = context.situations.get(situation_of(cue)) or Chance()
        return chance.predict(0.15 * overall.now + 0.85 * vague, self.lifetimes, tick)

    def predict(self, cue: Cue, tick: int) -> Belief:
        context = self._known(cue)
        overall = self._in_context(context, cue.p, tick)
        if situation_of(cue) is None:
            return overall
        own = self._in_situation(context, cue, overall, tick)
        # That the others do not differ says little of one that has hardly been tried.
        tried = context.situations.get(situation_of(cue), Chance()).updates
        differ = max(context.differ, 0.5 / (1 + tried))
        return own._replace(
            posterior=differ * own.posterior + (1 - differ) * overall.posterior,
            unchanged=differ * own.unchanged + (1 - differ) * overall.unchanged,
        )

    def failure_shares(self, cue: Cue) -> list[float]:
        """How a failure divides into miss, error and silence."""
        overall = sum(self._failures)
        own = zip(self._known(cue).failures, self._failures, strict=True)
        counts = [count + usual / overall for count, usual in own]
        total = sum(counts)
        return [count / total for count in counts]

    def update(
        self, cue: Cue, tick: int, evidence: Floats, attempts: int, *, provisional: bool = False
    ) -> None:
        """Take the likelihood of some attempts. What is `provisional` can be reverted."""
        context = self._use(context_of(cue))
        context.samples += attempts
        if provisional:
            self._before.setdefault(context, (context.chance, dict(context.situations)))
        overall = judged = self._in_context(context, cue.p, tick)
        if (situation := situation_of(cue)) is not None:
            own = judged = self._in_situation(context, cue, overall, tick)
            chance = context.situations.get(situation) or Chance()
            context.situations[situation] = chance.updated(own, evidence, tick)
            differ = context.differ * float(own.now @ evidence)
            differ /= differ + (1 - context.differ) * float(overall.now @ evidence)
            context.differ = min(max(differ, 0.002), 0.998)
        self.lifetimes.update(judged, evidence)
        context.chance = context.chance.updated(overall, evidence, tick)
        self._share(context, overall.prior)

    def count_failure(self, cue: Cue, kind: int, weight: float) -> None:
        context, fade = self._use(context_of(cue)), (1 - 1 / _KIND_MEMORY) ** weight
        context.failures = [count * fade for count in context.failures]
        self._failures = [count * fade + 1e-4 for count in self._failures]
        context.failures[kind] += weight
        self._failures[kind] += weight

    def count_samples(self, cue: Cue, attempts: int) -> None:
        """Of attempts that say nothing about the chance."""
        self._use(context_of(cue)).samples += attempts

    def commit(self) -> None:
        self._before.clear()

    def revert(self) -> None:
        """Take back the provisional updates: they were an outage's doing."""
        for context, (chance, situations) in self._before.items():
            context.chance, context.situations = chance, situations
            self._share(context, self._first_guess)
        self._before.clear()

    def _use(self, key: Hashable) -> _Context:
        context, dropped = self._contexts.use(key, _Context, self.most_contexts)
        for old in dropped:
            self._pool -= old.pooled
            self._before.pop(old, None)
        return context

    def _share(self, context: _Context, prior: Floats) -> None:
        known = context.samples + context.borrowed[1]
        pooled = normalised(prior * context.chance.evidence) * (known / (known + 1))
        self._pool += pooled - context.pooled
        context.pooled = pooled

    def record(self, key: Hashable) -> Record:
        context = self._contexts[key]
        miss, error, silence = context.failures
        return Record(
            *context.chance.counts(context.samples), context.samples, (miss, error, silence)
        )

    def restore(self, key: Hashable, record: Record, tick: int) -> None:
        context = self._use(key)
        context.chance = Chance(likelihood(record.hits, record.attempts - record.hits), tick)
        context.samples, context.failures = record.samples, list(record.failures)
        self._share(context, self._first_guess)

    def borrow(self, records: dict[Hashable, Record]) -> None:
        """In place of what was borrowed before. It never displaces a context of one's own."""
        for context in self._contexts.values():
            context.borrowed = (0.0, 0.0)
        for key, record in records.items():
            if key in self._contexts or len(self._contexts) < self.most_contexts:
                context = self._contexts.setdefault(key, _Context())
                context.borrowed = (record.hits, record.attempts)
                if not context.samples:
                    context.failures = list(record.failures)
                lent = likelihood(record.hits, record.attempts - record.hits)
                self._share(context, self._first_guess * lent)
