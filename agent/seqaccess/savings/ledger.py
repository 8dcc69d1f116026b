"""Requests counted by what is known of them. Ledgers can be pickled and added together."""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from seqaccess.model.explanation import context_label

MAX_RESOURCES = 32  # a record describes no more
MAX_PATTERNS = 2000

# What is known of one resource in one request. It LACKS a key that proved not to exist.
UNASKED, HIT, FAILED, LACKS = range(4)
# A resource as the agent saw it beforehand: its name, its context, and its chance as rounded
# log-odds, which stands for what else the agent knew, such as an outage or the key's past.
Cell = tuple[str, str, int]
# Each resource in the listed order, with what is known of it.
Pattern = tuple[tuple[Cell, int], ...]

_COMPARABLE = frozenset(("success", "exhausted", "deadline", "declined"))
# Reasons for which a list would pass over a resource too: for a while, or in one request.
_LASTING = frozenset(("paused", "over_budget", "disabled"))
_PASSING = frozenset(("full", "not_preferred"))
_MOST_CONTEXTS = 64  # over all resources; later ones are taken together
_SUREST = 0.998


class Tried(Protocol):
    @property
    def resource(self) -> str: ...
    @property
    def result(self) -> str: ...
    @property
    def elapsed(self) -> float: ...
    @property
    def cost(self) -> float: ...


class Believed(Protocol):
    @property
    def resource(self) -> str: ...
    @property
    def context(self) -> Hashable: ...
    @property
    def p(self) -> float: ...
    @property
    def cost(self) -> float: ...


class Ended(Protocol):
    """An Outcome, or its record in a log."""

    @property
    def status(self) -> str: ...
    @property
    def absent(self) -> bool: ...
    @property
    def coalesced(self) -> bool: ...
    @property
    def attempts(self) -> Sequence[Tried]: ...


class Planned(Protocol):
    """An Explanation, or the same record."""

    @property
    def planner(self) -> str: ...
    @property
    def timeout(self) -> float: ...
    @property
    def reward(self) -> float: ...
    @property
    def estimates(self) -> Sequence[Believed]: ...


@dataclass(slots=True)
class Visits:
    """Sums over the requests in which one resource hit, or in which it failed, with any retries."""

    count: int = 0
    cost: float = 0.0
    squared_cost: float = 0.0
    seconds: float = 0.0

    def add(self, count: int, cost: float, squared_cost: float, seconds: float) -> None:
        self.count += count
        self.cost += cost
        self.squared_cost += squared_cost
        self.seconds += seconds


