"""Landscapes in arrays, images and ESRI grids."""

import pickle
import struct
import sys
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import hpcoop

pytestmark = pytest.mark.filterwarnings("ignore:.*(mean of the|no data are)")

CELLS = np.array([[10, 200, 30, 41], [55, 60, 170, 80], [90, 100, 5, 120]])
DEEP = (CELLS + 40_000).astype(np.uint16)  # differences lie in the lower 8 bits
GREY = CELLS.astype(np.uint8)
HEADER = "NCOLS 4\nnrows  3\nxllcorner 0.5\nyllcorner 7\ncellsize 10\nNODATA_value -1\n"


def scaled(cells):
    values = cells[np.isfinite(cells)].astype(float)
    return (values - values.mean()) / np.abs(values - values.mean()).max()


def esri(cells, ending="\n"):
    return HEADER + "".join(" ".join(map(str, row)) + ending for row in cells)


def grey_palette(path):
    image = Image.fromarray(255 - GREY).convert("P")
    image.putpalette([255 - index for index in range(256) for _ in range(3)])
    image.save(path)


WRITERS = {
    "map.npy": lambda path: np.save(path, CELLS),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(CELLS, ">f4")),
    "grey.png": Image.fromarray(GREY).save,
    "deep.PNG": Image.fromarray(DEEP).save,
    "rgba.png": Image.fromarray(GREY).convert("RGBA").save,
    "palette.png": grey_palette,
    "green.png": Image.fromarray(np.dstack([0 * GREY, GREY, 0 * GREY])).save,
    "deep.tif": lambda path: tifffile.imwrite(path, DEEP, byteorder=">"),
    "signed.tif": lambda path: tifffile.imwrite(path, (CELLS - 100).astype(np.int8)),
    "big.tif": lambda path: tifffile.imwrite(path, DEEP, byteorder=">", bigtiff=True),
    "float.tiff": lambda path: tifffile.imwrite(path, CELLS / 7, compression="zlib"),
    "planes.tif": lambda path: tifffile.imwrite(
        path, np.stack([DEEP] * 3), photometric="rgb", planarconfig="separate"
    ),
    "lzw.tif": lambda path: Image.fromarray(DEEP).save(path, compression="tiff_lzw"),
    "map.asc": lambda path: path.write_text(esri(CELLS)),
    "wrapped.txt": lambda path: path.write_text(
        esri(CELLS.reshape(2, 6), " \r\n"), encoding="utf-16"
    ),
    "commas.asc": lambda path: path.write_text(esri(CELLS / 8).replace(".", ",")),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_map(tmp_path, name):
    WRITERS[name](tmp_path / name)
    found = hpcoop.read_landscape(tmp_path / name)
    assert found.graph.name == "grid:3x4"
    assert found.values == pytest.approx(scaled(CELLS))


def test_each_formats_mark_for_no_data(tmp_path):
    hole = CELLS == 60
    np.save(tmp_path / "a.npy", np.where(hole, np.nan, CELLS))
    (tmp_path / "a.asc").write_text(esri(np.where(hole, -1, CELLS)))
    Image.fromarray(np.dstack([GREY, np.uint8(255) * ~hole])).save(tmp_path / "a.png")
    Image.fromarray(DEEP).save(tmp_path / "b.png", transparency=40_060)
    lowest = np.where(hole, np.finfo("f4").min, CELLS).astype("f4")
    tifffile.imwrite(tmp_path / "a.tif", lowest, extratags=[(42113, "s", 0, "-3.40282e+38")])
    for file in tmp_path.iterdir():
        found = hpcoop.read_landscape(file)
        assert (found.graph.grid.present == ~hole).all(), file.name
        assert found.values == pytest.approx(scaled(np.where(hole, np.nan, CELLS)))


@pytest.mark.parametrize("orientation", range(1, 9))
def test_images_are_turned_as_a_viewer_turns_them(tmp_path, orientation):
    tags = Image.Exif()
    tags[274] = orientation
    Image.fromarray(GREY).save(tmp_path / "a.png", exif=tags)
    Image.fromarray(GREY).save(tmp_path / "a.tif", exif=tags)
    Image.fromarray(GREY).save(tmp_path / "b.tif", exif=tags, compression="tiff_lzw")
    with Image.open(tmp_path / "a.png") as image:
        shown = np.asarray(ImageOps.exif_transpose(image))
    for file in tmp_path.iterdir():
        found = hpcoop.read_landscape(file)
        assert found.graph.grid_shape == shown.shape, file.name
        assert found.values == pytest.approx(scaled(shown))


def test_colours_and_pages_need_a_choice(tmp_path):
    Image.fromarray(np.dstack([GREY, 255 - GREY, GREY // 2])).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "a.tif", np.stack([GREY, 255 - GREY]), photometric="minisblack")
    for name, option, choice in (("a.png", "channel", "green"), ("a.tif", "sheet", 2)):
        with pytest.raises(ValueError, match=f"--{option}"):
            hpcoop.read_landscape(tmp_path / name)
        found = hpcoop.read_landscape(tmp_path / name, **{option: choice})
        assert found.values == pytest.approx(-scaled(CELLS))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("load", [hpcoop.read_landscape, hpcoop.as_graph])
def test_nothing_is_unpickled(tmp_path, load):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "objects.npy", np.array([trap, trap]))
    (tmp_path / "renamed.npy").write_bytes(pickle.dumps(trap))
    for name in ("objects.npy", "renamed.npy"):
        with pytest.raises(ValueError, match="pickle"):
            load(tmp_path / name)
    assert not trap.path.exists()


def test_a_declared_size_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "a.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        np.lib.format.write_array_header_1_0(stream, header)
    (tmp_path / "a.asc").write_text("ncols 100000\nnrows 100000\n1 2 3\n")
    chunk = b"IHDR" + struct.pack(">IIBBBBB", 10**5, 10**5, 8, 0, 0, 0, 0)
    start = b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + struct.pack(">I", zlib.crc32(chunk))
    (tmp_path / "a.png").write_bytes(start)
    tifffile.imwrite(tmp_path / "a.tif", shape=(6000, 6000), dtype="u1")
    for file in tmp_path.iterdir():
        with pytest.raises(ValueError, match="limit of 25,000,000"):
            hpcoop.read_landscape(file)


@pytest.mark.parametrize("name", ["map.npy", "grey.png", "deep.tif", "map.asc"])
def test_a_truncated_file_is_refused(tmp_path, name):
    WRITERS[name](tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    for length in (0, 6, 20, len(whole) // 2, len(whole) - 22):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(hpcoop.checks.InputError, match=name):
            hpcoop.read_landscape(tmp_path / name)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.ones((2, 3, 4)), "shape"),
        (np.array([1j, 2]), "real numbers"),
        (np.array([[1, 2], [np.inf, 3]]), "row 2, column 1"),
        (np.array(["rich", "mid"]), "row 1, column 2: 'mid'"),
    ],
)
def test_refused_arrays(tmp_path, array, words):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=words):
        hpcoop.read_landscape(tmp_path / "a.npy")


def test_options_for_tables_are_not_ignored(tmp_path):
    np.save(tmp_path / "a.npy", CELLS)
    with pytest.raises(ValueError, match="for tables"):
        hpcoop.read_landscape(tmp_path / "a.npy", layout="points")


def test_a_missing_library_names_the_install_command(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", GREY)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ValueError, match="pip install rasterio"):
        hpcoop.read_landscape(tmp_path / "a.tif")
