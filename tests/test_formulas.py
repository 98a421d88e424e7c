import math

import numpy as np
import pytest
from theory_cases import REFERENCE, game

from hpcoop import Model, cycle, fixation_probability, landscapes, theory
from hpcoop.theory import exact


@pytest.mark.parametrize("ratio", [0.5, 1.1])
def test_s11_and_s12_give_the_moran_process(ratio):
    ratios = np.full(19, ratio)
    rho = (1 - ratio) / (1 - ratio**20)
    assert theory.birth_death_fixation(ratios) == pytest.approx(rho, rel=1e-13)
    assert theory.birth_death_log_odds(ratios) == pytest.approx(-19 * math.log(ratio))


def test_s12_is_the_ratio_of_the_exact_chances():
    cooperator, defector = (
        fixation_probability(Model(cycle(30)), "exact", mutant=m).rho
        for m in ("cooperator", "defector")
    )
    odds = math.exp(theory.birth_death_log_odds(theory.checkerboard_ratios(30)))
    assert odds == pytest.approx(cooperator / defector, rel=1e-12)


@pytest.mark.parametrize("mutant", ["cooperator", "defector"])
@pytest.mark.parametrize("sites", [3, 4, 5, 6, 7, 50])
def test_the_uniform_cycle_is_exact(sites, mutant):
    rho = fixation_probability(Model(cycle(sites), b=3, c=0.4, w=0.5), "exact", mutant=mutant).rho
    found = theory.uniform_cycle(sites, b=3, c=0.4, w=0.5, mutant=mutant)
    assert found == pytest.approx(rho, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("entry", "excess"),
    list(zip(REFERENCE["cycle:100 equation S19"], (1.1e-4, 4.8e-4), strict=True)),
)
def test_s19_and_its_stated_excess(entry, excess):
    found = theory.checkerboard_cycle(100, **game(entry))
    assert found == pytest.approx(entry["rho_cooperator"], rel=1e-10)
    rho = exact.solve(Model(cycle(100), landscapes.checkerboard(cycle(100)), **game(entry))).rho
    assert found / rho - 1 == pytest.approx(excess, abs=5e-6)


def test_s21_has_its_stated_value():
    ratio = theory.segregated_cycle(100, sigma=2.5) / theory.uniform_cycle(100)
    assert ratio == pytest.approx(1.073, abs=5e-4)


@pytest.mark.filterwarnings("error")
def test_nothing_overflows_at_a_million_sites():
    many = 10**6
    assert theory.uniform_cycle(many) == pytest.approx(theory.uniform_cycle(5000), rel=1e-12)
    assert theory.checkerboard_cycle(many, sigma=2.5, mutant="defector") == 0
    assert theory.segregated_cycle(many, sigma=2.5) == pytest.approx(
        theory.uniform_cycle(5000, b=5) / 2, rel=1e-12
    )
    assert 1e4 < theory.birth_death_log_odds(theory.checkerboard_ratios(many)) < math.inf


@pytest.mark.parametrize("side", [-1, 1])
def test_the_rules_mark_where_selection_turns(side):
    b = theory.segregated_threshold(20) * (1 + 1e-3 * side)
    model = Model(cycle(20), landscapes.segregated(cycle(20)), b, b, c=1, w=1e-6)
    assert np.sign(exact.solve(model).rho - 1 / 20) == side
    b = theory.checkerboard_threshold() * (1 + 1e-3 * side)
    assert np.sign(1 - theory.checkerboard_ratios(20, b=b, sigma=b, c=1, w=1e-6)[10]) == side


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.birth_death_fixation([1, 0]), "positive finite"),
        (lambda: theory.birth_death_fixation([]), "positive finite"),
        (lambda: theory.birth_death_log_odds("many"), "positive finite"),
        (lambda: theory.uniform_cycle(2), "number of sites"),
        (lambda: theory.uniform_cycle(10, w=0.9), "largest w"),
        (lambda: theory.uniform_cycle(10, mutant="defecter"), "did you mean"),
        (lambda: theory.checkerboard_cycle(11, sigma=1), "even number"),
        (lambda: theory.segregated_cycle(10, sigma=3), "sigma_rel"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()
