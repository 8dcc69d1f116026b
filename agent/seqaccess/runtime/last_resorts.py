"""Keeping time for every last resort, once resources have begun to fall silent.

Time is normally kept for one fallback. If that hangs too, the next gets a quarter of a quarter, and
a list with a short attempt timeout would get further.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from seqaccess.runtime.briefing import Briefing
from seqaccess.runtime.history import History
from seqaccess.runtime.safeguards import MARGIN
from seqaccess.runtime.slot import Slot


def longest_attempt(
    briefing: Briefing,
    slot: Slot,
    fallbacks: Sequence[Slot],
    tried: Iterable[Slot],
    now: float,
    left: float,
) -> float:
    """A resource that has not answered since one fell silent may be in the same outage. It gets
    the most of: what the others can spare, an equal share, and its slowest answer's time."""
    history, concerned = slot.history, (slot, *fallbacks, *tried)
    since = history.answered_at
    if not _like(concerned) and sum(one.history.silences > 0 for one in tried) >= 2:
        # None has ever answered. Were they all just slow, what is left would be no use anyway.
        return left / (sum(map(briefing.is_last_resort, fallbacks)) + 1)
    suspect = any(_has_fallen_silent(one.history, since) for one in concerned)
    if not (suspect or slot.capacity.is_stalled(now)):
        return left
    others, like = list(filter(briefing.is_last_resort, fallbacks)), _like(concerned)
    if not (others and like):
        return left
    others = [one for one in others if not one.history.silences] or others
    needed = sum(_need(one, like, now) * (2 if one.retries else 1) for one in others)
    # Every second silence is waited for twice as long, and so on, in case all have become slow.
    silences = history.silences + 1
    usual = MARGIN * (slot.expected_delay(now) or like) * (silences & -silences)
    return max(left - needed, left / (len(others) + 1), usual, MARGIN * history.peak)


def displaces_surer(
    briefing: Briefing, slot: Slot, fallbacks: Sequence[Slot], now: float, left: float
) -> bool:
    """Whether asking it would use up the time of a last resort that is well and has the key."""
    if _is_sure(briefing, slot):
        return False
    like = _like((slot, *fallbacks))
    surer = (one for one in fallbacks if briefing.is_last_resort(one) and _is_sure(briefing, one))
    if not (needs := [_need(one, like, now) for one in surer]):
        return False
    kept = sum(needs) if slot.history.silences else min(needs)
    return min(needs) / MARGIN < left < kept + _need(slot, like, now)


def _has_fallen_silent(history: History, since: float) -> bool:
    """One that has never answered may only be slower than was guessed."""
    return bool(history.answers and history.silences) and history.silenced_at > since


def _is_sure(briefing: Briefing, slot: Slot) -> bool:
    found_there = slot in briefing.cues and briefing.cues[slot].place == "hit"
    return (found_there or slot.has_most_keys) and not slot.history.failing_since


def _like(slots: Iterable[Slot]) -> float:
    """The delay that is assumed of one that has never answered."""
    return max(slot.history.usual for slot in slots)


def _need(slot: Slot, like: float, now: float) -> float:
    return MARGIN * (max(slot.history.high, slot.expected_delay(now)) or like)
