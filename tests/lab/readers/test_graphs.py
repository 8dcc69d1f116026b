import bz2
import json

import networkx
import pytest

from seqaccess import InputError
from seqaccess.lab.readers.graphs import read_graph, with_latencies

A, B, C = "Alder,+North1", "Birch,+North2", "Cedar+Bay,+South3"


def graph_of(folder, text, name="graph", **options):
    (folder / name).write_text(text)
    return read_graph(folder / name, **options)


def test_every_format_gives_the_same_graph(tmp_path):
    graph = networkx.Graph()
    graph.add_edge("a", "b", delay=0.005, loss=0.01, cost=2)
    graph.add_edge("b", "c", delay=0.0125, loss=0.0, cost=1)
    texts = [
        "\n".join(networkx.generate_graphml(graph)),
        "\n".join(networkx.generate_gml(graph)),
        "\n".join(networkx.generate_edgelist(graph)),
        json.dumps(networkx.node_link_data(graph, edges="links")),
        "# links\na b 5ms 1% 2\n\nb c 1 0% 12,5ms\n",
        "Links\nFrom;To;Delay (ms);Loss %;Cost\na;b;5;1;2\nb;c;12,5;0;1\n",
    ]
    for number, text in enumerate(texts):
        (path := tmp_path / str(number)).write_text(text, encoding="utf-16")
        assert read_graph(path).edges == [("a", "b", 0.005, 0.01, 2), ("b", "c", 0.0125, 0, 1)]


def test_delays_come_from_where_the_nodes_are(tmp_path):
    graph = networkx.Graph([(0, 1)])
    graph.nodes[0].update(label="Paris", Latitude=48.86, Longitude=2.35)
    graph.nodes[1].update(label="Berlin", Latitude=52.52, Longitude=13.40)
    networkx.write_graphml(graph, tmp_path / "zoo.graphml")
    (edge,) = read_graph(tmp_path / "zoo.graphml").edges
    assert edge[:3] == ("Paris", "Berlin", pytest.approx(0.0001 + 878 / 200_000, rel=0.01))


@pytest.mark.parametrize(
    ("kind", "text", "figures"),
    [
        (
            "Rocketfuel",
            "1 @Oslo,+NO + bb\t(1) &1 -> <2> {-7} =a r0\n2 @? (1) -> <1> =b r0\n-7 =c r1",
            (),
        ),
        ("CAIDA", "# inferred\n1|2|-1|bgp\n", ()),
        (
            "BRITE",
            "Nodes: ( 2 )\n1 5 5\n2 9 9\n\nEdges: ( 1 )\n0\t1\t2\t5.6\t4.0\t10\t0\t0\tE_RT\tU",
            (0.004,),
        ),
        (
            "ndnSIM",
            "router\n1 NA 3 1\n2 NA 3 3\n\nlink\n# a b\n1 2 1Mbps 3 4ms 20\n",
            (0.004, None, 3),
        ),
        (
            "Mini-NDN",
            "[nodes]\n1: _\n2: _\n[links]\n1:2 delay=4ms loss=2\n[faces]\n1:3",
            (0.004, 0.02),
        ),
        (
            "REPETITA",
            "NODES 3\nlabel x y\nEDGES 1\nlabel src dest weight bw delay\ne 1 2 3 9 4ms",
            (0.004, None, 3),
        ),
        (
            "SNDlib",
            "?SNDlib\nNODES (\n 1 ( 5 5 )\n 2 ( 5 5 )\n)\n"
            "LINKS (\n L ( 1 2 ) 0 0 ( 4 1 )\n)\nDEMANDS (\n D ( 1 9 ) 1\n)",
            (0.0001,),
        ),
        ("spaces", "% KONECT\n1 2 3\n", (None, None, 3)),
        ("commas", "1, 2, 4ms\n", (0.004,)),
        ("bars", "1|2|3\n", (None, None, 3)),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_the_formats_of_other_tools(tmp_path, kind, text, figures):
    (packed := tmp_path / "packed").write_bytes(
        bz2.compress(text.replace("\n", "\r\n").encode("utf-16"))
    )
    for graph in (graph_of(tmp_path, text), read_graph(packed)):
        assert graph.edges == [("1", "2", *(*figures, None, None, None)[:3])]
        assert kind in graph.notes[0]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"{A} {B} 7\n{B} {C} 2,5\n", [A, B, C]),
        ("New York,Boston\nBoston,Salt Lake City\n", ["New York", "Boston", "Salt Lake City"]),
        ('"New York" "Boston, MA" 7\n"Boston, MA" c\n', ["New York", "Boston, MA", "c"]),
        ("Rome, NY\tb\t7\nb\tc d\n", ["Rome, NY", "b", "c d"]),
        ("a;;b;7;;\n;;\nb;c;;\n", ["a", "b", "c"]),
        ("a b 2,5\nb c 1,5\n", ["a", "b", "c"]),
        ("a,b,5 ms\nb,c,1 ms\n", ["a", "b", "c"]),
        ("a,b,7\nb c 2\n", ["a", "b", "c"]),
    ],
)
def test_names_stay_whole_whatever_separates_them(tmp_path, text, names):
    assert [edge[:2] for edge in graph_of(tmp_path, text).edges] == [(*names[:2],), (*names[1:],)]


def test_it_says_what_a_bare_figure_was_taken_for(tmp_path):
    text = f"{A} {B} 7\n{B} {A} 9\n"
    weights = graph_of(tmp_path, text, "weights.intra")
    assert weights.edges == [(A, B, None, None, 7)]
    notes = "\n".join(weights.notes)
    for words in ("cost is from its bare figure", "from the scenario's network.delay", "had first"):
        assert words in notes
    by_name = graph_of(tmp_path, text, "1221.latencies.intra")
    told = graph_of(tmp_path, text, columns=("delay_ms",))
    assert by_name.edges == told.edges == [(A, B, 0.007, None, None)]
    assert with_latencies(weights.edges, tmp_path / "graph", None) == [(A, B, 0.007, None, 7)]
    with pytest.raises(InputError, match="has no delay for the link x"):
        with_latencies([weights.edges[0]._replace(a="x")], tmp_path / "graph", None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("digraph G {\n a -> b;\n}", "Graphviz DOT format"),
        ('*Vertices 2\n1 "a"\n*Edges\n1 2', "Pajek format"),
        ("New York,Boston\n", "either commas or spaces"),
        (f"{A} {B} 7\n{B} {C} slow\n", "line 2: 'slow' is not expected"),
        ("0 1 1 0\n1 0 0 1\n", "line 1: '0' is not expected"),
    ],
)
def test_what_is_not_understood_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        graph_of(tmp_path, text)
