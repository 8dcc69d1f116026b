"""Trying one resource again within a request: how well that goes, how long to pause, and a budget
that keeps retries from piling onto a resource that is down."""

from __future__ import annotations

_MOST_SAVED = 15.0
_EARNED_BY_ASKING = 0.1  # so a resource that always fails gets a tenth more attempts, and no more
_FIRST_EARNING, _MOST_EARNED = 0.5, 1024.0  # by an answer; it doubles with each in a row
_PRIOR_HITS = 3.0
_FADE, _FADE_UNTRIED = 0.98, 0.99
_LEAST_PAUSE_SECONDS = 0.05


class Retries:
    def __init__(self) -> None:
        self._saved = _MOST_SAVED
        self._hits = self._expected_hits = 0.0
        self._pause = 0.0
        self._earning = _FIRST_EARNING

    @property
    def open(self) -> bool:
        return self._saved >= 1

    @property
    def success(self) -> float:
        """How often a retry hits, over how often any attempt does, in eighths. It is low where
        failures come in runs."""
        ratio = (self._hits + _PRIOR_HITS) / (self._expected_hits + _PRIOR_HITS)
        return min(round(8 * ratio) / 8, 1.0)

    def pause(self, attempts: int, left: float, attempts_left: int) -> float:
        """The longest pause after an error. It doubles with each attempt of the request."""
        return min(self._pause * 2.0 ** min(attempts - 1, 30), left / (attempts_left + 1))

    def begin(self, retry: bool) -> None:
        if retry:
            self._saved -= 1
        else:  # what was saved for a burst lapses with the requests after it
            self._saved = max(min(self._saved + _EARNED_BY_ASKING, _MOST_SAVED), self._saved - 0.5)

    def answered(self, in_flight: int) -> None:
        """More is saved for attempts still in flight, since many may fail together. A run of
        answers shows that an outage is over, and its backlog has little time left."""
        earned, self._earning = max(self._earning, 1.0), min(2 * self._earning, _MOST_EARNED)
        self._saved = max(min(self._saved + earned, _MOST_SAVED + in_flight), self._saved)

    def failed(self) -> None:
        """What retries have taught fades too, or once it had stopped them it would never change."""
        self._earning = _FIRST_EARNING
        self._pause *= _FADE
        self._hits *= _FADE_UNTRIED
        self._expected_hits *= _FADE_UNTRIED

    def retried(self, hit: bool, chance: float) -> None:
        self._hits = self._hits * _FADE + hit
        self._expected_hits = self._expected_hits * _FADE + chance
        if hit:
            self._pause /= 2

    def erred_again(self, delay: float, timeout: float) -> None:
        first = min(max(10 * delay, _LEAST_PAUSE_SECONDS), timeout / 32)
        self._pause = min(max(2 * self._pause, first), timeout / 4)
