"""Exact fixation probabilities and mean times: which chain solves a model, and at what cost."""

import math

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model import Model
from hpcoop.theory import arc_chain, full_chain
from hpcoop.theory.absorption import AccuracyError, Solution

__all__ = ["AccuracyError", "Solution", "check", "seconds", "solve"]

MAX_CYCLE_SITES = 2000
MAX_GRAPH_SITES = 20


def solve(model: Model, mutant: str = "cooperator") -> Solution:
    """rho and both mean times to a relative 1e-9, or an ``AccuracyError`` that says why not."""
    checks.choice("mutant", mutant, checks.MUTANTS)
    check(model)
    chain = arc_chain if model.graph.kind == "cycle" else full_chain
    return chain.solve(model, mutant)


def check(model: Model) -> None:
    """Refuse a model that is too large to solve exactly."""
    if math.isinf(seconds(model)):
        raise InputError(
            f'method is "exact", but {model.graph.name} has {model.graph.size:,} sites: it solves '
            f"cycles of up to {MAX_CYCLE_SITES:,} sites and other graphs of up to "
            f'{MAX_GRAPH_SITES}, so use method="martingale"'
        )


def seconds(model: Model) -> float:
    """Rough CPU seconds of ``solve``, from the size alone; infinite past the limits."""
    size = model.graph.size
    if model.graph.kind == "cycle":
        return 2e-3 + 1.5e-6 * size**2 + 4e-9 * size**3 if size <= MAX_CYCLE_SITES else math.inf
    return 5e-3 + 1e-6 * size * 2**size if size <= MAX_GRAPH_SITES else math.inf
