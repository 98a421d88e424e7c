"""Graphs from text, matrices, networkx and files."""

import sys

import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import hpcoop
from hpcoop.space import graphs
from hpcoop.space.readers import graph_from_job

EDGES = [
    ("reef", "bay", 2.5),
    ("bay", "New Cove", 1.0),
    ("New Cove", "reef", 0.5),
    ("bay", "Île", 3.0),
]
LINKS = {frozenset(edge[:2]): edge[2] for edge in EDGES}
FRAME = pd.DataFrame(EDGES, columns=["source", "target", "weight"])


def links_of(graph):
    names = graph.nodes or [str(site) for site in range(graph.size)]
    links = graph.adjacency.tocoo()
    return {
        frozenset((names[i], names[j])): w
        for i, j, w in zip(*links.coords, links.data, strict=True)
    }


def from_text(tmp_path, text, **options):
    (tmp_path / "edges.csv").write_text(text, encoding="utf-8")
    return hpcoop.as_graph(tmp_path / "edges.csv", **options)


def network():
    made = networkx.Graph()
    made.add_weighted_edges_from(EDGES)
    return made


@pytest.mark.parametrize(
    ("text", "kind", "links", "most"),
    [
        (" Cycle: 10 ", "cycle", 10, 2),
        ("torus:1x10", "cycle", 10, 2),
        ("torus:4X5", "torus", 40, 4),
        ("grid:4x5,periodic", "torus", 40, 4),
        ("torus:2x5", "torus", 20, 4),
        ("grid:4x5", "general", 31, 4),
        ("moore:4x5", "general", 55, 8),
        ("moore:4x5,periodic", "general", 80, 8),
        ("triangular:4x5", "general", 43, 6),
        ("triangular:4x5,periodic", "general", 60, 6),
        ("random-regular:20,degree=3,seed=1", "general", 30, 3),
        ("small-world:20,rewire=0", "general", 40, 4),
    ],
)
def test_text(text, kind, links, most):
    graph = hpcoop.as_graph(text)
    assert (graph.kind, graph.adjacency.sum() / 2, graph.degrees.max()) == (kind, links, most)
    assert graph.adjacency.has_sorted_indices
    assert (graph.adjacency != graph.adjacency.T).nnz == 0
    assert hpcoop.as_graph(graph.name).digest == graph.digest


def test_triangular_neighbours_lie_one_apart():
    graph = hpcoop.as_graph("triangular:5x4")
    apart = np.linalg.norm(graph.positions[:, None] - graph.positions, axis=2)
    assert (np.isclose(apart, 1) == graph.adjacency.toarray()).all()


def test_random_graphs_are_those_of_networkx():
    graph = hpcoop.as_graph("scale-free:30,links=3,seed=7")
    assert graph.digest == hpcoop.as_graph(networkx.barabasi_albert_graph(30, 3, seed=7)).digest
    assert graph.digest != hpcoop.as_graph("scale-free:30,links=3,seed=8").digest


def test_matrices_of_every_type_are_one_graph():
    dense = networkx.to_numpy_array(network())
    forms = (dense, dense.tolist(), sparse.coo_matrix(dense), sparse.csc_array(dense), network())
    assert len({hpcoop.as_graph(form).digest for form in forms}) == 1
    assert links_of(hpcoop.as_graph(network())) == LINKS
    assert links_of(hpcoop.as_graph(networkx.to_pandas_adjacency(network()))) == LINKS
    assert hpcoop.as_graph(networkx.cycle_graph(9)).kind == "cycle"


def test_arrays_rebuild_every_kind_of_graph():
    holed = graphs.without_cells(hpcoop.torus(4, 4), np.arange(16) != 5, largest_component=False)
    sources = (
        "cycle:5",
        "torus:3x4",
        "triangular:4x3",
        network(),
        networkx.random_geometric_graph(9, 2),
    )
    for graph in (holed, *map(hpcoop.as_graph, sources)):
        again = graphs.from_arrays(graph.name, graphs.to_arrays(graph))
        for name in ("digest", "kind", "shape", "grid_shape", "nodes"):
            assert getattr(again, name) == getattr(graph, name)
        assert np.array_equal(again.positions, graph.positions)


