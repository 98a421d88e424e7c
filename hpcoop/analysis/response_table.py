"""Measure the response kernel K(q) of a lattice at several mean benefits from 0 to 2 b.

A cycle has it exactly, from ``theory.cycle_response``. On a torus, a wave of benefits with wave
vector q and variance s^2 about the mean B gives K(q) = (rho / rho(B) - 1) / s^2. Wave vectors
that are mirror images share a class, and one wave measures it.
"""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.checks import InputError
from hpcoop.model import Model
from hpcoop.space.graphs import Graph
from hpcoop.tasks import intervals
from hpcoop.tasks.fixation import FixationRequest, FixationTask, fixation_probability
from hpcoop.theory import cycle_response, exact

Floats = NDArray[np.float64]
# Given a model and a factor on the error asked for: rho and its relative standard error.
Solver = Callable[[Model, float], tuple[float, float]]

_CYCLE_TOLERANCE = 1e-4  # before the last doubling, which about squares the error
_MOST_CYCLE_LEVELS = 257
_PATIENCE_IN_MINUTES = 30


class Table(NamedTuple):
    """A kernel's measurements. Their errors are independent, but for ``leverage``."""

    levels: Floats  # mean benefits; the middle one is b
    log_rho: Floats  # of the uniform lattice, at each level
    log_rho_stderr: Floats
    probed: NDArray[np.int64]  # the levels at which K is known, by index; the middle one is b
    kernel: Floats  # [probed level, class]
    kernel_stderr: Floats
    leverage: Floats  # how far an error in log_rho lowers all K of a probed level


def wave_classes(graph: Graph) -> NDArray[np.int64]:
    """The class of each wave vector, in FFT order. Class 0 is q = 0."""
    assert graph.shape is not None
    folded = folded_offsets(graph)
    if len(set(graph.shape)) == 1:
        folded = np.sort(folded, axis=0)
    keys = np.ravel_multi_index(tuple(folded), graph.shape)
    return np.unique(keys, return_inverse=True)[1].reshape(graph.shape)


def folded_offsets(graph: Graph) -> NDArray[np.int64]:
    """How far each site lies from site 0 along each axis, the shorter way round."""
    assert graph.shape is not None
    offsets = zip(np.indices(graph.shape), graph.shape, strict=True)
    return np.array([np.minimum(offset, side - offset) for offset, side in offsets])


def interpolation_weights(levels: Floats, level: float) -> Floats:
    """The weights that evaluate, at ``level``, the polynomial through values at ``levels``."""
    if (levels == level).any():
        return 1.0 * (levels == level)
    scaled = 4 * (levels - level) / np.ptp(levels)  # on a span of 4, long products stay near 1
    weights = 1 / (scaled * (scaled[:, None] - scaled + np.eye(levels.size)).prod(axis=1))
    return weights / weights.sum()


def cycle_table(graph: Graph, b: float, c: float, w: float) -> Table:
    """Double the levels until those in between can be interpolated."""

    def row(level: float) -> Floats:
        return np.append(*cycle_response.response(graph.size, level, c, w))

    levels = _chebyshev_levels(b, 5)
    rows = np.array([row(level) for level in levels])
    miss = math.inf
    while miss > _CYCLE_TOLERANCE and levels.size < _MOST_CYCLE_LEVELS:
        finer = _chebyshev_levels(b, 2 * levels.size - 1)
        between = np.array([row(level) for level in finer[1::2]])
        misses = [interpolation_weights(levels, level) @ rows for level in finer[1::2]] - between
        miss = max(np.abs(misses[:, 0]).max(), b**2 * np.abs(misses[:, 1:]).max())
        levels, rows = finer, np.insert(rows, np.arange(1, levels.size), between, axis=0)
    if miss > 100 * _CYCLE_TOLERANCE:
        warnings.warn(
            f"selection is so strong on {graph.name} that the kernel changes abruptly with the "
            "mean benefit: trust it only for landscapes of mean zero, or use a smaller w",
            stacklevel=3,
        )
    none, kernel = np.zeros(levels.size), rows[:, 1:]
    return Table(levels, rows[:, 0], none, np.arange(levels.size), kernel, 0 * kernel, none)


