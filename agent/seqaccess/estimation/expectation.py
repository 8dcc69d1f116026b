"""What one attempt on a resource that is up is expected to do."""

from __future__ import annotations

from typing import NamedTuple, TypeVar

from seqaccess.estimation import bins
from seqaccess.estimation.delays import Delays, Shape
from seqaccess.estimation.rates import GRID
from seqaccess.estimation.spells import Held, Ways
from seqaccess.model.planner import Floats

MISS, ERROR, SILENCE = range(3)
_Figure = TypeVar("_Figure", float, Floats)


class Fits(NamedTuple):
    """How likely a result is from each source of answers."""

    held: float = 0.0
    whole: float = 0.0
    usual: float = 0.0
    late: float = 0.0
    refusal: float = 0.0


class Expectation(NamedTuple):
    """With the chance `p` it hits as usual. The rest is refused, or silent for longer than usual.

    On a congested path silence is no more than slowness, and the delays alone tell of it.
    """

    p: float
    failure_shares: list[float]
    ways: Ways
    held: Held | None
    delays: Delays
    refusals: Shape

    @property
    def refusing(self) -> float:
        return 1 - self.failure_shares[SILENCE]

    @property
    def sources(self) -> tuple[Shape, Shape, Shape, Shape]:
        delays = self.delays
        return (
            self.held.shape if self.held else delays.whole,
            delays.whole,
            delays.usual,
            delays.late,
        )

    def blend(
        self, p: float, ways: Ways, held: _Figure, whole: _Figure, usual: _Figure, late: _Figure
    ) -> _Figure:
        """The chance of a hit, given that from each source."""
        unrefused = 1 - (1 - p) * self.refusing
        blended: _Figure = (
            (ways.congested_held * unrefused + ways.lossy_held * p) * held
            + ways.congested_fresh * unrefused * whole
            + ways.lossy_fresh * p * usual
            + ways.lossy * (unrefused - p) * late
        )
        return blended

    def likelihoods(self, p: float, fits: Fits) -> Ways:
        refused = (1 - p) * self.refusing
        refusal = refused * fits.refusal
        unusual = refusal + (1 - p - refused) * fits.late
        return Ways(
            (1 - refused) * fits.held + refusal,
            (1 - refused) * fits.whole + refusal,
            p * fits.held + unusual,
            p * fits.usual + unusual,
        )

    def chance(self, fits: Fits) -> float:
        return self.ways.weigh(self.likelihoods(self.p, fits))

    def hit(self, index: int) -> Fits:
        delays = self.delays
        shares = (float(shape.shares[index]) for shape in (delays.whole, delays.usual, delays.late))
        return Fits(self.held.share(index) if self.held else 0.0, *shares)

    def refusal(self, kind: int) -> Fits:
        return Fits(refusal=self.failure_shares[kind] / self.refusing)

    def silence(self, position: float) -> Fits:
        return Fits(*(shape.beyond(position) for shape in (*self.sources, self.refusals)))

    def unanswered(self, position: float) -> float:
        """The chance of an error, or of silence through a wait that ends at this position."""
        fits = self.silence(position)
        erring = self.refusal(ERROR).refusal
        return min(self.chance(fits._replace(refusal=erring + (1 - erring) * fits.refusal)), 1.0)

    def freshness(self, fits: Fits) -> float:
        """Given a result, the chance that it shows a delay that was drawn afresh."""
        fresh = self.chance(fits._replace(held=0.0, refusal=0.0))
        return (fresh + 1e-300) / (self.chance(fits) + 1e-300)

    def evidence(self, fits: Fits, anyway: float, times: int = 1) -> Floats:
        """For each `p`, the likelihood of a result that also had the chance `anyway` of some other
        cause. It is judged as on a lossy link, since there `p` has the most to explain."""
        ways = self.ways.if_lossy
        never, always = (ways.weigh(self.likelihoods(p, fits)) for p in (0.0, 1.0))
        line = anyway + (1 - anyway) * (never + (always - never) * GRID) + 1e-300
        evidence: Floats = (line / line.max()) ** times + 1e-30
        return evidence

    def lost(self, fits: Fits) -> float:
        """Judged likewise, the chance that a silence was no usual answer or refusal on its way."""
        lossy = self._replace(ways=self.ways.if_lossy)
        return lossy.chance(Fits(late=fits.late)) / (lossy.chance(fits) + 1e-300)

    def delay_after_silence(self, position: float, anyway: float) -> Floats:
        """By bin, in proportion, where the delay was if a wait that ended here saw no answer."""
        ways, (held, whole, usual, late) = self.ways, self.sources
        unseen = anyway + (1 - anyway) * (bins.INDEXES + 1 - position).clip(0.0, 1.0)
        lost = (1 - self.p) * (anyway + (1 - anyway) * late.beyond(position))
        congested = ways.congested_held * held.shares + (ways.congested_fresh + 1e-6) * whole.shares
        lossy = ways.lossy_held * held.shares + ways.lossy_fresh * usual.shares
        mass: Floats = (congested + self.p * lossy) * unseen + lost * lossy + 1e-30
        return mass
