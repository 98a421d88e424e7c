"""The games that take more than a name."""

from dataclasses import dataclass
from typing import Any, ClassVar

from hpcoop.model.parameters import PARAMETERS, ZEROS, TwoByTwo


@dataclass(frozen=True, init=False)
class Matrix:
    """Any game of two strategies, which the landscape may modulate.

    Against a neighbour j, the player at site i earns an entry of
    ``matrix + sigma * v[i] * own_site + sigma * v[j] * partner_site``, times their link's weight.
    Its own type picks the row and the neighbour's the column, with the cooperator first.

    Parameters
    ----------
    matrix : 2x2 array
        The payoffs ``[[R, S], [T, P]]``.
    own_site, partner_site : 2x2 array, optional
        How the player's own site and the neighbour's change them. Both default to zero.
    """

    name: ClassVar[str] = "matrix"
    matrix: TwoByTwo
    own_site: TwoByTwo
    partner_site: TwoByTwo

    def __init__(self, matrix: Any, own_site: Any = None, partner_site: Any = None) -> None:
        check = PARAMETERS["own_site"].check
        self.__dict__.update(
            matrix=check("the matrix", matrix),
            own_site=ZEROS if own_site is None else check("own_site", own_site),
            partner_site=ZEROS if partner_site is None else check("partner_site", partner_site),
        )


@dataclass(frozen=True)
class Constant:
    """Constant selection: fitness depends on the type and the site, and not on neighbours.

    The model's ``b``, ``c``, ``w``, ``payoffs`` and ``fitness`` have no effect on it.

    Parameters
    ----------
    r : float
        The first type, which hpcoop calls the cooperator, has fitness ``r + sigma * v[i]``.
    resident_sigma : float, optional
        The other type has fitness ``1 + resident_sigma * v[i]``.
    """

    name: ClassVar[str] = "constant"
    r: float
    resident_sigma: float = 0.0

    def __post_init__(self) -> None:
        for name in ("r", "resident_sigma"):
            self.__dict__[name] = PARAMETERS[name].checked(getattr(self, name))


Game = str | Matrix | Constant
