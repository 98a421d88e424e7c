"""Time `hpcoop predict` on a GeoTIFF of a million cells, from start-up to the last line.

The map is a correlated field with open edges, lakes without data, and islands in the lakes.
Arguments that this script does not know, such as `--plot a.png`, go to `predict`.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from hpcoop import as_graph, landscapes
from hpcoop.space.readers.georeference import Georeference, write_geotiff


def write_map(path: Path, side: int) -> None:
    graph = as_graph(f"grid:{side}x{side}")
    values = 10 + 5 * landscapes.correlated(graph, 20, seed=1)
    height = landscapes.correlated(graph, 40, seed=2) + landscapes.correlated(graph, 4, seed=3) / 4
    values[height < np.quantile(height, 0.08)] = np.nan
    place = Georeference((side, side), (30, 0, 500_000, 0, -30, 5_000_000), "EPSG:32633")
    write_geotiff(path, graph, place, values)


def timed(command: list[str]) -> None:
    """Run the ``command``, and print each line with the time at which it came."""
    began, cpu = time.perf_counter(), sum(os.times()[2:4])
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout is not None
        for line in child.stdout:
            print(f"{time.perf_counter() - began:6.1f} s  {line}", end="", flush=True)
    if child.returncode:
        raise SystemExit(child.returncode)
    wall, cpu = time.perf_counter() - began, sum(os.times()[2:4]) - cpu
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
    print(f"{wall:.1f} s wall, {cpu:.1f} s CPU, {peak:.0f} MB at most")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--side", type=int, default=1000, help="cells along each edge")
    options, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        write_map(path := Path(folder, "map.tif"), options.side)
        timed([sys.executable, "-m", "hpcoop", "predict", str(path), *flags])


if __name__ == "__main__":
    main()