@dataclass(slots=True)
class Account:
    """The requests of the agent, or those of a fixed list."""

    requests: int = 0
    served: int = 0
    overlapped: int = 0  # requests in which an attempt was overtaken and cancelled
    crowded: int = 0  # requests that found a resource full
    failures: int = 0  # of attempts
    silences: int = 0  # those of them that timed out
    paid: float = 0.0
    timeouts: float = 0.0  # summed, as the rewards are
    rewards: float = 0.0
    patterns: Counter[Pattern] = field(default_factory=Counter)
    visits: dict[tuple[str, int], Visits] = field(default_factory=dict)  # by name and HIT or FAILED
    prices: dict[str, float] = field(default_factory=dict)  # as the agent last believed them
    contexts: set[tuple[str, str]] = field(default_factory=set)
    # A record names only what its request came to, so a bar stands until there is other news.
    barred: set[str] = field(default_factory=set, compare=False)

    def cell(self, belief: Believed) -> Cell:
        name, context = belief.resource, context_label(belief.context) or ""
        if context and len(self.contexts) < _MOST_CONTEXTS:
            self.contexts.add((name, context))
        chance = min(max(belief.p, 1 - _SUREST), _SUREST)
        odds = round(math.log(chance / (1 - chance)))
        return name, context if (name, context) in self.contexts else "", odds

    def merge(self, other: Account) -> None:
        self.requests += other.requests
        self.served += other.served
        self.overlapped += other.overlapped
        self.crowded += other.crowded
        self.failures += other.failures
        self.silences += other.silences
        self.paid += other.paid
        self.timeouts += other.timeouts
        self.rewards += other.rewards
        self.patterns.update(other.patterns)
        for key, more in other.visits.items():
            sums = more.count, more.cost, more.squared_cost, more.seconds
            self.visits.setdefault(key, Visits()).add(*sums)
        self.prices |= other.prices
        self.thin()

    def thin(self) -> None:
        """Of two rare patterns one takes both counts, by a draw that leaves each mean as it was."""
        if len(self.patterns) <= MAX_PATTERNS:
            return
        draw = random.Random(self.requests).random
        rare = self.patterns.most_common()[MAX_PATTERNS // 2 :]
        for (one, mine), (other, theirs) in zip(rare[::2], rare[1::2], strict=False):
            kept, dropped = (one, other) if draw() * (mine + theirs) < mine else (other, one)
            self.patterns[kept] += self.patterns.pop(dropped)
        self.thin()


@dataclass(slots=True)
class Ledger:
    agent: Account = field(default_factory=Account)
    fixed: Account = field(default_factory=Account)
    undescribed: int = 0  # requests whose plans don't list their resources

    def __add__(self, other: Ledger) -> Ledger:
        total = Ledger(undescribed=self.undescribed + other.undescribed)
        for part in (self, other):
            total.agent.merge(part.agent)
            total.fixed.merge(part.fixed)
        return total

    def add(self, request: Ended, plan: Planned, skipped: Mapping[str, str]) -> None:
        """Requests that were cancelled, rejected or shared with another say nothing of orders."""
        if request.coalesced or request.status not in _COMPARABLE:
            return
        account = self.fixed if plan.planner == "fixed" else self.agent
        beliefs = {one.resource: one for one in plan.estimates}
        known, visits = _summed(request.attempts)
        if not beliefs or not visits.keys() <= beliefs.keys():
            self.undescribed += 1
            return
        account.requests += 1
        if len(account.prices) > MAX_RESOURCES:
            return
        for one in plan.estimates:
            account.prices[one.resource] = one.cost
        account.served += request.status == "success"
        account.overlapped += len(known) < len(visits)
        account.crowded += "full" in skipped.values()
        for attempt in request.attempts:
            account.failures += attempt.result != "hit"
            account.silences += attempt.result == "timeout"
        account.timeouts += plan.timeout
        account.rewards += plan.reward
        for name, (cost, seconds) in visits.items():
            account.paid += cost
            if name in known:
                if (key := (name, known[name])) not in account.visits:
                    account.visits[key] = Visits()
                account.visits[key].add(1, cost, cost * cost, seconds)
        account.barred.difference_update(visits, skipped)
        account.barred.update(name for name in beliefs if skipped.get(name) in _LASTING)
        listed = [
            name
            for name in beliefs
            if name in known or not (name in account.barred or skipped.get(name) in _PASSING)
        ]
        # A miss that ended the search would have ended a list's too. A summary's "no" would not.
        while request.absent and listed and listed[-1] not in known:
            if skipped.get(listed[-1]) == "summary" or not known:
                break
            listed.pop()
        rest = LACKS if request.absent else UNASKED
        pattern = tuple((account.cell(beliefs[name]), known.get(name, rest)) for name in listed)
        account.patterns[pattern] += 1
        account.thin()


def _summed(attempts: Sequence[Tried]) -> tuple[dict[str, int], dict[str, tuple[float, float]]]:
    """By resource: how its attempts ended unless they were cancelled, and their cost and time."""
    known: dict[str, int] = {}
    visits: dict[str, tuple[float, float]] = {}
    for attempt in attempts:
        name = attempt.resource
        cost, seconds = visits.get(name, (0.0, 0.0))
        visits[name] = cost + attempt.cost, seconds + attempt.elapsed
        if attempt.result == "hit":
            known[name] = HIT
        elif attempt.result != "cancelled":
            known.setdefault(name, FAILED)
    return known, visits
