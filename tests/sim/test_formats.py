import json
from contextlib import suppress
from functools import partial

import networkx as nx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mcastd.sim import InputError, read_topology
from mcastd.sim.drawing import plot_costs
from mcastd.sim.loading import load
from mcastd.sim.quantities import capacities, delays
from mcastd.sim.scenario import read_scenario

EXPECTED = [("1", "2", 4), ("2", "3", 1.5), ("1", "3", 0)]
SAMPLES = {
    "a.gml": 'Creator "x"\ngraph [ # note\n node [ id 1 label "A &amp; B" graphics [ w 1 ] ]'
    " node [ id 2 ] node [ id 3 ]\n"
    "edge [ source 1 target 2 weight 4 ] edge [ source 2 target 3 Weight 15e-1 ] edge [ source 1 target 3 weight 0 ] ]",
    "a.graphml": '<?xml version="1.0"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    '<key id="d" for="edge" attr.name="weight"><default>4</default></key><graph edgedefault="undirected">'
    '<node id="1"/><node id="2"/><node id="3"/><edge source="1" target="2"/>'
    '<edge source="2" target="3"><data key="d">1.5</data></edge>'
    '<edge source="1" target="3"><data key="d">0</data></edge></graph></graphml>',
    "a.dot": '/* c */ strict graph "G" {\nrankdir=LR; node [shape=box] edge [weight=4]\n1:n--"2" // c\n'
    "subgraph s { edge [weight=1.5]; 2 -- {3} }\n1 -- 3 [color=red, weight=0] }",
    "a.stp": "33D32945\nSECTION Graph\nNodes 3\nEdges 3\nE 1 2 4\nE 2 3 1.5\nE 1 3 0\nEND\n"
    "SECTION Terminals\nTerminals 1\nT 1\nEND\nEOF",
    "a.intra": "1 2 4\n2 1 4\n2 3 1\n3 2 2\n1 3 0\n3 1 0\n",
    "a.csv": "source,target,weight\n1,2,4\n2,3,1.5\n1,3,0\n",
    "european.csv": 'sep=;\nOur network;;\n\nNo.;From;To;Cost (km)\n7;1;2;4\n8;"2";3;1,5;\n;;\n9;1;3;0\n',
    "foreign.csv": "Von;Nach;Weight\n1;2;4\n2;3;1,5\n1;3;0",
    "units.csv": "source,target,weight\n-,-,[km]\n1,2,4\n2,3,1.5\n1,3,0\nTotal,,5.5\n",
    "total.txt": "1 2 4\n2 3 1.5\n1 3 0\nTotal 5.5\n",
    "a.json": '{"nodes": [{"id": 1}, {"id": 2}, {"id": 3}],\n"links": [{"source": 1, "target": 2, "weight": 4}, '
    '{"source": 2, "target": 3, "weight": 1.5}, {"source": 1, "target": 3, "weight": 0}]}',
    "bare.txt": "# links\n1   2\t4\n 2 3 1.5\n1 3 0\n",
}


@pytest.fixture
def read(tmp_path):
    def read(name, content, weight=None):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(str(tmp_path / name), weight)

    return read


def links(network):
    return sorted((*sorted([str(network.names[a]), str(network.names[b])]), w) for a, b, w in network.links)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_format_gives_the_same_network(read, name, encoding):
    content = SAMPLES[name].replace("\n", "\n" if encoding == "utf-8" else "\r\n").encode(encoding)
    assert links(read(name, content)) == sorted(EXPECTED)
    assert links(read("no-suffix", content)) == sorted(EXPECTED)


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_weighted_edgelist])
def test_what_networkx_writes_is_read(tmp_path, write):
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, {(0, 1): 1e-5, (1, 2): 7}, "weight")
    write(graph, tmp_path / "file")
    assert links(load(str(tmp_path / "file"))) == [("0", "1", 1e-5), ("1", "2", 7)]


@pytest.mark.parametrize("as_data", [partial(nx.node_link_data, edges="edges"), nx.adjacency_data])
def test_networkxs_json_is_read(read, as_data):
    graph = nx.MultiGraph([((0, 1), "b", {"weight": 2}), ((0, 1), "b", {"weight": 3})])
    assert links(read("a.json", json.dumps(as_data(graph)))) == [("(0, 1)", "b", 2), ("(0, 1)", "b", 3)]


