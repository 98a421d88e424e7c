"""What holds for the paper's model alone refuses the others by name."""

import pytest

import hpcoop
from hpcoop import games, theory

CALLS = {
    hpcoop.response_kernel: ["cycle:6"],
    theory.checkerboard_cycle: [6],
    theory.checkerboard_ratios: [6],
    theory.checkerboard_threshold: [],
    theory.segregated_cycle: [6],
    theory.segregated_threshold: [6],
    theory.uniform_cycle: [6],
}
OTHERS = [
    ("rule", "imitation"),
    ("game", "ff"),
    ("game", games.Constant(1.1)),
    ("game", games.Matrix([[1, 0], [1.5, 0]])),
    ("payoffs", "averaged"),
    ("fitness", "exponential"),
]


@pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__name__)
def test_another_model_is_refused_by_name(function):
    for name, value in OTHERS:
        words = f"^{name} is .* but {function.__name__} holds for the paper's model alone"
        with pytest.raises(ValueError, match=words):
            function(*CALLS[function], **{name: value})
        with pytest.raises(ValueError, match=words):
            function(hpcoop.Model("cycle:6", **{name: value}))


def test_the_papers_options_may_be_spelt_out():
    options = {"game": "donation", "rule": "death-birth", "fitness": "linear"}
    assert theory.uniform_cycle(6, b=1, **options) == theory.uniform_cycle(6, b=1)
    with pytest.raises(TypeError, match="rules"):
        theory.uniform_cycle(6, rules="imitation")
