"""Write the example files beside this script. All are synthetic: none holds a measurement."""

from pathlib import Path

import networkx
import numpy as np
from PIL import Image

import hpcoop
from hpcoop import landscapes

HERE = Path(__file__).parent


def field(rows: int, columns: int, length: float, seed: int) -> np.ndarray:
    values = landscapes.correlated(f"grid:{rows}x{columns}", length, seed=seed)
    return values.reshape(rows, columns)


def write_lines(name: str, lines: list[str]) -> None:
    (HERE / name).write_text("\n".join(lines) + "\n")


def iron() -> None:
    np.savetxt(HERE / "iron.csv", 12 + 9 * field(10, 12, 4, seed=3), "%.1f", ",")


def colony() -> None:
    pixels = np.round(30_000 + 25_000 * field(96, 96, 24, seed=2)).astype(np.uint16)
    Image.fromarray(pixels).save(HERE / "colony.png")


def island() -> None:
    down, across = np.ogrid[-1:1:11j, -1:1:13j]
    land = (np.hypot(down, across) <= 1.02) & (np.hypot(down + 0.2, across - 0.25) > 0.22)
    cells = np.where(land, np.round(50 + 40 * field(11, 13, 5, seed=4)), -9999)
    header = "ncols 13\nnrows 11\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999"
    np.savetxt(HERE / "island.asc", cells, "%d", header=header, comments="")


def soil() -> None:
    points = np.random.default_rng(5).uniform(0, 20, (60, 2))
    nitrate = 8 + 5 * np.sin(points[:, 0] / 5) * np.cos(points[:, 1] / 7)
    rows = [f"{x:.2f},{y:.2f},{v:.2f}" for (x, y), v in zip(points, nitrate, strict=True)]
    write_lines("soil.csv", ["x,y,nitrate", *rows])


def ponds() -> None:
    network = networkx.connected_watts_strogatz_graph(24, 4, 0.1, seed=1)
    network = networkx.relabel_nodes(network, lambda node: f"pond-{chr(ord('a') + node)}")
    weights = np.random.default_rng(6).choice([0.5, 1, 2], network.number_of_edges())
    edges = [f"{a},{b},{weight:g}" for (a, b), weight in zip(network.edges, weights, strict=True)]
    write_lines("streams.csv", ["source,target,weight", *edges])
    graph = hpcoop.as_graph(HERE / "streams.csv")
    levels = np.where(landscapes.segregated(graph) > 0, "rich", "poor")
    rows = sorted(f"{node},{level}" for node, level in zip(graph.nodes, levels, strict=True))
    write_lines("ponds.csv", ["node,value", *rows])


if __name__ == "__main__":
    for write in (iron, colony, island, soil, ponds):
        write()
