"""Plays a scenario: everyone with one seed; or many scenarios and seeds, on several cores."""

from __future__ import annotations

import contextlib
import itertools
import multiprocessing
import os
import signal
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from seqaccess.lab.simulation.agent import run_agent, score_agent
from seqaccess.lab.simulation.contestants import AGENT
from seqaccess.lab.simulation.rivals import best_in_hindsight, clairvoyant, rivals
from seqaccess.lab.simulation.scenario import Scenario
from seqaccess.lab.simulation.study import Contest
from seqaccess.lab.simulation.workload import Workload
from seqaccess.lab.simulation.world import World, draw_world
from seqaccess.model.outcome import Outcome
from seqaccess.model.record import RecordEncoder

# Called with the share of one seed's work that was just done.
Advance = Callable[[float], None]
_W = TypeVar("_W", bound=Workload)
_shares_done: Any = None  # in a worker process: a number that all of them add to


def play(scenario: Scenario, advance: Advance) -> Contest:
    world = draw_world(scenario)
    others = rivals(world)
    names = scenario.agent_names(beside=["clairvoyant floor", *(rival.name for rival in others)])
    step = 0.5 / len(names) / len(world.arrivals)
    agents, details = [], {}
    for name in names:
        outcomes = run_agent(world, lambda _: advance(step), contestant=name)
        agents.append(score_agent(world, outcomes, name))
        if name == AGENT:
            details["resources"] = _usage(world, outcomes)
            if scenario.log:
                append_log(scenario.log, outcomes, world.arrivals)
    baselines = []
    for rival in others:
        baselines.append(best_in_hindsight(world, rival))
        advance(0.5 / len(others))
    baselines.sort(key=lambda score: score.loss)
    floor = clairvoyant(world)
    return Contest(
        scenario.seed, world.reward, world.arrivals, agents, baselines, floor, world.notes, details
    )


def _usage(world: World, outcomes: Sequence[Outcome]) -> dict[str, dict[str, Any]]:
    asked = Counter(attempt.resource for outcome in outcomes for attempt in outcome.attempts)
    served = Counter(outcome.resource for outcome in outcomes)
    return {
        track.name: {
            "group": track.group,
            "asked": asked[track.name] / len(outcomes),
            "served": served[track.name] / len(outcomes),
        }
        for track in world.tracks
    }


def append_log(path: Path, outcomes: Sequence[Outcome], arrivals: Sequence[float]) -> None:
    """With the virtual clock's times, as if the run had begun now."""
    encoder, began = RecordEncoder(), time.time()
    with path.open("ab") as file:
        for outcome, arrival in zip(outcomes, arrivals, strict=True):
            file.write(encoder.encode(replace(outcome, key=str(outcome.key), time=began + arrival)))


def play_seeds(
    play_one: Callable[[_W, Advance], Contest],
    scenarios: Sequence[_W],
    seeds: int,
    jobs: int | None,
    advance: Advance,
) -> list[list[Contest]]:
    """Each scenario from its own seed up. Only the first run feeds the log and the observers."""
    cases = enumerate(itertools.product(scenarios, range(seeds)))
    runs = [partial(_play_seed, play_one, *case, not number) for number, case in cases]
    contests = _run_all(runs, jobs, advance)
    return [contests[start : start + seeds] for start in range(0, len(contests), seeds)]


def _run_all(
    runs: Sequence[Callable[[Advance], Contest]], jobs: int | None, advance: Advance
) -> list[Contest]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (jobs := min(jobs or cores or 1, len(runs))) == 1:
        return [run(advance) for run in runs]
    # Forking is unsafe once the progress bar has its thread.
    context = multiprocessing.get_context("spawn")
    done, shown = context.RawValue("d", 0.0), 0.0
    with _stopping(ProcessPoolExecutor(jobs, context, _join, (done,))) as pool:
        results = [pool.submit(run, _add_share) for run in runs]
        pending = set(results)
        while pending:
            ended, pending = wait(pending, timeout=0.2)
            for result in ended:
                result.result()
            advance((now := done.value) - shown)
            shown = now
        return [result.result() for result in results]


def _play_seed(
    play_one: Callable[[_W, Advance], Contest],
    scenario: _W,
    more: int,
    is_first: bool,
    advance: Advance,
) -> Contest:
    if is_first:
        return play_one(scenario, advance)
    changes = {"seed": scenario.seed + more, "log": None, "observers": ()}
    return play_one(scenario.model_copy(update=changes), advance).in_brief()


@contextlib.contextmanager
def _stopping(pool: ProcessPoolExecutor) -> Iterator[ProcessPoolExecutor]:
    """After an error or Ctrl-C, nobody wants to wait for the runs under way."""
    others = multiprocessing.active_children()
    try:
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()).difference(others):
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _join(shares_done: Any) -> None:
    global _shares_done
    _shares_done = shares_done
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _add_share(share: float) -> None:
    # Without the lock, which a terminated worker could keep. A lost update only slows the bar.
    _shares_done.value += share
