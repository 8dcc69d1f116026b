"""What is known of a group: whether it is down, and whether its members fail together."""

from __future__ import annotations

from typing import TYPE_CHECKING

from seqaccess.estimation.kinship import Kinship
from seqaccess.estimation.outages import SHARED, Outages
from seqaccess.estimation.streak import Streak, Suspect

if TYPE_CHECKING:
    from seqaccess.estimation.track import Track

_LEAST_SHARE = 0.2


class Rack:
    def __init__(self, tick: int) -> None:
        self.members: list[Track] = []
        self.outages = Outages(SHARED, tick)
        self.streak: Streak | None = None
        self._kinship = Kinship()
        self._failed: set[Track] = set()  # since a member last answered

    @property
    def matters(self) -> bool:
        """Members that have been failing apart are left to their own estimates, until two fail
        together. Declaring a group that is none then costs next to nothing."""
        return len(self._failed) > 1 or self._kinship.share() > _LEAST_SHARE

    @property
    def last_belief(self) -> float:
        """The chance of being down, as it stood after the last attempt."""
        return sum(self.outages.belief) if self.matters else 0.0

    def down(self, tick: int) -> float:
        return self.outages.down(tick) if self.matters else 0.0

    def _follows_first_failure(self, member: Track, tick: int) -> bool:
        return len(self._failed) == 1 and member not in self._failed and tick == self.outages.since

    def answered(self, member: Track, tick: int, times: int) -> None:
        if tick < self.outages.tick:
            return  # it began before the last failure, and says nothing about now
        if not self._failed:
            self._kinship.led(False, times)
        elif self._follows_first_failure(member, tick):
            self._kinship.followed(False, member.outages.down(tick))
        mattered, since = self.matters, self.outages.since
        # Several that failed together, and were not outlived within their request, were down.
        together = self.last_belief if len(self._failed) > 1 and tick > self.outages.tick else 0.0
        outage = max(self.outages.answered(tick, times), together)
        for failed in self._failed:
            for suspect in failed.streak.held if failed.streak else ():
                if suspect.tick >= since:
                    suspect.group_down = outage * mattered
        self._failed.clear()
        self.streak = None

    def failed(self, member: Track, suspect: Suspect, if_up: float, now: float) -> float:
        """Take a failure that had the chance `if_up` with all well. Returns the chance that the
        group was down, leaving this failure out of it."""
        tick = suspect.tick
        if self.outages.answered_after(tick):
            return 0.0
        own, before, share = member.outages.down(tick), self.outages.down(tick), None
        if not self._failed:
            self._kinship.led(True)
            if not member.streak:
                share = self._kinship.share() * (1 - suspect.slow_hit)
                before = share * if_up / (1 - share + share * if_up)
        elif self._follows_first_failure(member, tick):
            self._kinship.followed(True, own + (1 - own) * suspect.slow_hit * if_up)
        self._failed.add(member)
        self.streak = self.streak or Streak(tick, now)
        self.streak.extend(tick, now)
        if self._failed == {member} and member.streak and not self.matters:
            return 0.0
        suspect.group_down = (
            self.outages.failed(tick, own + (1 - own) * if_up, share) * self.matters
        )
        return before * self.matters
