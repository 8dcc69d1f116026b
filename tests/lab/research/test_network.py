import random
import sys

import networkx
import numpy as np
import pytest

from seqaccess import InputError
from seqaccess.lab.research.network.agents import run_agents
from seqaccess.lab.research.network.contest import play_network
from seqaccess.lab.research.network.fabric import Store
from seqaccess.lab.research.network.scenario import NetworkScenario
from seqaccess.lab.research.network.strategies import ORACLE, best_in_hindsight, strategies
from seqaccess.lab.research.network.topology import Topology
from seqaccess.model.options import validate
from tests.lab.simulation.test_command import SCENARIOS, simulate

SQUARE = "a b\nb p\na c 2\nc p 2\n"  # two ways from a to p


def scenario_of(folder, edges, network=(), **keys):
    (path := folder / f"graph-{len(list(folder.iterdir()))}").write_text(edges)
    network = {"graph": path, "producers": ["p"], "consumers": ["a"], **dict(network)}
    return validate(NetworkScenario, {"timeout": 1, "requests": 50, "network": network} | keys, "s")


def baseline(topology, name):
    return best_in_hindsight(topology, next(s for s in strategies(topology) if s.name == name))[0]


@pytest.mark.parametrize("seed", range(3))
def test_shortest_path_pays_the_distance_and_flooding_every_link(tmp_path, seed):
    graph, draw = (
        networkx.connected_watts_strogatz_graph(12, 4, 0.4, seed=seed),
        random.Random(seed),
    )
    graph = networkx.relabel_nodes(graph, {0: "p", **{n: str(n) for n in range(1, 12)}})
    for edge in graph.edges.values():
        edge["weight"] = draw.randint(1, 5)
    edges = "\n".join(networkx.generate_edgelist(graph))
    topology = Topology(scenario_of(tmp_path, edges, {"consumers": None}, seed=seed))
    distances = networkx.shortest_path_length(graph, "p", weight="weight")
    expected = [distances[topology.names[node]] for node in topology.senders]
    assert baseline(topology, "shortest path").fates[1].tolist() == expected
    assert best_in_hindsight(topology, ORACLE)[0].fates[1].tolist() == expected
    flooding = baseline(topology, "flooding")
    assert flooding.success == 1
    assert len(graph.edges) <= flooding.attempts <= 2 * len(graph.edges)
    outcomes, ledger = run_agents(topology, "seqaccess", float)
    assert [outcomes[n].cost for n in range(50) if outcomes[n].ok] == ledger.costs


def test_everyone_goes_round_a_cut_link(tmp_path):
    cut = {"outages": [{"link": ["p", "b"], "start": 2, "end": 99}], "reroute": 3}
    contest = play_network(scenario_of(tmp_path, SQUARE, cut, requests=80), float)
    shortest = next(score for score in contest.baselines if score.name == "shortest path")
    assert (shortest.success, *shortest.fates[1, [0, 20, 79]]) == (1, 2, 6, 4)
    assert contest.floor.fates[1, 21:].tolist() == [4] * 59
    assert contest.agents[0].fates[:2, 55:].tolist() == [[1] * 25, [4] * 25]
    assert contest.details["reported_cost"] == pytest.approx(contest.agents[0].cost, rel=0.02)


def test_hit_ratio_and_path_stretch_follow_the_content(tmp_path):
    # The cheap way from a to p has three links, and the short way two.
    edges = "a b\nb c\nc p\na d 9\nd p 9"
    cached = {"cache": {"size": 1, "nodes": ["b"]}}
    scenario = scenario_of(tmp_path, edges, cached, keys={"count": 1}, requests=10)
    scores = {score.name: score.more for score in play_network(scenario, float).scores}
    expected = {"hit_ratio": 0.9, "path_stretch": pytest.approx((3 / 2 + 9 * 1 / 2) / 10)}
    assert scores["seqaccess"] == scores["shortest path"] == expected
    assert scores["flooding"]["path_stretch"] == pytest.approx((2 / 2 + 9 * 1 / 2) / 10)


def test_a_link_loses_each_packet_with_its_chance_and_fails_for_its_share_of_time(tmp_path):
    lossy = Topology(scenario_of(tmp_path, "a p 20%", requests=1500))
    assert baseline(lossy, "flooding").success == pytest.approx(0.64, abs=0.03)
    failures = {"failures": {"up": 0.3, "down": 0.1}}
    failing = Topology(scenario_of(tmp_path, "a p", failures, requests=3000))
    assert np.mean([len(failing.down(t)) for t in failing.arrivals]) == pytest.approx(
        0.25, abs=0.03
    )


def test_a_summary_leads_to_a_neighbour_off_the_path(tmp_path):
    cache = {"size": 10, "nodes": ["side"], "refresh": 0.5, "false_positive_rate": 0}
    network = {"cache": cache, "consumers": ["a", "side"]}
    edges = "a side\nside p 9\na p 9"
    contest = play_network(scenario_of(tmp_path, edges, network, keys={"count": 1}), float)
    late = {score.name: set(score.fates[1, 30:]) for score in contest.scores}
    assert late["shortest path"] == {0, 9}
    assert late["seqaccess"] == late["shortest path + summaries"] == late[ORACLE.name] == {0, 1}


def test_a_summary_is_stale_until_it_is_published():
    store = Store(1, refresh=1, offset=0)
    store.put(1, 0.5)
    assert (store.listed(1, 0.9), store.listed(1, 1.1)) == (False, True)
    store.put(2, 1.2)
    assert (store.listed(1, 1.9), store.listed(1, 2.1), list(store.keys)) == (True, False, [2])


@pytest.mark.parametrize(
    ("edges", "network", "message"),
    [
        ("a p\nlonely\n", {}, "line 2: a link needs two nodes"),
        ("a p 1 2\n", {}, "line 1: '2' is not expected"),
        ("source,target,loss\na,p,5\n", {}, "line 2: loss: should be from 0 to below 1"),
        ("<graphml><graph>", {}, "is not valid GraphML"),
        ('{"nodes": []}', {}, "'edges' is missing"),
        ("a p", {"producers": ["pp"]}, "producers: the graph has no node 'pp'; did you mean 'p'"),
        ("a p", {"consumers": 3}, "only 1 nodes"),
        ("a p", {"consumers": "a"}, "should be a number of nodes, or their names"),
        (SQUARE, {"outages": [{"link": ["a", "p"], "start": 0, "end": 1}]}, "has no link"),
    ],
)
def test_a_mistake_is_named(tmp_path, edges, network, message):
    with pytest.raises(InputError, match=message):
        Topology(scenario_of(tmp_path, edges, network))


def test_the_command_draws_the_network_or_names_the_extra(tmp_path, monkeypatch):
    result = simulate(SCENARIOS / "network.toml", "--requests", 30, "--plot", tmp_path / "net.svg")
    assert "11 nodes and 18 links" in result.stdout
    assert "damson" in (tmp_path / "net.svg").read_text()
    monkeypatch.setitem(sys.modules, "networkx", None)
    assert '".[topology]"' in simulate(SCENARIOS / "network.toml").stderr
