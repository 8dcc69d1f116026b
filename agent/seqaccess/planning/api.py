"""plan(): check the input, ask a planner, then check and score its answer."""

from __future__ import annotations

import functools
import itertools
import operator
import sys
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from seqaccess.model import checks
from seqaccess.model.errors import InputError, PluginError
from seqaccess.model.planner import TOLERANCE, Plan, Planner, Problem, Proposal
from seqaccess.planning.inputs import Rows, make_problem
from seqaccess.planning.shortlist import Shortlist
from seqaccess.planning.value import evaluate
from seqaccess.registry import Registry, installed

PlannerSpec = str | Mapping[str, Any] | Planner | type[Planner]

_PLAIN_ORDER = frozenset((int,))


def plan(
    rows: Rows,
    deadline: float,
    planner: PlannerSpec = "auto",
    *,
    reward: float = 1.0,
    groups: Iterable[Hashable] | None = None,
    group_up: Mapping[Any, float] | None = None,
    max_parallel: int = 1,
    **options: Any,
) -> Plan:
    """Choose which resources to try within `deadline`, and in what order.

    `rows` holds a (p, cost, delay) for each resource, and `reward` is what a success is worth in
    the unit of cost. `planner` is a name, `module:attribute`, a mapping with a name and options,
    or a Planner; further keywords are its options.

    `groups` has a label or None for each row, and `group_up` the chance that each label's group
    is up; a member's p is its chance given that. With `max_parallel`, resources are tried in
    rounds of up to that many, each as long as its slowest member.
    """
    reward = checks.positive("reward", reward)
    problem = make_problem(rows, deadline, reward, groups, group_up, max_parallel)
    if options:
        solver = make_planner(planner, **options)
    else:
        solver = _with_defaults(planner) if isinstance(planner, str) else make_planner(planner)
    answer = solver.solve(problem)
    try:
        return _scored(problem, answer, solver, reward)
    except InputError as error:
        raise PluginError(f"planner {type(solver).__name__} gave a bad plan: {error}") from None


def make_planner(spec: PlannerSpec, registry: Registry | None = None, /, **options: Any) -> Planner:
    """The planner that `spec` stands for, among those of `registry` or else the installed ones."""
    target: object = spec
    if isinstance(spec, Mapping):
        options = {**{str(key): value for key, value in spec.items()}, **options}
        if not isinstance(target := options.pop("name", None), str):
            raise InputError('planner: give its name, as in { name = "fptas", epsilon = 0.01 }')
    if isinstance(target, str):
        target = (registry or installed()).find("planner", target)
    if isinstance(target, Planner):
        if options:
            raise InputError(f"planner: pass {', '.join(options)} to {type(target).__name__}()")
        return target
    if not (isinstance(target, type) and issubclass(target, Planner)):
        raise InputError(f"planner must be a name, a mapping or a Planner, not {spec!r:.80}")
    if target.__abstractmethods__:
        raise PluginError(f"planner {target.__name__} has no solve() method")
    return target(**options)


# Checking options takes about as long as a small plan does.
_with_defaults = functools.lru_cache(maxsize=64)(make_planner)


def _scored(problem: Problem, answer: Any, solver: Planner, reward: float) -> Plan:
    proposal = answer if isinstance(answer, Proposal) else Proposal(answer)
    order, rounds = _checked_rounds(problem, proposal.order)
    success, cost, delay = evaluate(problem, order, rounds)
    if delay > problem.deadline:
        # A planner that adds delays one by one may be off by a rounding error for each.
        limit = problem.time_limit * (1 + 2 * len(order) * sys.float_info.epsilon)
        if delay <= limit:
            delay = problem.deadline
        elif delay > limit * (1 + checks.non_negative("overrun", proposal.overrun)):
            raise InputError(f"it takes {delay!r}, past the deadline of {problem.deadline!r}")
    if proposal.gap is not None and (problem.is_basic or solver.knows_groups_and_rounds):
        gap = 0.0 if proposal.gap == 0 else checks.non_negative("gap", proposal.gap)
    else:
        gap = 1 - success + cost - Shortlist.of(problem).loss()  # the optimum with no deadline
        gap = gap if gap > TOLERANCE else 0.0
    utility = reward * (success - cost)
    return Plan(order, utility, delay, reward * gap, success, reward * cost, rounds)


def _checked_rounds(
    problem: Problem, steps: Any
) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    rounds: tuple[tuple[int, ...], ...]
    try:
        order = tuple(steps)
        if _PLAIN_ORDER.issuperset(map(type, order)):
            rounds = tuple(zip(order))
        else:
            rounds = tuple(_checked_round(step, problem.max_parallel) for step in order)
            order = tuple(itertools.chain.from_iterable(rounds))
    except TypeError as error:
        raise InputError(f"solve() must return row numbers or a Proposal ({error})") from None
    previous = -1
    for row in sorted(order):
        if row <= previous:
            raise InputError(f"it tries row {row} twice" if row >= 0 else f"there is no row {row}")
        previous = row
    if previous >= len(problem.p):
        raise InputError(f"there is no row {previous}")
    return order, rounds


def _checked_round(step: Any, max_parallel: int) -> tuple[int, ...]:
    members = tuple(map(operator.index, step if hasattr(step, "__iter__") else (step,)))
    if not 1 <= len(members) <= max_parallel:
        raise InputError(f"it has a round of {len(members)}, and max_parallel is {max_parallel}")
    return members
