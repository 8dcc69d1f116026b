"""What one attempt on a resource that is up is expected to do.

With r the chance of a refusal (a miss or an error), the chance of a hit by time w is

    held * (1 - r) * H(w)  +  fresh * (1 - r) * F(w)  +  independent * (p U(w) + (1 - r - p) L(w))

H is the last delay and F all delays, silence included. On a lossy link F is split into the usual
answers U and those that come late or never, L, so that each context has its own share of silence.
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

from seqaccess.estimation import bins
from seqaccess.estimation.hit_rates import SILENCE
from seqaccess.estimation.kaplan_meier import Distribution, Survival
from seqaccess.estimation.posterior import GRID
from seqaccess.estimation.spells import LastDelay, Sources
from seqaccess.model.planner import Floats

_Figure = TypeVar("_Figure", float, Floats)


class AttemptModel(NamedTuple):
    p: float
    failure_shares: list[float]
    sources: Sources
    last: LastDelay | None
    delays: Survival
    refusals: Distribution

    @property
    def refusing(self) -> float:
        """The share of failures that are refusals."""
        return 1 - self.failure_shares[SILENCE]

    @property
    def distributions(self) -> tuple[Distribution, Distribution, Distribution, Distribution]:
        """H, F, U and L."""
        delays = self.delays
        held = self.last.distribution if self.last else delays.whole
        return held, delays.whole, delays.usual, delays.late

    def blend(
        self,
        p: float,
        sources: Sources,
        held: _Figure,
        whole: _Figure,
        usual: _Figure,
        late: _Figure,
    ) -> _Figure:
        """The formula above, given the four distributions' values."""
        unrefused = 1 - (1 - p) * self.refusing
        blended: _Figure = (
            sources.held * unrefused * held
            + sources.fresh * unrefused * whole
            + sources.independent * p * usual
            + sources.independent * (unrefused - p) * late
        )
        return blended

    def _by_source(self, p: float, held: float, whole: float, usual: float, late: float) -> Sources:
        unrefused = 1 - (1 - p) * self.refusing
        return Sources(unrefused * held, unrefused * whole, p * usual + (unrefused - p) * late)

    def hit(self, index: int) -> Sources:
        """The likelihood of a hit in this bin, from each source."""
        delays = self.delays
        shares = (float(one.shares[index]) for one in (delays.whole, delays.usual, delays.late))
        return self._by_source(self.p, self.last.share(index) if self.last else 0.0, *shares)

    def silence(self, position: float, p: float | None = None) -> Sources:
        """The likelihood of no answer by this position, from each source."""
        p = self.p if p is None else p
        refusal = (1 - p) * self.refusing * self.refusals.beyond(position)
        unseen = self._by_source(p, *(one.beyond(position) for one in self.distributions))
        return Sources(*(chance + refusal for chance in unseen))

    def silence_evidence(self, position: float, down: float) -> Floats:
        """For each p, the likelihood of that silence. It is judged as on a lossy link, since there
        p has the most to explain."""
        never, always = (self.silence(position, p).independent for p in (0.0, 1.0))
        evidence: Floats = down + (1 - down) * (never + (always - never) * GRID) + 1e-30
        return evidence

    def lost(self, position: float) -> float:
        """Judged likewise, the chance that no usual answer or refusal was still on its way."""
        late = (1 - self.p) * self.failure_shares[SILENCE] * self.delays.late.beyond(position)
        return late / (self.silence(position).independent + 1e-300)

    def freshness(self, likelihoods: Sources) -> float:
        """Given a result, the chance that its delay was not just the last one again."""
        held = self.sources.held * likelihoods.held
        return 1 - held / (self.sources.weigh(likelihoods) + 1e-300)

    def delay_after_silence(self, position: float, down: float) -> Floats:
        """By bin, in proportion, where the delay was if a wait that ended here saw no answer."""
        held, whole, _, _ = self.distributions
        unseen = down + (1 - down) * (bins.INDEXES + 1 - position).clip(0.0, 1.0)
        prior = self.sources.held * held.shares + (self.sources.fresh + 1e-6) * whole.shares
        mass: Floats = prior * unseen + 1e-30
        return mass
