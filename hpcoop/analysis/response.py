"""The response kernel: rho / rho0 of any landscape on a cycle or torus, to second order.

With V = fft(v) / N, and B = b + sigma mean(v) the mean benefit,

    rho / rho0 = [rho(B) / rho(b)] [1 + sigma^2 sum_{q != 0} K_B(q) |V(q)|^2] + higher orders,

where rho(B) is that of the uniform lattice. So the mean enters to all orders, and the pattern to
second order. In real space the sum runs over pairs of sites, like SCI, whose d^-1/2 is a guess
at K.
"""

import json
import os
import secrets
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from hpcoop import checks
from hpcoop._version import __version__
from hpcoop.analysis import response_table
from hpcoop.analysis.response_table import Table, interpolation_weights
from hpcoop.checks import InputError
from hpcoop.engines.base import checked_seed
from hpcoop.model import Model
from hpcoop.model.papers_model import for_papers_model
from hpcoop.space.convert import as_graph
from hpcoop.space.graphs import Graph, cycle, torus
from hpcoop.space.sites import checked_landscape
from hpcoop.threads import checked_threads

Floats = NDArray[np.float64]

MAX_SITES = 2500
_FORMAT, _FORMAT_VERSION = "hpcoop response kernel", 1
_LARGE_EFFECT = 0.1  # a second order this large leaves the higher ones no longer small
_EXACT_TORUS_SITES = 16
_REL_ERROR = 2e-4


