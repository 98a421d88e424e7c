"""A graph, a landscape, a game and an update rule. docs/model.md has the definitions."""

import dataclasses
import hashlib
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model.fitness import check_positive
from hpcoop.model.games import Constant, Game, Matrix
from hpcoop.model.parameters import FROM_RATIO, GOODS, PARAMETERS, ZEROS, Settings
from hpcoop.space.convert import as_graph
from hpcoop.space.graphs import Graph
from hpcoop.space.sites import checked_landscape

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A population of cooperators and defectors on a landscape.

    It keeps its arguments as attributes, and cannot be changed. The manual's page on the model
    (docs/model.md) gives the formulas.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        The sites and their links.
    landscape : array, optional
        A value v from -1 (poor) to 1 (rich) for each site. The default is 0 everywhere.
    b : float
        The mean benefit. A cooperator at site i gives ``b + sigma * v[i]``.
    sigma : float
        The strength of the landscape, from 0 to ``b`` in the games that have a benefit. At the
        default of 0 the landscape has no effect.
    c : float
        The cost of cooperating.
    w : float
        The strength of selection. At 0 the game has no effect on fitness.
    game : "donation", "ff", "pf", games.Matrix or games.Constant
        In "donation" a cooperator pays c for each neighbour and gives each the benefit. In "ff" and
        "pf" it pays c once, and its neighbours share the benefit or each get all of it.
    rule : "death-birth", "birth-death", "imitation" or "pairwise"
        How one step updates a site.
    payoffs : "accumulated" or "averaged"
        "averaged" divides a site's payoff by the total weight of its links.
    fitness : "linear" or "exponential"
        A payoff P gives the fitness ``1 - w + w * P``, which must stay above zero, or ``exp(w *
        P)``.
    """

    graph: Graph
    landscape: Floats = None  # type: ignore[assignment]
    b: float = PARAMETERS["b_over_c"].default * PARAMETERS["c"].default
    sigma: float = PARAMETERS["sigma"].default
    c: float = PARAMETERS["c"].default
    w: float = PARAMETERS["w"].default
    _: KW_ONLY
    game: Game = PARAMETERS["game"].default
    rule: str = PARAMETERS["rule"].default
    payoffs: str = PARAMETERS["payoffs"].default
    fitness: str = PARAMETERS["fitness"].default

    if TYPE_CHECKING:  # the first two arguments take more kinds of value than they keep

        def __init__(self, graph: Any, landscape: Any = None, *args: Any, **options: Any): ...

    def __post_init__(self) -> None:
        checked = self.__dict__  # the way past ``frozen``
        checked["graph"] = as_graph(self.graph)
        checked["b"] = checks.number("b", self.b, 0)
        _check_game(self.game)
        for name in _FROM_TABLE:
            checked[name] = PARAMETERS[name].checked(checked[name])
        if self.game in GOODS and not 0 <= self.sigma <= self.b:
            raise InputError(
                f"sigma is {self.sigma:g} and b is {self.b:g}: "
                "sigma_rel = sigma / b must be a number from 0 to 1, so give a sigma from 0 to b"
            )
        checked["landscape"] = checked_landscape(self.graph, self.landscape)
        check_positive(self)

    def __repr__(self) -> str:
        values = {"b": self.b} if self.game in GOODS else {}
        values["sigma"] = self.sigma
        values |= {name: getattr(self, name) for name in ("c", "w") if _applies(name, self)}
        listed = [f"{name}={value!r}" for name, value in (values | unusual_options(self)).items()]
        return f"Model({self.graph.name}, {', '.join(listed)})"

    def replace(self, **changes: Any) -> "Model":
        """A copy with some arguments changed, such as ``model.replace(sigma=0)``.

        Parameters
        ----------
        **changes
            New values for any arguments of ``Model``.

        Returns
        -------
        Model
            The copy. This model stays as it is.
        """
        for name in changes:
            if name in FROM_RATIO:
                raise InputError(f"a Model has no {name}: give {FROM_RATIO[name]}")
            checks.choice("an argument of replace", name, _ARGUMENTS)
        return dataclasses.replace(self, **changes)

    @property
    def benefits(self) -> Floats:
        """The benefit of a cooperator at each site, in the games that have one."""
        return self.b + self.sigma * self.landscape

    @cached_property
    def digest(self) -> str:
        """A hash of all that the dynamics depend on: at sigma = 0, not the landscape."""
        numbers = [getattr(self, name) for name in ("c", "w") if _applies(name, self)]
        content = np.append(_site_effects(self), numbers).astype("<f8").tobytes()
        # Defaults add nothing, so that a new option leaves the keys of stored work as they are.
        options = "".join(
            f"{name}={value!r}" for name, value in sorted(unusual_options(self).items())
        )
        return hashlib.sha256(self.graph.digest.encode() + content + options.encode()).hexdigest()


_ARGUMENTS = [field.name for field in dataclasses.fields(Model)]
OPTIONS = [field.name for field in dataclasses.fields(Model) if field.kw_only]
_FROM_TABLE = [name for name in _ARGUMENTS if name in PARAMETERS and name != "game"]


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"model is {model!r}: give a hpcoop.Model(graph, landscape, ...)")
    return model


def model_from(graph: Graph, landscape: Any, settings: Settings) -> Model:
    """The model of a job's point, or of the flags of ``hpcoop predict``."""
    arguments = {name: value for name, value in settings.items() if name in _ARGUMENTS}
    if settings["game"] in GOODS:
        arguments["b"] = settings["b_over_c"] * settings["c"]
        arguments["sigma"] = settings["sigma_rel"] * arguments["b"]
    elif settings["game"] == Matrix.name:
        matrix = [[settings["R"], settings["S"]], [settings["T"], settings["P"]]]
        arguments["game"] = Matrix(matrix, settings["own_site"], settings["partner_site"])
    else:
        arguments["game"] = Constant(settings["r"], settings["resident_sigma"])
    return Model(graph, landscape, **arguments)