def test_a_row_of_units_counts(read):
    network = read("a.csv", "from,to,delay,capacity\n,,us,Gb/s\na,b,900,2")
    assert (set(delays(network).values()), set(capacities(network).values())) == ({900 * 1e-6}, {2e9})
    with pytest.raises(InputError, match='has the unit "MB/s"'):
        capacities(read("a.csv", "from,to,Capacity (MB/s)\na,b,2"))


def test_a_scenario_may_have_units_and_a_total(tmp_path):
    (tmp_path / "events.csv").write_text("tick,event,node\ns,-,-\n0,join,1\n1,join,2\n1,Total,")
    assert read_scenario(tmp_path / "events.csv", load("ring:4"), 0).ticks == [[(1, True)], [(2, True)]]


@pytest.mark.parametrize("content", ["from,to\n{},a\n{},b", 'graph {{ "{}" -- a; "{}" -- b }}'])
def test_a_name_is_one_node_however_its_accents_are_composed(read, content):
    assert read("a", content.format("Z\u00fcrich", "Zu\u0308rich")).names == ["Z\u00fcrich", "a", "b"]


def test_assumptions_are_noted(read):
    network = read("a.csv", "from,to,weight\na,b,1\nb,a,2\na,a,1\nc,d,\n")
    assert network.notes == [
        "self-loops left out: 1",
        'weights are the attribute "weight"',
        'links that lack it weigh 1: 1, such as line 5: the link from "c" to "d"',
        "parallel links: 1; a tree takes the cheapest",
        "the network falls into 2 parts",
    ]


def test_weights_from_an_attribute_coordinates_or_hops(read):
    text = "graph [ node [ id a Longitude 0 Latitude 0 ] node [ id b ] node [ id c Longitude 2 Latitude 0 ]\n"
    text += "edge [ source a target b km 5 ] edge [ source b target c km 6 ] ]"
    weights = {choice: [w for _, _, w in read("a.gml", text, choice).links] for choice in (None, "KM", "hops")}
    assert weights == {None: [111, 111], "KM": [5, 6], "hops": [1, 1]}
    with pytest.raises(InputError, match='no link has "speed"; choose from km, distance, hops'):
        read("a.gml", text, "speed")


@pytest.mark.parametrize(
    ("text", "value"), [("1.234,5", 1234.5), ("1,234.5", 1234.5), ("1 234", 1234), ("0,125", 0.125)]
)
def test_a_spreadsheets_numbers(read, text, value):
    assert read("a.csv", f"from;to;weight\na;b;{text}").links == [(0, 1, value)]


