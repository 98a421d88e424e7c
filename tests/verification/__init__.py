"""The cases of `make verify`. Each module here is a family, whose ``cases()`` yields ``Case``s."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    """One check over many seeds.

    ``run(seeds)`` is called in another process, so it must be a module's function or a partial of
    one. It returns a z-score for each seed. If ``confidence`` is given, it returns instead whether
    each seed's interval held the truth, which at least that share of them must.
    """

    name: str
    run: Callable[[range], np.ndarray]
    confidence: float | None = None
