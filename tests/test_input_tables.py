"""Landscapes in tables: however saved, a table is read rightly or refused with the remedy."""

import csv
import itertools
import zipfile
from pathlib import Path

import networkx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import hpcoop
from hpcoop.space.readers.text import read_text

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(mean of the|no data are|extreme values|if it is|far from square)"
)

INPUTS = Path(__file__).parent / "inputs"
GENERATOR = np.random.default_rng(0)
MAPS = {
    "fractions": GENERATOR.normal(5, 4, (6, 5)).round(3),
    "counts": GENERATOR.integers(0, 50, (5, 6)),
    "binary": GENERATOR.integers(0, 2, (6, 4)),
    "signs": GENERATOR.choice([-1.0, 1.0], (4, 4)),
    "words": GENERATOR.choice(["rich", "poor"], (4, 5)),
    "row": GENERATOR.normal(5, 4, (1, 12)).round(2),
    "column": np.append(GENERATOR.normal(5, 4, 11).round(2), 3).reshape(12, 1),
}


def like_r(cells):
    rows, columns = cells.shape
    return pd.DataFrame(
        cells, [str(n + 1) for n in range(rows)], [f"V{n + 1}" for n in range(columns)]
    )


def bare(cells, **settings):
    return pd.DataFrame(cells).to_csv(header=False, index=False, **settings)