WRITERS = {
    "plain.csv": lambda path: FRAME.to_csv(path, index=False),
    "bare.csv": lambda path: FRAME.to_csv(path, index=False, header=False),
    "indexed.csv": FRAME.to_csv,
    "numbered.csv": pd.DataFrame(EDGES).to_csv,
    "numbered-columns.csv": lambda path: pd.DataFrame(EDGES).to_csv(path, index=False),
    "reordered.tsv": lambda path: FRAME.iloc[:, ::-1].to_csv(path, sep="\t", encoding="utf-16"),
    "german.csv": lambda path: FRAME.to_csv(path, sep=";", decimal=",", encoding="cp1252"),
    "spaces.txt": lambda path: FRAME.to_csv(path, sep=" ", index_label=False),
    "both-ways.csv": lambda path: networkx.to_pandas_edgelist(network().to_directed()).to_csv(path),
    "book.xlsx": lambda path: FRAME.to_excel(path, startrow=2, startcol=1),
    "networkx.txt": lambda path: networkx.write_edgelist(network(), path, delimiter="\t"),
    "graph.graphml": lambda path: networkx.write_graphml(network(), path),
    "wide.graphml": lambda path: networkx.write_graphml(network(), path, encoding="utf-16"),
    "matrix.csv": networkx.to_pandas_adjacency(network()).to_csv,
    "headed-matrix.csv": lambda path: networkx.to_pandas_adjacency(network()).to_csv(
        path, index=False
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files_give_the_same_links(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert links_of(hpcoop.as_graph(str(tmp_path / name))) == LINKS


def test_matrix_files(tmp_path):
    dense = networkx.to_numpy_array(network())
    np.save(tmp_path / "a.npy", dense)
    np.savetxt(tmp_path / "a.txt", dense)
    pd.DataFrame(dense).to_csv(tmp_path / "a.csv")
    pd.DataFrame(dense).to_csv(tmp_path / "b.csv", index=False)
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_array(dense))
    io.mmwrite(tmp_path / "a.mtx", sparse.csr_array(dense))
    for file in tmp_path.iterdir():
        assert hpcoop.as_graph(file).digest == hpcoop.as_graph(dense).digest, file.name


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("0,1\n1,2\n2,0\n2,3\n", ["01", "12", "20", "23"]),
        ("0 1 1\n1 2 1\n2 0 1\n", ["01", "12", "20"]),
        ("u,v\nv,w\n", ["uv", "vw"]),
        ("u,v\na,b\nb,c\n", ["ab", "bc"]),
        ("x,y\ny,z\n", ["xy", "yz"]),
        ("x,y,1\ny,z,1\n", ["xy", "yz"]),
        ("left,right\n1,2\n2,3\n", ["12", "23"]),
        ("Streams of the valley\n\nFROM ; To\n a;b\n\nB; c\n", ["ab", "bc"]),
        ("# source target\n1.0 2.0\n2.0 3.0\n", ["12", "23"]),
        ("a b {}\nb c {}\n", ["ab", "bc"]),
        ("a,b,1\nb,c,1\na,c,0\n", ["ab", "bc"]),
    ],
)
def test_first_rows_are_edges_unless_they_are_names(tmp_path, text, pairs):
    assert links_of(from_text(tmp_path, text)) == {frozenset(pair): 1 for pair in pairs}


def test_numbered_nodes_are_in_order_of_size(tmp_path):
    assert from_text(tmp_path, "10,2\n2,1\n").nodes == ("1", "2", "10")


