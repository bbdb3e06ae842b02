import csv
import json

import pytest
from click.testing import CliRunner

from mcastd.cli.mcastctl import main
from mcastd.cli.render import render


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.csv").write_text('from,to,weight\na,b,10\nb,"$c, d$",5\n"$c, d$",e,3\na,e,3\na,e,4\nx,y,1')
    return lambda *words: CliRunner().invoke(main, words, catch_exceptions=False)


PLAN = "plan", "net.csv", "--root", "a", "--receivers", "b,$c, d$", "--budget", "60s"


def test_plan_as_json_and_as_a_tree(run):
    result = json.loads(run("--json", *PLAN).stdout)
    assert (result["nodes"], result["links"], result["elapsed_ms"] > 0) == (6, 6, True)
    links = [["a", "e"], ["e", "$c, d$"], ["$c, d$", "b"]]
    assert result["trees"] == [{"role": "active", "cost": 11, "links": links, "lower_bound": 11}]
    done = run(*PLAN)
    assert [line.strip(" └─") for line in done.stdout.splitlines()[1:]] == [
        "active  cost 11  optimal",
        "a",
        "e",
        "$c, d$  *",
        "b  *",
    ]
    assert "note: the network falls into 2 parts" in done.stderr


def test_a_gap_is_rounded_up(capsys):
    tree = {"role": "active", "cost": 1000, "links": [], "lower_bound": 997.9}
    render(
        "plan", {"nodes": 1, "links": 0, "elapsed_ms": 1, "root": "a", "receivers": [], "labels": {}, "trees": [tree]}
    )
    assert "within 0.3%" in capsys.readouterr().out


def test_a_stp_file_brings_its_own_terminals(run, tmp_path):
    (tmp_path / "a.stp").write_text("SECTION Graph\nNodes 3\nE 1 2 4\nE 2 3 1\nEND\nSECTION Terminals\nT 3\nT 2\nEND")
    assert json.loads(run("plan", "a.stp", "--json").stdout)["trees"][0]["links"] == [["3", "2"]]


def test_a_function_is_found_in_the_working_directory_and_its_prints_stay_out_of_the_json(run, tmp_path):
    (tmp_path / "chatty.py").write_text(
        "def tree(graph, root, receivers, current):\n    print('hi')\n    return current"
    )
    assert json.loads(run("--json", *PLAN, "--routing", "chatty:tree").stdout)["trees"][0]["cost"] == 15


@pytest.mark.parametrize(("name", "mark"), [("tree.svg", b"active, cost 11"), ("tree.png", b"\x89PNG")])
def test_drawing(run, tmp_path, name, mark):
    assert run(*PLAN, "--protection", "backup", "--draw", name).exit_code == 0
    assert mark in (tmp_path / name).read_bytes()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("plan", "nothing.gml", "--root", "a", "--receivers", "b"), "nothing.gml: cannot be read: No such file"),
        (("plan", "net.csv"), "give --root and --receivers"),
        ((*PLAN, "--receivers", "z\x1b"), 'unknown node "z\\x1b"'),
        ((*PLAN, "--receivers", "x"), 'no path from "a" to "x"'),
        ((*PLAN, "--budget", "25"), '"25" has no unit'),
        ((*PLAN, "--routing", "nothing:here"), "nothing:here cannot be loaded"),
        ((*PLAN, "--draw", "tree.pdf"), "ends in .svg or .png"),
        (("simulate", "ring:5", "--scenario", "wild"), "wild: cannot be read"),
        (("simulate", "ring:5", "--methods", "steiner,magic"), 'unknown method "magic"'),
    ],
)
def test_bad_input_exits_with_2(run, words, message):
    done = run(*words)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


def test_simulate_as_a_table_json_csv_and_a_plot(run, tmp_path):
    words = "simulate", "waxman:30", "--ticks", "10", "--methods", "shortest,greedy,steiner", "--budget", "60s"
    rows = json.loads(run("--json", *words).stdout)["results"]
    assert [row["scenario"] for row in rows[::3]] == ["medium", "stable", "unstable"]
    assert 1 == rows[3]["relative_cost"] > rows[4]["relative_cost"] > rows[5]["relative_cost"]
    sheet = csv.DictReader(run(*words, "--csv").stdout.splitlines())
    assert [float(row["mean_cost"]) for row in sheet] == [row["mean_cost"] for row in rows]
    table = run(*words, "--plot", "costs.svg").stdout.splitlines()
    assert table[2].split()[:4] == ["medium", "shortest", f"{rows[0]['mean_cost']:.6g}", "1.0000"]
    assert (tmp_path / "costs.svg").read_text().count("steiner (mean") == 3


def test_plan_keeps_to_a_delay_bound_and_to_capacities(run, tmp_path):
    (tmp_path / "net.csv").write_text(
        "from,to,weight,delay,capacity\na,b,1,9,100\na,c,2,1,10\nc,b,2,500us,1 Gb/s\nb,d,1,7,100"
    )
    ask = "--json", "plan", "net.csv", "--root", "a", "--receivers"
    (tree,) = json.loads(run(*ask, "b", "--max-delay", "1.5ms").stdout)["trees"]
    assert (tree["links"], tree["delay_ms"]) == ([["a", "c"], ["c", "b"]], 1.5)
    late = run(*ask, "b,d", "--max-delay", "8ms")
    assert (late.exit_code, [row["receiver"] for row in json.loads(late.stdout)["refused"]]) == (1, ["d"])
    assert "its quickest path takes 8.5 ms" in late.stderr
    assert json.loads(run(*ask, "c", "--bandwidth", "20Mbps").stdout)["trees"][0]["links"] == [["a", "b"], ["b", "c"]]


