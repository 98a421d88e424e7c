"""The donation game under death-birth updating, on a landscape.

A cooperator at site i gives each neighbour b_i = b + sigma v_i and pays c for it. With s_i = 1
for a cooperator, payoffs accumulate as P_i = sum_j A_ij (b_j s_j - c s_i), and fitness is
F_i = 1 - w + w P_i. In one step a uniformly chosen site i dies, and neighbour j fills it with
probability proportional to A_ij F_j.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.graphs import Graph, as_graph


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model:
    """A graph, a landscape v in [-1, 1] (uniform if None) and the game's parameters."""

    graph: Graph
    landscape: NDArray[np.float64]
    b: float
    sigma: float
    c: float
    w: float

    def __init__(
        self,
        graph: Any,
        landscape: ArrayLike | None = None,
        b: float = 2.5,
        sigma: float = 0.0,
        c: float = 0.125,
        w: float = 0.01,
    ) -> None:
        graph = as_graph(graph)
        b, sigma, c, w = checked_game(graph, b, sigma, c, w)
        values = checked_landscape(graph, landscape)
        self.__dict__.update(graph=graph, landscape=values, b=b, sigma=sigma, c=c, w=w)

    def __repr__(self) -> str:
        return f"Model({self.graph.name}, b={self.b}, sigma={self.sigma}, c={self.c}, w={self.w})"

    @property
    def benefits(self) -> NDArray[np.float64]:
        """What a cooperator at each site gives each neighbour."""
        return self.b + self.sigma * self.landscape

    @cached_property
    def digest(self) -> str:
        """A hash of all that the dynamics depend on: at sigma = 0, not the landscape."""
        numbers = np.append(self.benefits, [self.c, self.w]).astype("<f8")
        return hashlib.sha256(self.graph.digest.encode() + numbers.tobytes()).hexdigest()


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"model is {model!r}: give a hpcoop.Model(graph, landscape, ...)")
    return model


def checked_game(
    graph: Graph, b: float, sigma: float, c: float, w: float
) -> tuple[float, float, float, float]:
    """Return (b, sigma, c, w) as floats, if fitness stays above zero in every state."""
    b = checks.number("b", b, 0)
    sigma = checks.number("sigma", sigma)
    c = checks.number("c", c, 0)
    w = checks.number("w", w, 0, 1)
    if not 0 <= sigma <= b:
        raise InputError(
            f"sigma is {sigma:g} and b is {b:g}: "
            "sigma_rel = sigma / b must be a number from 0 to 1, so give a sigma from 0 to b"
        )
    # No benefit is negative, so the least fit is a lone cooperator on the best-linked site.
    limit = 1 / (1 + c * float(graph.degrees.max()))
    if w >= limit:
        unit = 10.0 ** (math.floor(math.log10(limit)) - 3)
        largest = (math.ceil(limit / unit - 1e-6) - 1) * unit
        raise InputError(
            f"w is {w:g}, at which fitness can reach zero on {graph.name} with c = {c:g}: "
            f"keep w below {limit:.6g} (the largest w that works is about {largest:.4g})"
        )
    return b, sigma, c, w


def site_values(graph: Graph, landscape: ArrayLike) -> NDArray[np.float64]:
    """Return a fresh flat array of one finite number per site."""
    try:
        values = np.array(landscape, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("landscape is not an array of numbers: give one per site") from None
    laid_out = values.size in values.shape or values.shape == graph.grid_shape
    if values.size != graph.size or not laid_out:
        raise InputError(
            f"landscape has shape {values.shape}, but {graph.name} has {graph.size} sites: "
            "give one value per site"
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