@dataclass(frozen=True, eq=False, repr=False)
class ResponseKernel:
    """A quick predictor of rho/rho0 for one lattice and game. Make one with ``response_kernel``.

    Attributes
    ----------
    graph : Graph
        The cycle or torus that it was made for.
    b, c, w : float
        The mean benefit, the cost and the strength of selection that it was made for.
    method : "exact" or "martingale"
        How it was made.
    seed : int or None
        The seed of its simulations, if there were any.
    """

    graph: Graph
    b: float
    c: float
    w: float
    method: str
    seed: int | None
    _table: Table

    def __repr__(self) -> str:
        return f"<ResponseKernel {self.graph.name}, b={self.b}, c={self.c}, w={self.w}>"

    @property
    def rho0(self) -> float:
        """The fixation probability at sigma = 0."""
        return float(np.exp(_middle(self._table.log_rho)))

    @property
    def spectrum(self) -> Floats:
        """K(q) at the mean benefit b, in the lattice's shape and in FFT order."""
        return _middle(self._table.kernel)[self._classes]

    @property
    def spectrum_stderr(self) -> Floats:
        """The standard error of each K(q)."""
        return np.hypot(_middle(self._table.kernel_stderr), self._shared_stderr)[self._classes]

    def predict(self, landscape: ArrayLike, sigma: float | None = None) -> float:
        """Predict rho/rho0, and warn if the effect is too large for that to be accurate.

        Parameters
        ----------
        landscape : array
            A value from -1 (poor) to 1 (rich) for each site.
        sigma : float, optional
            The strength of the landscape. The default is ``b``.

        Returns
        -------
        float
            The ratio, to second order in the pattern of the landscape.
        """
        return self._evaluate(landscape, sigma)[0]

    def stderr(self, landscape: ArrayLike, sigma: float | None = None) -> float:
        """The sampling error of ``predict``. It does not cover the orders beyond the second.

        Parameters
        ----------
        landscape : array
            A value from -1 (poor) to 1 (rich) for each site.
        sigma : float, optional
            The strength of the landscape. The default is ``b``.

        Returns
        -------
        float
            The standard error, which is 0 for an exact kernel.
        """
        return self._evaluate(landscape, sigma)[1]

    def by_distance(self) -> tuple[NDArray[np.int64], Floats, Floats]:
        """The weight that the kernel gives to a pair of sites, by their distance.

        For a landscape v of mean zero, rho/rho0 - 1 is ``sigma**2`` times the sum of ``weight[d] *
        v[i] * v[j]`` over all pairs with j <= i, where d is their distance.

        Returns
        -------
        hops : array
            The distances, from 0 to the farthest.
        weight, stderr : array
            The weight at each, and its standard error. On a torus it is a mean over directions.
        """
        hops = response_table.folded_offsets(self.graph).sum(axis=0)
        distances = np.arange(hops.max() + 1)
        shares = np.array(
            [
                self._by_class(fft.fftn(hops == d).real / np.count_nonzero(hops == d))
                for d in distances
            ]
        )
        shares *= np.where(distances, 2, 1)[:, None] / self.graph.size**2
        own = np.linalg.norm(shares * _middle(self._table.kernel_stderr), axis=1)
        stderr = np.hypot(own, shares.sum(axis=1) * self._shared_stderr)
        return distances, shares @ _middle(self._table.kernel), stderr

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the kernel as JSON text.

        Parameters
        ----------
        path : str or path
            The file to write. One that exists is replaced whole, or not at all.
        """
        content = {
            "format": _FORMAT,
            "format_version": _FORMAT_VERSION,
            "hpcoop_version": __version__,
            "shape": self.graph.shape,
            **{name: getattr(self, name) for name in ("b", "c", "w", "method", "seed")},
            **{name: values.tolist() for name, values in self._table._asdict().items()},
        }
        draft = Path(f"{os.fspath(path)}.{secrets.token_hex(4)}.tmp")
        try:
            draft.write_text(json.dumps(content) + "\n", encoding="utf-8")
            draft.replace(path)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "ResponseKernel":
        """Read a saved kernel.

        Parameters
        ----------
        path : str or path
            A file that ``save`` wrote, in this release or an earlier one.

        Returns
        -------
        ResponseKernel
            The kernel.
        """
        try:
            content = json.loads(Path(path).read_bytes())
            if content["format"] != _FORMAT:
                raise KeyError("format")
            if content["format_version"] <= _FORMAT_VERSION:
                return _from_content(content)
        except OSError as error:
            raise InputError(f"cannot read {path} ({error.strerror}): check the path") from None
        except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError):
            raise InputError(
                f"{path} is not a response kernel, or is damaged: "
                "give a file that ResponseKernel.save wrote"
            ) from None
        raise InputError(f"{path} is in a newer format than this hpcoop reads: upgrade hpcoop")

    def _evaluate(self, landscape: ArrayLike, sigma: float | None) -> tuple[float, float]:
        sigma = Model(self.graph, None, self.b, self.b if sigma is None else sigma, 0, 0).sigma
        values = checked_landscape(self.graph, landscape).reshape(self._classes.shape)
        power = sigma**2 * self._by_class(np.abs(fft.fftn(values, norm="forward")) ** 2)
        power[0] = 0
        table, level = self._table, self.b + sigma * values.mean()

        of_log_rho = interpolation_weights(table.levels, level) - (table.levels == self.b)
        of_kernel = np.outer(interpolation_weights(table.levels[table.probed], level), power)
        uniform = np.exp((of_log_rho * table.log_rho).sum())
        terms = (of_kernel * table.kernel).sum(axis=0)
        pattern = 1 + terms.sum()
        if np.abs(terms).sum() > _LARGE_EFFECT:
            warnings.warn(
                "this landscape changes rho too much for a second-order prediction to be "
                "accurate: use fixation_probability, or a smaller sigma",
                stacklevel=3,
            )

        of_log_rho *= pattern
        of_log_rho[table.probed] -= table.leverage * of_kernel.sum(axis=1)
        errors = np.append(of_log_rho * table.log_rho_stderr, of_kernel * table.kernel_stderr)
        return float(uniform * pattern), float(uniform * np.linalg.norm(errors))

    @cached_property
    def _classes(self) -> NDArray[np.int64]:
        return response_table.wave_classes(self.graph)

    def _by_class(self, values: Floats) -> Floats:
        return np.bincount(self._classes.ravel(), values.ravel()).astype(np.float64)

    @property
    def _shared_stderr(self) -> float:
        return _middle(self._table.leverage) * _middle(self._table.log_rho_stderr)


@for_papers_model
def response_kernel(
    graph: Any,
    b: float = 2.5,
    c: float = 0.125,
    w: float = 0.01,
    *,
    rel_error: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> ResponseKernel:
    """Make a predictor of rho/rho0 for any landscape on one cycle or torus.

    It holds for the paper's model alone. It is exact on cycles and on tori of up to 16 sites. On
    larger tori it is simulated, which takes minutes.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        A cycle or a torus of up to 2,500 sites.
    b, c, w : float
        The mean benefit, the cost and the strength of selection, as in ``Model``.
    rel_error : float, optional
        The relative error of each simulation. The default is 2e-4. A prediction for a landscape of
        mean zero has a standard error of at most about twice this.
    seed : int, optional
        The same seed gives the same kernel. The default is a fresh one.
    threads : int, optional
        The default is every core that the process may use.

    Returns
    -------
    ResponseKernel
        Its ``predict`` takes a landscape.
    """
    graph = _checked_lattice(as_graph(graph))
    model = Model(graph, None, b, 0, c, w)
    b, c, w = model.b, model.c, model.w
    if b == 0:
        raise InputError("b is 0, which leaves a landscape no room to vary: give a b above 0")
    goal = checks.number("rel_error", _REL_ERROR if rel_error is None else rel_error, 1e-6, 0.1)
    seed, threads = checked_seed(seed), checked_threads(threads)

    if graph.kind == "cycle":
        table = response_table.cycle_table(graph, b, c, w)
    elif graph.size <= _EXACT_TORUS_SITES:
        table = response_table.exact_torus_table(graph, b, c, w)
    else:
        table = response_table.simulated_torus_table(graph, b, c, w, goal, seed, threads)
        return ResponseKernel(graph, b, c, w, "martingale", seed, table)
    return ResponseKernel(graph, b, c, w, "exact", None, table)


def _checked_lattice(graph: Graph) -> Graph:
    if graph.kind == "general":
        raise InputError(
            f"{graph.name} is not a cycle or a torus, and only those have a response kernel: "
            "use fixation_probability for each landscape"
        )
    if graph.size > MAX_SITES:
        raise InputError(
            f"{graph.name} has {graph.size:,} sites, but a response kernel may have {MAX_SITES:,}: "
            "use fixation_probability for each landscape"
        )
    return graph


def _from_content(content: dict[str, Any]) -> ResponseKernel:
    shape = content["shape"]
    graph = _checked_lattice(cycle(*shape) if len(shape) == 1 else torus(*shape))
    model = Model(graph, None, content["b"], 0, content["c"], content["w"])
    b, c, w = model.b, model.c, model.w
    arrays: dict[str, Any] = {name: np.array(content[name], np.float64) for name in Table._fields}
    table = Table(**arrays | {"probed": arrays["probed"].astype(np.int64)})
    levels, probed = table.levels.size, table.probed.size
    kernel = (probed, response_table.wave_classes(graph).max() + 1)
    shapes = [(levels,)] * 3 + [(probed,), kernel, kernel, (probed,)]
    if not (
        [values.shape for values in table] == shapes
        and all(np.isfinite(values).all() for values in table)
        and (np.diff(table.levels) > 0).all()
        and (np.diff(table.probed) > 0).all()
        and _middle(table.levels) == _middle(table.levels[table.probed]) == b
    ):
        raise ValueError("inconsistent table")
    return ResponseKernel(graph, b, c, w, str(content["method"]), content["seed"], table)


def _middle(values: Floats) -> Any:
    return values[len(values) // 2]