R_QUOTES = {"quoting": csv.QUOTE_NONNUMERIC}
SAVED = {
    "clean": bare,
    "tabs": lambda cells: bare(cells, sep="\t"),
    "spaces": lambda cells: "  " + bare(cells, sep=" ").replace(" ", "   "),
    "stray spaces, capitals": lambda cells: bare(cells).replace(",", " , ").upper(),
    "crlf, bom": lambda cells: bare(cells, lineterminator="\r\n").encode("utf-8-sig"),
    "cr": lambda cells: bare(cells, lineterminator="\r"),
    "utf-16": lambda cells: bare(cells, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda cells: bare(cells).encode("utf-16-be"),
    "title in a code page": lambda cells: ("Eisen, µg/l in Feld 3\n\n" + bare(cells)).encode(
        "cp1252"
    ),
    "semicolons": lambda cells: like_r(cells).to_csv(sep=";", decimal=","),
    "quoted commas": lambda cells: bare(cells, decimal=","),
    "blank rows": lambda cells: "\n" + bare(cells).replace("\n", "\n\n") + ",,,\n",
    "trailing separators": lambda cells: bare(cells, lineterminator=",\n"),
    "comments": lambda cells: "# iron, 2 plates\n" + bare(cells) + "# end\n",
    "metadata": lambda cells: "Plate: 7\nDate: 2024-01-02\n\n" + bare(cells),
    "sep line": lambda cells: "sep=;\n" + bare(cells, sep=";"),
    "pandas": lambda cells: pd.DataFrame(cells).to_csv(),
    "pandas, no index": lambda cells: pd.DataFrame(cells).to_csv(index=False),
    "pandas, title": lambda cells: "Iron\n" + pd.DataFrame(cells).to_csv(sep="\t"),
    "pandas, read and saved": lambda cells: "Unnamed: 0" + pd.DataFrame(cells).to_csv(),
    "write.csv, read and saved": lambda cells: "X" + like_r(cells).to_csv(),
    "write.csv": lambda cells: like_r(cells).to_csv(**R_QUOTES),
    "write.csv, no row names": lambda cells: like_r(cells).to_csv(index=False, **R_QUOTES),
    "write.table": lambda cells: like_r(cells).to_csv(sep=" ", index_label=False, **R_QUOTES),
    "plate": lambda cells: (
        pd.DataFrame(cells, list("ABCDEFGHIJKL")[: len(cells)])
        .rename(columns=lambda n: n + 1)
        .to_csv()
    ),
}


def expected(cells):
    values = (cells == "rich" if cells.dtype.kind == "U" else cells).astype(float).ravel()
    if np.unique(values).size == 2:
        return np.where(values == values.max(), 1, -1)
    return (values - values.mean()) / np.abs(values - values.mean()).max()


@pytest.fixture
def read(tmp_path):
    def read(content, graph=None, **options):
        (tmp_path / "map.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return hpcoop.read_landscape(tmp_path / "map.csv", graph, **options)

    return read


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", MAPS)
def test_every_way_of_saving_gives_the_same_map(read, name, way):
    one_value_a_name = (name, way) == ("column", "plate")  # else a list of nodes
    found = read(SAVED[way](MAPS[name]), layout="grid" if one_value_a_name else None)
    assert sorted(found.graph.grid_shape) == sorted(MAPS[name].shape)
    assert found.values == pytest.approx(expected(MAPS[name]))


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("labelled", [False, True])
def test_workbooks(tmp_path, name, labelled):
    with pd.ExcelWriter(tmp_path / "map.xlsx") as book:
        pd.DataFrame(["Notes on the plate"]).to_excel(
            book, sheet_name="About", index=False, header=False
        )
        place = {"startrow": 2, "startcol": 1, "index": labelled, "header": labelled}
        pd.DataFrame(MAPS[name]).to_excel(book, sheet_name="Data", **place)
    assert hpcoop.read_landscape(tmp_path / "map.xlsx").values == pytest.approx(
        expected(MAPS[name])
    )


@pytest.mark.parametrize("title", ["Iron, plot 3", "Iron map 2024", "Site A"])
@pytest.mark.parametrize("separator", ", ")
def test_a_title_is_no_header(read, title, separator):
    cells = np.array([[12, 7, 3], [20, 9, 1], [31, 5, 8]])
    assert read(f"{title}\n{bare(cells, sep=separator)}").values == pytest.approx(expected(cells))


def test_columns_lettered_past_x_and_y_are_a_grid(read):
    cells = np.random.default_rng(1).random((3, 26))
    found = read(",".join("ABCDEFGHIJKLMNOPQRSTUVWXYZ") + "\n" + bare(cells))
    assert found.values == pytest.approx(expected(cells))


def test_a_likely_reading_comes_with_a_warning(read):
    with pytest.warns(UserWarning, match="row 1 .* as data; if it is labels, give --header"):
        assert read("0\n1\n1\n0\n").graph.size == 4
    with pytest.warns(UserWarning, match="Blank rows passed over: 1"):
        assert read("5,2,7,1\n3,3,8,1\n9,4,4,6\n,,,\n2,7,1,8\n").graph.name == "grid:4x4"


def test_workbooks_with_two_maps_or_uncomputed_formulas(tmp_path):
    book = openpyxl.Workbook()
    for row in ([5, 2], [3, "=A1*2"]):
        book.active.append(row)
    book.create_sheet("Second").append([7, 1, 4])
    book.save(tmp_path / "map.xlsx")
    with pytest.raises(ValueError, match=r"Sheet, Second.*--sheet"):
        hpcoop.read_landscape(tmp_path / "map.xlsx")
    with pytest.raises(ValueError, match="row 2, column 2: the formula"):
        hpcoop.read_landscape(tmp_path / "map.xlsx", sheet=1)
    assert hpcoop.read_landscape(tmp_path / "map.xlsx", sheet="second").values.tolist() == [
        1,
        -1,
        0,
    ]


@pytest.mark.parametrize(
    "cells",
    [
        np.arange(12).reshape(3, 4),
        np.arange(1, 17).reshape(4, 4),
        np.add.outer(np.arange(5), np.arange(6)),
        np.tile(np.arange(5.0), (4, 1)),
        np.tile(np.arange(5), (4, 1)),
        np.array([[1, 2, 3, 4], [4, 3, 2, 1], [2, 2, 9, 1]]),
        np.array([[0, 1], [1, 0], [1, 1]]),
        np.array([[0], [1], [1], [0], [1]]),
        np.array([[0, 1, 2, 3, 4, 5]]),
    ],
)
def test_data_that_looks_like_labels_stays_data(read, cells):
    assert read(bare(cells)).values == pytest.approx(expected(cells))


@pytest.mark.parametrize(
    ("text", "words", "readings"),
    [
        ("0,1,2,3\n4,5,7,9\n6,7,8,9\n", "row 1.*--no-header", {"header": (True, 8, False, 12)}),
        ("0\n0.5\n2.25\n7.5\n", "row 1.*--header", {"header": (True, 3, False, 4)}),
        ("0,5,9,2\n1,6,2,2\n2,8,4,7\n", "column 1.*--index", {"index": (True, 9, False, 12)}),
        (
            ",10,20,30\n5,3,1,4\n15,1,5,9\n25,2,6,5\n",
            "--header --index",
            {"header": (True, 9, False, 15)},
        ),
        ("1,5\n2,25\n7,5\n2,1\n", "row 1.*--decimal", {"decimal": ("comma", 4, "point", 8)}),
        ("iron,zinc\n1.5,2\n3.5,1\n2.5,7\n4.5,3\n", "--layout", {"layout": ("grid", 8)}),
        (
            "a,b,c\n.1,.2,5\n.9,.1,6\n.5,.8,1\n.4,.4,2\n",
            "--layout",
            {"layout": ("grid", 12, "points", 4)},
        ),
        (
            "x,y,fe,zn\n0,0,1,2\n0,1,3,1\n1,0,2,2\n1,1,7,5\n",
            "'fe', 'zn'.*--column",
            {"column": ("ZN", 4)},
        ),
        ("3,5,-9999\n2,4,8\n", "row 1, column 3.*--nodata", {"nodata": (-9999, 5, "none", 6)}),
        (
            "3,NA,1\n2,NA,8\n7,NA,NA\n",
            "disconnected.*row 1, column 3",
            {"largest_component": (True, 3)},
        ),
    ],
)
def test_doubt_is_refused_and_the_named_option_settles_it(read, text, words, readings):
    with pytest.raises(ValueError, match=rf"map\.csv.*{words}"):
        read(text)
    for option, outcomes in readings.items():
        for value, sites in zip(outcomes[::2], outcomes[1::2], strict=True):
            assert read(text, **{option: value}).graph.size == sites


@pytest.mark.parametrize(
    ("text", "options", "numbers"),
    [
        ("1,234\t987\t5\n", {"decimal": "point"}, [1234, 987, 5]),
        ("1,234\t987\t5\n", {"decimal": "comma"}, [1.234, 987, 5]),
        ("1,234\t987.5\t5\n", {}, [1234, 987.5, 5]),
        ("1.234;987,5;5\n", {}, [1234, 987.5, 5]),
        ("1.234;987.5;5\n", {}, [1.234, 987.5, 5]),
        ("1\u00a0234,5;\u22123;5e1\n", {}, [1234.5, -3, 50]),
        ('"1,234.5",7,"2,000"\n', {}, [1234.5, 7, 2000]),
        ("TRUE,FALSE,true\n", {}, [1, 0, 1]),
        ("1,5 2,25 7\n", {}, [1.5, 2.25, 7]),
        ("1,5\n2\n7,25\n", {"decimal": "comma"}, [1.5, 2, 7.25]),
    ],
)
def test_notations(read, text, options, numbers):
    assert read(text, **options).values == pytest.approx(expected(np.array(numbers)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,234\t987\t5\n", "row 1, column 1.*ambiguous.*--decimal"),
        ("987;1.234;5\n", "row 1, column 2.*ambiguous.*--decimal"),
        ("1,5;2,5;3.5\n", "row 1, column 3.*--decimal"),
        ("1,5\n2\n7,25\n", "--decimal"),
        ("value\n1,5\n2,25\n3,75\n", "--decimal"),
        ("5,2,3\n\n4,5\n7,8,9\n", "row 3, column 3: ragged"),
        ("5,2,3\n4,5,6,1\n7,8,9\n", "row 2, column 4: ragged"),
        ("5,2\n4,5,6\n7,8,9\n", "row 1, column 3: ragged"),
        ("5,2,3\n4,abc,6\n", "row 2, column 2: 'abc'"),
        ("abc,2,3\n4,5,6\n8,1,1\n", "row 1, column 1: 'abc'"),
        ("abc 2 3\n4 5 6\n8 1 1\n", "row 1, column 1: 'abc'"),
        ("5,2,3\n4,5,6\nabc,1,1\n", "row 3, column 1: 'abc'"),
        ("5\n2\nabc\n4\n", "row 3, column 1: 'abc'"),
        ("5,2,3\nx,y,value\n4,5,6\n", "row 2, column 1: 'x'"),
        ("rich,rihc\npoor,poor\n", "row 1, column 2: 'rihc'"),
        ("5,2,inf\n4,5,6\n", "row 1, column 3: 'inf'"),
        ("5,2,1_0\n4,5,6\n", "row 1, column 3: '1_0'"),
        ("5,2,3\n#DIV/0!,5,6\n", "row 2, column 1"),
        ("5,2,rich\n4,5,6\n", "row 1, column 3.*mixes"),
        ("2,2\n2,2\n", "constant"),
        ("rich\nrich\nrich\n", "constant.*rich"),
        ("NA,NA\nNA,NA\n", "no cell has data"),
        ("node,value\n", "no data"),
        ("", "empty"),
        (",a,b\nr1,1,2\nr2,5,4\nTotal,6,6\n", "row 4 sums up"),
        ("x,y,v\n0,0,1\n1,0,2\n0,0,3\n", "row 4.*row 2.*repeated"),
        ("x,y,v\n0,0,1\n1,,2\n0,1,3\n", "row 3, column 2"),
        ("node,value\na,1\nb,2\n", "--graph"),
    ],
)
def test_refusals_name_the_file_row_and_column(read, text, words):
    with pytest.raises(ValueError, match=rf"map\.csv.*{words}"):
        read(text)


def test_the_size_must_match_the_graph(read):
    text = bare(MAPS["fractions"])
    assert read(text, "torus:6x5").graph.kind == read(text, periodic=True).graph.kind == "torus"
    assert read(bare(MAPS["column"]), periodic=True).graph.name == "cycle:12"
    assert read(bare(MAPS["column"]), "torus:3x4").values == pytest.approx(expected(MAPS["column"]))
    for graph in ("torus:5x6", "cycle:30", "torus:10x10"):
        with pytest.raises(ValueError, match=f"30 values in 6 rows.*{graph}"):
            read(text, graph)


def test_cells_without_data_are_left_out(read):
    with pytest.warns(UserWarning, match="2 of 9, the first at row 1, column 1"):
        found = read(",1,2\n3,NaN,5\n6,7,4\n", header=False)
    assert found.graph.degrees.tolist() == [1, 2, 1, 2, 2, 2, 2]
    assert found.values == pytest.approx(expected(np.array([1, 2, 3, 5, 6, 7, 4])))


def test_scales_and_the_warning_about_the_mean(read):
    with pytest.warns(UserWarning, match=r"mean of the landscape is -0\.5"):
        assert read("7,3,3,3\n").values.tolist() == [1, -1, -1, -1]
    centred = read("7,3,3,3\n", scale="center")
    assert centred.values * 3 == pytest.approx([3, -1, -1, -1])
    assert not centred.warnings
    assert "centred on their mean, 4" in centred.notes[-1]
    assert read("8,0,2\n", scale="range").values.tolist() == [1, -1, -0.5]
    assert read("0.5,0,0.25\n", scale="none").values.tolist() == [0.5, 0, 0.25]
    assert read("1e308,-1e308,1.7e308\n").values == pytest.approx(expected(np.array([1, -1, 1.7])))
    with pytest.raises(ValueError, match="from -1 to 1"):
        read("8,0,2\n", scale="none")


def test_coarsening_averages_blocks(read):
    found = read("5,3,8,8,1\n1,3,8,NA,3\n2,2,4,6,9\n", coarsen=2)
    assert found.graph.name == "grid:2x3"
    assert read(bare(MAPS["fractions"]), "torus:6x5", coarsen=2).graph.name == "torus:3x3"
    assert found.values == pytest.approx(expected(np.array([3, 8, 2, 2, 5, 9])))
    with pytest.raises(ValueError, match="constant"):
        read("0.1,0.7,0.3,0.5\n0.7,0.1,0.5,0.3\n", coarsen=2)


@pytest.fixture
def path_graph(tmp_path):
    (tmp_path / "edges.csv").write_text("bay,Île\nÎle,reef\n", encoding="utf-8")
    return hpcoop.as_graph(tmp_path / "edges.csv")


@pytest.mark.parametrize(
    "text",
    [
        "reef,3\nbay,1\nÎle,2\n",
        "Value ; NODE \n3,0;REEF\n1,0; Bay\n2,0;I\u0302le\n",
        "Samples,3\n\nsite,iron\n,mg/l\nreef,3\nbay,1\nÎle,2\n",
        "Survey of the coast\npond,iron,remark\nreef,3,deep\nbay,1,calm\nÎle,2,far\n",
        ",node,depth,value\n0,reef,9,3\n1,bay,9,1\n2,Île,5,2\n",
        ",0\nreef,3\nbay,1\nÎle,2\n",
        '"","x"\n"reef",3\n"bay",1\n"Île",2\n',
        "node,x,y,value\nreef,0,0,3\nbay,1,0,1\nÎle,0,1,2\n",
    ],
)
def test_names_line_up_with_the_graphs(read, path_graph, text):
    assert read(text, path_graph).values.tolist() == [-1, 0, 1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("reef,3\nbya,1\nÎle,2\n", "row 2, column 1: unknown node 'bya'.*did you mean 'bay'"),
        ("reef,3\nbay,1\nreef,2\n", "row 3, column 1: node 'reef' is repeated from row 1"),
        ("reef,3\nbay,1\n", "missing for 1 of the 3 nodes.*'Île'"),
        ("node,value\nreef,NA\nbay,1\nÎle,2\n", "row 2, column 2 has no data"),
        ("node,value\nreef,high\nbay,1\nÎle,2\n", "row 2, column 2: 'high'"),
        ("3\n1\n2\n", "order is ambiguous"),
    ],
)
def test_names_that_do_not_line_up(read, path_graph, text, words):
    with pytest.raises(ValueError, match=words):
        read(text, path_graph)


def test_numbered_nodes_and_dropped_ones(read, tmp_path):
    for text in ("2,30\n0,10\n1,20\n", "node,v\n3,30\n1,10\n2,20\n"):
        assert read(text, "cycle:3").values.tolist() == [-1, 0, 1]
    (tmp_path / "edges.csv").write_text("d,e\na,b\nb,c\n")
    found = read("a,1\nb,2\nc,3\nd,50\ne,NA\n", tmp_path / "edges.csv", largest_component=True)
    assert (found.graph.nodes, found.values.tolist()) == (("a", "b", "c"), [-1, 0, 1])


@pytest.mark.parametrize("names", [["x", "y", "iron"], ["Easting (m)", "Northing (m)", "z"], False])
def test_points_on_an_even_grid_are_that_grid(read, names):
    cells = MAPS["fractions"]
    rows, columns = np.indices(cells.shape).reshape(2, -1)
    table = pd.DataFrame({"x": (columns / 3).round(3), "y": 100 - 5 * rows, "v": cells.ravel()})
    found = read(table.sample(frac=1, random_state=0).to_csv(index=False, header=names))
    assert found.graph.name == "grid:6x5"
    assert found.values == pytest.approx(expected(cells))


def test_scattered_points(read, tmp_path):
    text = "x,y,value\n0,0,1\n10,0.5,2\n9,11,3\n-1,9.3,4\n4.4,5,9\n"
    assert read(text).graph.degrees.tolist() == [3, 3, 3, 3, 4]
    assert read(text, neighbours=1).graph.degrees.tolist() == [1, 1, 1, 1, 4]
    graph = hpcoop.as_graph(tmp_path / "map.csv")
    reordered = "x,y,value\n" + "\n".join(reversed(text.split()[1:]))
    assert read(reordered, graph).values == pytest.approx(expected(np.array([1, 2, 3, 4, 9])))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_text_is_decoded(tmp_path, encoding):
    (tmp_path / "job.toml").write_bytes('name = "µ€"\r\nseed = 1\r\r\n'.encode(encoding))
    assert read_text(tmp_path / "job.toml") == 'name = "µ€"\nseed = 1\n'


def test_other_code_pages_are_noted_and_can_be_named(tmp_path):
    file, notes = tmp_path / "names.txt", []
    file.write_bytes("Железо".encode("cp1251"))
    assert read_text(file, notes=notes) != read_text(file, "cp1251") == "Железо"
    assert "--encoding" in notes[0]
    file.write_bytes("Île, Åre, ".encode() + "Köln".encode("cp1252"))
    assert read_text(file) == "Île, Åre, Köln"


@pytest.mark.parametrize("text", ["0,2.5,7.1,4.4,9.9\n", "0,1,0,0,1\n1,0,1,1,0\n"])
def test_what_may_be_the_index_of_one_or_two_rows_gets_a_warning(tmp_path, text):
    path = tmp_path / "map.csv"
    path.write_text(text)
    with pytest.warns(UserWarning, match="if it is labels"):
        doubted = hpcoop.read_landscape(path)
    assert doubted.graph.grid_shape[1] == 5
    assert hpcoop.read_landscape(path, index=True).graph.grid_shape[1] == 4


def test_cells_that_hang_together_are_a_grid_however_few(read):
    text = (INPUTS / "u_grid.csv").read_text()
    found = read(text)
    assert round(hpcoop.sci(found.graph, found.values), 2) == 3.59
    with pytest.warns(UserWarning, match="2 patches of a grid.*--join grid"):
        assert read(text.replace("30,0,3\n", "")).graph.grid is None


@pytest.mark.parametrize("separator", "\t ,;")
@pytest.mark.parametrize("labels", [range(1, 6), (2, 3, 5, 8, 9), "abcde"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
def test_the_header_of_write_table_with_a_column_of_text(read, separator, labels, quoting):
    table = pd.read_csv(INPUTS / "r_table_text_last.txt", sep="\t").set_axis(list(labels))
    moisture = expected(np.array([40.5, 22.5, 31.5, 12.5, 55.5]))
    graph = networkx.path_graph(table.index)
    for order in itertools.permutations(table.columns):
        text = table[list(order)].to_csv(sep=separator, index_label=False, quoting=quoting)
        assert read(text, graph, column="moisture").values == pytest.approx(moisture), order
    found = hpcoop.read_landscape(INPUTS / "r_table_text_last.txt", column="moisture")
    assert found.values == pytest.approx(moisture)


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ([[5, 2, "=A1"], [3, 7, "=A2"]], "row 1, column 3"),
        ([[5, 2], [3, 7], ["=A1", "=B1"]], "row 3, column 1"),
        ([["=1", "=2"]], "row 1, column 1"),
    ],
)
def test_whole_rows_and_columns_of_uncomputed_formulas(tmp_path, rows, place):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "map.xlsx")
    with pytest.raises(ValueError, match=f"{place}: the formula.*open and save"):
        hpcoop.read_landscape(tmp_path / "map.xlsx")


def test_zeros_that_stand_in_for_the_results_of_formulas(tmp_path):
    def saved(*results):
        with (
            zipfile.ZipFile(INPUTS / "uncomputed_formulas.xlsx") as old,
            zipfile.ZipFile(tmp_path / "map.xlsx", "w") as new,
        ):
            for name in old.namelist():
                part = old.read(name).replace(b' fullCalcOnLoad="1"', b"")
                for result in results:
                    part = part.replace(b"</f><v>0<", b"</f><v>%d<" % result, 1)
                new.writestr(name, part)
        return hpcoop.read_landscape(tmp_path / "map.xlsx")

    with pytest.raises(ValueError, match=r"row 1, column 4: the formula.*open and save"):
        hpcoop.read_landscape(INPUTS / "uncomputed_formulas.xlsx")
    with pytest.warns(UserWarning, match="Every formula gave 0"):
        saved()
    assert not saved(6, 7, 8).warnings
