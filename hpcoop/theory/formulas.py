"""The formulas of the paper's supplement, under its equation numbers.

If the number of cooperators i goes up with chance lambda_i and down with chance mu_i, then

    rho_C = 1 / (1 + sum_j prod_{i <= j} mu_i / lambda_i)     (S11)
    rho_C / rho_D = prod_i lambda_i / mu_i                    (S12)

Products are summed as logarithms, so nothing overflows. A rho below 1e-308 comes out as 0.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model import Model
from hpcoop.model.papers_model import for_papers_model
from hpcoop.space.graphs import cycle
from hpcoop.theory.threshold import critical_ratio


def birth_death_fixation(ratios: ArrayLike, *, mutant: str = "cooperator") -> float:
    """The fixation probability of one mutant in a birth-death chain (equation S11).

    It is exact for any process whose chances depend on the number of cooperators alone.

    Parameters
    ----------
    ratios : array
        For i = 1 to N - 1 cooperators, the chance that a step removes one over the chance that it
        adds one. The paper writes mu_i / lambda_i.
    mutant : "cooperator" or "defector"
        The type that invades.

    Returns
    -------
    float
        The fixation probability rho.
    """
    logs = _logarithms(ratios)
    if checks.choice("mutant", mutant, checks.MUTANTS) == "defector":
        logs = -logs[::-1]
    return math.exp(-logsumexp(np.append(0, np.cumsum(logs))))


def birth_death_log_odds(ratios: ArrayLike) -> float:
    """Compare the fixation probabilities of a cooperator and a defector (equation S12).

    It is exact wherever ``birth_death_fixation`` is.

    Parameters
    ----------
    ratios : array
        For i = 1 to N - 1 cooperators, the chance that a step removes one over the chance that it
        adds one. The paper writes mu_i / lambda_i.

    Returns
    -------
    float
        The natural logarithm of the cooperator's over the defector's. The ratio itself overflows at
        large N.
    """
    return -float(_logarithms(ratios).sum())


@for_papers_model
def checkerboard_ratios(
    sites: int, *, b: float = 2.5, sigma: float = 0.0, c: float = 0.125, w: float = 0.01
) -> NDArray[np.float64]:
    """The ratios that ``birth_death_fixation`` takes, on a checkerboard cycle (equation S19).

    They are exact at sigma = 0. Otherwise they take each end of the cooperators' arc to be on a
    rich or a poor site with equal chance, which is nearly so.

    Parameters
    ----------
    sites : int
        The number N of sites on the cycle, which must be even.
    b, sigma, c, w : float
        The mean benefit, the strength of the landscape, the cost and the strength of selection, as
        in ``Model``.

    Returns
    -------
    array
        A ratio for each number of cooperators from 1 to N - 1.
    """
    graph = cycle(sites)
    model = Model(graph, None, b, sigma, c, w)
    b, sigma, c, w = model.b, model.sigma, model.c, model.w
    if sigma and graph.size % 2:
        raise InputError(f"a checkerboard does not fit {graph.name}: give an even number of sites")
    gift = w * np.array([b + sigma, b - sigma])
    # S13: the fitness of a defector and of a cooperator beside 0, 1 and 2 cooperators.
    delta, zeta, gamma = (1 - w + beside * gift for beside in range(3))
    beta, epsilon, alpha = (fitness - 2 * w * c for fitness in (delta, zeta, gamma))

    def ratio(i: int) -> float:
        defectors = graph.size - i
        outside, inside = gamma if defectors == 1 else zeta, epsilon if i == 2 else alpha
        end, beyond = beta if i == 1 else epsilon, zeta if defectors == 2 else delta
        down = 1 if i == 1 else np.sum(outside / (outside + inside))
        up = 1 if defectors == 1 else np.sum(end / (end + beyond))
        return float(down / up)

    ratios = np.full(graph.size - 1, ratio(3))
    for i in (1, 2, graph.size - 2, graph.size - 1):
        ratios[i - 1] = ratio(i)
    return ratios


@for_papers_model
def uniform_cycle(
    sites: int, *, b: float = 2.5, c: float = 0.125, w: float = 0.01, mutant: str = "cooperator"
) -> float:
    """The fixation probability on a cycle whose sites are all alike (equation S20).

    It is exact at any w.

    Parameters
    ----------
    sites : int
        The number N of sites on the cycle.
    b, c, w : float
        The benefit, the cost and the strength of selection, as in ``Model``.
    mutant : "cooperator" or "defector"
        The type that invades.

    Returns
    -------
    float
        The fixation probability rho.
    """
    return checkerboard_cycle(sites, b=b, c=c, w=w, mutant=mutant)


@for_papers_model
def checkerboard_cycle(
    sites: int,
    *,
    b: float = 2.5,
    sigma: float = 0.0,
    c: float = 0.125,
    w: float = 0.01,
    mutant: str = "cooperator",
) -> float:
    """The fixation probability on a checkerboard cycle (equations S19 and S11).

    It is exact at sigma = 0, and otherwise very close. The manual's page on the paper
    (docs/reproduction.md) gives the size of the gap.

    Parameters
    ----------
    sites : int
        The number N of sites on the cycle, which must be even.
    b, sigma, c, w : float
        The mean benefit, the strength of the landscape, the cost and the strength of selection, as
        in ``Model``.
    mutant : "cooperator" or "defector"
        The type that invades.

    Returns
    -------
    float
        The fixation probability rho.
    """
    ratios = checkerboard_ratios(sites, b=b, sigma=sigma, c=c, w=w)
    return birth_death_fixation(ratios, mutant=mutant)


@for_papers_model
def segregated_cycle(
    sites: int,
    *,
    b: float = 2.5,
    sigma: float = 0.0,
    c: float = 0.125,
    w: float = 0.01,
    mutant: str = "cooperator",
) -> float:
    """The fixation probability on a segregated cycle, roughly (equation S21).

    It is the mean of an all-rich and an all-poor cycle, which is exact only at sigma = 0 and to
    first order in w. The manual's page on the paper (docs/reproduction.md) gives the size of the
    gap.

    Parameters
    ----------
    sites : int
        The number N of sites on the cycle.
    b, sigma, c, w : float
        The mean benefit, the strength of the landscape, the cost and the strength of selection, as
        in ``Model``.
    mutant : "cooperator" or "defector"
        The type that invades.

    Returns
    -------
    float
        The fixation probability rho.
    """
    model = Model(cycle(sites), None, b, sigma, c, w)
    b, sigma = model.b, model.sigma
    rich, poor = (uniform_cycle(sites, b=b + by, c=c, w=w, mutant=mutant) for by in (sigma, -sigma))
    return (rich + poor) / 2


@for_papers_model
def checkerboard_threshold() -> float:
    """The b/c above which a long arc of cooperators grows on a checkerboard cycle (equation S8).

    It is 2, to first order in w. As a condition for rho > 1/N it is the limit of large N.

    Returns
    -------
    float
        The threshold of b/c.
    """
    return 2.0


@for_papers_model
def segregated_threshold(sites: int) -> float:
    """The b/c above which rho exceeds 1/N on a segregated cycle (equation S23).

    It is 2 (N - 2) / (N - 4). That is exact to first order in w, for every landscape of mean zero.

    Parameters
    ----------
    sites : int
        The number N of sites on the cycle.

    Returns
    -------
    float
        The threshold. On 3 or 4 sites no b/c is enough, and it is infinite, with a warning.
    """
    return critical_ratio(cycle(sites))


def _logarithms(ratios: ArrayLike) -> NDArray[np.float64]:
    try:
        values = np.asarray(ratios, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            "ratios is not a list of positive finite numbers: "
            "give mu_i / lambda_i for i = 1 to N - 1"
        )
    return np.log(values)
