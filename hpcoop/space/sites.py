"""Checks of arrays that hold one number for each site."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcoop.checks import InputError
from hpcoop.space.graphs import Graph


def site_values(graph: Graph, landscape: ArrayLike) -> NDArray[np.float64]:
    """Return a fresh flat array of one finite number per site."""
    try:
        values = np.array(landscape, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            "landscape is not an array of numbers: give one per site, as "
            "hpcoop.landscapes.segregated(graph) and hpcoop.read_landscape(path) do"
        ) from None
    laid_out = values.size in values.shape or values.shape == graph.grid_shape
    if values.size != graph.size or not laid_out:
        shape = f", in a list or in the shape {graph.grid_shape}" if graph.grid_shape else ""
        raise InputError(
            f"landscape has shape {values.shape}, but {graph.name} has {graph.size} sites: "
            f"give one value per site{shape}"
        )
    values = values.ravel()
    if not np.isfinite(values).all():
        site = int(np.argmin(np.isfinite(values)))
        raise InputError(f"landscape is {values[site]} at site {site}: give finite numbers")
    return values


def checked_landscape(graph: Graph, landscape: ArrayLike | None) -> NDArray[np.float64]:
    """Return a read-only flat array of one number in [-1, 1] per site."""
    values = np.zeros(graph.size) if landscape is None else site_values(graph, landscape)
    site = int(np.argmax(np.abs(values)))
    if abs(values[site]) > 1:
        raise InputError(
            f"landscape is {values[site]} at site {site}: scale it to lie from -1 to 1"
        )
    values.flags.writeable = False
    return values
