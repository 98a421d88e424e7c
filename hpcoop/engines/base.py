"""What every engine offers, and where its random numbers come from."""

import hashlib
import secrets
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.model import Model
from hpcoop.threads import Stop

Key = NDArray[np.uint64]
Arrays = dict[str, NDArray[Any]]


class Invasion(NamedTuple):
    """How the fixation runs of one point go."""

    mutant: int  # 1 for a cooperator
    max_steps: int
    exponents: NDArray[np.float64]  # of the martingale's potentials; no rows when only counting


class Pack(ABC):
    """Trajectories that an engine runs together. ``arrays`` holds all of their state."""

    arrays: Arrays

    @abstractmethod
    def fill(self, times: NDArray[np.int64], counts: NDArray[np.int32]) -> int:
        """Work for a moment on ``counts[trajectory, sample]``. Return the samples now filled."""

    @property
    @abstractmethod
    def absorbed_at(self) -> NDArray[np.int64]:
        """The step at which one type took over each trajectory, or -1."""

    @abstractmethod
    def first_state(self) -> NDArray[np.uint8]:
        """Which sites cooperate in the first trajectory."""


class Engine(ABC):
    """A way to simulate one model. Making one is cheap: tables are built on first use."""

    # Raise an engine's version whenever a seed would give other numbers, so that a sweep
    # never mixes work from before and after.
    version: int
    fixation_name: str
    series_name: str
    has_martingale = True

    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def runs_at_once(self) -> int:
        """Above 1, runs of one block may be correlated."""
        return 1

    @property
    def pack_width(self) -> int:
        return 1

    def is_swamped(self, replicas: int) -> bool:
        """Whether selection is so strong that the plain engine runs this many replicas faster."""
        return False

    @abstractmethod
    def step_seconds(self) -> float:
        """Rough CPU time of one step of all the runs that go at once."""

    @abstractmethod
    def pack_seconds(self, steps: int) -> float:
        """Rough CPU time of a pack that is never absorbed."""

    @abstractmethod
    def run_blocks(
        self, invasion: Invasion, key: Key, rows: NDArray[np.float64], stop: Stop
    ) -> int:
        """Fill the rows that ``kernels.tally`` describes. Return how many were finished."""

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