def test_nodes_are_found_by_id_or_unique_label_even_with_commas(read):
    nodes = [(1, "2"), (2, "Paris, TX"), (3, "Paris"), (4, "twin"), (5, "twin")]
    network = read("a.gml", "graph [" + "".join(f' node [ id {n} label "{label}" ]' for n, label in nodes) + " ]")
    assert network.find_all("2, Paris, TX,Paris,4") == [1, 1, 2, 3]
    with pytest.raises(InputError, match='2 nodes have the label "twin"; name one by its id: 4, 5'):
        network.find("twin")
    with pytest.raises(InputError, match='unknown node "Pariss"; did you mean "Paris"'):
        network.find_all("1,Pariss")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "a,b,1\nb,c,-2", 'line 2: the link from "b" to "c" has the negative weight -2'),
        ("a.csv", "a,b,1\nb,c,nan", "has the weight nan"),
        ("a.csv", "a,b,1\nb,c,far", 'has the weight "far", which is not a number'),
        ("a.csv", 'a,b,1\nb,c,"1,234"', '"1,234" is ambiguous; write 1234 or 1.234'),
        ("a.csv", "a,b,1\nb,c,1\nd,,2", "line 3: expected the two ends of a link"),
        ("a.csv", "from,to,cost\n,b,1", 'with nothing in column "from"'),
        ("a.csv", "from;to;delay;cost\na;b;2,5;1.200", '"1.200" is ambiguous'),
        ("a.json", '{"nodes": [],}', "not valid JSON"),
        ("a.json", '{"a": {"b": {}}}', "as networkx's node_link_data writes them"),
        ("a.json", '{"nodes": [{"id": 1}], "edges": [{"source": 1}]}', 'edges[0] has no "target"'),
        ("a.csv", "a,b,1\nb,c,1\nc,d,1,5", "line 3: 4 cells where 3 are expected"),
        ("a.csv", "", "it holds no nodes"),
        ("a.xlsx", b"PK\3\4\0\0", "not a text file"),
        ("a.csv", b"a" * (17 << 20), "larger than the limit of 16 MiB"),
        ("a.gml", "graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", 'line 3: the link from "1" to "2" names the'),
        ("a.gml", "graph [ node [ id 1 ] node [ id 1 ] ]", 'a second node has the id "1"'),
        ("a.gml", "graph [ node [ id 1 ]", "found the end of the file"),
        ("a.gml", "graph [ " + "a [ " * 5000, "nested too deeply"),
        ("a.graphml", "<graphml><graph>", "not valid XML"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "XML entities"),
        ("a.dot", "graph {\na -- ; }", "line 2: expected a name, and found ;"),
        ("a.dot", "graph " + "{" * 5000, "nested too deeply"),
        ("a.stp", "SECTION Graph\nNodes 2\nEdges 2\nE 1 2 1", "it announces 2 links, but lists 1"),
        ("a.stp", "SECTION Graph\nNodes 999999999999", "more than the limit of 50,000 nodes"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_named_with_its_fault(read, tmp_path, name, content, message):
    with pytest.raises(InputError) as error:
        read(name, content)
    assert str(error.value).startswith(f"{tmp_path / name}: ")
    assert message in str(error.value)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(sorted(SAMPLES)), st.integers(0, 300), st.integers(0, 9), st.text('[]{}"<>,;-=\n 1e.', max_size=4)
)
def test_a_damaged_file_is_read_or_refused(read, name, at, length, noise):
    with suppress(InputError):
        assert read(name, SAMPLES[name][:at] + noise + SAMPLES[name][at + length :]).names


@pytest.mark.parametrize(
    ("source", "nodes"),
    [("ring:7", 7), ("leaf-spine:6x2", 8), ("waxman:90", 90), ("random:40", 40), ("topohub:sndlib/polska", 12)],
)
def test_generated_topologies_are_connected_and_repeat(source, nodes):
    graph = read_topology(source, seed=3)
    assert (len(graph), nx.is_connected(graph)) == (nodes, True)
    assert list(graph.edges(data=True)) == list(read_topology(source, seed=3).edges(data=True))


@pytest.mark.parametrize(
    "source", ["ring:2", "ring:many", "waxman:999999", "leaf-spine:4", "topohub:../x", "topohub:a/b"]
)
def test_bad_generator_arguments(source):
    with pytest.raises(InputError, match="like"):
        load(source)


def test_published_files_open_as_they_are(shared):
    folder = shared / "topologies"
    for path in (folder / "zoo").glob("*.gml"):
        ours, judge = load(str(path)), nx.read_graphml(path.with_suffix(".graphml"))
        assert (len(ours.names), len(ours.links)) == (len(judge), len(judge.edges) - nx.number_of_selfloops(judge))
        assert links(ours) == links(load(str(path.with_suffix(".graphml"))))
    sizes = [load(str(folder / name)) for name in ("rocketfuel-3257/weights.intra", "internet2-al2s.dot")]
    assert [(len(network.names), len(network.links)) for network in sizes] == [(161, 328), (78, 90)]


def test_distances_agree_with_the_published_cases(shared):
    ours = nx.Graph(read_topology(shared / "topologies" / "zoo" / "Geant2012.gml")).size("weight")
    theirs = sum(weight for _, _, weight in json.loads((shared / "cases" / "Geant2012.json").read_text())["edges"])
    assert ours == pytest.approx(theirs, rel=0.01)


@pytest.mark.parametrize(
    "content",
    [
        "Link ID,Cost,A End,Z End\n1,5,a,b\n2,7,b,c",
        "Weight,Source Router Name,Target Router Name\n5,a,b\n7,b,c",
        "Nr.;Von;Nach;Weight\n1;a;b;5\n2;b;c;7",
        "a b {'weight': 5}\nb c {'weight': 7, 'kind': 'x y'}",
        "a,b,{'weight': 5}\nb,c,{'weight': 7}",
    ],
)
def test_the_ends_are_found_in_any_layout(read, content):
    assert links(read("a.txt", content)) == [("a", "b", 5), ("b", "c", 7)]


