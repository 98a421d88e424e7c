"""What engines offer, and where its random numbers come from."""

import hashlib
import secrets
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.engines.forecast import Forecast, forecast
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion
from hpcoop.threads import Stop

Key = NDArray[np.uint64]
Arrays = dict[str, NDArray[Any]]


class Pack(ABC):
    """Trajectories that an engine runs together. ``arrays`` holds all of their state."""

    arrays: Arrays

    @abstractmethod
    def fill(self, times: NDArray[np.int64], counts: NDArray[np.int32]) -> int:
        """Work for a moment on ``counts[trajectory, sample]``. Return the samples now filled."""

    def run_following(
        self, times: NDArray[np.int64], counts: NDArray[np.int32], absorbed_at: NDArray[np.int64]
    ) -> int:
        """Once this pack is finished, run as many of the next ones whole as take a moment.

        An engine may offer this to spare short trajectories the cost of starting each pack.

        Parameters
        ----------
        times : array
            The steps at which to count cooperators.
        counts, absorbed_at : array
            To be filled, with a row for each trajectory of the packs that are wanted.

        Returns
        -------
        int
            How many packs were run.
        """
        return 0

    @property
    @abstractmethod
    def absorbed_at(self) -> NDArray[np.int64]:
        """The step at which one type took over each trajectory, or -1."""

    @abstractmethod
    def first_state(self) -> NDArray[np.uint8]:
        """Which sites cooperate in the first trajectory."""


class Engine(ABC):
    """A way to simulate one model. Making one is cheap: tables are built on first use."""

    name: str
    # Raise an engine's version whenever a seed would give other numbers, so that a sweep
    # never mixes work from before and after.
    version: int
    model: Model

    @abstractmethod
    def is_supported(self) -> bool:
        """Whether it follows the exact law of this model, times included, for this request."""


class RunCosts(NamedTuple):
    """Rough CPU seconds."""

    run: float  # of a run among many
    tail: float = 0.0  # of the wait for a block's last run, if one of its runs succeeds


class RunEngine(Engine):
    """Makes runs that start with mutants, and end when they are lost or reach their target."""

    has_martingale = True
    runs_are_independent = True  # otherwise those of one block may be correlated

    def __init__(self, model: Model, invasion: Invasion) -> None:
        self.model, self.invasion = model, invasion

    @cached_property
    def forecast(self) -> Forecast:
        return forecast(self.model, self.invasion)

    @abstractmethod
    def costs(self) -> RunCosts: ...

    def martingale_costs(self) -> RunCosts:
        """The costs with the martingale, where they differ much from those of counting."""
        return self.costs()

    def setup_seconds(self) -> float:
        """Rough CPU seconds before the first run."""
        return 0.0

    @property
    def variance_saved(self) -> float:
        """Roughly how many counted runs are worth one with the martingale."""
        return 30.0

    def martingale_starts(self) -> NDArray[np.float64]:
        """The mean value of each of its potentials at the start of a run."""
        return np.empty(0)

    @abstractmethod
    def run_blocks(
        self, rows: NDArray[np.float64], key: Key, max_steps: int, martingale: bool, stop: Stop
    ) -> int:
        """Fill the rows that ``kernels.tally`` describes. Return how many were finished."""


class SeriesEngine(Engine):
    """Follows trajectories in time. With mutation they are never absorbed.

    A caller that takes its errors from whole packs lets the trajectories of one correlate.
    """

    def __init__(self, model: Model, mutation: float = 0.0, may_correlate: bool = False) -> None:
        self.model, self.mutation, self.may_correlate = model, mutation, may_correlate

    @property
    def pack_width(self) -> int:
        return 1

    @property
    def pack_worth(self) -> float:
        """Roughly how many independent trajectories give a mean level as good as a pack's."""
        return self.pack_width

    @abstractmethod
    def pack_seconds(self, steps: int) -> float:
        """Rough CPU time of a pack that is never absorbed."""

    @abstractmethod
    def start_pack(self, key: Key, index: int, cooperators: int) -> Pack:
        """Trajectories with that many cooperators on uniformly drawn sites."""


def checked_seed(seed: int | None) -> int:
    return secrets.randbits(63) if seed is None else checks.whole("seed", seed, 0)


def stream_key(seed: int, model: Model, purpose: str) -> Key:
    """The key of a point's random streams: from its content, never from its place in a list."""
    digest = hashlib.sha256(f"{seed} {model.digest} {purpose}".encode()).digest()
    return np.frombuffer(digest[:16], "<u8").astype(np.uint64)


def numpy_stream(key: Key, index: int) -> tuple[np.random.Generator, NDArray[np.uint64]]:
    """A generator for drawing a start, and the four words of one for a kernel."""
    generator = np.random.default_rng([*key.tolist(), index % 2**64])
    return generator, generator.bit_generator.random_raw(4)


def scattered(generator: np.random.Generator, sites: int, cooperators: int) -> NDArray[np.uint8]:
    return (generator.permutation(sites) < cooperators).astype(np.uint8)


def fixed_point(chances: NDArray[np.float64]) -> NDArray[np.uint64]:
    """Chances times 2^64, to be compared with raw random bits."""
    return (np.clip(chances, 0, np.nextafter(1, 0)) * 2.0**64).astype(np.uint64)