@pytest.mark.parametrize(
    ("text", "words", "options", "size"),
    [
        (
            "a,b\nb,c\nd,e\n",
            "disconnected.*'d'.*--largest-component",
            {"largest_component": True},
            3,
        ),
        ("one,two\na,b\nb,c\n", "disconnected.*--header", {"header": True}, 3),
        ("a,b,1\nb,c,1\nb,a,2\n", "row 3.*directed", {"merge_edges": True}, 3),
        ("a,b\nb,c\nb,a\n", "row 3.*directed", {"merge_edges": True}, 3),
        ("a,b\nb,c\na,b\n", "row 3.*repeated from row 1", {"merge_edges": True}, 3),
        (
            "Source,Target,Type\na,b,Directed\n",
            "row 2, column 3.*Directed",
            {"merge_edges": True},
            2,
        ),
        ("from,to,distance\na,b,5\n", "'distance'.*--weight", {"weight": "none"}, 2),
        ("a,A\nA,b\n", "row 1.*itself", {"match_case": True}, 3),
        ("a,b,1\nb,c,-2\n", "row 2, column 3.*negative", None, 0),
        ("a,b,heavy\nb,c,2\n", "row 1, column 3.*'heavy'", None, 0),
        ("a,b,1\nb,c\nc,d,1\n", "row 2.*ragged", None, 0),
        ("a\nb,c\nc,\n", "row 3", None, 0),
        ("0,1,0,0\n0,0,1,0\n0,0,0,1\n1,0,0,0\n", "directed", None, 0),
        ("0,1,0\n0,0,1\n1,0,0\n", "directed|itself", None, 0),
        ("digraph { a -> b }\n", "not read", None, 0),
        ("", "empty", None, 0),
        ("target,weight\na,1\nb,1\n", "holds values, not nodes", None, 0),
        ("0.5,1\n1,2.5\n2.5,7\n", "holds values, not nodes", None, 0),
    ],
)
def test_refusals_name_the_place_and_the_option_that_settles_them(
    tmp_path, text, words, options, size
):
    with pytest.raises(ValueError, match=rf"edges\.csv.*({words})"):
        from_text(tmp_path, text)
    if options:
        assert from_text(tmp_path, text, **options).size == size


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("tours:10x10", "did you mean 'torus'"),
        ("torus:10", "torus:10x10"),
        ("torus:100000x100000", "25,000,000"),
        ("scale-free:100000000", "5,000,000"),
        ("small-world:20,p=0.1", "rewire"),
        ("random-regular:5,degree=3", "even"),
        ("triangular:5x4,periodic", "even"),
        ("absent.csv", "no such file"),
        ([[0, 1], [0, 0]], "directed.*site 0 to site 1"),
        ([[0, -1], [-1, 0]], "negative"),
        ([[1, 1], [1, 0]], "itself"),
        ([[0, 1], [1]], "not a matrix"),
        (None, "not a matrix"),
        (np.zeros((3, 3)), "disconnected"),
        (networkx.DiGraph([(0, 1), (1, 0)]), "directed"),
        (networkx.MultiGraph([(0, 1), (1, 0)]), "repeated"),
        (networkx.Graph([(0, 1, {"weight": -1})]), "negative"),
    ],
)
def test_refused_sources(source, words):
    with pytest.raises(ValueError, match=words):
        hpcoop.as_graph(source)


def test_a_jobs_graph_lies_beside_the_job(tmp_path):
    (tmp_path / "maps").mkdir()
    FRAME.to_csv(tmp_path / "maps" / "reef.csv")
    assert links_of(graph_from_job("maps\\reef.csv", tmp_path)) == LINKS
    graph = graph_from_job({"path": "maps/reef.csv", "weight": "none", "name": "flat"}, tmp_path)
    assert (graph.name, graph.adjacency.max()) == ("flat", 1)
    with pytest.raises(ValueError, match="did you mean 'weight'"):
        graph_from_job({"path": "maps/reef.csv", "wieght": "none"}, tmp_path)


def test_a_missing_library_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ValueError, match=r"pip install 'hpcoop\[formats\]'"):
        hpcoop.as_graph("scale-free:20")