def baseline_of(model: Model) -> Model:
    """The model that gives rho0: the landscape has no effect, and all else is equal."""
    game = Constant(model.game.r) if isinstance(model.game, Constant) else model.game
    return model.replace(sigma=0, game=game)


def feels_landscape(model: Model) -> bool:
    """Whether the landscape makes any two sites differ."""
    return bool(np.ptp(_site_effects(model), axis=1).any())


def is_papers_model(model: Model) -> bool:
    """Whether every option has its default: the donation game under death-birth updating."""
    return not unusual_options(model)


def game_name(game: Game) -> str:
    return game if isinstance(game, str) else game.name


def _applies(name: str, model: Model) -> bool:
    return game_name(model.game) in PARAMETERS[name].games


def unusual_options(model: Model) -> dict[str, Any]:
    """The options of a ``model`` that have an effect, and differ from their defaults."""
    options = {name: getattr(model, name) for name in OPTIONS if _applies(name, model)}
    return {name: value for name, value in options.items() if value != PARAMETERS[name].default}


def _site_effects(model: Model) -> Floats:
    """A row for each way in which the landscape enters the game. Adding 0 turns -0 into 0."""
    if isinstance(model.game, Constant):
        return np.outer([model.sigma, model.game.resident_sigma], model.landscape) + 0.0
    if isinstance(model.game, Matrix):
        modulated = (model.game.own_site, model.game.partner_site) != (ZEROS, ZEROS)
        return np.outer([model.sigma if modulated else 0.0], model.landscape) + 0.0
    return model.benefits[None]


def _check_game(game: object) -> None:
    if isinstance(game, Matrix | Constant) or (isinstance(game, str) and game in GOODS):
        return
    raise InputError(
        f"game is {game!r:.100}: {checks.suggestion(game, GOODS)}, or give "
        "hpcoop.games.Matrix([[R, S], [T, P]]) or hpcoop.games.Constant(r)"
    )