def test_a_headings_unit_counts(run, tmp_path):
    (tmp_path / "net.csv").write_text("from,to,Delay (us),Capacity [Gb/s]\na,b,900,1")
    words = (
        "plan",
        "net.csv",
        "--root",
        "a",
        "--receivers",
        "b",
        "--bandwidth",
        "900Mbps",
        "--max-delay",
        "1ms",
        "--json",
    )
    assert json.loads(run(*words).stdout)["trees"][0]["delay_ms"] == 0.9


@pytest.mark.parametrize("routing", ["l2bm", "load"])
def test_plan_goes_round_a_files_loads(run, tmp_path, routing):
    (tmp_path / "net.csv").write_text("from,to,capacity,load\na,b,10,8.5\na,c,10,0\nc,b,10,0")
    words = "plan", "net.csv", "--root", "a", "--receivers", "b", "--routing", routing, "--bandwidth", "1Mbps", "--json"
    assert json.loads(run(*words).stdout)["trees"][0]["links"] == [["a", "c"], ["c", "b"]]


def test_experiments(run):
    def results(*words):
        return json.loads(run("--json", "simulate", "brite:12", "--runs", "2", "--experiment", *words).stdout)[
            "results"
        ]

    hops, _, _, ours = results("soni", "--groups", "12", "--receivers", "4")
    assert hops["peak_load"] > ours["peak_load"] >= ours["least_peak_load"] > 0
    dijkstra, _, ours = results("allakany-load", "--groups", "8")
    assert ours["peak_load"] < dijkstra["peak_load"]
    dijkstra, tabu, ours = results("allakany-entries")
    assert ours["entries"] <= tabu["entries"] <= dijkstra["entries"]
    assert (
        run("simulate", "ring:5", "--experiment", "soni").exit_code
        == run("simulate", "ring:5", "--groups", "1").exit_code
        == 2
    )


@pytest.mark.parametrize("routing", ["steiner", "rtf", "sherpa"])
def test_a_pair_takes_each_directions_own_weight_and_delay(run, tmp_path, routing):
    rows = "a,b,1,1", "b,a,9,9", "a,c,2,2", "c,a,2,2", "c,b,3,3", "b,c,30,30", "b,d,1,1", "d,b,1,1"
    (tmp_path / "net.csv").write_text("\n".join(["from,to,weight,delay", *rows]))
    words = "plan", "net.csv", "--root", "a", "--receivers", "b,d", "--protection", "dual", "--routing", routing
    result = json.loads(run("--json", *words, "--max-delay", "6ms").stdout)
    assert ([tree["role"] for tree in result["trees"]], sorted(tree["cost"] for tree in result["trees"])) == (
        ["red", "blue"],
        [2, 6],
    )
    assert [(sorted(path["delay_ms"]), path["protected"]) for path in result["paths"]] == [
        ([1, 5], True),
        ([2, 6], False),
    ]
    assert "unprotected: both use b - d" in run(*words, "--draw", "pair.svg").stdout


@pytest.mark.parametrize("routing", ["rtf", "sherpa"])
def test_no_pair_overbooks_a_link(run, tmp_path, routing):
    (tmp_path / "net.csv").write_text("from,to,capacity\na,b,10")
    words = "plan", "net.csv", "--root", "a", "--receivers", "b", "--protection", "dual"
    done = run(*words, "--routing", routing, "--bandwidth", "6Mbps")
    assert (done.exit_code, done.stdout) == (2, "")
    assert 'both copies on the link from "a" to "b"' in done.stderr
    assert run(*words, "--routing", routing, "--bandwidth", "5Mbps").exit_code == 0
    assert "only one colour arrives" in run(*words, "--bandwidth", "6Mbps").stdout


@pytest.mark.parametrize("option", ["--min-gain", "--max-impact"])
def test_colombos_experiment_has_no_swaps_to_tune(run, option):
    done = run("simulate", "erdos:30,0.2", "--experiment", "colombo", option, "5%")
    assert (done.exit_code, f"{option} does not go with colombo" in done.stderr) == (2, True)


def test_colombos_experiment(run):
    rtf, sherpa, ours = json.loads(
        run("--json", "simulate", "erdos:30,0.2", "--experiment", "colombo", "--runs", "4").stdout
    )["results"]
    assert rtf["valid"] == sherpa["valid"] == ours["valid"] == 1
    assert ours["protected"] >= max(rtf["protected"], sherpa["protected"]) > 0


def test_a_pairs_verdicts_name_nodes_as_its_trees_do(run, tmp_path):
    nodes = " ".join(f'node [ id {n} label "{label}" ]' for n, label in enumerate(["Gdansk", "Lodz", "Opole"]))
    (tmp_path / "net.gml").write_text(f"graph [ {nodes} edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]")
    words = "plan", "net.gml", "--root", "0", "--receivers", "2", "--protection", "dual"
    verdict = run(*words).stdout.splitlines()[-1]
    assert verdict.startswith("└── 2 (Opole)  ")
    assert "0 (Gdansk) - 1 (Lodz)" in verdict
    assert json.loads(run("--json", *words).stdout)["paths"][0]["red"] == "2"
