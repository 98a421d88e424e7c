"""The table of model parameters.

It gives the defaults and checks of ``Model``, the keys under a job's [game], the flags of
``hpcoop predict``, the columns of results, and the labels of ``show``, the report and plots.
Commands read it before they load NumPy.
"""

import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from hpcoop import checks
from hpcoop.checks import InputError

GOODS = ("donation", "ff", "pf")  # the games that have a benefit and a cost
PAYOFF_GAMES = (*GOODS, "matrix")
GAMES = (*PAYOFF_GAMES, "constant")
RULES = DEATH_BIRTH, BIRTH_DEATH, IMITATION, PAIRWISE = (
    "death-birth",
    "birth-death",
    "imitation",
    "pairwise",
)

TwoByTwo = tuple[tuple[float, float], tuple[float, float]]
Settings = Mapping[str, Any]  # a value for each parameter that applies to one game, by name
ZEROS: TwoByTwo = ((0.0, 0.0), (0.0, 0.0))


class Parameter(NamedTuple):
    """A number, a word or a 2x2 matrix that a job may give under [game]."""

    name: str
    default: Any  # None if it must be given
    check: Callable[[str, Any], Any]  # takes the name and a value, and returns the value
    label: str
    meaning: str
    games: tuple[str, ...] = GAMES  # those that it applies to
    scales_landscape: bool = False  # then it is 0 in the baseline that gives rho0
    axis: str = ""  # the label of a plot's axis, ending in a symbol; by default ``label``

    @property
    def is_number(self) -> bool:
        return self.default is None or isinstance(self.default, float)

    @property
    def is_matrix(self) -> bool:
        return isinstance(self.default, tuple)

    @property
    def symbol(self) -> str:
        """Its short name in plots and the report."""
        return (self.axis or self.label).rpartition(", ")[2]

    def checked(self, value: Any) -> Any:
        """The ``value`` in its one spelling. A bad one raises ``InputError``."""
        return self.check(self.name, value)

    def as_cell(self, value: Any) -> float | str:
        """The ``value`` as a table holds it. None, where it does not apply, is NaN or ""."""
        if value is None:
            return math.nan if self.is_number else ""
        return json.dumps(value) if self.is_matrix else value

    def from_cell(self, cell: Any) -> Any:
        """The value that a table's ``cell`` stands for."""
        return self.checked(json.loads(cell)) if self.is_matrix else cell

    def as_text(self, value: Any, digits: int = 6) -> str:
        """A ``value`` or a table's cell for people to read, to so many ``digits``."""
        if self.is_number:
            return "-" if math.isnan(value) else f"{value:.{digits}g}"
        if self.is_matrix and value:
            rows = json.loads(value) if isinstance(value, str) else value
            return "[[{1:.{0}g}, {2:.{0}g}], [{3:.{0}g}, {4:.{0}g}]]".format(
                digits, *rows[0], *rows[1]
            )
        return value or "-"


def _words(*options: str) -> Callable[[str, Any], str]:
    return partial(checks.choice, options=options)


def _two_by_two(name: str, value: Any) -> TwoByTwo:
    try:
        (a, b), (c, d) = value
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is {value!r:.100}: give two rows of two numbers, like [[1, 0], [1.5, 0]]"
        ) from None
    a, b, c, d = (checks.number(f"an entry of {name}", entry) for entry in (a, b, c, d))
    return (a, b), (c, d)


_any = checks.number
_from_zero = partial(checks.number, low=0)
_share = partial(checks.number, low=0, high=1)
_MATRIX, _CONSTANT = ("matrix",), ("constant",)
_SIGMA = "\N{GREEK SMALL LETTER SIGMA}"

