"""Plays a network scenario: everyone, with one seed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from seqaccess.lab.research.network.agents import run_agents
from seqaccess.lab.research.network.fabric import Ledger
from seqaccess.lab.research.network.scenario import NetworkScenario
from seqaccess.lab.research.network.strategies import (
    ORACLE,
    Strategy,
    best_in_hindsight,
    strategies,
)
from seqaccess.lab.research.network.topology import Topology
from seqaccess.lab.simulation.agent import fate_of
from seqaccess.lab.simulation.contest import Advance, append_log
from seqaccess.lab.simulation.contestants import AGENT
from seqaccess.lab.simulation.score import Fate, Score
from seqaccess.lab.simulation.study import Contest

_FROM_OWN_STORE = Fate(True, 0.0, 0.0, 0, False)


def play_network(
    scenario: NetworkScenario,
    advance: Advance,
    tune: Callable[[Topology, Strategy], tuple[Score, Ledger]] = best_in_hindsight,
) -> Contest:
    """Everyone is scored by what crossed the links, whatever was reported."""
    topology = Topology(scenario)
    count, others = len(topology.arrivals), [*strategies(topology), ORACLE]
    names = scenario.agent_names(beside=[strategy.name for strategy in others])
    agents, ledgers, details = [], {}, {}
    for name in names:
        outcomes, ledger = run_agents(topology, name, lambda: advance(0.5 / len(names) / count))
        fates = (
            (fate_of(outcomes[n]) if n in outcomes else _FROM_OWN_STORE)._replace(
                cost=ledger.costs[n], attempts=ledger.crossings[n]
            )
            for n in range(count)
        )
        agents.append(ledger.added_to(Score.of(name, "", fates, topology.prices), topology))
        ledgers[name] = ledger
        if name == AGENT:
            details["reported_cost"] = sum(outcome.cost for outcome in outcomes.values()) / count
            if scenario.log:
                asked = sorted(outcomes)
                times = [topology.arrivals[n] for n in asked]
                append_log(scenario.log, [outcomes[n] for n in asked], times)
    scores = []
    for strategy in others:
        score, ledgers[strategy.name] = tune(topology, strategy)
        scores.append(score)
        advance(0.5 / len(others))
    *baselines, oracle = scores
    baselines.sort(key=lambda score: score.loss)
    return Contest(
        scenario.seed,
        topology.prices.reward,
        topology.arrivals,
        agents,
        baselines,
        oracle,
        topology.notes,
        details | _describe(topology, ledgers),
    )


def _describe(topology: Topology, ledgers: dict[str, Ledger]) -> dict[str, Any]:
    roles = {
        "producer": topology.producers,
        "consumer": topology.consumers,
        "cache": topology.caches,
    }
    names = topology.names
    return {
        "nodes": [
            {"name": name, "place": place, "roles": [role for role in roles if node in roles[role]]}
            for node, (name, place) in enumerate(zip(names, topology.places, strict=True))
        ],
        "links": [
            {
                "ends": [names[link.a], names[link.b]],
                "requests": {name: ledger.by_link[link.number] for name, ledger in ledgers.items()},
            }
            for link in topology.links
        ],
    }