def exact_torus_table(graph: Graph, b: float, c: float, w: float) -> Table:
    """Without noise, faint waves will do, and they keep the fourth order out."""
    return _torus_table(graph, b, c, w, lambda model, _: (exact.solve(model).rho, 0.0), 1 / 128)


def simulated_torus_table(
    graph: Graph, b: float, c: float, w: float, rel_error: float, seed: int, threads: int
) -> Table:
    """Against noise, the waves are as strong as benefits of zero or more allow."""
    one_wave = FixationTask(
        Model(graph, b=b, c=c, w=w), FixationRequest("martingale", rel_error=rel_error), seed
    )
    minutes = 1.5 * wave_classes(graph).max() * one_wave.cost().seconds / threads / 60
    if minutes > _PATIENCE_IN_MINUTES:
        warnings.warn(
            f"the kernel of {graph.name} may take {minutes:,.0f} minutes on {threads} threads: "
            "a rel_error twice as large takes a quarter of that",
            stacklevel=3,
        )

    def simulate(model: Model, slack: float) -> tuple[float, float]:
        with warnings.catch_warnings():  # a shortfall in precision shows in the kernel's errors
            warnings.simplefilter("ignore", RuntimeWarning)
            # One seed serves all waves, as a random stream also depends on the model.
            found = fixation_probability(
                model, "martingale", rel_error=rel_error * slack, seed=seed, threads=threads
            )
        if found.fixations < intervals.FEW or found.unfinished_error > found.stderr / 2:
            raise InputError(
                f"runs of {model} hardly ever fix, or too many never end, so selection is too "
                "strong for a second-order kernel: use a smaller w, b or torus"
            )
        return found.rho, found.stderr / found.rho

    return _torus_table(graph, b, c, w, simulate, 1)


def _torus_table(graph: Graph, b: float, c: float, w: float, solver: Solver, swing: float) -> Table:
    """Measure K at b/2, b and 3b/2, with waves whose amplitude is ``swing`` times the mean."""
    levels, probed = _chebyshev_levels(b, 7), np.array([2, 3, 4])
    # Landscapes of mean zero need b alone, so it gets most of the work. An error in a uniform rho
    # is shared by all waves, and is cheap to reduce.
    slack = np.where(levels == b, 1.0, 2.0)
    uniform = [
        solver(Model(graph, b=level, c=c, w=w), factor / 2)
        for level, factor in zip(levels, slack, strict=True)
    ]
    rho, rho_error = np.array(uniform).T
    amplitudes = swing * levels[probed]
    leverage = 2 / amplitudes**2

    waves = _waves(graph)
    kernel, kernel_stderr = np.empty((2, probed.size, len(waves)))
    for row, index in enumerate(probed):
        for column, landscapes in enumerate(waves):
            models = (Model(graph, v, levels[index], amplitudes[row], c, w) for v in landscapes)
            found, errors = np.array([solver(model, slack[index]) for model in models]).T
            ratios = found / rho[index]
            kernel[row, column] = leverage[row] * (ratios.mean() - 1)
            kernel_stderr[row, column] = leverage[row] * math.hypot(*ratios * errors) / ratios.size
    return Table(levels, np.log(rho), rho_error, probed, kernel, kernel_stderr, leverage)


def _waves(graph: Graph) -> list[list[Floats]]:
    """For each class, landscapes of variance 1/2 whose odd orders in sigma cancel."""
    assert graph.shape is not None
    classes = wave_classes(graph)
    flat = np.full(graph.size, math.sqrt(0.5))
    waves = [[flat, -flat]]
    sites = np.indices(graph.shape).reshape(2, -1)
    for vector in sites.T[np.unique(classes, return_index=True)[1][1:]]:
        phase = 2 * np.pi * (vector / graph.shape) @ sites
        # A sine is its own negative in a mirror. It vanishes where the wave alternates.
        alternates = not (2 * vector % graph.shape).any()
        waves.append([flat * np.cos(phase) if alternates else np.sin(phase)])
    return waves


def _chebyshev_levels(b: float, count: int) -> Floats:
    """An odd number of levels from 0 to 2 b, crowded at the ends so that a polynomial fits well."""
    half = count // 2
    return b * (1 + np.sin(np.arange(-half, half + 1) / half * np.pi / 2))