# fmt: off
PARAMETERS = {parameter.name: parameter for parameter in (
    Parameter("game", "donation", _words(*GAMES), "game",
              "The game: donation, ff, pf, matrix or constant."),
    Parameter("rule", DEATH_BIRTH, _words(*RULES), "rule",
              "The update rule: death-birth, birth-death, imitation or pairwise."),
    Parameter("payoffs", "accumulated", _words("accumulated", "averaged"), "payoffs",
              "Payoffs from neighbours are accumulated or averaged.", PAYOFF_GAMES),
    Parameter("fitness", "linear", _words("linear", "exponential"), "fitness",
              "Fitness is linear or exponential in the payoff.", PAYOFF_GAMES),
    Parameter("b_over_c", 20.0, _from_zero, "b/c",
              "Mean benefit over cost.", GOODS, axis="benefit to cost, b/c"),
    Parameter("sigma_rel", 1.0, _share, "sigma_rel",
              "Heterogeneity sigma / b, from 0 to 1.", GOODS, scales_landscape=True,
              axis=f"heterogeneity, {_SIGMA}/b"),
    Parameter("c", 0.125, _from_zero, "c",
              "Cost.", GOODS, axis="cost, c"),
    Parameter("w", 0.01, _from_zero, "w",
              "Strength of selection.", PAYOFF_GAMES, axis="intensity of selection, w"),
    Parameter("R", 1.0, _any, "R",
              "Payoff of a cooperator who meets a cooperator.", _MATRIX, axis="reward, R"),
    Parameter("S", None, _any, "S",
              "Payoff of a cooperator who meets a defector.", _MATRIX, axis="sucker's payoff, S"),
    Parameter("T", None, _any, "T",
              "Payoff of a defector who meets a cooperator.", _MATRIX, axis="temptation, T"),
    Parameter("P", 0.0, _any, "P",
              "Payoff of a defector who meets a defector.", _MATRIX, axis="punishment, P"),
    Parameter("own_site", ZEROS, _two_by_two, "own_site",
              "Added to [[R, S], [T, P]], times sigma and the player's own v.", _MATRIX),
    Parameter("partner_site", ZEROS, _two_by_two, "partner_site",
              "Added to [[R, S], [T, P]], times sigma and the partner's v.", _MATRIX),
    Parameter("r", None, _any, "r",
              "Mean fitness of the first type. The other has 1.", _CONSTANT, axis="fitness, r"),
    Parameter("sigma", 0.0, _any, "sigma",
              "Strength of the landscape.", _MATRIX + _CONSTANT, scales_landscape=True,
              axis=f"heterogeneity, {_SIGMA}"),
    Parameter("resident_sigma", 0.0, _any, "resident_sigma",
              "Strength of the landscape for the second type.", _CONSTANT, scales_landscape=True),
)}
# fmt: on

# A Model takes b and sigma, where jobs and commands take ratios. Each side's word for the other's:
AS_RATIO = {"b": "b_over_c, which is b / c", "sigma": "sigma_rel, which is sigma / b"}
FROM_RATIO = {"b_over_c": "b, which is b_over_c * c", "sigma_rel": "sigma, which is sigma_rel * b"}


def parameters_of(game: str) -> list[Parameter]:
    """The parameters that apply to the ``game`` of that name."""
    return [parameter for parameter in PARAMETERS.values() if game in parameter.games]


def checked_settings(given: Settings) -> dict[str, Any]:
    """All the settings of one game, in the table's order and with its defaults filled in."""
    game = PARAMETERS["game"].checked(given.get("game", PARAMETERS["game"].default))
    names = [parameter.name for parameter in parameters_of(game)]
    for name in given:
        if name in AS_RATIO and game in GOODS:
            raise InputError(f"{name} does not apply to the game {game!r}: give {AS_RATIO[name]}")
        if name not in names:
            raise InputError(
                f"{name} does not apply to the game {game!r}: remove it, or choose another game; "
                f"this one takes {', '.join(names[1:])}"
            )
    settings = {}
    for parameter in parameters_of(game):
        if parameter.default is None and parameter.name not in given:
            raise InputError(f"the game {game!r} needs {parameter.name}: give it a number")
        settings[parameter.name] = parameter.checked(given.get(parameter.name, parameter.default))
    if settings.get("c") == 0:
        raise InputError("c is 0, so that b = b_over_c * c would be 0 too: give a c above 0")
    return settings


def baseline_settings(settings: Settings) -> dict[str, Any]:
    """The settings that give rho0."""
    return {
        name: 0.0 if PARAMETERS[name].scales_landscape else value
        for name, value in settings.items()
    }


def benefit_and_sigma(settings: Settings) -> tuple[float, float]:
    """The b and sigma of ``Model`` for these ``settings``. b is NaN in a game without one."""
    if settings["game"] not in GOODS:
        return math.nan, settings["sigma"]
    b = settings["b_over_c"] * settings["c"]
    return b, settings["sigma_rel"] * b


def is_worth_saying(name: str, value: Any) -> bool:
    """Whether a ``value`` of the parameter ``name`` is a number, or else not the default.

    It may be a table's cell, and is then not worth saying where the parameter does not apply.
    """
    parameter = PARAMETERS[name]
    if parameter.is_number:
        return not math.isnan(value)
    return value not in ("", parameter.default, parameter.as_cell(parameter.default))


def described(settings: Settings) -> str:
    """The ``settings`` in the words of a job, without the words and matrices that are defaults."""
    return ", ".join(
        f"{name} = {PARAMETERS[name].as_text(value, 12)}"
        for name, value in settings.items()
        if is_worth_saying(name, value)
    )


def settings_of(row: Mapping[Any, Any]) -> dict[str, Any]:
    """The settings in a ``row`` of a table. A column that it lacks has its default."""
    return {
        each.name: each.from_cell(row[each.name]) if each.name in row else each.default
        for each in parameters_of(row.get("game", PARAMETERS["game"].default))
    }
