"""From an adapter's hint and a summary's verdict to the cue that estimates are kept under."""

from __future__ import annotations

import logging
import math

from seqaccess.estimation.keys.cues import NO_CUE
from seqaccess.model.forecast import Cue
from seqaccess.model.interfaces import Adapter, Summary
from seqaccess.model.messages import Hint, Request
from seqaccess.model.resource import Resource
from seqaccess.runtime.safe_text import describe

# How often a summary is first thought to miss a key that arrived after it was made.
_FALSE_NEGATIVE_RATE = 0.05
_LEAST_IF_NEGATIVE = 0.02  # a summary made when the cache was still empty says nothing of today
_VERDICT_MEMORY = 4096

logger = logging.getLogger("seqaccess")


def hit_chances(present: float, false_positive_rate: float) -> tuple[float, float]:
    """P(hit | positive) and P(hit | negative) by Bayes' rule, if a share `present` of keys is."""
    present = min(max(present, 0.001), 0.999)
    true_positive = present * (1 - _FALSE_NEGATIVE_RATE)
    false_negative = present * _FALSE_NEGATIVE_RATE
    return (
        true_positive / (true_positive + (1 - present) * false_positive_rate),
        false_negative / (false_negative + (1 - present) * (1 - false_positive_rate)),
    )


def _rounded_chance(p: float | None) -> float | None:
    if p is None or not 0 < p < 1:
        return p
    odds = math.exp(round(8 * math.log(min(max(p / (1 - p), 1e-6), 1e6))) / 8)
    return odds / (1 + odds)


def _rounded(amount: float | None, steps_a_doubling: int) -> float | None:
    if not amount:
        return amount
    return float(2 ** (round(steps_a_doubling * math.log2(amount)) / steps_a_doubling))


class Hinter:
    """One resource's. A hint or a summary that fails costs only the hint."""

    def __init__(self, resource: Resource, adapter: Adapter, *, exact: bool) -> None:
        """Unless they must be `exact`, a hint's figures are rounded."""
        self._name, self._adapter, self._exact = resource.name, adapter, exact
        self._summary, self._stated = resource.summary, resource.p
        self._has_hints = getattr(adapter.hint, "__func__", None) is not Adapter.hint
        self.active = self._has_hints or self._summary is not None
        self._count = self._positives = self._next_review = 0.0
        self.verdicts = (NO_CUE, NO_CUE)  # the cues of a negative and a positive
        self._warned = False

    def cue(self, request: Request, costs: dict[str, float]) -> Cue:
        """A cue's cost is rounded, so a hinted cost also goes into `costs` as it is."""
        cue = NO_CUE
        try:
            if self._summary is not None:
                verdict = self._summary.verdict(request, self._adapter)
                if verdict is not None:
                    cue = self._from_verdict(bool(verdict), self._summary)
            if self._has_hints and (hint := self._adapter.hint(request)) is not None:
                hash(hint.context)
                if hint.cost is not None:
                    costs[self._name] = hint.cost
                cue = _combined(cue, hint, self._exact)
        except Exception as error:
            if not self._warned:
                self._warned = True
                logger.warning("resource %r: its hint failed: %s", self._name, describe(error))
        return cue

    def _from_verdict(self, positive: bool, summary: Summary) -> Cue:
        if self._count >= self._next_review:
            self._review(summary.false_positive_rate)
        self._count += 1
        self._positives += positive
        return self.verdicts[positive]

    def _review(self, false_positive_rate: float) -> None:
        if self._count > _VERDICT_MEMORY:
            self._count, self._positives = self._count / 2, self._positives / 2
        self._next_review = 1.5 * self._count + 4
        # The share of positive verdicts shows how many keys are present, before any is asked for.
        positives = (self._positives + 1) / (self._count + 2)
        present = (positives - false_positive_rate) / max(1 - false_positive_rate, 1e-3)
        present = max(present, 0.1 * positives) if self._stated is None else self._stated
        if_positive, if_negative = hit_chances(present, false_positive_rate)
        self.verdicts = (
            Cue("negative", _rounded_chance(max(if_negative, _LEAST_IF_NEGATIVE))),
            # A key may have been evicted since, so a positive is never a certainty.
            Cue("positive", _rounded_chance(min(if_positive, 0.95))),
        )


def _combined(verdict: Cue, hint: Hint, exact: bool) -> Cue:
    context = hint.context
    if verdict is not NO_CUE:
        context = verdict.context if context is None else (verdict.context, context)
    if hint.p is None and hint.delay is None and hint.cost is None:
        return Cue(context, verdict.p)
    if exact:
        return Cue(context, verdict.p if hint.p is None else hint.p, hint.delay, hint.cost)
    p = verdict.p if hint.p is None else _rounded_chance(hint.p)
    return Cue(context, p, _rounded(hint.delay, 12), _rounded(hint.cost, 32))