@pytest.mark.parametrize(
    "content",
    [
        "a b {}\nb c {}",
        "Paris,FR Lyon,FR 5\nLyon,FR Bern,CH 7",
        "switch1,switch2,5\nswitch2,switch3,7",
        "node1 node2\nnode2 node3",
        "node2 node3\nnode1 node2",
    ],
)
def test_a_link_is_not_taken_for_headings(read, content):
    network = read("a.txt", content)
    assert (len(network.names), len(network.links)) == (3, 2)


def test_a_doubtful_layout_is_noted_or_refused(read):
    assert 'line 1 is taken for headings, with the ends under "Von" and "Nach"' in read("a", "Von;Nach;km\na;b;1").notes
    with pytest.raises(InputError, match="adjacency matrix"):
        read("a.csv", ",a,b,c\na,0,5,0\nb,5,0,7\nc,0,7,0")
    with pytest.raises(InputError, match=r"line 1: .* not a number"):
        read("a.csv", "a,b,n/a\nb,c,7")


def test_thousands_in_another_column_leave_a_decimal_point_alone(read):
    assert links(read("a.csv", 'from,to,weight,capacity\na,b,1.250,"10,000"')) == [("a", "b", 1.25)]


def test_a_point_among_decimal_commas_is_ambiguous(read):
    with pytest.raises(InputError, match=r'line 3: .*"1\.200" is ambiguous'):
        read("a.csv", "from;to;weight\na;b;4,5\nb;c;1.200")
    assert links(read("a.csv", "from;to;weight\na;b;4.5\nb;c;1.200"))[1] == ("b", "c", 1.2)


def test_only_comments_are_left_out(read):
    assert links(read("a.csv", "# note\n#,from,to,cost\n#1,a,b,5\n#2,b,c,7\n#3,c,d,1"))[0] == ("a", "b", 5)
    assert links(read("a.csv", "from,to\n#a,b\n#1,b")) == [("#1", "b", 1)]


def test_a_spreadsheets_ticks(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text("tick;event;node\n0.0;join;1\n2,00;join;2\n1E+01;leave;1")
    assert len(read_scenario(path, load("ring:4"), 0).ticks) == 11
    for tick in ("#DIV/0!", "1.5", "1.000", "1e999"):
        path.write_text(f"tick;event;node\n{tick};join;1\n2;join;2")
        with pytest.raises(InputError, match=r'line 2, column "tick": .* is not a whole number'):
            read_scenario(path, load("ring:4"), 0)


def test_accents_match_in_either_form_and_lookalikes_are_noted(read):
    network = read("a.csv", "from,to\nZ\u00fcrich,Gene\u0300ve\nBern,bern")
    assert network.find_all("Zu\u0308rich,Gen\u00e8ve") == [0, 1]
    assert network.notes[0].endswith('kept as different nodes: 1, such as "Bern" and "bern"')


def test_dot_joins_strings_and_a_strict_edge_keeps_its_weight(read):
    text = 'strict graph { "a" + "b" -- c [weight=5]; c -- ab [color=red] }'
    assert links(read("a.dot", text)) == [("ab", "c", 5)]


def test_yeds_labels_name_nodes(read):
    node = '<node id="n0"><data key="d"><y:ShapeNode><y:NodeLabel>Paris</y:NodeLabel></y:ShapeNode></data></node>'
    assert read("a.graphml", f'<graphml xmlns:y="y"><graph>{node}</graph></graphml>').find("Paris") == 0


def test_methods_that_tie_are_both_visible_in_a_plot(tmp_path):
    plot_costs(tmp_path / "a.svg", [{"scenario": "s", "method": m, "costs": [1, 2], "mean_cost": 1.5} for m in "ab"])
    assert "stroke-dasharray" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize("content", ["source,target\nsource,a", "source,target,2024\nsource,a,5"])
def test_plain_headings_are_never_a_link(read, content):
    assert links(read("a.csv", content)) == [("a", "source", 1)]


def test_too_many_rows_are_refused_before_any_is_parsed(read):
    with pytest.raises(InputError, match="limit of 250,000 links"):
        read("a.csv", "a,b,1\na,,\n" + "a,b,1\n" * 260_000)
