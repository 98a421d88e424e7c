"""CPU time to read a map and compute its SCI, by format and size: python benchmarks/reading.py

The time per cell stays about level if the work grows linearly.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from PIL import Image

import hpcoop
from hpcoop.space.correlation import sci_with_error


def in_ring(cells: np.ndarray) -> np.ndarray:
    down, across = np.indices(cells.shape) / len(cells) - 0.5
    return np.where(abs(np.hypot(down, across) - 0.33) < 0.17, cells, -9999)


def write_esri(path: Path, cells: np.ndarray) -> None:
    header = f"ncols {len(cells)}\nnrows {len(cells)}\nNODATA_value -9999"
    np.savetxt(path, in_ring(cells), "%g", header=header, comments="")


def write_geotiff(path: Path, cells: np.ndarray) -> None:
    profile = {"dtype": "float32", "nodata": -9999, "compress": "lzw"}
    with rasterio.open(path, "w", "GTiff", *cells.shape, 1, **profile) as raster:
        raster.write(in_ring(cells), 1)


def write_points(path: Path, cells: np.ndarray) -> None:
    y, x = np.indices(cells.shape).reshape(2, -1)
    pd.DataFrame({"x": x, "y": y, "value": cells.ravel()}).to_csv(path, index=False)


WRITERS = {
    "array.npy": np.save,
    "16-bit.png": lambda path, cells: Image.fromarray((cells * 500).astype(np.uint16)).save(path),
    "plain.csv": lambda path, cells: np.savetxt(path, cells, "%.4f", ","),
    "decimal-commas.csv": lambda path, cells: pd.DataFrame(cells).to_csv(
        path, sep=";", decimal=","
    ),
    "x-y-value.csv": write_points,
    "ring-of-data.asc": write_esri,
    "ring-of-data.tif": write_geotiff,
}


def measure(path: Path) -> tuple[float, float, str]:
    start = time.process_time()
    landscape = hpcoop.read_landscape(path)
    read = time.process_time()
    value, stderr = sci_with_error(landscape.graph, landscape.values)
    accuracy = "exact" if stderr is None else f"+- {stderr / abs(value):.1%}"
    return read - start, time.process_time() - read, accuracy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sides", type=int, nargs="*", default=[500, 1000, 2000])
    sides = parser.parse_args().sides
    warnings.simplefilter("ignore")
    print(f"{'file':<20}{'side':>6}{'read, s':>9}{'SCI, s':>8}{'us a cell':>11}  SCI")
    with tempfile.TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            path = Path(folder) / name
            for side in (50, *sides):
                field = hpcoop.landscapes.correlated(f"grid:{side}x{side}", side / 10, seed=1)
                write(path, (60 + 50 * field.reshape(side, side)).round(4))
                read, sci, accuracy = measure(path)
                if side in sides:  # the first round only imports and compiles
                    each = 1e6 * (read + sci) / side**2
                    print(f"{name:<20}{side:>6}{read:>9.2f}{sci:>8.2f}{each:>11.2f}  {accuracy}")


if __name__ == "__main__":
    main()
