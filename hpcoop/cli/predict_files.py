"""The files that ``hpcoop predict`` writes: the picture of --plot, and the chances of --map."""

import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcoop.checks import InputError
from hpcoop.space.readers import Landscape
from hpcoop.space.readers.georeference import write_geotiff
from hpcoop.space.readers.options import optional_library
from hpcoop.tasks.site_map_kind import outcome_words
from hpcoop.tasks.site_map_result import FixationMap

_PICTURES = (".png", ".pdf", ".svg")
_TIFFS = (".tif", ".tiff")
_MAPS = (".csv", ".npy", *_TIFFS)


class Outputs:
    """The files to write. Making it refuses bad names, so that no work is lost to one.

    Parameters
    ----------
    plot, map : Path or None
        The values of those flags.
    inputs : sequence of Path
        The landscape's file, and that of the graph. They are never overwritten.
    """

    def __init__(self, plot: Path | None, map: Path | None, inputs: Sequence[Path]) -> None:
        self.plot, self.map, self._title = plot, map, inputs[0].name
        self.need_map = plot is not None or map is not None
        if plot is not None:
            _check_path("--plot", plot, _PICTURES, inputs)
        if map is not None:
            _check_path("--map", map, _MAPS, inputs)

    def check_fit(self, landscape: Landscape) -> None:
        """Refuse a format that cannot hold the sites of this ``landscape``."""
        if self.map is not None and self.map.suffix.lower() in _TIFFS:
            optional_library("rasterio", "writing GeoTIFF")
            if landscape.graph.grid_shape is None and landscape._georeference is None:
                name = landscape.graph.name
                raise InputError(f"--map is a GeoTIFF, but {name} is not a grid: save it as .csv")

    def write(self, landscape: Landscape, found: FixationMap | None) -> None:
        """Save the chances ``found`` on a ``landscape``. Without them, only that is drawn."""
        if self.map is not None and found is not None:
            save = {".csv": _save_csv, ".npy": _save_array}.get(self.map.suffix.lower(), _save_tiff)
            _writing("--map", self.map, lambda path: save(path, landscape, found))
        if self.plot is not None:
            _writing("--plot", self.plot, lambda path: _draw(path, self._title, landscape, found))


def _check_path(flag: str, path: Path, suffixes: Sequence[str], inputs: Sequence[Path]) -> None:
    exists = os.path.exists(path)
    if exists and any(os.path.exists(each) and path.samefile(each) for each in inputs):
        raise InputError(f"{flag} would overwrite the input {path}: give another name")
    if path.suffix.lower() not in suffixes:
        endings = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"{flag} is {path}: give a name that ends in {endings}")
    _writing(flag, path, _try_opening)


def _try_opening(path: Path) -> None:
    """Fail as writing would, and change nothing."""
    if path.exists():
        path.open("r+b").close()
    else:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()


def _writing(flag: str, path: Path, write: Callable[[Path], None]) -> None:
    try:
        write(path)
    except OSError as error:
        raise InputError(f"{flag} {path} cannot be written: {error.strerror}") from None


def _draw(path: Path, name: str, landscape: Landscape, found: FixationMap | None) -> None:
    from matplotlib.figure import Figure

    from hpcoop.analysis.drawing import draw_chances, draw_landscape

    graph, count = landscape.graph, 1 if found is None else 2
    if 1 in (graph.grid_shape or ()) and graph.nodes is None:
        figure = Figure(figsize=(7, 3.5 * count), layout="constrained")
        axes = figure.subplots(count, 1, squeeze=False).ravel()
    else:
        figure = Figure(figsize=(6.5 * count, 5.5), layout="constrained")
        axes = figure.subplots(1, count, squeeze=False).ravel()
    draw_landscape(graph, landscape.values, axes[0])
    axes[0].set_title(f"{name}, {graph.size:,} sites", parse_math=False)
    if found is not None:
        draw_chances(graph, found.rho, found.target, axes[1])
        how = f"typical error {found.rel_error:.1%} of the mean" if found.runs else "exact"
        axes[1].set_title(f"Where to start ({how if found.converged else 'doubtful'})")
    figure.savefig(path, dpi=150)


def _save_array(path: Path, landscape: Landscape, found: FixationMap) -> None:
    grid = landscape.graph.grid
    with path.open("wb") as file:
        np.save(file, found.rho if grid is None or 1 in grid.shape else grid.spread(found.rho))


def _save_tiff(path: Path, landscape: Landscape, found: FixationMap) -> None:
    names = (f"chance of {outcome_words(found.target)}", "its standard error")
    place = landscape._georeference
    write_geotiff(path, landscape.graph, place, found.rho, found.stderr, names=names)


def _save_csv(path: Path, landscape: Landscape, found: FixationMap) -> None:
    import pandas as pd

    from hpcoop.store.export import as_text

    graph, place = landscape.graph, landscape._georeference
    columns: dict[str, Any] = {"site": np.arange(graph.size)}
    if graph.nodes is not None:
        columns["node"] = [as_text(node) for node in graph.nodes]
    if graph.grid is not None:
        rows, across = graph.grid.cells()
        columns |= {"row": rows, "column": across}
        if place is not None:
            a, b, c, d, e, f = place.transform
            columns["x"] = a * (across + 0.5) + b * (rows + 0.5) + c
            columns["y"] = d * (across + 0.5) + e * (rows + 0.5) + f
    elif graph.positions is not None:
        columns |= {"x": graph.positions[:, 0], "y": graph.positions[:, 1]}
    columns |= {"v": landscape.values, "rho": found.rho, "rho_stderr": found.stderr}
    columns["target"] = found.target or 0
    with path.open("wb") as file:
        pd.DataFrame(columns).to_csv(file, index=False, lineterminator="\n", encoding="utf-8")
